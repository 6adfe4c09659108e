//! The one hierarchical walk: descend from the roots, prune, and visit the cells that are left in order.
//!
//! The calling thread descends until a subtree is small enough to be a task. A worker descends further,
//! to blocks of cells that are computed together. Where the walk stops descending depends on the input
//! alone, so results do not depend on the threads.

mod cover;
mod partition;
mod selection;
#[cfg(test)]
mod tests;

use std::rc::Rc;

pub use cover::{cover, cover_set};
pub use partition::{Part, partition};
use selection::Share;
pub use selection::{Mode, Selection};

use crate::Result;
use crate::geometry::{Cap, Points, Vec3};
use crate::grid::{CellSet, Level};
use crate::work::{Load, Stop, Work};

/// So many bound a walk closely, within milliseconds.
const COARSE_SUBTREES: usize = 4096;
/// A task takes about this long, but has between so many cells.
const TASK_NANOS: f64 = 2e6;
const LEAST_TASK_CELLS: f64 = 16.0;
const MOST_TASK_CELLS: f64 = 20_000.0;
/// Subtrees are seldom full, and come in few sizes.
const TASKS_PER_FULL_TASK: f64 = 1.5;

/// Selected cells of one subtree, in order, with their centres.
#[derive(Clone, Default)]
pub struct Block {
    /// Rising.
    pub indexes: Vec<u64>,
    /// One for each index, unless the visitor needs none.
    pub centers: Points,
}

impl Block {
    /// Keeps the cells for whose index and centre `keep` holds.
    pub fn retain(&mut self, mut keep: impl FnMut(u64, Vec3) -> bool) {
        let mut len = 0;
        for i in 0..self.indexes.len() {
            let index = self.indexes[i];
            let center = self.centers.get(i);
            self.indexes[len] = index;
            self.centers.set(len, center);
            len += usize::from(keep(index, center));
        }
        self.indexes.truncate(len);
        self.centers.resize(len);
    }
}

/// Cells in order, each with a value.
#[derive(Default)]
pub struct Batch<T = f64> {
    /// Rising.
    pub indexes: Vec<u64>,
    /// One for each index.
    pub values: Vec<T>,
}

impl<T: Copy> Batch<T> {
    /// The index must lie beyond all before it.
    #[inline]
    pub fn push(&mut self, index: u64, value: T) {
        self.indexes.push(index);
        self.values.push(value);
    }

    /// Indexes with their values.
    pub fn iter(&self) -> impl Iterator<Item = (u64, T)> {
        self.indexes.iter().copied().zip(self.values.iter().copied())
    }
}

/// An algorithm that rides on the walk.
pub trait Visitor: Sync {
    /// What a subtree hands down to its children.
    type State: Send;
    /// What one task gives.
    type Output: Default + Send;
    /// Whether blocks come with the centres of their cells.
    const NEEDS_CENTERS: bool = true;
    /// Whether [`Self::enter`] gets true caps.
    const NEEDS_CAPS: bool = Self::NEEDS_CENTERS;

    /// The state of a subtree whose root is at `node` and whose centres lie in `cap`, or `None` to skip it.
    /// `out` is there for statistics.
    fn enter(
        &self,
        parent: &Self::State,
        node: Level,
        cap: Cap,
        out: &mut Self::Output,
    ) -> Option<Self::State>;

    /// A cap beyond which it skips all cells, given the first state. The walk then starts there, and not at the roots.
    fn extent(&self, _state: &Self::State) -> Cap {
        Cap::WHOLE
    }

    /// Whether to compute a subtree of `cells` cells now, rather than descend.
    fn is_block(&self, _state: &Self::State, cells: u64) -> bool {
        cells <= 1024
    }

    /// How many times the usual time a cell of this subtree may take. Its tasks are so much smaller.
    fn effort(&self, _state: &Self::State) -> u64 {
        1
    }

    /// Computes a block that is not empty. `state` is that of its subtree.
    fn visit(&self, state: &Self::State, block: &Block, out: &mut Self::Output) -> Result<()>;
}

