//! The states of aggregates that gather rows into a layer, or layers into a list.

use super::Layer;
use super::format::{self, Header, Stored};
use crate::bytes::Reader;
use crate::grid::Cell;
use crate::work::Work;
use crate::{Error, Result};

#[derive(Default)]
pub struct Collector {
    rows: Vec<(Cell, f64)>,
}

impl Collector {
    /// NaN stands for a missing value and is skipped. `work` is only asked for when memory grows.
    #[inline]
    pub fn push<'a>(&mut self, cell: Cell, value: f64, work: impl FnOnce() -> Work<'a>) -> Result<()> {
        if value.is_infinite() {
            return Err(Error::invalid(
                format!("cell {cell} has the value {value}, which a layer cannot hold"),
                "Leave such rows out, or make their value NULL.",
            ));
        }
        if self.rows.len() == self.rows.capacity() {
            work().check_memory(32.0 * self.rows.len() as f64, Some(cell.level()))?;
        }
        if !value.is_nan() {
            self.rows.push((cell, value));
        }
        Ok(())
    }

    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        let level = other.rows.first().map(|row| row.0.level());
        work.check_memory(24.0 * (self.rows.len() + other.rows.len()) as f64, level)?;
        self.rows.extend(&other.rows);
        Ok(())
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Vec<u8> {
        let pair = |&(cell, value): &(Cell, f64)| [i64::from(cell).to_le_bytes(), value.to_le_bytes()];
        self.rows.iter().map(pair).collect::<Vec<_>>().into_flattened().into_flattened()
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut reader = Reader::new(bytes);
        let row = || Some((Cell::from_stored(i64::from_le_bytes(reader.number()?)), reader.f64()?));
        Self { rows: std::iter::from_fn(row).collect() }
    }

    pub fn cells(&self) -> Vec<Cell> {
        self.rows.iter().map(|row| row.0).collect()
    }

    /// The layer, or `None` if there are no rows. More rows may be pushed afterwards.
    pub fn finish(&mut self, work: &Work) -> Result<Option<Layer>> {
        work.sort_by(&mut self.rows, |a, b| a.0.cmp(&b.0))?;
        let Some(level) = self.rows.first().map(|row| row.0.level()) else { return Ok(None) };
        for pair in self.rows.windows(2) {
            let cell = pair[1].0;
            level.require_same(cell.level())?;
            if pair[0].0 == cell {
                return Err(Error::invalid(
                    format!("cell {cell} appears more than once"),
                    "A layer has one value for each cell. Combine the rows first, with GROUP BY cell.",
                ));
            }
        }
        Ok(Some(Layer::from_sorted(level, self.rows.iter().map(|&(cell, value)| (cell.index(), value)))))
    }
}

/// Whole layers of one level, in the order in which they came.
#[derive(Default)]
pub struct LayerList {
    pub layers: Vec<Layer>,
    cells: usize,
}

impl LayerList {
    pub fn push(&mut self, layer: Layer, work: &Work) -> Result<()> {
        self.layers.first().map_or(Ok(()), |first| first.level.require_same(layer.level))?;
        self.cells += layer.len();
        work.check_memory(32.0 * self.cells as f64, Some(layer.level))?;
        self.layers.push(layer);
        Ok(())
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.layers.iter().map(format::to_bytes).collect::<Result<Vec<_>>>()?.concat())
    }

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
