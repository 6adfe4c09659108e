//! The cells of a layer in small patches, each with the cells around it.
//!
//! Most subtrees of a grid are laid out alike. Their links are worked out once and reused, so that only
//! the cells on a patch's rim need to ask the grid for their rings.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::{ABSENT, Layer};
use crate::Result;
use crate::geometry::{Points, ellipsoid};
use crate::grid::Level;
use crate::simd::vectorized;
use crate::work::{Load, Work};

/// A patch's numbers fit the processor's second cache. In a smaller one than that, the rim outweighs a
/// reused layout.
const MOST_PATCH_CELLS: u64 = 1024;
const LEAST_PATTERN_CELLS: u64 = 243;
/// About how long one task takes.
const TASK_NANOS: f64 = 1e6;

/// How the places of a patch touch. The first `own` places are its own, and the others surround them.
#[derive(Default)]
struct Layout {
    own: usize,
    /// Member `k` of the ring of place `i` is at `k * own + i`. A short ring is filled up with `i` itself.
    links: Vec<u32>,
    /// For each surrounding place: an own place, and which member of its ring it is.
    rim: Vec<(u32, u8)>,
}

/// Some cells in a row, and those around them. Each has a *place*, and the own ones come first.
#[derive(Default)]
pub struct Patch {
    layout: Arc<Layout>,
    indexes: Vec<u64>,
    /// For each place: its position in the layer or [`ABSENT`], its value or NaN, and its centre.
    pub positions: Vec<u32>,
    /// NaN where the layer lacks the cell.
    pub values: Vec<f64>,
    /// As positions on the sphere.
    pub centers: Points,
    /// The centres in Earth-centred metres.
    pub metres: Points,
}

impl Patch {
    /// How many places are the patch's own. The layer may lack some of them.
    pub fn own(&self) -> usize {
        self.layout.own
    }

    /// The own places that the layer has, in order.
    pub fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.own()).filter(|&place| self.positions[place] != ABSENT)
    }

    /// For each `k`, member `k` of the ring of every own place.
    pub fn links(&self) -> impl Iterator<Item = &[u32]> {
        self.layout.links.chunks_exact(self.own())
    }

    /// The places that share a side or a corner with an own place.
    pub fn ring(&self, place: usize) -> impl Iterator<Item = usize> {
        self.links().map(move |links| links[place] as usize).filter(move |&next| next != place)
    }

    fn fill(&mut self, layer: &Layer) {
        let mut find = layer.cells.finder();
        self.positions.clear();
        self.positions.extend(self.indexes.iter().map(|&index| find(index).map_or(ABSENT, |at| at as u32)));
        self.values.clear();
        self.values.extend(
            self.positions.iter().map(|&at| layer.values.get(at as usize).copied().unwrap_or(f64::NAN)),
        );
        layer.level.centers(&self.indexes, &mut self.centers);
        self.metres.resize(self.centers.len());
        self.metres.x.copy_from_slice(&self.centers.x);
        self.metres.y.copy_from_slice(&self.centers.y);
        self.metres.z.copy_from_slice(&self.centers.z);
        vectorized(
            #[inline(always)]
            || self.metres.update(0, ellipsoid::to_metres),
        );
    }
}

impl Layout {
    /// The layout of `indexes`, to which it appends the surrounding cells.
    fn discover(level: Level, indexes: &mut Vec<u64>) -> Self {
        let own = indexes.len();
        let mut places: FxHashMap<u64, u32> = indexes.iter().copied().zip(0..).collect();
        let mut links = Vec::new();
        let mut rim = Vec::new();
        for place in 0..own {
            for (k, next) in level.ring(indexes[place]).into_iter().enumerate() {
                if links.len() == k * own {
                    links.extend(0..own as u32);
                }
                links[k * own + place] = *places.entry(next).or_insert_with(|| {
                    rim.push((place as u32, k as u8));
                    indexes.push(next);
                    indexes.len() as u32 - 1
                });
            }
        }
        Self { own, links, rim }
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
        let level = self.level;
        let is_small =
            |node: &Level| node.resolution() <= level.resolution() && node.span(level) <= MOST_PATCH_CELLS;
        let node = level.kind().levels().find(is_small).unwrap_or(level);
        let span = node.span(level);
        let block_end = |position: usize| self.cells.rank((self.cells.index_at(position) / span + 1) * span);
        let layouts: [OnceLock<Arc<Layout>>; 8] = Default::default();
        let task = |range: Range<usize>| {
            let mut patch = Patch::default();
            let mut result = R::default();
            let mut start = range.start;
            while start < range.end {
                let block = self.cells.index_at(start) / span;
                let end = block_end(start);
                patch.indexes.clear();
                if let Some(pattern) = node
                    .pattern(block)
                    .filter(|_| span >= LEAST_PATTERN_CELLS && 8 * (end - start) as u64 > span)
                {
                    let learn = || Arc::new(Layout::discover(level, &mut node.below(block, level).collect()));
                    patch.layout = layouts[pattern].get_or_init(learn).clone();
                    patch.indexes.extend(node.below(block, level));
                    for members in patch.layout.rim.chunk_by(|a, b| a.0 == b.0) {
                        let ring = level.ring(block * span + u64::from(members[0].0));
                        patch.indexes.extend(members.iter().map(|member| ring[usize::from(member.1)]));
                    }
                } else {
                    patch.indexes.extend(self.cells.slice(start..end));
                    patch.layout = Arc::new(Layout::discover(level, &mut patch.indexes));
                }
                patch.fill(self);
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
