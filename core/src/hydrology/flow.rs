//! Routes water downhill, as a finite-volume scheme on the cells' centres.
//!
//! Water crosses to a lower centre in proportion to the slope and to the width of the face between them,
//! which is their shared side in the Voronoi diagram of the centres. On a plane as much then enters each
//! cell as leaves it, in the true direction, whatever the shape of the cells. Beyond the layer's edge the
//! fitted plane continues, so water leaves there and does not run along the edge.

use std::str::FromStr;

use arrayvec::ArrayVec;

use super::fill::sort_key;
use crate::grid::MAX_RING;
use crate::layer::{ABSENT, Layer, Patch};
use crate::terrain::gradient::{gradients, offsets};
use crate::work::Work;
use crate::{Error, Result, check};

/// In steps to the neighbour. It bounds a face that no other neighbour closes.
const WIDEST_FACE: f64 = 10.0;
/// Its drain, its links to half a ring, its place in the order, and its areas.
const BYTES_PER_CELL: f64 = 220.0;
/// About how long it takes to find a cell's links.
const CELL_NANOS: f64 = 600.0;

/// Where a cell's water goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Routing {
    /// To all lower neighbours.
    Multiple,
    /// To the neighbour that is most steeply below.
    Single,
}

impl FromStr for Routing {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("method", name, &[("multiple", Self::Multiple), ("single", Self::Single)])
    }
}

#[derive(Clone, Copy)]
pub struct Drain {
    /// The rise per metre, or NaN.
    pub gradient: f64,
    /// The metres of contour over which the cell's water leaves it.
    pub width: f64,
    /// Whether no water leaves, except over a flat.
    is_level: bool,
    links: u8,
}

/// For each cell in turn, its drain and its links. The links of a level cell go to its equal neighbours.
#[derive(Default)]
struct Network {
    drains: Vec<Drain>,
    targets: Vec<u32>,
    shares: Vec<f64>,
}

/// The way to a lower neighbour.
struct Outflow {
    target: u32,
    /// The drop for each metre.
    slope: f64,
    /// The slope times the metres of face.
    flux: f64,
}

/// The length of the Voronoi face between the origin and the neighbour at `to`.
fn face_width(to: [f64; 2], all: &[(usize, [f64; 2])]) -> f64 {
    let mut low = f64::NEG_INFINITY;
    let mut high = f64::INFINITY;
    for &(_, [x, y]) in all.iter().filter(|other| other.1 != to) {
        // The point `to / 2 + t perp(to)` is nearer to the origin than to the other while `rate t <= room`.
        let rate = y * to[0] - x * to[1];
        let room = 0.5 * (x * (x - to[0]) + y * (y - to[1]));
        if rate > 0.0 {
            high = high.min(room / rate);
        } else if rate < 0.0 {
            low = low.max(room / rate);
        } else if room < 0.0 {
            return 0.0;
        }
    }
    (high - low).clamp(0.0, WIDEST_FACE) * to[0].hypot(to[1])
}

