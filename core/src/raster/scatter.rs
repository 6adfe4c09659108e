//! Shares pixels out among cells whose outlines cannot be drawn on the raster's map.
//!
//! It goes the other way: blocks of pixels are put on the globe, and are halved until each is flat enough to
//! be a parallelogram there. The cells under it then cut it into parts that add up to the whole, so a sum is
//! conserved.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Mosaic;
use super::coverage::Coverage;
use super::frame::project;
use super::rect::Rect;
use super::tally::{Statistic, Tally};
use super::torn::Map;
use crate::Result;
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::flat::{is_pole, twice_area};
use crate::geometry::{Cap, Vec3, chord2_of};
use crate::grid::Level;
use crate::simd::vectorized;
use crate::work::Work;

/// A block is flat if a parallelogram misses none of its nine points by more than this many pixels.
const FLATNESS: f64 = 0.02;
/// The longest side of a block that is read, in pixels.
const LONGEST_SIDE: f64 = 512.0;
/// A pixel is cut no finer than this share of its side, or than cells are if they are smaller.
const FINEST_SHARE: f64 = 0.25;
/// Nine points tell where a block is only if it is no wider than this many radians. It may bulge this much.
const WIDEST_BLOCK: f64 = 0.08;
const BULGE: f64 = 1.2;
/// A point is off the map if it does not come back from the globe to within this many pixels.
const ROUND_TRIP: f64 = 0.1;
/// A block of several pixels is scattered only if its radius is at most so many of a cell's.
const WIDEST_TAKEN: f64 = 2.0;
/// A part of a pixel is cut by cells only if it is no wider than so many of their radii.
const WIDEST_CUT: f64 = 64.0;
/// A smaller share of a part is rounding, or a touch along an edge.
const SLIVER: f64 = 1e-9;
/// A tally in its tree, and its share of the cached outlines and of the mask.
const BYTES_PER_CELL: f64 = 300.0;
const MOST_OUTLINES: usize = 4096;

/// What the scattered pixels give to each cell.
#[derive(Default)]
pub(super) struct Scattered {
    pub tallies: BTreeMap<u64, Tally>,
    pub mask: Mask,
}

/// The pixels that have been scattered, and so must count for no outline.
#[derive(Default)]
pub(super) struct Mask(FxHashMap<[i64; 2], Vec<Rect>>);

impl Mask {
    const SQUARE: i64 = 64;

    fn insert(&mut self, rect: Rect) {
        rect.squares(Self::SQUARE).for_each(|key| self.0.entry(key).or_default().push(rect));
    }

    /// Those within `rect`.
    pub fn within(&self, rect: Rect) -> impl Iterator<Item = Rect> {
        let keys = (!self.0.is_empty()).then(|| rect.squares(Self::SQUARE)).into_iter().flatten();
        keys.filter_map(|key| self.0.get(&key)).flatten().map(move |masked| masked.meet(rect))
    }
}

/// Whole pixels, or a part of one.
#[derive(Clone, Copy)]
struct Block {
    min: [f64; 2],
    max: [f64; 2],
}

/// The corners, the middles of the sides and the middle of a block, row by row, as far as they are on the map.
type Lattice = [Option<Vec3>; 9];

impl Block {
    fn size(self) -> [f64; 2] {
        [0, 1].map(|axis| self.max[axis] - self.min[axis])
    }

    fn longest(self) -> f64 {
        self.size()[0].max(self.size()[1])
    }

    fn pixels(self) -> Rect {
        Rect { min: self.min.map(|edge| edge.floor() as i64), max: self.max.map(|edge| edge.ceil() as i64) }
    }

    /// The point that is so many halves from the middle.
    fn at(self, halves: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.min[axis] + 0.5 * (halves[axis] + 1.0) * self.size()[axis])
    }

    /// Halved along each side, and between pixels while it has several.
    fn parts(self) -> impl Iterator<Item = Self> {
        let middle =
            self.at([0.0, 0.0]).map(|middle| if self.longest() > 1.0 { middle.floor() } else { middle });
        let halves = |axis: usize| [[self.min[axis], middle[axis]], [middle[axis], self.max[axis]]];
        let columns = halves(0);
        let rows = halves(1);
        let parts = rows
            .into_iter()
            .flat_map(move |y| columns.map(|x| Self { min: [x[0], y[0]], max: [x[1], y[1]] }));
        parts.filter(|part| part.size()[0] * part.size()[1] > 0.0)
    }
}

