//! Statistics of the pixels that cells cover, weighted by the covered parts.

use super::Mosaic;
use super::coverage::Coverage;
use super::mosaic::Window;
use super::rect::Rect;
use super::scatter::Scattered;
use super::tally::{Statistic, Tally};
use crate::Result;
use crate::geometry::flat::is_pole;
use crate::geometry::{Edge, Vec3};
use crate::grid::{CellSet, Level, Mesh};
use crate::simd::vectorized;
use crate::walk::{Batch, Block};
use crate::work::Stop;

/// The most pixels that are read at a time.
const MAX_WINDOW: i64 = 1 << 18;
/// About how long a cell's outline takes, and each pixel under it.
const CELL_NANOS: f64 = 200.0;
const PIXEL_NANOS: f64 = 5.0;
/// Up to this spacing, in metres, a cell's sides are straight on any map.
const STRAIGHT_SIDES: f64 = 20_000.0;

pub struct Summarizer<'a> {
    pub mosaic: &'a Mosaic,
    pub level: Level,
    pub statistic: Statistic,
    pub period: Option<f64>,
    /// About how many pixels a cell covers.
    pub pixels: f64,
    /// The cells that have no outline on the map.
    pub torn: CellSet,
    /// What they and their neighbours get from the pixels near them.
    pub scattered: Scattered,
    pub stop: Stop,
}

