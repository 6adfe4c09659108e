//! Sets of cells: disks, descendants, and the fewest cells that stand for a set.

use rustc_hash::FxHashSet;

use super::{Cell, Level};
use crate::work::Work;
use crate::{Error, Result, check};

/// So many cells are streamed at a time, between checks for a cancel.
const BATCH_CELLS: usize = 8192;
/// An index, and as much again while the list grows.
const DISK_BYTES_PER_CELL: f64 = 16.0;

/// Sorts cells of one grid, and drops repeats and cells whose ancestor is present.
fn normalize(mut cells: Vec<Cell>, work: &Work) -> Result<Vec<Cell>> {
    work.sort_by(&mut cells, Cell::cmp)?;
    if let (Some(first), Some(last)) = (cells.first(), cells.last()) {
        first.level().require_same_grid(last.level())?;
    }
    cells.dedup_by(|later, kept| kept.contains(*later));
    Ok(cells)
}

/// Replaces every complete set of siblings by their parent, again and again.
pub fn compact(cells: Vec<Cell>, work: &Work) -> Result<Vec<Cell>> {
    let mut kept: Vec<Cell> = Vec::new();
    for (step, mut cell) in normalize(cells, work)?.into_iter().enumerate() {
        work.stop.check_at(step)?;
        while let Some(parent) = cell.parent() {
            let mut children = 0;
            parent
                .level()
                .descendants(parent.index(), cell.level(), &mut |run| children += run.end - run.start);
            let Some(first) = kept.len().checked_sub(children as usize - 1) else { break };
            if !kept[first..].iter().all(|sibling| sibling.parent() == Some(parent)) {
                break;
            }
            kept.truncate(first);
            cell = parent;
        }
        kept.push(cell);
    }
    Ok(kept)
}

/// Streams the descendants of `cells` at `resolution`, each once and in order.
pub fn uncompact(
    cells: Vec<Cell>,
    resolution: i32,
    work: &Work,
    mut emit: impl FnMut(Level, &[u64]) -> Result<()>,
) -> Result<()> {
    if let Some(finer) = cells.iter().find(|cell| cell.resolution() > resolution) {
        finer.level().at(resolution)?;
        return Err(Error::invalid(
            format!("cell {finer} has no children at the coarser resolution {resolution}"),
            format!("Use {} or more, or dggs_parent.", finer.resolution()),
        ));
    }
    let cells = normalize(cells, work)?;
    let Some(first) = cells.first() else { return Ok(()) };
    let level = first.level().at(resolution)?;
    let mut runs = Vec::new();
    cells.iter().for_each(|cell| cell.level().descendants(cell.index(), level, &mut |run| runs.push(run)));
    work.check_cells(runs.iter().map(|run| (run.end - run.start) as f64).sum(), level)?;
    let mut indexes = runs.into_iter().flatten();
    loop {
        work.stop.check()?;
        let batch: Vec<u64> = indexes.by_ref().take(BATCH_CELLS).collect();
        if batch.is_empty() {
            return Ok(());
        }
        emit(level, &batch)?;
    }
}

/// About how many cells lie within `steps` sides of one: so many hexagons do, and half as many triangles.
pub fn disk_estimate(steps: f64) -> f64 {
    3.0 * steps * (steps + 1.0) + 1.0
}

/// How many slots of `resolution` lie below `cells`. That is about what [`uncompact`] streams.
pub fn uncompact_estimate(cells: &[Cell], resolution: i32) -> f64 {
    cells
        .iter()
        .map(|cell| (cell.level().aperture() as f64).powi(resolution.saturating_sub(cell.resolution())))
        .sum()
}

/// The indexes of the cells within `steps` sides of `cell`, in order.
pub fn disk(cell: Cell, steps: i32, work: &Work) -> Result<Vec<u64>> {
    let steps = check::count("k", steps.into(), 0, i32::MAX as usize)?;
    let level = cell.level();
    let estimate = disk_estimate(steps as f64).min(level.count() as f64);
    if estimate > work.max_cells {
        let message = format!("about {estimate:.0} cells would pass dggs.max_cells ({:.0})", work.max_cells);
        return Err(Error::limit(message, "Use a smaller k, or a coarser resolution."));
    }
    work.check_memory(DISK_BYTES_PER_CELL * estimate)?;
    let mut disk = vec![cell.index()];
    let mut inner = FxHashSet::default();
    let mut rim = FxHashSet::from_iter([cell.index()]);
    for _ in 0..steps {
        work.stop.check()?;
        let around = rim.iter().flat_map(|&index| level.neighbors(index));
        let outer: FxHashSet<u64> =
            around.filter(|next| !inner.contains(next) && !rim.contains(next)).collect();
        if outer.is_empty() {
            break;
        }
        disk.extend(&outer);
        inner = rim;
        rim = outer;
    }
    work.sort_by(&mut disk, u64::cmp)?;
    Ok(disk)
}
