//! The cells of a selection, and nothing more.

use super::{Block, Selection, Visitor, plan, run};
use crate::Result;
use crate::geometry::Cap;
use crate::grid::{CellSet, Level};
use crate::work::Work;

struct Collect;

impl Visitor for Collect {
    type State = ();
    type Output = Vec<u64>;
    const NEEDS_CENTERS: bool = false;

    fn enter(&self, _: &(), _: Level, _: Cap, _: &mut Vec<u64>) -> Option<()> {
        Some(())
    }

    fn is_block(&self, _: &(), _: u64) -> bool {
        true
    }

    fn visit(&self, _: &(), block: &Block, out: &mut Vec<u64>) -> Result<()> {
        out.extend(&block.indexes);
        Ok(())
    }
}

/// Streams the indexes of the selected cells, in order.
pub fn cover(selection: &Selection, work: &Work, mut emit: impl FnMut(&[u64]) -> Result<()>) -> Result<()> {
    work.check_cells(selection.estimate, selection.level)?;
    let mut count = 0;
    run(selection, &Collect, &(), plan(selection.estimate, 20.0), work, |indexes| {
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
        work.check_map_memory(48.0 * set.runs().len() as f64, selection.level)
    })?;
    Ok(set)
}
