//! The ways by which water may leave each cell: the one routing that all of hydrology shares.
//!
//! Spread out, water crosses to a lower centre in proportion to the slope and to the width of the face between them,
//! which is their shared side in the Voronoi diagram of the centres. On a plane as much then enters each cell as
//! leaves it, in the true direction, whatever the shape of the cells. A single path has the steepest way on either
//! side of the true direction to choose from. Beyond the layer's edge the fitted plane continues, so water leaves
//! there and does not run along the edge.

use std::ops::Range;
use std::str::FromStr;

use arrayvec::ArrayVec;

use crate::grid::MAX_RING;
use crate::layer::{ABSENT, Layer, Patch};
use crate::terrain::gradient::{gradients, offsets};
use crate::work::Work;
use crate::{Error, Result, check};

/// In steps to the neighbour. It bounds a face that no other neighbour closes.
const WIDEST_FACE: f64 = 10.0;
/// A single path takes no way of under this share of the steepest slope.
const GENTLEST: f64 = 0.5;
/// Its drain, its links to half a ring, its place in the order, and its areas.
const BYTES_PER_CELL: f64 = 220.0;
/// About how long it takes to find a cell's links.
const CELL_NANOS: f64 = 300.0;

/// Where a cell's water goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Routing {
    /// To all lower neighbours.
    Multiple,
    /// To one lower neighbour, so that a path keeps to the true way down.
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
    /// The metres of contour over which the cell's water leaves it, if that is spread.
    pub width: f32,
    /// Whether no water leaves, except over a flat.
    pub is_level: bool,
    pub is_at_edge: bool,
    pub has_higher: bool,
}

/// The links of a level cell go to its equal neighbours, until its flat is resolved.
#[derive(Default)]
pub struct Network {
    pub drains: Vec<Drain>,
    ends: Vec<usize>,
    /// [`ABSENT`] where water leaves the layer, or the link is closed.
    pub targets: Vec<u32>,
    /// A link's share of the water, or for a single path its metres to the left of the true way.
    pub weights: Vec<f64>,
}

/// The way to a lower neighbour.
struct Outflow {
    target: u32,
    offset: [f64; 2],
    /// The drop for each metre.
    slope: f64,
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

fn steepest<'a>(ways: impl Iterator<Item = &'a Outflow>) -> Option<&'a Outflow> {
    ways.reduce(|best, way| if way.slope > best.slope { way } else { best })
}

impl Network {
    pub fn new(elevation: &Layer, routing: Routing, work: &Work) -> Result<Self> {
        elevation.check_memory(BYTES_PER_CELL, work)?;
        let mut all = Self { ends: vec![0], ..Self::default() };
        let compute = |patch: &Patch, out: &mut Self| {
            let gradients = gradients(patch);
            patch.present().for_each(|place| out.add(patch, place, gradients[place], routing));
        };
        elevation.patches(CELL_NANOS, work, compute, |part| {
            all.ends.extend(part.ends.iter().map(|end| end + all.targets.len()));
            all.drains.extend(part.drains);
            all.targets.extend(part.targets);
            all.weights.extend(part.weights);
        })?;
        super::flats::resolve(&mut all, routing, work)?;
        Ok(all)
    }

    #[inline]
    pub fn links(&self, at: usize) -> Range<usize> {
        self.ends[at]..self.ends[at + 1]
    }

    /// The cells of the layer that a cell's links lead to.
    #[inline]
    pub fn onward(&self, at: usize) -> impl Iterator<Item = usize> {
        self.targets[self.links(at)].iter().filter(|&&next| next != ABSENT).map(|&next| next as usize)
    }

    /// Visits each cell after all those that link to it.
    pub fn descend(&self, work: &Work, mut visit: impl FnMut(usize)) -> Result<()> {
        const VISITED: u8 = u8::MAX;
        let mut waiting = vec![0_u8; self.drains.len()];
        self.targets.iter().filter(|&&next| next != ABSENT).for_each(|&next| waiting[next as usize] += 1);
        let mut ready = Vec::new();
        let mut step = 0;
        for first in 0..waiting.len() {
            ready.extend((waiting[first] == 0).then_some(first));
            while let Some(at) = ready.pop() {
                step += 1;
                work.stop.check_at(step)?;
                waiting[at] = VISITED;
                visit(at);
                for next in self.onward(at) {
                    waiting[next] -= 1;
                    ready.extend((waiting[next] == 0).then_some(next));
                }
            }
        }
        Ok(())
    }

    fn link(&mut self, target: u32, weight: f64) {
        self.targets.push(target);
        self.weights.push(weight);
    }

    /// Returns the sum of the slopes times the metres of their faces.
    fn spread(&mut self, lower: &[Outflow], around: &[(usize, [f64; 2])]) -> f64 {
        let fluxes: ArrayVec<f64, MAX_RING> =
            lower.iter().map(|way| way.slope * face_width(way.offset, around)).collect();
        let total: f64 = fluxes.iter().sum();
        if total > 0.0 {
            let open = lower.iter().zip(fluxes).filter(|entry| entry.1 > 0.0);
            open.for_each(|(way, flux)| self.link(way.target, flux / total));
        } else if let Some(way) = steepest(lower.iter()) {
            self.link(way.target, 1.0);
        }
        total
    }

    /// `uphill` is a unit vector, or NaN.
    fn fork(&mut self, lower: &[Outflow], uphill: [f64; 2]) {
        let Some(first) = steepest(lower.iter()) else { return };
        let left = |way: &Outflow| way.offset[0] * uphill[1] - way.offset[1] * uphill[0];
        let own = left(first);
        self.link(first.target, if own.is_nan() { 0.0 } else { own });
        let opposite = lower.iter().filter(|way| way.slope > GENTLEST * first.slope && left(way) * own < 0.0);
        if let Some(second) = steepest(opposite) {
            self.link(second.target, left(second));
        }
    }

    fn add(&mut self, patch: &Patch, place: usize, [east, north]: [f64; 2], routing: Routing) {
        let mut around: ArrayVec<_, MAX_RING> = ArrayVec::new();
        let mut lower: ArrayVec<Outflow, MAX_RING> = ArrayVec::new();
        let mut is_at_edge = false;
        let mut has_higher = false;
        for (next, [x, y]) in offsets(patch, place) {
            around.push((next, [x, y]));
            let target = patch.positions[next];
            is_at_edge |= target == ABSENT;
            let drop = if target == ABSENT {
                -(east * x + north * y)
            } else {
                patch.values[place] - patch.values[next]
            };
            has_higher |= drop < 0.0;
            if drop > 0.0 {
                lower.push(Outflow { target, offset: [x, y], slope: drop / (x * x + y * y).sqrt() });
            }
        }
        let gradient = (east * east + north * north).sqrt();
        let is_level = lower.is_empty() && !is_at_edge;
        let mut width = f32::NAN;
        if is_level {
            let equal = around.iter().filter(|&&(next, _)| patch.values[next] == patch.values[place]);
            equal.for_each(|&(next, _)| self.link(patch.positions[next], 0.0));
        } else if routing == Routing::Multiple {
            width = (self.spread(&lower, &around) / gradient) as f32;
        } else {
            self.fork(&lower, [east / gradient, north / gradient]);
        }
        self.ends.push(self.targets.len());
        self.drains.push(Drain { gradient, width, is_level, is_at_edge, has_higher });
    }
}
