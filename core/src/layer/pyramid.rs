//! Coarser versions of a surface, each made from the one below it.

use std::str::FromStr;

use crate::grid::Level;
use crate::layer::Layer;
use crate::work::Work;
use crate::{Error, Result, check};

/// Below each of these square metres, Table 2 has one more decimal place.
const DECIMAL_AREAS: [f64; 6] = [76_000.0, 8_400.0, 940.0, 104.0, 11.6, 1.29];
/// A value, and a summary on its way to a parent.
const BYTES_PER_CELL: f64 = 56.0;
/// About how long it takes to share a cell out.
const CELL_NANOS: f64 = 100.0;
/// Larger numbers have no decimal places to round.
const NO_DECIMALS: f64 = 1e15;

/// How children count in their parent's mean.
#[derive(Clone, Copy, PartialEq)]
pub enum Weighting {
    /// By the area of the original layer that each child brings.
    Area,
    /// The plain mean of the children, as in Li et al.
    Equal,
}

impl FromStr for Weighting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("weighting", name, &[("area", Self::Area), ("equal", Self::Equal)])
    }
}

/// What a coarse cell holds of the original layer.
#[derive(Clone, Copy)]
pub struct Summary {
    /// Of the cell, in its own level.
    pub index: u64,
    /// As the weighting says.
    pub mean: f64,
    /// The least original value.
    pub min: f64,
    /// The greatest original value.
    pub max: f64,
    /// The square metres of the original layer that it stands for.
    pub area: f64,
}

/// The decimal places of Table 2 of Li et al., by cell area so that they serve every grid.
pub fn decimals(level: Level) -> i32 {
    DECIMAL_AREAS.iter().filter(|&&limit| level.typical_area() < limit).count() as i32
}

/// A summary on its way to a parent, with its weight in the mean.
type Part = (Summary, f64);

/// Sorts parts by parent and joins those of one parent.
fn gather(parts: &mut Vec<Part>) {
    parts.sort_by_key(|part| part.0.index);
    parts.dedup_by(|(next, weight), (kept, total)| {
        if next.index == kept.index {
            *total += *weight;
            kept.mean += (next.mean - kept.mean) * *weight / *total;
            kept.min = kept.min.min(next.min);
            kept.max = kept.max.max(next.max);
            kept.area += next.area;
        }
        next.index == kept.index
    });
}

/// Hands `emit` each level from the layer's parent up to `resolution`. A parent has a value if any child has.
pub fn pyramid(
    layer: &Layer,
    resolution: i32,
    weighting: Weighting,
    rounded: bool,
    work: &Work,
    mut emit: impl FnMut(Level, &[Summary]) -> Result<()>,
) -> Result<()> {
    let top = layer.level.at(resolution)?;
    if resolution > layer.level.resolution() {
        return Err(Error::invalid(
            format!("resolution {resolution} is finer than the layer's, {}", layer.level.resolution()),
            "A pyramid goes from fine to coarse. Use a lower resolution.",
        ));
    }
    layer.check_memory(BYTES_PER_CELL, work)?;
    let mut level = layer.level;
    let mut below = Vec::<Summary>::new();
    while let Some(coarser) = level.coarser().filter(|_| level != top) {
        let compute = |range: std::ops::Range<usize>| {
            let mut parts = Vec::with_capacity(3 * range.len());
            let mut share_out = |child: Summary| {
                for (index, share) in level.shares(child.index) {
                    let area = share * child.area;
                    parts.push((
                        Summary { index, area, ..child },
                        if weighting == Weighting::Area { area } else { 1.0 },
                    ));
                }
            };
            if below.is_empty() {
                for (index, value) in layer.slice(range) {
                    share_out(Summary {
                        index,
                        mean: value,
                        min: value,
                        max: value,
                        area: level.area(index),
                    });
                }
            } else {
                below[range].iter().copied().for_each(share_out);
            }
            gather(&mut parts);
            Ok(parts)
        };
        let mut parts = Vec::new();
        work.for_chunks(
            if below.is_empty() { layer.len() } else { below.len() },
            CELL_NANOS,
            compute,
            |some| parts.extend(some),
        )?;
        work.sort_by(&mut parts, |a, b| {
            a.0.index.cmp(&b.0.index).then(a.0.mean.total_cmp(&b.0.mean)).then(a.1.total_cmp(&b.1))
        })?;
        gather(&mut parts);
        let scale = 10_f64.powi(decimals(coarser));
        let round = |value: f64| {
            if rounded && value.abs() < NO_DECIMALS { (value * scale).round() / scale } else { value }
        };
        let finish = |(s, _): Part| Summary {
            mean: round(s.mean.clamp(s.min, s.max)),
            min: round(s.min),
            max: round(s.max),
            ..s
        };
        level = coarser;
        below = parts.into_iter().map(finish).collect();
        emit(level, &below)?;
    }
    Ok(())
}