fn lattice_offsets() -> [[f64; 2]; 9] {
    std::array::from_fn(|point| [(point % 3) as f64 - 1.0, (point / 3) as f64 - 1.0])
}

/// A block on the plane that touches the globe at its middle. Great circles are straight there.
struct Parallelogram {
    middle: Vec3,
    /// A point's products with these, over that with the middle, are its halves from the middle.
    axes: [Vec3; 2],
}

impl Parallelogram {
    /// `None` unless the block is flat.
    fn fit(block: Block, lattice: &Lattice) -> Option<Self> {
        let points: Vec<Vec3> = lattice.iter().copied().collect::<Option<_>>()?;
        let middle = points[4];
        let half_step =
            |from: Vec3, to: Vec3| (to * (1.0 / to.dot(middle)) - from * (1.0 / from.dot(middle))) * 0.5;
        let across = half_step(points[3], points[5]);
        let down = half_step(points[1], points[7]);
        let scale = 1.0 / across.cross(down).dot(middle);
        let fitted = Self { middle, axes: [down.cross(middle) * scale, middle.cross(across) * scale] };
        let is_met = |(&point, offset): (&Vec3, [f64; 2])| {
            let halves = fitted.halves(point);
            (0..2).all(|axis| (halves[axis] - offset[axis]).abs() * 0.5 * block.size()[axis] <= FLATNESS)
        };
        points.iter().zip(lattice_offsets()).all(is_met).then_some(fitted)
    }

    fn halves(&self, point: Vec3) -> [f64; 2] {
        self.axes.map(|axis| (point - self.middle).dot(axis) / point.dot(self.middle))
    }

    /// The part of a cell's outline that is in the block, by Sutherland and Hodgman's method.
    fn clip(&self, outline: &[Vec3]) -> Vec<Vec3> {
        let mut ring = outline.to_vec();
        for outward in [self.axes[0], -self.axes[0], self.axes[1], -self.axes[1]] {
            let depth = |point: Vec3| point.dot(self.middle) - (point - self.middle).dot(outward);
            let before = std::mem::take(&mut ring);
            for (&from, &to) in before.iter().zip(before.iter().cycle().skip(1)) {
                if depth(from) >= 0.0 {
                    ring.push(from);
                }
                if (depth(from) >= 0.0) != (depth(to) >= 0.0) {
                    ring.push(from + (to - from) * (depth(from) / (depth(from) - depth(to))));
                }
            }
        }
        ring
    }
}

/// A part of a pixel for a cell.
struct Share {
    cell: u64,
    pixels: f64,
}

pub(super) struct Scatterer<'a> {
    mosaic: &'a Mosaic,
    map: &'a Map<'a>,
    level: Level,
    statistic: Statistic,
    /// The usual side of a pixel, in radians.
    pixel_angle: f64,
    work: &'a Work<'a>,
    outlines: FxHashMap<u64, Arc<[Vec3]>>,
    coverage: Coverage,
    out: Scattered,
    /// Whether a valid pixel has been met that is not on the map.
    met_stray: bool,
}

impl<'a> Scatterer<'a> {
    pub fn new(
        mosaic: &'a Mosaic,
        map: &'a Map,
        level: Level,
        statistic: Statistic,
        pixel_area: f64,
        work: &'a Work,
    ) -> Self {
        let pixel_angle = pixel_area.sqrt() / MEAN_RADIUS;
        let (outlines, coverage, out) = Default::default();
        Self { mosaic, map, level, statistic, pixel_angle, work, outlines, coverage, out, met_stray: false }
    }

