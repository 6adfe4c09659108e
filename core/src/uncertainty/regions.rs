//! Where a DEM is too uncertain, as in Abd Aziz's chapter 4.

use crate::geometry::flat::Polygon;
use crate::layer::{Adjacency, Layer, outline_of};
use crate::work::Work;
use crate::{Result, check};

/// A speck or a hole of at most this many cells is noise of the simulation.
const SPECK: usize = 3;
/// Two layers, their adjacency and their groups.
const BYTES_PER_CELL: f64 = 96.0;

/// The outline of the cells whose variance is above `threshold`, cleaned of specks and with pinholes filled.
pub fn resample_regions(variance: &Layer, threshold: f64, work: &Work) -> Result<Vec<Polygon>> {
    check::non_negative("threshold", threshold)?;
    variance.check_memory(BYTES_PER_CELL, work)?;
    let adjacency = Adjacency::new(variance, work)?;
    let mut is_high: Vec<bool> = variance.values().iter().map(|&value| value > threshold).collect();
    for kind in [true, false] {
        for members in adjacency.components(|a, b| is_high[a] == is_high[b], work)?.iter() {
            let is_surrounded = |&at: &u32| adjacency.present(at as usize).any(|next| is_high[next] != kind);
            if members.len() <= SPECK
                && is_high[members[0] as usize] == kind
                && members.iter().any(is_surrounded)
            {
                members.iter().for_each(|&at| is_high[at as usize] = !kind);
            }
        }
    }
    outline_of(
        &variance.with_values(is_high.iter().map(|&is| if is { 1.0 } else { f64::NAN }).collect()),
        work,
    )
}
