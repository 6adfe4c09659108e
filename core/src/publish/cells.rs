//! The cells of a tile, each with a summary of the layer's cells in it. Only that part of the layer is read.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::square::{Overlap, Square};
use crate::Result;
use crate::grid::Level;
use crate::layer::partial::PartialLayer;
use crate::raster::{Statistic, Tally};
use crate::walk::Batch;
use crate::work::Work;

/// Where descendants lie off their ancestor's centre, subtrees so many levels down are placed one by one.
const PLACED_LEVELS: i32 = 2;
/// So many subtrees at the tile's edge are read without asking which of them reach it.
const FEW_PARTS: u64 = 16;
/// A value with its weight, in a growing list.
const BYTES_PER_CLASS: f64 = 48.0;

struct Descent<'a> {
    layer: &'a PartialLayer<'a>,
    square: Square,
    /// Of the tile's cells, and of the subtrees that each go to one of them whole.
    level: Level,
    parts: Level,
    work: &'a Work<'a>,
    visit: &'a mut dyn FnMut(u64, &[f64]) -> Result<()>,
}

impl Descent<'_> {
    /// Visits the values of each part that may go to a cell in the square.
    fn enter(&mut self, node: Level, index: u64, runs: Range<usize>) -> Result<()> {
        self.work.stop.check()?;
        let finest = self.layer.header.level;
        let cells = node.below(index, finest);
        let runs = self.layer.runs_meeting(runs, &cells);
        if runs.is_empty() {
            return Ok(());
        }
        // A part within a cell's radius of its centre counts for a cell that may reach as far again.
        let reach = self.level.cell_radius() * if self.parts == self.level { 1.0 } else { 2.0 };
        let overlap = self.square.overlap(node.bound(index).grown(reach));
        if overlap == Overlap::None {
            return Ok(());
        }
        let is_few = node.span(self.parts) <= FEW_PARTS;
        if let Some(finer) = node.finer().filter(|_| overlap == Overlap::Part && !is_few) {
            return node.below(index, finer).try_for_each(|child| self.enter(finer, child, runs.clone()));
        }
        let span = self.parts.span(finest);
        self.layer.read(runs, &cells, self.work.stop, |mut first, mut values| {
            while !values.is_empty() {
                let part = first / span;
                let len = values.len().min(((part + 1) * span - first) as usize);
                (self.visit)(part, values.split_off(..len).expect("there are so many"))?;
                first += len as u64;
            }
            Ok(())
        })
    }
}

/// The cells of `level` in and around a square that have a value, in order.
pub fn summarize(
    layer: &PartialLayer,
    square: Square,
    level: Level,
    statistic: Statistic,
    work: &Work,
) -> Result<Batch> {
    let finest = layer.header.level;
    let is_centered = level.bound(0).center == level.center(0);
    let parts = level
        .at((level.resolution() + if is_centered { 0 } else { PLACED_LEVELS }).min(finest.resolution()))?;
    let mut cells = Batch::default();
    let mut tallies = FxHashMap::<u64, Tally>::default();
    let mut classes = 0;
    let visit = &mut |part: u64, values: &[f64]| {
        if level == finest {
            cells.push(part, values[0]);
            return Ok(());
        }
        let middle = || if parts == finest { parts.center(part) } else { parts.bound(part).center };
        let cell = if parts == level { part } else { level.locate(middle()) };
        let tally = tallies.entry(cell).or_insert_with(|| Tally::new(statistic));
        classes -= tally.classes();
        values.iter().for_each(|&value| tally.add_value(value, 1.0));
        classes += tally.classes();
        work.check_map_memory(BYTES_PER_CLASS * classes as f64, finest)
    };
    let mut descent = Descent { layer, square, level, parts, work, visit };
    let roots = level.coarsest();
    (0..roots.slots()).try_for_each(|root| descent.enter(roots, root, layer.all_runs()))?;
    let mut tallies: Vec<(u64, Tally)> = tallies.into_iter().collect();
    tallies.sort_unstable_by_key(|entry| entry.0);
    for (index, mut tally) in tallies {
        work.stop.check()?;
        tally.value().into_iter().for_each(|value| cells.push(index, value));
    }
    Ok(cells)
}