/// Prunes nothing.
struct Everything;

impl Visitor for Everything {
    type State = ();
    type Output = ();

    fn enter(&self, (): &(), _: Level, _: Cap, (): &mut ()) -> Option<()> {
        Some(())
    }

    fn visit(&self, (): &(), _: &Block, (): &mut ()) -> Result<()> {
        Ok(())
    }
}

/// A cell, standing for its selected descendants.
pub struct Subtree<S> {
    node: Level,
    index: u64,
    /// It holds their centres.
    pub cap: Cap,
    share: Share,
    /// What the visitor made of it.
    pub state: S,
}

/// A subtree for a worker, with the output of the way to it.
pub type Task<V> = (Subtree<<V as Visitor>::State>, <V as Visitor>::Output);

/// For algorithms that need more control than [`run`] gives.
pub struct Walk<'a> {
    /// The cells to reach.
    pub selection: &'a Selection,
    /// Asked at every subtree.
    pub stop: Stop,
}

impl Walk<'_> {
    fn enter<V: Visitor>(
        &self,
        visitor: &V,
        (share, state): (&Share, &V::State),
        node: Level,
        index: u64,
        out: &mut V::Output,
    ) -> Option<Subtree<V::State>> {
        if !node.exists(index) || !self.selection.may_reach(share, node, index) {
            return None;
        }
        let whole = !V::NEEDS_CAPS && matches!(share, Share::Whole);
        let cap = if whole { Cap::WHOLE } else { node.bound(index) };
        let share = self.selection.narrow(share, node, index, cap)?;
        Some(Subtree { node, index, cap, share, state: visitor.enter(state, node, cap, out)? })
    }

    fn roots<V: Visitor>(
        &self,
        visitor: &V,
        state: &V::State,
        out: &mut V::Output,
    ) -> Result<Vec<Subtree<V::State>>> {
        let (node, indexes) = self.selection.level.subtrees_at(visitor.extent(state));
        let share = self.selection.everywhere();
        let mut roots = Vec::new();
        for index in indexes {
            self.stop.check()?;
            roots.extend(self.enter(visitor, (&share, state), node, index, out));
        }
        Ok(roots)
    }

    /// Pushes the children of a subtree that is more than one cell, the last child first.
    fn push_children<V: Visitor>(
        &self,
        visitor: &V,
        parent: &Subtree<V::State>,
        stack: &mut Vec<Subtree<V::State>>,
        out: &mut V::Output,
    ) {
        let node = parent.node.finer().expect("the subtree is above the target");
        let enter = |index| self.enter(visitor, (&parent.share, &parent.state), node, index, out);
        stack.extend(parent.node.below(parent.index, node).rev().filter_map(enter));
    }

    fn cells<S>(&self, subtree: &Subtree<S>) -> u64 {
        subtree.node.span(self.selection.level)
    }

    /// The subtrees of at most `cells` cells, in order.
    pub fn tasks<V: Visitor>(
        &self,
        visitor: &V,
        state: &V::State,
        cells: u64,
    ) -> Result<impl Iterator<Item = Result<Task<V>>>> {
        let mut out = V::Output::default();
        let mut stack = self.roots(visitor, state, &mut out)?;
        stack.reverse();
        Ok(std::iter::from_fn(move || {
            loop {
                let subtree = stack.pop()?;
                if let Err(cancelled) = self.stop.check() {
                    return Some(Err(cancelled));
                }
                if self.cells(&subtree) <= (cells / visitor.effort(&subtree.state)).max(1) {
                    return Some(Ok((subtree, std::mem::take(&mut out))));
                }
                self.push_children(visitor, &subtree, &mut stack, &mut out);
            }
        }))
    }

    /// Descends through one task, and hands each block to `visit`.
    pub fn finish<V: Visitor>(
        &self,
        visitor: &V,
        (task, mut out): Task<V>,
        mut visit: impl FnMut(&V::State, &Block, &mut V::Output) -> Result<()>,
    ) -> Result<V::Output> {
        let mut stack = vec![task];
        let mut block = Block::default();
        let level = self.selection.level;
        while let Some(subtree) = stack.pop() {
            self.stop.check()?;
            let cells = self.cells(&subtree);
            if cells > 1
                && !(self.selection.is_settled(&subtree.share, cells)
                    && visitor.is_block(&subtree.state, cells))
            {
                self.push_children(visitor, &subtree, &mut stack, &mut out);
                continue;
            }
            block.indexes.clear();
            subtree.node.descendants(subtree.index, level, &mut |run| block.indexes.extend(run));
            if V::NEEDS_CENTERS || !matches!(subtree.share, Share::Whole) {
                level.centers(&block.indexes, &mut block.centers);
                self.selection.filter(&subtree.share, &mut block);
            }
            if !block.indexes.is_empty() {
                visit(&subtree.state, &block, &mut out)?;
            }
        }
        Ok(out)
    }

    /// The selected cells of the subtrees that `enter` keeps, down to single cells, all on this thread.
    /// It gets the parent's state and a cap that holds the centres.
    pub fn search<S>(
        &self,
        state: S,
        mut enter: impl FnMut(&S, Cap) -> Result<Option<S>>,
    ) -> Result<CellSet> {
        let mut found = CellSet::default();
        let state = Rc::new(state);
        let roots = self.roots(&Everything, &(), &mut ())?;
        let mut stack: Vec<_> = roots.into_iter().rev().map(|root| (root, state.clone())).collect();
        while let Some((subtree, parent)) = stack.pop() {
            self.stop.check()?;
            let is_cell = subtree.node == self.selection.level;
            let cap = if is_cell {
                Cap { center: subtree.node.center(subtree.index), radius: 0.0 }
            } else {
                subtree.cap
            };
            let Some(state) = enter(&parent, cap)?.map(Rc::new) else { continue };
            if is_cell {
                self.finish(&Everything, (subtree, ()), |(), block, ()| {
                    found.push(block.indexes[0]);
                    Ok(())
                })?;
            } else {
                let mut children = Vec::new();
                self.push_children(&Everything, &subtree, &mut children, &mut ());
                stack.extend(children.into_iter().map(|child| (child, state.clone())));
            }
        }
        Ok(found)
    }

    /// An upper bound on the cells that the walk visits, from a few thousand coarse subtrees.
    pub fn bound_on_cells<V: Visitor>(&self, visitor: &V, state: &V::State) -> Result<f64> {
        let out = &mut V::Output::default();
        let mut front = self.roots(visitor, state, out)?;
        while front.len() < COARSE_SUBTREES && front.first().is_some_and(|subtree| self.cells(subtree) > 1) {
            for parent in std::mem::take(&mut front) {
                self.stop.check()?;
                self.push_children(visitor, &parent, &mut front, out);
            }
        }
        Ok(front.iter().map(|subtree| self.cells(subtree) as f64).sum())
    }
}

/// How to cut about `cells` cells of `nanos` each into tasks of a millisecond or two.
pub fn plan(cells: f64, nanos: f64) -> (u64, Load) {
    let task = (TASK_NANOS / nanos).clamp(LEAST_TASK_CELLS, MOST_TASK_CELLS);
    (task as u64, Load { tasks: 1.0 + TASKS_PER_FULL_TASK * cells / task, nanos: cells * nanos })
}

/// Walks `selection` with `visitor` and hands the outputs to `emit` in order.
pub fn run<V: Visitor>(
    selection: &Selection,
    visitor: &V,
    state: &V::State,
    (task_cells, load): (u64, Load),
    work: &Work,
    emit: impl FnMut(V::Output) -> Result<()>,
) -> Result<()> {
    let walk = Walk { selection, stop: work.stop };
    let finish = |task| walk.finish(visitor, task, |state, block, out| visitor.visit(state, block, out));
    work.stream(load, walk.tasks(visitor, state, task_cells)?, finish, emit)
}
