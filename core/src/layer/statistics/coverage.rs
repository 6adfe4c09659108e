//! The cells of a stored layer that a shape covers. Whole subtrees inside it are read at once.

use std::ops::Range;

use crate::Result;
use crate::geometry::{Cap, Locus, Part, Points, Region, Shape, Vec3, chord2_of};
use crate::grid::Level;
use crate::layer::partial::PartialLayer;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::{Stop, Work};

/// A shape that covers a smaller share of a cell, and of itself, only touches that cell.
const SLIVER: f64 = 1e-7;
/// So many cells are tested one by one, if only so many edges are near them.
const BLOCK_CELLS: u64 = 27;
const FEW_EDGES: usize = 8;
/// Up to this spacing a side is within a millionth of its chord.
const STRAIGHT_METRES: f64 = 50.0;

/// Takes consecutive cells: the index of the first, their values, and the share of each that is covered.
pub type Visit<'a> = &'a mut dyn FnMut(u64, &[f64], f64) -> Result<()>;

struct Descent<'a> {
    layer: &'a PartialLayer<'a>,
    region: Region,
    stop: Stop,
    visit: Visit<'a>,
    buffers: Buffers,
}

#[derive(Default)]
struct Buffers {
    indexes: Vec<u64>,
    centers: Points,
    outline: Vec<Vec3>,
    shares: Vec<f64>,
}

impl Descent<'_> {
    /// `runs` are the layer's runs within the parent, whose `locus` this is.
    fn enter(
        &mut self,
        node: Level,
        (index, bound): (u64, Cap),
        locus: &Locus,
        runs: Range<usize>,
    ) -> Result<()> {
        self.stop.check()?;
        let level = self.layer.header.level;
        let locus = self.region.narrow(locus, bound.grown(level.cell_radius()));
        if locus.uniform() == Some(false) {
            return Ok(());
        }
        let cells = node.below(index, level);
        let runs = self.layer.runs_meeting(runs, &cells);
        let most = if locus.edge_count() <= FEW_EDGES { BLOCK_CELLS } else { 1 };
        let Self { layer, stop, .. } = *self;
        if runs.is_empty() {
            Ok(())
        } else if locus.uniform().is_some() {
            layer.read(runs, &cells, stop, |first, values| (self.visit)(first, values, 1.0))
        } else if node.span(level) <= most {
            layer.read(runs, &cells, stop, |first, values| self.clip(&locus, first, values))
        } else {
            let finer = node.finer().expect("it is above the layer's level");
            let mut children = finer.bounds(node.below(index, finer)).into_iter();
            children.try_for_each(|child| self.enter(finer, child, &locus, runs.clone()))
        }
    }

    /// Visits consecutive cells that lie near the shape's outline.
    fn clip(&mut self, locus: &Locus, first: u64, values: &[f64]) -> Result<()> {
        let level = self.layer.header.level;
        let reach = chord2_of(level.cell_radius());
        // Where cells nest, no side crosses a seam of the projection.
        let is_straight = level.is_made_of(level) && level.spacing() < STRAIGHT_METRES;
        let sliver = SLIVER * (self.region.area / level.typical_area()).clamp(SLIVER, 1.0);
        let Buffers { indexes, centers, outline, shares } = &mut self.buffers;
        indexes.clear();
        indexes.extend((first..).take(values.len()));
        level.centers(indexes, centers);
        shares.clear();
        for (&index, center) in indexes.iter().zip(centers.iter()) {
            let outline = &mut *outline;
            shares.push(self.region.share(locus, center, reach, move || {
                outline.clear();
                if is_straight {
                    level.corners(index, outline);
                } else {
                    *outline = level.outline(index);
                }
                &*{ outline }
            }));
        }
        let mut done = 0;
        for equal in shares.chunk_by(|a, b| a == b) {
            if equal[0] > sliver {
                (self.visit)(first + done as u64, &values[done..][..equal.len()], equal[0])?;
            }
            done += equal.len();
        }
        Ok(())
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
    let mut descent = Descent { layer, region, stop: work.stop, visit, buffers: Buffers::default() };
    let roots = level.coarsest();
    let Some(last) = layer.all_runs().last() else { return Ok(()) };
    let span = roots.span(level);
    (layer.run(0).0.start / span..layer.run(last).0.end.div_ceil(span))
        .filter(|&root| roots.exists(root))
        .try_for_each(|root| descent.enter(roots, (root, roots.bound(root)), &everywhere, layer.all_runs()))
}
