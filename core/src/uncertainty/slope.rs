//! The error of slope that follows from the errors of heights.

use crate::layer::{Layer, Patch};
use crate::terrain::gradient::{Sums, offsets, weight};
use crate::work::Work;
use crate::{Error, Result};

/// Three layers, each also in its stored form.
const BYTES_PER_CELL: f64 = 48.0;
/// About how long a cell takes.
const CELL_NANOS: f64 = 500.0;

/// The standard deviation of slope in degrees, from independent errors in the cells that each fit uses.
/// This is the first-order propagation of Abd Aziz's chapter 4, with our fit in place of a 3 x 3 window.
pub fn slope_uncertainty(elevation: &Layer, variance: &Layer, work: &Work) -> Result<Layer> {
    elevation.check_memory(BYTES_PER_CELL, work)?;
    let variances = variance.values_at(elevation)?;
    if let Some(negative) = variances.iter().find(|&&variance| variance < 0.0) {
        return Err(Error::invalid(
            format!("the variance {negative} is negative"),
            "Pass a layer of variances, in square metres.",
        ));
    }
    let at_place = |patch: &Patch, place: usize| {
        let variance = |place: usize| variances[patch.positions[place] as usize];
        let around = || offsets(patch, place).filter(|&(next, _)| !patch.values[next].is_nan());
        let sums = around().fold(Sums::default(), |sums, (next, [x, y])| {
            sums.plus(x, y, patch.values[next] - patch.values[place])
        });
        let [east, north] = sums.solve(sums.xz, sums.yz);
        let rise = east.hypot(north);
        let spread = |[u, v]: [f64; 2]| {
            let mut total = 0.0;
            let mut own = 0.0;
            for (next, [x, y]) in around() {
                let [dx, dy] = sums.solve(weight(x, y) * x, weight(x, y) * y);
                total += (dx * u + dy * v).powi(2) * variance(next);
                own -= dx * u + dy * v;
            }
            total + own * own * variance(place)
        };
        // A level cell has no direction, so take the mean over all of them.
        let along = if rise > 0.0 {
            spread([east / rise, north / rise])
        } else {
            0.5 * (spread([1.0, 0.0]) + spread([0.0, 1.0]))
        };
        (along.sqrt() / (1.0 + rise * rise)).to_degrees()
    };
    let mut values = Vec::with_capacity(elevation.len());
    let compute =
        |patch: &Patch, out: &mut Vec<f64>| out.extend(patch.present().map(|place| at_place(patch, place)));
    elevation.patches(CELL_NANOS, work, compute, |part| values.extend(part))?;
    Ok(elevation.with_values(values))
}
