//! The cells of a layer in small patches, each with the cells around it.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::layout::{Layout, Stencil};
use super::{ABSENT, Layer};
use crate::Result;
use crate::geometry::{Points, Tangent, ellipsoid};
use crate::grid::lattice::PerPattern;
use crate::grid::{Level, MAX_RING};
use crate::simd::vectorized;
use crate::work::{Load, Work};

/// In a smaller block, the rim outweighs a reused layout.
const LEAST_PATTERN_CELLS: u64 = 243;
/// A layer's cells in a block are laid out one by one if the block has this many times as many.
const SPARSE: u64 = 64;
/// About how long one task takes.
const TASK_NANOS: f64 = 1e6;

/// The metres east and north to each member of a ring.
pub type Offsets = ArrayVec<[f64; 2], MAX_RING>;

/// The centre of each place of a patch.
pub struct Centers {
    /// As positions on the sphere.
    pub positions: Points,
    /// In Earth-centred metres.
    pub metres: Points,
}

impl Centers {
    fn of(level: Level, indexes: &[u64]) -> Self {
        let mut positions = Points::default();
        level.centers(indexes, &mut positions);
        Self::at(positions)
    }

    fn at(positions: Points) -> Self {
        let mut metres = positions.clone();
        vectorized(
            #[inline(always)]
            || metres.update(0, ellipsoid::to_metres),
        );
        Self { positions, metres }
    }

    fn offsets(&self, from: usize, to: impl Iterator<Item = usize>) -> Offsets {
        let tangent = Tangent::at(self.positions.get(from));
        to.map(|next| tangent.project_metres(self.metres.get(next))).map(|step| [step.x, step.y]).collect()
    }
}

/// Some cells in a row, and those around them. Each has a *place*, and the own ones come first.
pub struct Patch {
    level: Level,
    layout: Cow<'static, Layout>,
    indexes: Vec<u64>,
    centers: OnceCell<Centers>,
    /// Only a whole block that no seam crosses has one.
    pub stencil: Option<&'static Stencil>,
    /// For each place, its position in the layer or [`ABSENT`].
    pub positions: Vec<u32>,
    /// NaN where the layer lacks the cell.
    pub values: Vec<f64>,
}

impl Patch {
    fn new(level: Level) -> Self {
        let (layout, indexes, centers, stencil, positions, values) = Default::default();
        Self { level, layout, indexes, centers, stencil, positions, values }
    }

    /// How many places are the patch's own. The layer may lack some of them.
    pub fn own(&self) -> usize {
        self.layout.own
    }

