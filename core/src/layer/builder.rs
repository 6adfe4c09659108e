//! Makes a layer from cells that come in order.

use std::sync::Arc;

use super::{Layer, are_finite};
use crate::grid::{CellSet, Level};
use crate::walk::Batch;

/// An estimate of the cells is rarely short by this factor.
const SPARE_ROOM: f64 = 1.05;

/// Indexes must rise strictly. A value that is not finite leaves its cell out.
pub struct LayerBuilder {
    level: Level,
    cells: CellSet,
    values: Vec<f64>,
}

impl LayerBuilder {
    /// Without a cell.
    pub fn new(level: Level) -> Self {
        Self::with_capacity(level, 0)
    }

    /// With room for so many `cells`.
    pub fn with_capacity(level: Level, cells: usize) -> Self {
        Self { level, cells: CellSet::default(), values: Vec::with_capacity(cells) }
    }

    /// With room for about so many `cells`, and some more.
    pub fn for_about(level: Level, cells: f64) -> Self {
        Self::with_capacity(level, (SPARE_ROOM * cells) as usize)
    }

    /// How many cells it has so far.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// Adds one cell.
    #[inline]
    pub fn push(&mut self, index: u64, value: f64) {
        if value.is_finite() {
            self.cells.push(index);
            self.values.push(value);
        }
    }

    /// Adds the cells of a batch.
    pub fn extend(&mut self, batch: &Batch) {
        let mut done = 0;
        while let Some(&first) = batch.indexes.get(done) {
            // Indexes rise, so a stretch is consecutive if its last is. Doubling finds its end in few steps.
            let rest = &batch.indexes[done..];
            let is_consecutive = |len: usize| rest.get(len - 1) == Some(&(first + len as u64 - 1));
            let mut len = 1;
            while is_consecutive(2 * len) {
                len *= 2;
            }
            self.push_run(first, &batch.values[done..][..len]);
            done += len;
        }
    }

    /// Adds consecutive cells, from the index `first` on.
    pub fn push_run(&mut self, mut first: u64, values: &[f64]) {
        if !values.is_empty() && are_finite(values) {
            self.cells.push_run(first..first + values.len() as u64);
            return self.values.extend_from_slice(values);
        }
        for stretch in values.split(|value| !value.is_finite()) {
            let end = first + stretch.len() as u64;
            if end > first {
                self.cells.push_run(first..end);
                self.values.extend_from_slice(stretch);
            }
            first = end + 1;
        }
    }

    /// The layer, which may have no cell.
    pub fn finish(self) -> Layer {
        Layer { level: self.level, cells: Arc::new(self.cells), values: self.values }
    }
}
