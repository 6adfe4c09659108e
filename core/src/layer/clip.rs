//! Cuts a layer to a polygon, at a cost that follows the layer and not the polygon.

use std::sync::Arc;

use super::Layer;
use crate::Result;
use crate::geometry::{Cap, Locus, Region, Shape};
use crate::grid::{CellSet, Level};
use crate::walk::{self, Batch, Block, Selection, Visitor};
use crate::work::Work;

/// About how long a cell takes.
const CELL_NANOS: f64 = 30.0;
/// The most cells that are tested together, away from the outline and near it.
const CLEAR_BLOCK: u64 = 1024;
const OUTLINE_BLOCK: u64 = 27;

impl Layer {
    /// The cells whose centre is in `shape`.
    pub fn clip(&self, shape: &Shape, work: &Work) -> Result<Self> {
        shape.require_area("the geometry")?;
        let region = Region::new(shape)?;
        let selection = Selection::descendants(self.level, self.level, self.cells.clone());
        let mut cells = CellSet::default();
        let mut values = Vec::new();
        let clip = Clip { layer: self, region: &region };
        walk::run(
            &selection,
            &clip,
            &region.everywhere(),
            walk::plan(selection.estimate, CELL_NANOS),
            work,
            |batch| {
                batch.indexes.iter().for_each(|&index| cells.push(index));
                values.extend(batch.values);
                Ok(())
            },
        )?;
        Ok(Self { level: self.level, cells: Arc::new(cells), values })
    }
}

struct Clip<'a> {
    layer: &'a Layer,
    region: &'a Region,
}

impl Visitor for Clip<'_> {
    type State = Locus;
    type Output = Batch;

    fn enter(&self, parent: &Self::State, _: Level, cap: Cap, _: &mut Batch) -> Option<Self::State> {
        Some(self.region.narrow(parent, cap)).filter(|locus| locus.uniform() != Some(false))
    }

    fn is_block(&self, locus: &Self::State, cells: u64) -> bool {
        cells <= if locus.uniform().is_some() { CLEAR_BLOCK } else { OUTLINE_BLOCK }
    }

    fn visit(&self, locus: &Self::State, block: &Block, out: &mut Batch) -> Result<()> {
        let values = &self.layer.values[self.layer.cells.rank(block.indexes[0])..];
        for ((&index, center), &value) in block.indexes.iter().zip(block.centers.iter()).zip(values) {
            if self.region.contains(locus, center) {
                out.push(index, value);
            }
        }
        Ok(())
    }
}