impl Network {
    fn add(&mut self, patch: &Patch, place: usize, [east, north]: [f64; 2], routing: Routing) {
        let around: ArrayVec<_, MAX_RING> = offsets(patch, place).collect();
        let mut lower: ArrayVec<Outflow, MAX_RING> = ArrayVec::new();
        for &(next, [x, y]) in &around {
            let drop = if patch.positions[next] == ABSENT {
                -(east * x + north * y)
            } else {
                patch.values[place] - patch.values[next]
            };
            if drop > 0.0 {
                let slope = drop / (x * x + y * y).sqrt();
                lower.push(Outflow {
                    target: patch.positions[next],
                    slope,
                    flux: slope * face_width([x, y], &around),
                });
            }
        }
        let flux = lower.iter().map(|link| link.flux).sum::<f64>();
        let gradient = east.hypot(north);
        let before = self.targets.len();
        let mut link = |target: u32, share: f64| {
            if target != ABSENT {
                self.targets.push(target);
                self.shares.push(share);
            }
        };
        let is_at_edge = around.iter().any(|&(next, _)| patch.positions[next] == ABSENT);
        match lower.iter().max_by(|a, b| a.slope.total_cmp(&b.slope)) {
            Some(_) if routing == Routing::Multiple && flux > 0.0 => {
                lower
                    .iter()
                    .filter(|lower| lower.flux > 0.0)
                    .for_each(|lower| link(lower.target, lower.flux / flux));
            }
            Some(steepest) => link(steepest.target, 1.0),
            None if is_at_edge => {}
            None => {
                let equal = around.iter().filter(|&&(next, _)| patch.values[next] == patch.values[place]);
                equal.for_each(|&(next, _)| link(patch.positions[next], 0.0));
            }
        }
        let links = (self.targets.len() - before) as u8;
        self.drains.push(Drain {
            gradient,
            width: flux / gradient,
            is_level: lower.is_empty() && !is_at_edge,
            links,
        });
    }
}

/// The square metres that drain through each cell, its own included, and how each cell drains.
pub fn accumulate(elevation: &Layer, routing: Routing, work: &Work) -> Result<(Vec<f64>, Vec<Drain>)> {
    elevation.check_memory(BYTES_PER_CELL, work)?;
    let mut network = Network::default();
    let compute = |patch: &Patch, out: &mut Network| {
        let gradients = gradients(patch);
        patch.present().for_each(|place| out.add(patch, place, gradients[place], routing));
    };
    elevation.patches(CELL_NANOS, work, compute, |part| {
        network.drains.extend(part.drains);
        network.targets.extend(part.targets);
        network.shares.extend(part.shares);
    })?;
    let Network { drains, targets, shares } = network;
    let starts: Vec<usize> = drains
        .iter()
        .scan(0, |end, drain| Some(std::mem::replace(end, *end + usize::from(drain.links))))
        .collect();
    let links = |at: usize| starts[at]..starts[at] + usize::from(drains[at].links);
    let equals = |at: usize| targets[links(at)].iter().map(|&next| next as usize);

    // A flat drains by the fewest steps to a cell of its height that has a way down. A pit has no steps.
    let mut steps: Vec<u32> = drains.iter().map(|drain| if drain.is_level { u32::MAX } else { 0 }).collect();
    let mut queue: Vec<usize> = (0..drains.len())
        .filter(|&at| drains[at].is_level && equals(at).any(|next| steps[next] == 0))
        .collect();
    queue.iter().for_each(|&at| steps[at] = 1);
    let mut done = 0;
    while let Some(&at) = queue.get(done) {
        work.stop.check_at(done)?;
        for next in equals(at) {
            if steps[next] == u32::MAX {
                steps[next] = steps[at] + 1;
                queue.push(next);
            }
        }
        done += 1;
    }

    let mut order: Vec<(i64, u32, u32)> =
        (0..drains.len()).map(|at| (sort_key(elevation.values()[at]), steps[at], at as u32)).collect();
    work.sort_by(&mut order, |a, b| b.cmp(a))?;
    let mut areas = elevation.areas(work)?;
    for (step, at) in order.into_iter().map(|entry| entry.2 as usize).enumerate() {
        work.stop.check_at(step)?;
        let area = areas[at];
        if drains[at].is_level {
            let most = if routing == Routing::Single { 1 } else { MAX_RING };
            let onward = || equals(at).filter(|&next| steps[next] < steps[at]).take(most);
            let share = area / onward().count() as f64;
            onward().for_each(|next| areas[next] += share);
        } else {
            links(at).for_each(|link| areas[targets[link] as usize] += area * shares[link]);
        }
    }
    Ok((areas, drains))
}

/// The square metres that drain through each cell, its own included. Sinks are not filled first.
pub fn flow_accumulation(elevation: &Layer, routing: Routing, work: &Work) -> Result<Layer> {
    Ok(elevation.with_values(accumulate(elevation, routing, work)?.0))
}
