//! Streams an estimate for each of a selection of cells.

use super::Estimate;
use crate::Result;
use crate::geometry::{Cap, Points};
use crate::grid::Level;
use crate::walk::{self, Batch, Block, Selection, Visitor};
use crate::work::Work;

/// A block of cells takes no longer, so that a cancel is seen soon, and has at most so many cells.
const BLOCK_NANOS: f64 = 2e7;
const BLOCK_CELLS: f64 = 1024.0;

pub trait Estimator: Sync {
    /// About how long one place takes.
    fn nanos(&self) -> f64;

    /// Whether some place in a cap may have an estimate.
    fn may_reach(&self, cap: Cap) -> bool;

    /// Appends an estimate for each place on the sphere, or NaN. Returns how many systems were unstable.
    fn estimate_places(&self, places: &Points, out: &mut Vec<Estimate>) -> usize;
}

struct Fill<'a>(&'a dyn Estimator);

#[derive(Default)]
struct Filled {
    batch: Batch<Estimate>,
    unstable: usize,
}

impl Visitor for Fill<'_> {
    type State = ();
    type Output = Filled;

    fn enter(&self, (): &(), _: Level, cap: Cap, _: &mut Filled) -> Option<()> {
        self.0.may_reach(cap).then_some(())
    }

    fn is_block(&self, (): &(), cells: u64) -> bool {
        cells as f64 <= (BLOCK_NANOS / self.0.nanos()).clamp(1.0, BLOCK_CELLS)
    }

    fn visit(&self, (): &(), block: &Block, out: &mut Filled) -> Result<()> {
        let mut estimates = Vec::new();
        out.unstable += self.0.estimate_places(&block.centers, &mut estimates);
        for (&index, estimate) in block.indexes.iter().zip(estimates).filter(|pair| !pair.1.value.is_nan()) {
            out.batch.push(index, estimate);
        }
        Ok(())
    }
}

/// Returns how many systems were unstable.
pub fn fill(
    selection: &Selection,
    estimator: &dyn Estimator,
    work: &Work,
    mut emit: impl FnMut(&Batch<Estimate>) -> Result<()>,
) -> Result<usize> {
    let mut cells = 0;
    let mut unstable = 0;
    walk::run(
        selection,
        &Fill(estimator),
        &(),
        walk::plan(selection.estimate, estimator.nanos()),
        work,
        |out| {
            cells += out.batch.indexes.len();
            unstable += out.unstable;
            emit(&out.batch)
        },
    )?;
    if cells == 0 {
        selection.explain_no_cells(work);
    }
    Ok(unstable)
}
