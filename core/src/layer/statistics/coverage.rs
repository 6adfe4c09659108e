//! The cells of a stored layer that a shape covers. Whole subtrees inside it are read at once.

use std::ops::Range;

use crate::Result;
use crate::geometry::{Cap, Fan, Locus, Part, Region, Shape};
use crate::grid::Level;
use crate::layer::partial::PartialLayer;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::{Stop, Work};

/// A shape that covers a smaller share of a cell, and of itself, only touches that cell.
const SLIVER: f64 = 1e-7;

/// Takes consecutive cells: the index of the first, their values, and the share of each that is covered.
pub type Visit<'a> = &'a mut dyn FnMut(u64, &[f64], f64) -> Result<()>;

struct Descent<'a> {
    layer: &'a PartialLayer<'a>,
    region: Region,
    stop: Stop,
    visit: Visit<'a>,
}

impl Descent<'_> {
    /// `runs` are the layer's runs within the parent, whose `locus` this is.
    fn enter(&mut self, node: Level, index: u64, locus: &Locus, runs: Range<usize>) -> Result<()> {
        self.stop.check()?;
        let level = self.layer.header.level;
        let cells = node.below(index, level);
        let runs = self.layer.runs_meeting(runs, &cells);
        if runs.is_empty() {
            return Ok(());
        }
        let centres =
            if node == level { Cap { center: level.center(index), radius: 0.0 } } else { node.bound(index) };
        let locus = self.region.narrow(locus, centres.grown(level.cell_radius()));
        let share = match (locus.uniform(), node.finer().filter(|_| node != level)) {
            (Some(is_inside), _) => f64::from(is_inside),
            (None, None) => self.region.share(&locus, &Fan::new(centres.center, &level.outline(index))),
            (None, Some(finer)) => {
                return node
                    .below(index, finer)
                    .try_for_each(|child| self.enter(finer, child, &locus, runs.clone()));
            }
        };
        if share <= SLIVER * (self.region.area / level.typical_area()).clamp(SLIVER, 1.0) {
            return Ok(());
        }
        self.layer.read(runs, &cells, self.stop, |first, values| (self.visit)(first, values, share))
    }
}

/// Visits the covered cells in order: all without a shape, and for one without a polygon those that it touches.
pub fn covered(layer: &PartialLayer, shape: Option<&Shape>, work: &Work, visit: Visit) -> Result<()> {
    let level = layer.header.level;
    let mut read_whole = |cells: Range<u64>| {
        let runs = layer.runs_meeting(layer.all_runs(), &cells);
        layer.read(runs, &cells, work.stop, |first, values| visit(first, values, 1.0))
    };
    let Some(shape) = shape else { return read_whole(0..level.slots()) };
    if !shape.parts.iter().any(Part::is_ring) {
        return cover_set(&Selection::shape(level, shape, Mode::Overlap)?, work)?
            .runs()
            .try_for_each(read_whole);
    }
    let region = Region::new(shape.dissolved()?.as_ref().unwrap_or(shape))?;
    let everywhere = region.everywhere();
    let mut descent = Descent { layer, region, stop: work.stop, visit };
    let roots = level.coarsest();
    let Some(last) = layer.all_runs().last() else { return Ok(()) };
    let span = roots.span(level);
    (layer.run(0).0.start / span..layer.run(last).0.end.div_ceil(span))
        .try_for_each(|root| descent.enter(roots, root, &everywhere, layer.all_runs()))
}
