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
use crate::grid::probes::{LINEAR, Probes};
use crate::layer::{ABSENT, Layer, Offsets, Patch};
use crate::terrain::gradient::gradients;
use crate::work::Work;
use crate::{Error, Result, check};

/// In steps to the neighbour. It bounds a face that no other neighbour closes.
const WIDEST_FACE: f64 = 10.0;
/// A single path takes no way of under this share of the steepest slope.
const GENTLEST: f64 = 0.5;
/// Two ways are the same if their ends are within this share of their length.
const SAME_WAY: f64 = 5e-4;
/// Its drain, its links to half a ring, its place in the order, and its areas.
const BYTES_PER_CELL: f64 = 220.0;
/// The sweep lets so many cells start at a time. Their paths stay in the cache, and do not wait for each other.
const SWEPT_CELLS: usize = 4096;
/// Few networks have more links for each cell.
const USUAL_LINKS: usize = 3;
/// About how long it takes to find a cell's links.
const CELL_NANOS: f64 = 80.0;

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
    /// Of a level cell: whether it lies below a neighbour.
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

/// The way to one member of a ring.
struct Way {
    /// Metres east and north.
    offset: [f64; 2],
    /// One over its length.
    per_metre: f64,
    /// The metres of the face that it crosses, if water is spread.
    face: f64,
}

type Ways = ArrayVec<Way, MAX_RING>;

fn ways(ring: &Offsets, routing: Routing) -> Ways {
    let way = |&[x, y]: &[f64; 2]| Way {
        offset: [x, y],
        per_metre: 1.0 / (x * x + y * y).sqrt(),
        face: if routing == Routing::Multiple { face_width([x, y], ring) } else { 0.0 },
    };
    ring.iter().map(way).collect()
}

/// For each kind of cell, the ways in the middle of a patch, if no other cell's differ from them noticeably.
fn shared_ways(patch: &Patch, routing: Routing) -> Option<Vec<Ways>> {
    let of_kind = |probes: &Probes<LINEAR>| {
        let rings = patch.probe(&probes.numbers);
        let is_near = |(own, middle): (&[f64; 2], &[f64; 2])| {
            let length2 = |[x, y]: [f64; 2]| x * x + y * y;
            length2([own[0] - middle[0], own[1] - middle[1]]) <= SAME_WAY.powi(2) * length2(*middle)
        };
        rings.iter().all(|ring| ring.iter().zip(&rings[0]).all(is_near)).then(|| ways(&rings[0], routing))
    };
    patch.stencil?.probes.iter().map(of_kind).collect()
}

/// A cell and its ring.
struct Ground<'a> {
    patch: &'a Patch,
    links: &'a [u16],
    ways: &'a [Way],
    /// The drop for each metre along each way.
    slopes: &'a [f64],
}

impl Ground<'_> {
    #[inline(always)]
    fn target(&self, way: usize) -> u32 {
        self.patch.positions[usize::from(self.links[way])]
    }

    /// The steepest way that `is_open`, and has more than the `least` slope. Positive numbers sort as their bits do,
    /// so the last bits can carry the way's number, and the greatest is found without a branch.
    #[inline(always)]
    fn steepest(&self, least: f64, is_open: impl Fn(&Way) -> bool) -> Option<usize> {
        const NUMBER: i64 = MAX_RING.next_power_of_two() as i64 - 1;
        let floor = least.to_bits() as i64 | NUMBER;
        let mut best = floor;
        for ((number, way), slope) in (0..).zip(self.ways).zip(self.slopes) {
            let key = (slope.to_bits() as i64 | NUMBER) - number;
            best = best.max(key & -i64::from(is_open(way)));
        }
        (best > floor).then_some((!best & NUMBER) as usize)
    }
}