    /// Scatters every pixel that may reach one of the `cells`, which are given as discs.
    pub fn run(mut self, cells: Vec<Cap>) -> Result<Scattered> {
        let Rect { min, max } = self.mosaic.bounds;
        let whole = Block { min: min.map(|edge| edge as f64), max: max.map(|edge| edge as f64) };
        let mut stack = vec![(whole, Arc::<[Cap]>::from(cells))];
        while let Some((block, near)) = stack.pop() {
            self.work.stop.check()?;
            self.work.check_map_memory(BYTES_PER_CELL * self.out.tallies.len() as f64, self.level)?;
            if let Some(near) = self.visit(block, near)? {
                stack.extend(block.parts().map(|part| (part, near.clone())));
            }
        }
        if self.met_stray {
            let fate = if self.statistic == Statistic::Sum {
                "count only where its CRS gives them a place"
            } else {
                "are left out"
            };
            self.work.host.notice(
                &format!("some pixels with values lie beyond the edge of the map, and {fate}"),
                "If they only fill the corners, declare their value as nodata with ST_SetBandNoDataValue.",
            );
        }
        Ok(self.out)
    }

    /// Deals with a block, or returns the cells near it if it must be cut.
    fn visit(&mut self, block: Block, near: Arc<[Cap]>) -> Result<Option<Arc<[Cap]>>> {
        let is_pixel = block.longest() <= 1.0;
        if !self.mosaic.reaches(block.pixels()) {
            return Ok(None);
        } else if block.longest() * self.pixel_angle > WIDEST_BLOCK && !is_pixel {
            return Ok(Some(near));
        }
        let (lattice, placed) = self.lattice(block)?;
        let points: Vec<Vec3> = lattice.iter().flatten().copied().collect();
        if points.is_empty() {
            self.out.mask.insert(block.pixels());
            return self.note_strays(block).map(|()| None);
        }
        let cap = Cap::around(&points);
        let reach = chord2_of(self.level.cell_radius() + BULGE * cap.radius);
        let near: Arc<[Cap]> =
            near.iter().copied().filter(|cell| cell.center.chord2(cap.center) <= reach).collect();
        if near.is_empty() && placed == lattice.len() {
            return Ok(None);
        }
        // A wide block would take many pixels from whole outlines, which are quicker.
        let is_narrow =
            cap.radius <= WIDEST_TAKEN * self.level.cell_radius() && block.longest() <= LONGEST_SIDE;
        if is_pixel {
            self.add_pixel(block, &lattice)?;
        } else if let Some(flat) = Parallelogram::fit(block, &lattice).filter(|_| is_narrow) {
            self.add_block(block, &flat)?;
        } else {
            return Ok(Some(near));
        }
        if placed == 0 {
            self.note_strays(block)?;
        }
        self.out.mask.insert(block.pixels());
        Ok(None)
    }

    /// Looks whether a block that is off the map has a valid pixel.
    fn note_strays(&mut self, block: Block) -> Result<()> {
        let side = LONGEST_SIDE as i64;
        for key in block.pixels().squares(side) {
            if self.met_stray {
                break;
            }
            let window = self.mosaic.window(block.pixels().meet(Rect::square(key, side)))?;
            self.met_stray = window.is_some_and(|window| window.values.iter().any(|value| !value.is_nan()));
        }
        Ok(())
    }

    /// The block's lattice, and how many of its points are truly on the map. Some projections carry a point
    /// beyond their rim round the globe. That conserves a sum, but would spoil the other statistics.
    fn lattice(&self, block: Block) -> Result<(Lattice, usize)> {
        let frame = &self.mosaic.frame;
        let places = lattice_offsets().map(|offset| block.at(offset));
        let positions = frame.positions(self.map.crs, &places)?;
        let mut images = project(self.map.crs, frame.srid, positions.iter().flatten().copied())?.into_iter();
        let mut placed = 0;
        let lattice = std::array::from_fn(|point| {
            let position = positions[point]?;
            let [x, y] = images.next()?;
            let turns = self
                .map
                .period
                .map_or(0.0, |period| period * ((x - frame.coordinates(places[point])[0]) / period).round());
            let back = frame.pixel([x - turns, y]);
            let is_on_map =
                is_pole(position) || (0..2).all(|axis| (back[axis] - places[point][axis]).abs() < ROUND_TRIP);
            placed += usize::from(is_on_map);
            (is_on_map || self.statistic == Statistic::Sum).then_some(position)
        });
        Ok((lattice, placed))
    }

