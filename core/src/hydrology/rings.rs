//! Which cells of a layer touch, at a side or at a corner.

use crate::Result;
use crate::layer::{ABSENT, Layer, Patch};
use crate::work::Work;

/// A ring, beside the surfaces and groups that it serves.
const BYTES_PER_CELL: f64 = 130.0;
/// About how long it takes to list a cell's ring.
const CELL_NANOS: f64 = 40.0;

/// For each cell, the positions of those that it touches.
#[derive(Default)]
pub struct Rings {
    ends: Vec<usize>,
    links: Vec<u32>,
}

impl Rings {
    pub fn new(layer: &Layer, work: &Work) -> Result<Self> {
        layer.check_memory(BYTES_PER_CELL, work)?;
        let compute = |patch: &Patch, out: &mut Self| {
            for place in patch.present() {
                out.links.extend(
                    patch.ring(place).map(|next| patch.positions[next]).filter(|&next| next != ABSENT),
                );
                out.ends.push(out.links.len());
            }
        };
        let mut all = Self { ends: vec![0], ..Self::default() };
        layer.patches(CELL_NANOS, work, compute, |part| {
            all.ends.extend(part.ends.iter().map(|end| end + all.links.len()));
            all.links.extend(part.links);
        })?;
        Ok(all)
    }

    #[inline]
    pub fn of(&self, at: usize) -> &[u32] {
        &self.links[self.ends[at]..self.ends[at + 1]]
    }
}
