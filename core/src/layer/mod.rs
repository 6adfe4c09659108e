//! A whole map in one value: one number for each of a set of cells of one level.

mod adjacency;
mod algebra;
mod clip;
mod collect;
pub mod format;
mod neighborhood;
mod polygons;

use std::sync::Arc;

pub use adjacency::Adjacency;
pub use algebra::Operator;
pub use collect::{Collector, LayerList};
pub use neighborhood::Patch;
pub use polygons::{outline_of, union};

use crate::Result;
use crate::geometry::Points;
use crate::grid::{CellSet, Level};
use crate::work::Work;

/// The position of a cell that a layer does not have.
pub const ABSENT: u32 = u32::MAX;

/// Values are finite. A layer without cells is never stored: SQL has NULL for it.
#[derive(Debug, Clone, PartialEq)]
pub struct Layer {
    pub level: Level,
    pub cells: Arc<CellSet>,
    pub values: Vec<f64>,
}

impl Layer {
    /// From cells in strictly increasing order. Those whose value is not finite are left out.
    pub fn from_sorted(level: Level, pairs: impl IntoIterator<Item = (u64, f64)>) -> Self {
        let (mut cells, mut values) = (CellSet::default(), Vec::new());
        pairs.into_iter().filter(|(_, value)| value.is_finite()).for_each(|(index, value)| {
            cells.push(index);
            values.push(value);
        });
        Self { level, cells: Arc::new(cells), values }
    }

    /// The same cells with other values. Those whose value is not finite are left out.
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        if values.iter().fold(true, |finite, value| finite & value.is_finite()) {
            return Self { level: self.level, cells: self.cells.clone(), values };
        }
        let (mut cells, mut position) = (CellSet::default(), 0);
        for run in self.cells.runs() {
            let (len, mut index) = ((run.end - run.start) as usize, run.start);
            for stretch in values[position..position + len].split(|value| !value.is_finite()) {
                if !stretch.is_empty() {
                    cells.push_run(index..index + stretch.len() as u64);
                }
                index += stretch.len() as u64 + 1;
            }
            position += len;
        }
        let mut values = values;
        values.retain(|value| value.is_finite());
        Self { level: self.level, cells: Arc::new(cells), values }
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        self.with_values(self.values.iter().map(|&value| change(value)).collect())
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, f64)> {
        self.cells.iter().zip(self.values.iter().copied())
    }

    pub fn get(&self, index: u64) -> Option<f64> {
        self.cells.position(index).map(|position| self.values[position])
    }

    /// Refuses work that holds `bytes` for each cell if that passes the limit.
    pub fn check_memory(&self, bytes: f64, work: &Work) -> Result<()> {
        work.check_memory(bytes * self.len() as f64, Some(self.level))
    }

    /// This layer's value at each cell of `other`, or NaN.
    pub fn values_at(&self, other: &Self) -> Result<Vec<f64>> {
        other.level.require_same(self.level)?;
        if self.cells == other.cells {
            return Ok(self.values.clone());
        }
        let mut find = self.cells.finder();
        Ok(other
            .cells
            .iter()
            .map(|index| find(index).map_or(f64::NAN, |position| self.values[position]))
            .collect())
    }

    /// The square metres of each cell.
    pub fn areas(&self, work: &Work) -> Result<Vec<f64>> {
        work.map_chunks(self.len(), 100.0, |range| {
            Ok(self.cells.slice(range).map(|index| self.level.area(index)).collect())
        })
    }

    pub fn centers(&self, work: &Work) -> Result<Points> {
        let (mut all, mut part) = (Points::default(), Points::default());
        for start in (0..self.len()).step_by(4096) {
            work.stop.check()?;
            let indexes: Vec<u64> = self.cells.slice(start..self.len().min(start + 4096)).collect();
            self.level.centers(&indexes, &mut part);
            all.x.extend(&part.x);
            all.y.extend(&part.y);
            all.z.extend(&part.z);
        }
        Ok(all)
    }
}
