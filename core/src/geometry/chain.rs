//! Edges in their order, so that a scan can skip those that must be as far away as the one before.

use super::{Edge, Vec3};

/// The relative error of a way that is summed over many edges.
const ROUNDING: f64 = 1e-9;

/// Edges that mostly start where the one before ends.
pub struct Chain {
    /// An edge's id is its position here.
    pub edges: Vec<Edge>,
    /// No less than the way along the chain, gaps included, to the end of each edge.
    along: Vec<f64>,
}

impl Chain {
    /// Any order is right. That of a ring or a line is quick.
    pub fn new(edges: Vec<Edge>) -> Self {
        let mut way = 0.0;
        let mut end = Vec3::default();
        let step = |edge: &Edge| {
            let chord2 = edge.a.chord2(edge.b);
            way += (edge.a - end).norm() + chord2.sqrt() * (1.0 + chord2);
            end = edge.b;
            way
        };
        Self { along: edges.iter().map(step).collect(), edges }
    }

    /// Hands `visit` edges of the rising list `ids`, each with its squared chord from `p`. It answers with
    /// the squared chord beyond which edges are of no interest, and some of those are skipped.
    #[inline(always)]
    pub fn scan(&self, mut ids: &[u32], p: Vec3, mut visit: impl FnMut(u32, f64) -> f64) {
        while let Some(&id) = ids.split_off_first() {
            let chord2 = self.edges[id as usize].chord2(p);
            let limit = visit(id, chord2);
            if chord2 > limit && ids.len() > 8 {
                let until = (self.along[id as usize] + chord2.sqrt() - limit.sqrt()) * (1.0 - ROUNDING);
                let mut leap = 1;
                while ids.get(leap - 1).is_some_and(|&next| self.along[next as usize] < until) {
                    ids = &ids[leap..];
                    leap *= 2;
                }
            }
        }
    }
}