impl Summarizer<'_> {
    /// About how long a cell takes.
    pub fn nanos(&self) -> f64 {
        CELL_NANOS + PIXEL_NANOS * self.pixels
    }

    /// The outlines of a block's cells.
    pub fn outlines(&self, block: &Block) -> Mesh {
        let is_large = self.level.spacing() > STRAIGHT_SIDES;
        let radius = self.level.cell_radius();
        let is_polar = |center: Vec3| center.x * center.x + center.y * center.y < radius * radius;
        if !is_large && !block.centers.iter().any(is_polar) {
            return self.level.mesh(&block.indexes);
        }
        let mut mesh = Mesh::default();
        for (&index, center) in block.indexes.iter().zip(block.centers.iter()) {
            let mut ring = Vec::new();
            if is_large {
                ring = self.level.outline(index);
            } else {
                self.level.corners(index, &mut ring);
            }
            if is_polar(center) && !ring.iter().any(|&p| is_pole(p)) {
                let pole = Vec3::new(0.0, 0.0, center.z.signum());
                let passes = |&i: &usize| {
                    Edge::new(ring[i], ring[(i + 1) % ring.len()]).chord2(pole)
                        < crate::geometry::flat::AT_POLE
                };
                if let Some(i) = (0..ring.len()).find(passes) {
                    ring.insert(i + 1, pole);
                }
            }
            mesh.push(&ring);
        }
        mesh
    }

    /// The pixels of `rect`, but for those that have been scattered.
    fn window(&self, rect: Rect) -> Result<Option<Window>> {
        let Some(mut window) = self.mosaic.window(rect)? else { return Ok(None) };
        for masked in self.scattered.mask.within(rect).filter(|masked| !masked.is_empty()) {
            for row in masked.min[1]..masked.max[1] {
                let start = window.offset(masked.min[0], row);
                window.values[start..start + masked.size()[0] as usize].fill(f64::NAN);
            }
        }
        Ok(Some(window))
    }

    /// Appends the cells that get a value. `images` are the mesh's points in the raster's coordinates.
    pub fn tally(&self, block: &Block, mesh: &Mesh, images: &[[f64; 2]], out: &mut Batch) -> Result<()> {
        let is_whole =
            |cell: usize| self.torn.is_empty() || self.torn.position(block.indexes[cell]).is_none();
        let frame = &self.mosaic.frame;
        let bounds = self.mosaic.bounds;
        let pixels: Vec<_> = images.iter().map(|&image| frame.pixel(image)).collect();
        let whole = Rect::around(pixels.iter().copied()).meet(bounds);
        let shared =
            if whole.area() > 0.0 && whole.area() <= MAX_WINDOW as f64 { self.window(whole)? } else { None };
        let mut coverage = Coverage::default();
        let mut unrolled = Vec::new();
        let mut ring = Vec::new();
        if let Some(period) = self.period {
            for (cell, numbers) in mesh.rings().enumerate() {
                let points = numbers.iter().map(|&i| (mesh.points.get(i as usize), images[i as usize]));
                unroll(points, period, &mut unrolled);
                let mut tally = Tally::new(self.statistic);
                for shift in [0.0, -period, period] {
                    ring.clear();
                    ring.extend(unrolled.iter().map(|&[x, y]| frame.pixel([x + shift, y])));
                    if is_whole(cell) && ring.as_flattened().iter().all(|number| number.is_finite()) {
                        let rect = Rect::around(ring.iter().copied()).meet(bounds);
                        vectorized(
                            #[inline(always)]
                            || self.add(&ring, rect, shared.as_ref(), &mut coverage, &mut tally),
                        )?;
                    }
                }
                self.emit(block.indexes[cell], &mut tally, out);
            }
            return Ok(());
        }
        let spots: Vec<_> = pixels.iter().map(|&pixel| Rect::at(pixel)).collect();
        vectorized(
            #[inline(always)]
            || {
                for (cell, numbers) in mesh.rings().enumerate() {
                    let mut tally = Tally::new(self.statistic);
                    let mut reach = spots[numbers[0] as usize];
                    ring.resize(numbers.len(), [0.0; 2]);
                    for (corner, &i) in ring.iter_mut().zip(numbers) {
                        *corner = pixels[i as usize];
                        reach = reach.join(spots[i as usize]);
                    }
                    if is_whole(cell) {
                        self.add(&ring, reach.meet(bounds), shared.as_ref(), &mut coverage, &mut tally)?;
                    }
                    self.emit(block.indexes[cell], &mut tally, out);
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn emit(&self, index: u64, tally: &mut Tally, out: &mut Batch) {
        if let Some(scattered) = self.scattered.tallies.get(&index) {
            tally.merge(scattered);
        }
        if let Some(value) = tally.value() {
            out.push(index, value);
        }
    }

    #[inline(always)]
    fn add(
        &self,
        ring: &[[f64; 2]],
        rect: Rect,
        shared: Option<&Window>,
        coverage: &mut Coverage,
        tally: &mut Tally,
    ) -> Result<()> {
        match shared {
            _ if rect.is_empty() => {}
            Some(window) if window.rect.meet(rect) == rect => tally.add(ring, rect, window, coverage),
            _ => self.add_in_pieces(ring, rect, coverage, tally)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn add_in_pieces(
        &self,
        ring: &[[f64; 2]],
        rect: Rect,
        coverage: &mut Coverage,
        tally: &mut Tally,
    ) -> Result<()> {
        let size = MAX_WINDOW.isqrt();
        for key in rect.squares(size) {
            self.stop.check()?;
            let piece = rect.meet(Rect::square(key, size));
            if let Some(window) = self.window(piece)? {
                vectorized(
                    #[inline(always)]
                    || tally.add(ring, piece, &window, coverage),
                );
            }
        }
        Ok(())
    }
}

/// Lays a ring flat on a cylindrical map: no step jumps by a period, and a pole becomes a stretch of the rim.
fn unroll(ring: impl Iterator<Item = (Vec3, [f64; 2])> + Clone, period: f64, out: &mut Vec<[f64; 2]>) {
    let pole = ring.clone().position(|(p, _)| is_pole(p));
    let after = pole.map_or(0, |at| at + 1);
    let nearest = |x: f64, to: f64| {
        if (x - to).abs() > 0.5 * period { x - period * ((x - to) / period).round() } else { x }
    };
    out.clear();
    for (_, [x, y]) in ring.clone().skip(after).chain(ring.take(after)).filter(|&(p, _)| !is_pole(p)) {
        out.push([out.last().map_or(x, |last| nearest(x, last[0])), y]);
    }
    let first = out[0];
    let mut last = out[out.len() - 1];
    let encircles = pole.is_none() && nearest(first[0], last[0]) != first[0];
    if encircles {
        last = [nearest(first[0], last[0]), first[1]];
        out.push(last);
    }
    if encircles || pole.is_some() {
        let rim = if period == 360.0 { 90.0_f64.copysign(first[1]) } else { first[1] };
        out.extend([[last[0], rim], [first[0], rim]]);
    }
}
