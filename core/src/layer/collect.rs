//! The states of aggregates that gather rows into a layer, or layers into a list.

use std::ops::Range;
use std::sync::Arc;

use super::Layer;
use super::format::{self, Header, Stored};
use crate::grid::{Cell, CellSet};
use crate::work::{HeapSize, Work};
use crate::{Error, Result};

/// The state's and the finished layer's; and for a run also its sorted copy.
const BYTES_PER_VALUE: f64 = 16.0;
const BYTES_PER_RUN: f64 = 56.0;
/// A value in the list, and its copies while the layers are joined.
const LIST_BYTES_PER_CELL: f64 = 32.0;

/// Rows mostly come in cell order, so they are kept as runs, and only the runs are sorted.
#[derive(Default)]
pub struct Collector {
    /// The first cell of each run, and the position of its value.
    runs: Vec<(Cell, usize)>,
    values: Vec<f64>,
    /// The bits of the cell that would continue the last run, and the step to the one after.
    next: (i64, i64),
}

impl Collector {
    fn bytes(&self) -> f64 {
        BYTES_PER_VALUE * self.values.len() as f64 + BYTES_PER_RUN * self.runs.len() as f64
    }

    /// Takes the usual row, which continues a run and finds room. It cannot fail or panic.
    #[inline]
    pub fn continue_run(&mut self, cell: Cell, value: f64) -> bool {
        let fits =
            i64::from(cell) == self.next.0 && value.is_finite() && self.values.len() < self.values.capacity();
        if fits {
            self.next.0 += self.next.1;
            self.values.push(value);
        }
        fits
    }

    /// NaN stands for a missing value and is skipped. `work` is only asked for when memory grows.
    #[inline]
    pub fn push<'a>(&mut self, cell: Cell, value: f64, work: impl FnOnce() -> Work<'a>) -> Result<()> {
        if value.is_infinite() {
            return Err(Error::invalid(
                format!("cell {cell} has the value {value}, which a layer cannot hold"),
                "Leave such rows out, or make their value NULL.",
            ));
        } else if value.is_nan() {
            return Ok(());
        }
        if self.values.len() == self.values.capacity() || self.runs.len() == self.runs.capacity() {
            work().check_map_memory(self.bytes(), cell.level())?;
        }
        if i64::from(cell) != self.next.0 {
            self.runs.push((cell, self.values.len()));
            self.next.1 = i64::from(cell.level().cell(1)) - i64::from(cell.level().cell(0));
        }
        self.next.0 = i64::from(cell) + self.next.1;
        self.values.push(value);
        Ok(())
    }

    /// Takes in the rows of another process.
    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        let Some((first, _)) = other.runs.first() else { return Ok(()) };
        work.check_map_memory(self.bytes() + other.bytes(), first.level())?;
        self.runs.extend(other.runs.iter().map(|&(cell, start)| (cell, start + self.values.len())));
        self.values.extend(&other.values);
        self.next = (0, 0);
        Ok(())
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut words = vec![(self.runs.len() as u64).to_le_bytes()];
        words.extend(self.runs.iter().flat_map(|run| [i64::from(run.0), run.1 as i64].map(i64::to_le_bytes)));
        words.extend(self.values.iter().map(|value| value.to_le_bytes()));
        words.into_flattened()
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let words = bytes.as_chunks().0;
        let (runs, values) = words[1..].split_at(2 * u64::from_le_bytes(words[0]) as usize);
        let run = |run: &[[u8; 8]]| {
            (Cell::from_stored(i64::from_le_bytes(run[0])), u64::from_le_bytes(run[1]) as usize)
        };
        let values = values.iter().map(|&value| f64::from_le_bytes(value)).collect();
        Self { runs: runs.chunks(2).map(run).collect(), values, next: (0, 0) }
    }

    fn spans(&self) -> impl Iterator<Item = (Cell, Range<usize>)> {
        let ends = self.runs.iter().skip(1).map(|run| run.1).chain([self.values.len()]);
        self.runs.iter().zip(ends).map(|(&(first, start), end)| (first, start..end))
    }

    /// Of all rows as they came, with any repeats and of any levels.
    pub fn cells(&self) -> Vec<Cell> {
        let run = |(first, span): (Cell, Range<usize>)| {
            (first.index()..).take(span.len()).map(move |index| first.level().cell(index))
        };
        self.spans().flat_map(run).collect()
    }

    /// The layer, or `None` if there are no rows.
    pub fn finish(&self, work: &Work) -> Result<Option<Layer>> {
        let mut spans: Vec<(Cell, Range<usize>)> = self.spans().collect();
        work.sort_by(&mut spans, |a, b| a.0.cmp(&b.0))?;
        let Some(level) = spans.first().map(|span| span.0.level()) else { return Ok(None) };
        let mut cells = CellSet::default();
        let mut values = Vec::with_capacity(self.values.len());
        let mut end = 0;
        for (step, (first, span)) in spans.into_iter().enumerate() {
            work.stop.check_at(step)?;
            level.require_same(first.level())?;
            if first.index() < end {
                return Err(Error::invalid(
                    format!("cell {first} appears more than once"),
                    "A layer has one value for each cell. Combine the rows first, with GROUP BY cell.",
                ));
            }
            end = first.index() + span.len() as u64;
            cells.push_run(first.index()..end);
            values.extend_from_slice(&self.values[span]);
        }
        Ok(Some(Layer { level, cells: Arc::new(cells), values }))
    }
}

/// Whole layers of one level, in the order in which they came.
#[derive(Default)]
pub struct LayerList {
    /// None is empty.
    pub layers: Vec<Layer>,
    cells: usize,
    bytes: usize,
}

impl LayerList {
    /// Refuses a layer of another level, and one that would pass the limit on memory.
    pub fn push(&mut self, layer: Layer, work: &Work) -> Result<()> {
        self.layers.first().map_or(Ok(()), |first| first.level.require_same(layer.level))?;
        self.cells += layer.len();
        work.check_map_memory(LIST_BYTES_PER_CELL * self.cells as f64, layer.level)?;
        self.bytes += layer.heap_size();
        self.layers.push(layer);
        Ok(())
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.layers.iter().map(format::to_bytes).collect::<Result<Vec<_>>>()?.concat())
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(mut bytes: &[u8], work: &Work) -> Result<Self> {
        let mut list = Self::default();
        while !bytes.is_empty() {
            let (first, rest) = bytes.split_at(Header::read(bytes)?.total_len());
            list.push(Stored::new(first)?.unpack(work)?, work)?;
            bytes = rest;
        }
        Ok(list)
    }
}

impl HeapSize for Collector {
    #[inline]
    fn heap_size(&self) -> usize {
        self.runs.heap_size() + self.values.heap_size()
    }
}

impl HeapSize for LayerList {
    fn heap_size(&self) -> usize {
        self.layers.heap_size() + self.bytes
    }
}
