//! The cells of a selection, and nothing more.

use super::{Block, Selection, Visitor, plan, run};
use crate::Result;
use crate::geometry::Cap;
use crate::grid::{CellSet, Level};
use crate::work::Work;

/// About how long a cell takes.
const CELL_NANOS: f64 = 20.0;
/// In a growing list.
const BYTES_PER_RUN: f64 = 48.0;

struct Collect;

impl Visitor for Collect {
    type State = ();
    type Output = Vec<u64>;
    const NEEDS_CENTERS: bool = false;

    fn enter(&self, (): &(), _: Level, _: Cap, _: &mut Vec<u64>) -> Option<()> {
        Some(())
    }

    fn is_block(&self, (): &(), _: u64) -> bool {
        true
    }

    fn visit(&self, (): &(), block: &Block, out: &mut Vec<u64>) -> Result<()> {
        out.extend(&block.indexes);
        Ok(())
    }
}

/// Streams the indexes of the selected cells, in order.
pub fn cover(selection: &Selection, work: &Work, mut emit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
    work.check_cells(selection.estimate, selection.level)?;
    let mut count = 0;
    run(selection, &Collect, &(), plan(selection.estimate, CELL_NANOS), work, |indexes| {
        count += indexes.len();
        emit(&indexes)
    })?;
    if count == 0 {
        selection.explain_no_cells(work);
    }
    Ok(())
}

/// The selected cells, held in memory.
pub fn cover_set(selection: &Selection, work: &Work) -> Result<CellSet> {
    let mut set = CellSet::default();
    cover(selection, work, |indexes| {
        indexes.iter().for_each(|&index| set.push(index));
        work.check_map_memory(BYTES_PER_RUN * set.runs().len() as f64, selection.level)
    })?;
    Ok(set)
}