/// The length of the Voronoi face between the origin and the neighbour at `to`.
fn face_width(to: [f64; 2], all: &[[f64; 2]]) -> f64 {
    let mut low = f64::NEG_INFINITY;
    let mut high = f64::INFINITY;
    for &[x, y] in all.iter().filter(|&&other| other != to) {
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
    pub fn new(elevation: &Layer, routing: Routing, work: &Work) -> Result<Self> {
        elevation.check_memory(BYTES_PER_CELL, work)?;
        let cells = elevation.len();
        let mut all = Self {
            drains: Vec::with_capacity(cells),
            ends: Vec::with_capacity(cells + 1),
            targets: Vec::with_capacity(USUAL_LINKS * cells),
            weights: Vec::with_capacity(USUAL_LINKS * cells),
        };
        all.ends.push(0);
        let compute = |patch: &Patch, out: &mut Self| {
            let gradients = gradients(patch);
            let shared = shared_ways(patch, routing).zip(patch.stencil);
            for place in patch.present() {
                let own;
                let ways = if let Some((of_kind, stencil)) = &shared {
                    &of_kind[usize::from(stencil.kinds[place])]
                } else {
                    own = ways(&patch.offsets(place), routing);
                    &own
                };
                out.add(patch, place, ways, gradients[place], routing);
            }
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

    /// Visits each cell after all those that link to it, and returns them in that order.
    pub fn descend(&self, work: &Work, mut visit: impl FnMut(usize)) -> Result<Vec<u32>> {
        let cells = self.drains.len();
        // Each cell also waits for the sweep. The last place stands for all that is outside.
        let mut waiting = vec![1_u8; cells + 1];
        let place = |target: u32| (target as usize).min(cells);
        self.targets.iter().for_each(|&next| waiting[place(next)] = waiting[place(next)].wrapping_add(1));
        let mut order = vec![0; cells + 1];
        let mut release = |at: usize, order: &mut [u32], ready: &mut usize| {
            // No branch, which could not be predicted: add the cell, and count it only if it is ready.
            waiting[at] = waiting[at].wrapping_sub(1);
            order[*ready] = at as u32;
            *ready += usize::from((waiting[at] == 0) & (at < cells));
        };
        let mut ready = 0;
        let mut done = 0;
        for start in (0..cells).step_by(SWEPT_CELLS) {
            (start..cells.min(start + SWEPT_CELLS)).for_each(|at| release(at, &mut order, &mut ready));
            while done < ready {
                work.stop.check_at(done)?;
                let at = order[done] as usize;
                visit(at);
                self.targets[self.links(at)]
                    .iter()
                    .for_each(|&next| release(place(next), &mut order, &mut ready));
                done += 1;
            }
        }
        order.truncate(done);
        Ok(order)
    }

    #[inline(always)]
    fn link(&mut self, target: u32, weight: f64) {
        self.targets.push(target);
        self.weights.push(weight);
    }

    /// Returns the sum of the slopes times the metres of their faces.
    fn spread(&mut self, ground: &Ground, steepest: usize) -> f64 {
        let fluxes = ground.ways.iter().zip(ground.slopes).map(|(way, slope)| slope * way.face);
        let open = fluxes.enumerate().filter(|entry| entry.1 > 0.0);
        let total: f64 = open.clone().map(|entry| entry.1).sum();
        if total > 0.0 {
            open.for_each(|(way, flux)| self.link(ground.target(way), flux / total));
        } else {
            self.link(ground.target(steepest), 1.0);
        }
        total
    }

    /// Adds two links, which may be the same. `uphill` is a unit vector, or NaN.
    #[inline(always)]
    fn fork(&mut self, ground: &Ground, first: usize, uphill: [f64; 2]) {
        let left = |way: &Way| way.offset[0] * uphill[1] - way.offset[1] * uphill[0];
        let own = left(&ground.ways[first]);
        let second =
            ground.steepest(GENTLEST * ground.slopes[first], |way| left(way) * own < 0.0).unwrap_or(first);
        for way in [first, second] {
            self.link(ground.target(way), if own.is_nan() { 0.0 } else { left(&ground.ways[way]) });
        }
    }

    #[inline(always)]
    fn add(&mut self, patch: &Patch, place: usize, ways: &[Way], [east, north]: [f64; 2], routing: Routing) {
        let links = patch.links(place);
        let height = patch.values[place];
        let mut slopes = [0.0; MAX_RING];
        let mut is_at_edge = false;
        for ((slope, way), &next) in slopes.iter_mut().zip(ways).zip(links) {
            let mut drop = height - patch.values[usize::from(next)];
            if drop.is_nan() {
                is_at_edge = true;
                drop = -(east * way.offset[0] + north * way.offset[1]);
                drop = if drop.is_nan() { 0.0 } else { drop };
            }
            *slope = drop * way.per_metre;
        }
        let ground = Ground { patch, links, ways, slopes: &slopes };
        let steepest = ground.steepest(0.0, |_| true);
        let gradient = (east * east + north * north).sqrt();
        let is_level = steepest.is_none() && !is_at_edge;
        let has_higher = is_level && slopes.iter().any(|&slope| slope < 0.0);
        let mut width = f32::NAN;
        match (steepest, routing) {
            (Some(first), Routing::Single) => self.fork(&ground, first, [east / gradient, north / gradient]),
            (Some(first), Routing::Multiple) => width = (self.spread(&ground, first) / gradient) as f32,
            (None, _) if is_level => {
                let equal = patch.ring(place).filter(|&next| patch.values[next] == height);
                equal.for_each(|next| self.link(patch.positions[next], 0.0));
            }
            (None, _) => {}
        }
        self.ends.push(self.targets.len());
        self.drains.push(Drain { gradient, width, is_level, is_at_edge, has_higher });
    }
}
