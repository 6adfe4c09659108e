//! Which cells of a layer lie across each other's sides.

use super::{ABSENT, Layer};
use crate::Result;
use crate::geometry::Edge;
use crate::groups::Groups;
use crate::work::Work;

/// Fills the sixth place of a pentagon.
const NO_SIDE: u32 = ABSENT - 1;

pub struct Adjacency {
    stride: usize,
    links: Vec<u32>,
}

impl Adjacency {
    pub fn new(layer: &Layer, work: &Work) -> Result<Self> {
        let stride = if layer.level.neighbors(0).len() == 3 { 3 } else { 6 };
        let mut links = Vec::with_capacity(stride * layer.len());
        let compute = |range: std::ops::Range<usize>| {
            let (mut find, mut links) = (layer.cells.finder(), Vec::with_capacity(stride * range.len()));
            for index in layer.cells.slice(range) {
                let end = links.len() + stride;
                links.extend(
                    layer
                        .level
                        .neighbors(index)
                        .into_iter()
                        .map(|next| find(next).map_or(ABSENT, |at| at as u32)),
                );
                links.resize(end, NO_SIDE);
            }
            Ok(links)
        };
        work.for_chunks(layer.len(), 100.0, compute, |part| links.extend(part))?;
        Ok(Self { stride, links })
    }

    /// The position across each side of a cell, in the order of its sides, or [`ABSENT`].
    #[inline]
    pub fn across(&self, position: usize) -> &[u32] {
        let links = &self.links[self.stride * position..][..self.stride];
        links.strip_suffix(&[NO_SIDE]).unwrap_or(links)
    }

    /// The positions of the neighbours that the layer has.
    #[inline]
    pub fn present(&self, position: usize) -> impl Iterator<Item = usize> {
        self.across(position).iter().filter(|&&next| next != ABSENT).map(|&next| next as usize)
    }

    /// The connected groups of cells for which `joined` holds between neighbours.
    pub(crate) fn components(
        &self,
        joined: impl Fn(usize, usize) -> bool + Copy,
        work: &Work,
    ) -> Result<Groups> {
        let around = |at: u32| {
            self.present(at as usize).filter(move |&next| joined(at as usize, next)).map(|next| next as u32)
        };
        Groups::connected(self.links.len() / self.stride, around, work.stop)
    }
}

impl Layer {
    /// The sides of cells for which `is_border` holds, given the cell's position, the one across and the side.
    pub fn borders(
        &self,
        adjacency: &Adjacency,
        is_border: impl Fn(usize, u32, usize) -> bool + Sync,
        work: &Work,
    ) -> Result<Vec<Edge>> {
        let count = (0..self.len()).map(|at| {
            adjacency.across(at).iter().enumerate().filter(|&(side, &next)| is_border(at, next, side)).count()
        });
        work.check_map_memory(300.0 * count.sum::<usize>() as f64 + 40.0 * self.len() as f64, self.level)?;
        let (mut all, stop) = (Vec::new(), work.stop);
        let compute = |range: std::ops::Range<usize>| {
            let (mut edges, mut path) = (Vec::new(), Vec::new());
            for (at, index) in range.clone().zip(self.cells.slice(range)) {
                let across = adjacency.across(at);
                for side in (0..across.len()).filter(|&side| is_border(at, across[side], side)) {
                    stop.check()?;
                    path.clear();
                    self.level.side(index, side, &mut path);
                    edges.extend(path.windows(2).map(|pair| Edge::new(pair[0], pair[1])));
                }
            }
            Ok(edges)
        };
        work.for_chunks(self.len(), 100.0, compute, |edges| all.extend(edges))?;
        Ok(all)
    }
}
