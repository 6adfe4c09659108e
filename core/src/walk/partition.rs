//! Cuts the order of cells into ranges that share a region evenly.

use super::{Selection, cover_set};
use crate::geometry::Shape;
use crate::grid::{Cell, Level};
use crate::work::Work;
use crate::{Error, Result, check};

/// PostgreSQL plans slowly with more partitions.
const MOST_PARTS: usize = 10_000;
/// Covering so many cells takes a tenth of a second.
const MOST_COUNTED: f64 = 4e6;

/// The cells from `from` to just before `to`, of which about `cells` are in the region.
pub struct Part {
    /// The first cell of the range.
    pub from: Cell,
    /// The first cell of the next.
    pub to: Cell,
    /// Counted exactly in a small region.
    pub cells: f64,
}

/// The ranges adjoin, and the outer two reach the ends of the grid. A large region is counted at a coarser
/// level, so the cost does not grow with the resolution.
pub fn partition(region: &Shape, level: Level, parts: i32, work: &Work) -> Result<Vec<Part>> {
    let parts = check::count("parts", parts.into(), 1, MOST_PARTS)?;
    if region.is_empty() {
        return Ok(Vec::new());
    }
    let mut selection = Selection::region(level, Some(region))?;
    while let Some(coarser) = selection.level.coarser().filter(|_| selection.estimate > MOST_COUNTED) {
        selection = Selection::region(coarser, Some(region))?;
    }
    let cells = cover_set(&selection, work)?;
    let counted = selection.level;
    let roots = level.coarsest();
    if cells.len() < parts {
        let message =
            format!("the region has {} cells of {counted}, which is too few for {parts} parts", cells.len());
        return Err(Error::invalid(message, "Use fewer parts, or a finer resolution."));
    }
    let position = |part: usize| part * cells.len() / parts;
    let bound = |part: usize| match part {
        0 => roots.cell(0),
        _ if part == parts => roots.cell(roots.slots() - 1).last_descendant(),
        _ => counted.cell(cells.index_at(position(part))),
    };
    let count = |part: usize| (position(part + 1) - position(part)) as f64 * counted.span(level) as f64;
    Ok((0..parts).map(|part| Part { from: bound(part), to: bound(part + 1), cells: count(part) }).collect())
}
