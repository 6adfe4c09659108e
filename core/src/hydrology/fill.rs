//! Fills closed depressions, by the priority flood of Barnes, Lehman and Mulla.
//!
//! Water spills between all cells that touch, as it flows. Across sides alone, a channel on triangles would be dammed
//! wherever its cells meet at a corner.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Result;
use crate::layer::{ABSENT, Layer, Patch};
use crate::work::Work;

/// Two surfaces, a ring, and a place on the shore.
const BYTES_PER_CELL: f64 = 130.0;
/// About how long it takes to list a cell's ring.
const CELL_NANOS: f64 = 60.0;

/// An integer that sorts as the number does.
fn sort_key(value: f64) -> i64 {
    let bits = (value + 0.0).to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// For each cell, the positions of those that it touches.
#[derive(Default)]
pub struct Rings {
    ends: Vec<usize>,
    links: Vec<u32>,
    is_at_edge: Vec<bool>,
}

impl Rings {
    pub fn new(layer: &Layer, work: &Work) -> Result<Self> {
        layer.check_memory(BYTES_PER_CELL, work)?;
        let compute = |patch: &Patch, out: &mut Self| {
            for place in patch.present() {
                let mut is_at_edge = false;
                for next in patch.ring(place).map(|next| patch.positions[next]) {
                    if next == ABSENT {
                        is_at_edge = true;
                    } else {
                        out.links.push(next);
                    }
                }
                out.ends.push(out.links.len());
                out.is_at_edge.push(is_at_edge);
            }
        };
        let mut all = Self { ends: vec![0], ..Self::default() };
        all.links.reserve(layer.len() * layer.level().ring(0).len().clamp(6, 12));
        layer.patches(CELL_NANOS, work, compute, |part| {
            all.ends.extend(part.ends.iter().map(|end| end + all.links.len()));
            all.links.extend(part.links);
            all.is_at_edge.extend(part.is_at_edge);
        })?;
        Ok(all)
    }

    #[inline]
    pub fn of(&self, at: usize) -> &[u32] {
        &self.links[self.ends[at]..self.ends[at + 1]]
    }

    /// The lowest level at which each cell drains to the edge.
    pub fn flood(&self, heights: &[f64], work: &Work) -> Result<Vec<f64>> {
        let mut filled = heights.to_vec();
        let mut reached = self.is_at_edge.clone();
        if !reached.contains(&true) {
            // The whole globe drains to its lowest cell.
            let lowest = (0..filled.len()).min_by_key(|&at| sort_key(filled[at]));
            lowest.into_iter().for_each(|lowest| reached[lowest] = true);
        }
        let entry = |at: usize| Reverse((sort_key(heights[at]), at));
        let mut shore: BinaryHeap<_> = (0..filled.len()).filter(|&at| reached[at]).map(entry).collect();
        let mut flooded = Vec::new();
        let mut slope = std::collections::VecDeque::<usize>::new();
        let mut step = 0;
        loop {
            step += 1;
            work.stop.check_at(step)?;
            // After Zhou, Sun and Fu: ground above a cell that drains does so too, and need not wait for the flood.
            if flooded.is_empty()
                && let Some(at) = slope.pop_front()
            {
                let mut has_lower = false;
                for next in self.of(at).iter().map(|&next| next as usize) {
                    if reached[next] {
                        continue;
                    }
                    if heights[next] >= heights[at] {
                        reached[next] = true;
                        slope.push_back(next);
                    } else {
                        has_lower = true;
                    }
                }
                shore.extend(has_lower.then(|| entry(at)));
                continue;
            }
            let Some(at) = flooded.pop().or_else(|| shore.pop().map(|Reverse((_, at))| at)) else {
                return Ok(filled);
            };
            for next in self.of(at).iter().map(|&next| next as usize) {
                if std::mem::replace(&mut reached[next], true) {
                    continue;
                }
                if filled[next] <= filled[at] {
                    filled[next] = filled[at];
                    flooded.push(next);
                } else {
                    slope.push_back(next);
                }
            }
        }
    }
}

/// Raises each cell to the lowest level at which it drains to the edge of the layer.
pub fn fill_sinks(elevation: &Layer, work: &Work) -> Result<Layer> {
    Ok(elevation.with_values(Rings::new(elevation, work)?.flood(elevation.values(), work)?))
}
