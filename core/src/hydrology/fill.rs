//! Fills closed depressions, by the priority flood of Barnes, Lehman and Mulla.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Result;
use crate::layer::{ABSENT, Adjacency, Layer};
use crate::work::Work;

/// Two surfaces, the adjacency, and a place on the shore.
const BYTES_PER_CELL: f64 = 72.0;

/// An integer that sorts as the number does.
pub fn sort_key(value: f64) -> i64 {
    let bits = (value + 0.0).to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Raises each cell to the lowest level at which it drains, across sides, to the edge of the layer.
pub fn fill_sinks(elevation: &Layer, work: &Work) -> Result<Layer> {
    elevation.check_memory(BYTES_PER_CELL, work)?;
    let adjacency = Adjacency::new(elevation, work)?;
    let mut filled = elevation.values().to_vec();
    let mut reached: Vec<bool> = (0..filled.len()).map(|at| adjacency.across(at).contains(&ABSENT)).collect();
    if !reached.contains(&true) {
        // The whole globe drains to its lowest cell.
        (0..filled.len())
            .min_by_key(|&at| sort_key(filled[at]))
            .into_iter()
            .for_each(|lowest| reached[lowest] = true);
    }
    let mut shore: BinaryHeap<_> =
        (0..filled.len()).filter(|&at| reached[at]).map(|at| Reverse((sort_key(filled[at]), at))).collect();
    let mut flooded = Vec::new();
    let mut step = 0;
    while let Some(at) = flooded.pop().or_else(|| shore.pop().map(|Reverse((_, at))| at)) {
        step += 1;
        work.stop.check_at(step)?;
        for next in adjacency.present(at) {
            if std::mem::replace(&mut reached[next], true) {
                continue;
            }
            if filled[next] <= filled[at] {
                filled[next] = filled[at];
                flooded.push(next);
            } else {
                shore.push(Reverse((sort_key(filled[next]), next)));
            }
        }
    }
    Ok(elevation.with_values(filled))
}
