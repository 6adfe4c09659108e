//! Closed depressions, in which water stands until it spills.

use super::fill::fill_sinks;
use super::rings::Rings;
use crate::geometry::flat::Polygon;
use crate::groups::Groups;
use crate::layer::Layer;
use crate::work::Work;
use crate::{Result, check};

/// One pond, when it is full.
pub struct Depression<'a> {
    /// From 1, by falling volume.
    pub id: i32,
    /// Metres, at its deepest.
    pub depth: f64,
    /// Square metres.
    pub area: f64,
    /// Cubic metres.
    pub volume: f64,
    /// Its cells.
    pub polygons: &'a [Polygon],
}

/// Hands `emit` each one that is at least `min_depth` metres deep.
pub fn depressions(
    elevation: &Layer,
    min_depth: f64,
    work: &Work,
    mut emit: impl FnMut(Depression) -> Result<()>,
) -> Result<()> {
    check::non_negative("min_depth", min_depth)?;
    let rings = Rings::new(elevation, work)?;
    let mut depths = fill_sinks(elevation, work)?.into_values();
    depths.iter_mut().zip(elevation.values()).for_each(|(depth, ground)| *depth -= ground);
    let is_wet = |at: u32| depths[at as usize] > 0.0;
    let joined =
        |at: u32| rings.of(at as usize).iter().copied().filter(move |&next| is_wet(at) && is_wet(next));
    let groups = Groups::connected(depths.len(), joined, work.stop)?;
    let areas = elevation.areas(work)?;
    let mut ponds = Vec::new();
    for cells in groups.iter().filter(|cells| is_wet(cells[0])) {
        work.stop.check()?;
        let mut pond = Depression { id: 0, depth: 0.0, area: 0.0, volume: 0.0, polygons: &[] };
        for at in cells.iter().map(|&at| at as usize) {
            pond.depth = pond.depth.max(depths[at]);
            pond.area += areas[at];
            pond.volume += areas[at] * depths[at];
        }
        ponds.extend((pond.depth >= min_depth).then_some((pond, cells)));
    }
    work.sort_by(&mut ponds, |a, b| b.0.volume.total_cmp(&a.0.volume).then(a.1[0].cmp(&b.1[0])))?;
    let mut numbers = vec![f64::NAN; depths.len()];
    for (number, (_, cells)) in ponds.iter().enumerate() {
        cells.iter().for_each(|&at| numbers[at as usize] = number as f64);
    }
    elevation.with_values(numbers).polygons(work, |number, polygons| {
        emit(Depression { id: number as i32 + 1, polygons, ..ponds[number as usize].0 })
    })
}
