//! The cells of a stored layer that a shape covers. Whole subtrees inside it are read at once.

use std::ops::Range;

use super::sweep;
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
/// So many pieces are handed out at a time.
const PIECES: usize = 4096;
/// Cells are read together unless so many lie between them.
const WIDEST_GAP: u64 = 256;

/// The covered part of a cell.
#[derive(Clone, Copy)]
pub struct Piece {
    pub value: f64,
    /// Of the cell.
    pub share: f64,
    /// Square metres.
    pub area: f64,
}

/// Takes pieces, in the order of their cells.
pub type Visit<'a> = &'a mut dyn FnMut(&[Piece]) -> Result<()>;

/// Gathers pieces for a visitor.
struct Pieces<'a> {
    level: Level,
    waiting: Vec<Piece>,
    visit: Visit<'a>,
}

impl Pieces<'_> {
    #[inline]
    fn push(&mut self, index: u64, value: f64, share: f64) -> Result<()> {
        self.waiting.push(Piece { value, share, area: share * self.level.area(index) });
        if self.waiting.len() < PIECES { Ok(()) } else { self.flush() }
    }

    fn push_whole(&mut self, first: u64, values: &[f64]) -> Result<()> {
        (first..).zip(values).try_for_each(|(index, &value)| self.push(index, value, 1.0))
    }

    fn flush(&mut self) -> Result<()> {
        if !self.waiting.is_empty() {
            (self.visit)(&self.waiting)?;
        }
        self.waiting.clear();
        Ok(())
    }
}

/// The share of a cell under which a shape of so many cells only touches it.
fn sliver(cells: f64) -> f64 {
    SLIVER * cells.clamp(SLIVER, 1.0)
}

struct Descent<'a, 'b> {
    layer: &'a PartialLayer<'a>,
    region: Region,
    stop: Stop,
    pieces: &'a mut Pieces<'b>,
    buffers: Buffers,
}

#[derive(Default)]
struct Buffers {
    indexes: Vec<u64>,
    centers: Points,
    outline: Vec<Vec3>,
}

impl Descent<'_, '_> {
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
            layer.read(runs, &cells, stop, |first, values| self.pieces.push_whole(first, values))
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
        let sliver = sliver(self.region.area / level.typical_area());
        let Buffers { indexes, centers, outline } = &mut self.buffers;
        indexes.clear();
        indexes.extend((first..).take(values.len()));
        level.centers(indexes, centers);
        for ((&index, center), &value) in indexes.iter().zip(centers.iter()).zip(values) {
            let outline = &mut *outline;
            let share = self.region.share(locus, center, reach, move || {
                outline.clear();
                if is_straight {
                    level.corners(index, outline);
                } else {
                    *outline = level.outline(index);
                }
                &*{ outline }
            });
            if share > sliver {
                self.pieces.push(index, value, share)?;
            }
        }
        Ok(())
    }
}

/// Covers polygons of any size, anywhere. No two may overlap.
fn descend(layer: &PartialLayer, shape: &Shape, stop: Stop, pieces: &mut Pieces) -> Result<()> {
    let level = layer.header.level;
    let region = Region::new(shape)?;
    let everywhere = region.everywhere();
    let mut descent = Descent { layer, region, stop, pieces, buffers: Buffers::default() };
    let roots = level.coarsest();
    let Some(last) = layer.all_runs().last() else { return Ok(()) };
    let span = roots.span(level);
    (layer.run(0).0.start / span..layer.run(last).0.end.div_ceil(span))
        .filter(|&root| roots.exists(root))
        .try_for_each(|root| descent.enter(roots, (root, roots.bound(root)), &everywhere, layer.all_runs()))
}

