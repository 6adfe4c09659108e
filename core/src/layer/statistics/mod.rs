//! Statistics of a layer within a shape, or within the zones of another. Each cell counts with its covered area.

mod coverage;
mod sweep;

use rustc_hash::FxHashMap;

use self::coverage::covered;
use super::Layer;
use super::partial::PartialLayer;
use crate::geometry::Shape;
use crate::work::Work;
use crate::{Result, check, stats};

/// A value with its area, in a growing list or map, and while it is sorted.
const BYTES_PER_ENTRY: f64 = 48.0;
/// The two layers, and each cell's zone, value and area while they are sorted.
const BYTES_PER_ZONED_CELL: f64 = 80.0;

/// All but the area are NaN where no cell is covered.
#[derive(Clone, Copy)]
pub struct Statistics {
    /// Square metres.
    pub area: f64,
    /// Weighted by area.
    pub mean: f64,
    /// Of the population.
    pub stddev: f64,
    /// Of the cells with any area.
    pub min: f64,
    /// The same.
    pub max: f64,
    /// Of each value times the covered share of its cell.
    pub sum: f64,
}

impl Statistics {
    const NONE: Self =
        Self { area: 0.0, mean: f64::NAN, stddev: f64::NAN, min: f64::NAN, max: f64::NAN, sum: f64::NAN };

    /// Of some cells: their values and areas.
    fn of(cells: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let area: f64 = cells.clone().map(|cell| cell.1).sum();
        let (min, max) = stats::min_max(cells.clone().map(|cell| cell.0));
        let mean = cells.clone().map(|cell| cell.0 * (cell.1 / area)).sum::<f64>().clamp(min, max);
        let stddev = (cells.clone().map(|cell| (cell.0 - mean).powi(2) * cell.1).sum::<f64>() / area).sqrt();
        Self { area, mean, stddev, min, max, sum: cells.map(|cell| cell.0).sum() }
    }

    fn join(self, other: Self) -> Self {
        if self.area == 0.0 {
            return other;
        }
        let area = self.area + other.area;
        let share = other.area / area;
        let step = other.mean - self.mean;
        let variance =
            (1.0 - share) * (self.stddev.powi(2) + share * step * step) + share * other.stddev.powi(2);
        Self {
            area,
            mean: self.mean + share * step,
            stddev: variance.sqrt(),
            min: self.min.min(other.min),
            max: self.max.max(other.max),
            sum: self.sum + other.sum,
        }
    }
}

/// Of the part of a layer that a shape covers, or of all.
pub fn statistics(layer: &PartialLayer, shape: Option<&Shape>, work: &Work) -> Result<Statistics> {
    let mut all = Statistics::NONE;
    covered(layer, shape, work, &mut |pieces| {
        let sum = pieces.iter().map(|piece| piece.share * piece.value).sum();
        all = all
            .join(Statistics { sum, ..Statistics::of(pieces.iter().map(|piece| (piece.value, piece.area))) });
        Ok(())
    })?;
    Ok(all)
}

/// The quantile of values in order, each with its area: the mean over a window as wide as the least area. For
/// equal areas that is SQL's `percentile_cont`.
fn quantile(sorted: impl Iterator<Item = (f64, f64)> + Clone, fraction: f64) -> f64 {
    let width = stats::min_max(sorted.clone().map(|entry| entry.1)).0;
    let mut left = fraction * (sorted.clone().map(|entry| entry.1).sum::<f64>() - width);
    let mut entries = sorted.peekable();
    while let Some((value, area)) = entries.next() {
        let Some(&(next, _)) = entries.peek() else { return value };
        left -= area;
        if left < 0.0 && fraction < 1.0 {
            return value + (next - value) * (1.0 + left / width).max(0.0);
        }
    }
    f64::NAN
}

/// The values below which these fractions of the covered area lie. `None` if no cell is covered.
pub fn quantiles(
    layer: &PartialLayer,
    fractions: &[f64],
    shape: Option<&Shape>,
    work: &Work,
) -> Result<Option<Vec<f64>>> {
    fractions.iter().try_for_each(|&fraction| check::between("fraction", fraction, 0.0, 1.0).map(drop))?;
    let level = layer.header.level;
    let mut entries = Vec::new();
    covered(layer, shape, work, &mut |pieces| {
        entries.extend(pieces.iter().map(|piece| (piece.value, piece.area)));
        work.check_map_memory(BYTES_PER_ENTRY * entries.len() as f64, level)
    })?;
    work.sort_by(&mut entries, |a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
    let at = |&fraction: &f64| work.stop.check().map(|()| quantile(entries.iter().copied(), fraction));
    (!entries.is_empty()).then(|| fractions.iter().map(at).collect()).transpose()
}

/// Each distinct value, the least first, with its covered area.
pub fn class_areas(layer: &PartialLayer, shape: Option<&Shape>, work: &Work) -> Result<Vec<(f64, f64)>> {
    let level = layer.header.level;
    let mut areas = FxHashMap::<u64, f64>::default();
    covered(layer, shape, work, &mut |pieces| {
        for equal in pieces.chunk_by(|a, b| a.value == b.value) {
            let area: f64 = equal.iter().map(|piece| piece.area).sum();
            *areas.entry((equal[0].value + 0.0).to_bits()).or_default() += area;
        }
        work.check_map_memory(BYTES_PER_ENTRY * areas.len() as f64, level)
    })?;
    let mut classes: Vec<(f64, f64)> =
        areas.into_iter().map(|(bits, area)| (f64::from_bits(bits), area)).collect();
    work.sort_by(&mut classes, |a, b| a.0.total_cmp(&b.0))?;
    Ok(classes)
}

/// Hands `emit` each zone that has values, the least first, with their statistics and their median.
pub fn zonal(
    layer: &Layer,
    zones: &Layer,
    work: &Work,
    mut emit: impl FnMut(f64, Statistics, f64) -> Result<()>,
) -> Result<()> {
    zones.check_memory(BYTES_PER_ZONED_CELL, work)?;
    let values = layer.values_at(zones)?;
    let rows = zones.values.iter().zip(values).zip(zones.areas(work)?);
    let mut cells: Vec<[f64; 3]> = rows
        .map(|((zone, value), area)| [zone + 0.0, value, area])
        .filter(|cell| !cell[1].is_nan())
        .collect();
    work.sort_by(&mut cells, |a, b| {
        a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])).then(a[2].total_cmp(&b[2]))
    })?;
    for zone in cells.chunk_by(|a, b| a[0] == b[0]) {
        work.stop.check()?;
        let entries = zone.iter().map(|cell| (cell[1], cell[2]));
        emit(zone[0][0], Statistics::of(entries.clone()), quantile(entries, 0.5))?;
    }
    Ok(())
}