    /// Each cell under a flat block, with its outline there in columns and rows.
    fn cut(&mut self, block: Block, flat: &Parallelogram) -> Vec<(u64, Vec<[f64; 2]>)> {
        let level = self.level;
        if self.outlines.len() > MOST_OUTLINES {
            self.outlines.clear();
        }
        let first = level.locate(flat.middle);
        let mut seen = FxHashSet::from_iter([first]);
        let mut waiting = vec![first];
        let mut parts = Vec::new();
        while let Some(cell) = waiting.pop() {
            let ring = flat.clip(self.outlines.entry(cell).or_insert_with(|| level.outline(cell).into()));
            if ring.len() > 2 {
                let closed = ring.iter().chain(&ring[..1]);
                parts.push((cell, closed.map(|&point| block.at(flat.halves(point))).collect()));
                waiting.extend(level.neighbors(cell).into_iter().filter(|&next| seen.insert(next)));
            }
        }
        parts
    }

    fn tally(tallies: &mut BTreeMap<u64, Tally>, cell: u64, statistic: Statistic) -> &mut Tally {
        tallies.entry(cell).or_insert_with(|| Tally::new(statistic))
    }

    fn add_block(&mut self, block: Block, flat: &Parallelogram) -> Result<()> {
        let Some(window) = self.mosaic.window(block.pixels())? else { return Ok(()) };
        for (cell, ring) in self.cut(block, flat) {
            let rect = Rect::around(ring.iter().copied()).meet(window.rect);
            if !rect.is_empty() {
                let tally = Self::tally(&mut self.out.tallies, cell, self.statistic);
                vectorized(
                    #[inline(always)]
                    || tally.add(&ring, rect, &window, &mut self.coverage),
                );
            }
        }
        Ok(())
    }

    fn add_pixel(&mut self, pixel: Block, lattice: &Lattice) -> Result<()> {
        let value = self.mosaic.window(pixel.pixels())?.map_or(f64::NAN, |window| window.values[0]);
        if value.is_nan() {
            return Ok(());
        }
        let mut shares = Vec::new();
        self.share_out(pixel, lattice, &mut shares)?;
        // All of a count belongs to the part of its pixel that is on the map.
        let whole = if self.statistic == Statistic::Sum {
            shares.iter().map(|share| share.pixels).sum()
        } else {
            1.0
        };
        for Share { cell, pixels } in shares {
            Self::tally(&mut self.out.tallies, cell, self.statistic).add_value(value, pixels / whole);
        }
        Ok(())
    }

    fn share_out(&mut self, part: Block, lattice: &Lattice, shares: &mut Vec<Share>) -> Result<()> {
        self.work.stop.check()?;
        self.work.check_map_memory(BYTES_PER_CELL * shares.len() as f64, self.level)?;
        let area = part.size()[0] * part.size()[1];
        let in_cells = part.longest() * self.pixel_angle / self.level.cell_radius();
        if let Some(flat) = Parallelogram::fit(part, lattice).filter(|_| in_cells <= WIDEST_CUT) {
            let share =
                |(cell, ring): (u64, Vec<[f64; 2]>)| Share { cell, pixels: 0.5 * twice_area(&ring).abs() };
            shares.extend(
                self.cut(part, &flat).into_iter().map(share).filter(|share| share.pixels > SLIVER * area),
            );
        } else if lattice.iter().any(Option::is_some) && (part.longest() > FINEST_SHARE || in_cells > 1.0) {
            for smaller in part.parts() {
                let (lattice, _) = self.lattice(smaller)?;
                self.share_out(smaller, &lattice, shares)?;
            }
        } else {
            let pixels = area / lattice.len() as f64;
            shares.extend(
                lattice.iter().flatten().map(|&point| Share { cell: self.level.locate(point), pixels }),
            );
        }
        Ok(())
    }
}