/// Looks up cells whose shares are known.
fn pick(layer: &PartialLayer, shares: &[(u64, f64)], stop: Stop, pieces: &mut Pieces) -> Result<()> {
    let range = |cells: &[(u64, f64)]| cells[0].0..cells[cells.len() - 1].0 + 1;
    let runs = if shares.is_empty() { 0..0 } else { layer.runs_meeting(layer.all_runs(), &range(shares)) };
    for near in shares.chunk_by(|a, b| b.0 - a.0 <= WIDEST_GAP) {
        let cells = range(near);
        layer.read(layer.runs_meeting(runs.clone(), &cells), &cells, stop, |first, values| {
            let from_first = &near[near.partition_point(|cell| cell.0 < first)..];
            let mut known =
                from_first.iter().map_while(|&cell| Some((cell, *values.get((cell.0 - first) as usize)?)));
            known.try_for_each(|((index, share), value)| pieces.push(index, value, share))
        })?;
    }
    Ok(())
}

/// Visits the covered cells in order: all without a shape, and for one without a polygon those that it touches.
pub fn covered(layer: &PartialLayer, shape: Option<&Shape>, work: &Work, visit: Visit) -> Result<()> {
    let level = layer.header.level;
    let mut pieces = Pieces { level, waiting: Vec::new(), visit };
    let mut read_whole = |cells: Range<u64>| {
        let runs = layer.runs_meeting(layer.all_runs(), &cells);
        layer.read(runs, &cells, work.stop, |first, values| pieces.push_whole(first, values))
    };
    match shape {
        None => read_whole(0..level.slots())?,
        Some(shape) if !shape.parts.iter().any(Part::is_ring) => {
            cover_set(&Selection::shape(level, shape, Mode::Overlap)?, work)?
                .runs()
                .try_for_each(read_whole)?;
        }
        Some(shape) => {
            let dissolved = shape.dissolved()?;
            let shape = dissolved.as_ref().unwrap_or(shape);
            match sweep::shares(level, shape, sliver, work.stop)? {
                Some(shares) => pick(layer, &shares, work.stop, &mut pieces)?,
                None => descend(layer, shape, work.stop, &mut pieces)?,
            }
        }
    }
    pieces.flush()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::geometry::PartKind;
    use crate::layer::{Layer, format};
    use crate::testing::*;

    #[test]
    fn the_sweep_gives_the_shares_of_the_descent() {
        let mut rng = rng(1);
        let mut swept = 0;
        for level in all_levels().filter(|level| (0.5..2000.0).contains(&level.spacing())) {
            for radii in [0.01, 0.7, 9.0] {
                let center = anywhere(&mut rng);
                let radius = radii * level.cell_radius();
                let mut plot = shape(PartKind::Shell, &star(&mut rng, center, radius, 7));
                plot.push(
                    PartKind::Hole,
                    star(&mut rng, center, 0.2 * radius, 4).iter().map(|p| (p.to_degrees(), None)),
                )
                .unwrap();
                let Some(shares) = sweep::shares(level, &plot, sliver, Stop::NEVER).unwrap() else {
                    continue;
                };
                let cells =
                    cover_set(&Selection::shape(level, &plot, Mode::Overlap).unwrap(), &Work::default())
                        .unwrap();
                let bytes =
                    format::to_bytes(&Layer::from_sorted(level, cells.iter().zip((0..).map(f64::from))))
                        .unwrap();
                let mut left: BTreeMap<u64, f64> = shares.into_iter().collect();
                let visit: Visit = &mut |pieces| {
                    for piece in pieces {
                        *left.entry(cells.index_at(piece.value as usize)).or_default() -= piece.share;
                    }
                    Ok(())
                };
                let mut pieces = Pieces { level, waiting: Vec::new(), visit };
                descend(&PartialLayer::new(&bytes).unwrap(), &plot, Stop::NEVER, &mut pieces).unwrap();
                pieces.flush().unwrap();
                assert!(
                    left.values().all(|share| share.abs() < 1e-4 * radii.min(1.0)),
                    "{level} {radii} {left:?}"
                );
                swept += 1;
            }
        }
        assert!(swept > 100);
    }
}