    /// The own places that the layer has, in order.
    #[inline(always)]
    pub fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.own()).filter(|&place| self.positions[place] != ABSENT)
    }

    /// The places that share a side or a corner with an own place.
    pub fn ring(&self, place: usize) -> impl Iterator<Item = usize> {
        self.links(place).iter().map(|&next| usize::from(next)).filter(move |&next| next != place)
    }

    /// The [`Self::links`] of all own places in turn, if each has so many.
    pub fn all_links<const MEMBERS: usize>(&self) -> Option<&[[u16; MEMBERS]]> {
        (self.layout.stride == MEMBERS).then(|| self.layout.links.as_chunks().0)
    }

    /// [`Self::ring`], filled up with the place itself so that all have one length.
    #[inline(always)]
    pub fn links(&self, place: usize) -> &[u16] {
        self.layout.ring(place)
    }

    /// They are computed when they are first asked for.
    fn centers(&self) -> &Centers {
        self.centers.get_or_init(|| Centers::of(self.level, &self.indexes))
    }

    /// The centres of only some own places and their rings. The others are zero.
    pub fn centers_around(&self, places: &[usize]) -> Centers {
        let mut is_needed = vec![false; self.indexes.len()];
        for &place in places {
            is_needed[place] = true;
            self.links(place).iter().for_each(|&next| is_needed[usize::from(next)] = true);
        }
        let needed: Vec<usize> = (0..is_needed.len()).filter(|&place| is_needed[place]).collect();
        let mut found = Points::default();
        self.level.centers(&needed.iter().map(|&place| self.indexes[place]).collect::<Vec<_>>(), &mut found);
        let mut positions = Points::default();
        positions.resize(is_needed.len());
        needed.into_iter().zip(found.iter()).for_each(|(place, center)| positions.set(place, center));
        Centers::at(positions)
    }

    /// To the members of a place's ring, in its own tangent plane.
    pub fn offsets(&self, place: usize) -> Offsets {
        self.centers().offsets(place, self.ring(place))
    }

    /// [`Self::offsets`] of a few places of a patch with a stencil, without the centres of all others.
    pub fn probe(&self, places: &[usize]) -> Vec<Offsets> {
        let with_ring = |&place: &usize| std::iter::once(place).chain(self.ring(place));
        let indexes: Vec<u64> = places.iter().flat_map(with_ring).map(|place| self.indexes[place]).collect();
        let centers = Centers::of(self.level, &indexes);
        let stride = 1 + self.layout.stride;
        (0..indexes.len()).step_by(stride).map(|at| centers.offsets(at, at + 1..at + stride)).collect()
    }

    /// Takes the layer's cells at `positions`, which are all that it has of a block.
    fn load(&mut self, layer: &Layer, blocks: Level, block: u64, positions: Range<usize>) {
        let span = blocks.span(self.level);
        let pattern = blocks.pattern(block).filter(|_| span >= LEAST_PATTERN_CELLS);
        if pattern.is_none() || SPARSE * positions.len() as u64 <= span {
            self.indexes.clear();
            self.indexes.extend(layer.cells.slice(positions.clone()));
            self.layout = Cow::Owned(Layout::discover(self.level, &mut self.indexes));
            self.stencil = None;
            self.fill(layer, positions.clone());
            // A cell with a whole ring must meet the stencil in every layer, or tiles would differ from their whole.
            if !(0..self.own()).any(|place| self.ring(place).all(|next| self.positions[next] != ABSENT)) {
                return;
            }
        }
        if let Some(pattern) = pattern {
            self.lay_out_block(blocks, block, pattern);
            self.fill(layer, positions);
        }
    }

    fn lay_out_block(&mut self, blocks: Level, block: u64, pattern: usize) {
        static LAYOUTS: PerPattern<Layout> = PerPattern::new();
        static STENCILS: PerPattern<Stencil> = PerPattern::new();
        let level = self.level;
        self.indexes.clear();
        self.indexes.extend(blocks.below(block, level));
        let layout = LAYOUTS.get(level, pattern, || Layout::discover(level, &mut self.indexes.clone()));
        self.layout = Cow::Borrowed(layout);
        let stencil =
            |lattice| STENCILS.get(level, pattern, || Stencil::learn(level, block, layout, lattice));
        self.stencil = level.lattice(block).map(stencil);
        match self.stencil {
            Some(stencil) => stencil.surround(layout, level, &mut self.indexes),
            None => layout.surround(level, &mut self.indexes),
        }
    }

    /// Looks up the places. The own ones that the layer has are at `positions`.
    fn fill(&mut self, layer: &Layer, positions: Range<usize>) {
        self.centers.take();
        self.positions.clear();
        self.values.clear();
        if positions.len() == self.own() {
            self.positions.extend(positions.start as u32..positions.end as u32);
            self.values.extend_from_slice(&layer.values[positions]);
        }
        let known = self.positions.len();
        let mut find = layer.cells.finder();
        self.positions
            .extend(self.indexes[known..].iter().map(|&index| find(index).map_or(ABSENT, |at| at as u32)));
        let value = |&at: &u32| layer.values.get(at as usize).copied().unwrap_or(f64::NAN);
        self.values.extend(self.positions[known..].iter().map(value));
    }
}

impl Layer {
    /// Hands `compute` every cell of the layer once, as an own place of a patch, and hands `consume` the
    /// results in the layer's order. A cell takes about `nanos`.
    pub fn patches<R: Default + Send>(
        &self,
        nanos: f64,
        work: &Work,
        compute: impl Fn(&Patch, &mut R) + Sync,
        mut consume: impl FnMut(R),
    ) -> Result<()> {
        let blocks = self.level.blocks();
        let span = blocks.span(self.level);
        let block_end = |position: usize| self.cells.rank((self.cells.index_at(position) / span + 1) * span);
        let task = |range: Range<usize>| {
            let mut patch = Patch::new(self.level);
            let mut result = R::default();
            let mut start = range.start;
            while start < range.end {
                let end = block_end(start);
                patch.load(self, blocks, self.cells.index_at(start) / span, start..end);
                compute(&patch, &mut result);
                start = end;
            }
            Ok(result)
        };
        let size = (TASK_NANOS / nanos) as usize;
        let mut start = 0;
        let ranges = std::iter::from_fn(|| {
            let end = (start < self.len()).then(|| block_end((start + size).min(self.len() - 1)))?;
            Some(Ok(std::mem::replace(&mut start, end)..end))
        });
        let load = Load { tasks: self.len() as f64 / size as f64, nanos: self.len() as f64 * nanos };
        work.stream(load, ranges, task, |result| {
            consume(result);
            Ok(())
        })
    }
}
