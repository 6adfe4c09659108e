//! Statistics of the pixels that cells cover, weighted by the covered parts.

use std::ops::Range;

use super::Mosaic;
use super::coverage::Coverage;
use super::mosaic::Window;
use super::rect::Rect;
use super::tally::{Statistic, Sums, Tally};
use crate::Result;
use crate::geometry::flat::is_pole;
use crate::geometry::{Edge, Points, Vec3};
use crate::grid::Level;
use crate::simd::vectorized;
use crate::walk::{Batch, Block};
use crate::work::Stop;

/// The most pixels that are read at a time.
const MAX_WINDOW: i64 = 1 << 18;

pub struct Summarizer<'a> {
    pub mosaic: &'a Mosaic,
    pub level: Level,
    pub statistic: Statistic,
    pub period: Option<f64>,
    /// About how many pixels a cell covers.
    pub pixels: f64,
    pub stop: Stop,
}

impl Summarizer<'_> {
    /// The outlines of a block's cells, end to end, and which points belong to each.
    pub fn outlines(&self, block: &Block) -> (Points, Vec<Range<usize>>) {
        let (is_large, radius) = (self.level.spacing() > 20_000.0, self.level.cell_radius());
        let is_polar = |center: Vec3| center.x * center.x + center.y * center.y < radius * radius;
        if !is_large && !block.centers.iter().any(is_polar) {
            let (mut points, mut ends) = (Points::default(), Vec::new());
            self.level.all_corners(&block.indexes, &mut points, &mut ends);
            return (
                points,
                ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end)..end)).collect(),
            );
        }
        let (mut points, mut rings) = (Vec::new(), Vec::new());
        for (&index, center) in block.indexes.iter().zip(block.centers.iter()) {
            let start = points.len();
            if is_large {
                points.extend(self.level.outline(index))
            } else {
                self.level.corners(index, &mut points)
            }
            if is_polar(center) {
                let (pole, end) = (Vec3::new(0.0, 0.0, center.z.signum()), points.len());
                let passes = |&i: &usize| {
                    Edge::new(points[i], points[if i + 1 < end { i + 1 } else { start }]).chord2(pole) < 1e-20
                };
                if let Some(i) =
                    (start..end).find(passes).filter(|_| !points[start..].iter().any(|&p| is_pole(p)))
                {
                    points.insert(i + 1, pole);
                }
            }
            rings.push(start..points.len());
        }
        (points.into_iter().collect(), rings)
    }

    /// Hands `emit` the tally of each cell. `images` are the outlines' points in the raster's coordinates.
    pub fn tally(
        &self,
        (points, rings): &(Points, Vec<Range<usize>>),
        images: &[[f64; 2]],
        mut emit: impl FnMut(usize, Tally),
    ) -> Result<()> {
        let (frame, bounds) = (&self.mosaic.frame, self.mosaic.bounds);
        let whole = Rect::around(images.iter().map(|&image| frame.pixel(image))).meet(bounds);
        let shared = if whole.area() > 0.0 && whole.area() <= MAX_WINDOW as f64 {
            self.mosaic.window(whole)?
        } else {
            None
        };
        let (mut coverage, mut unrolled, mut ring) = (Coverage::default(), Vec::new(), Vec::new());
        for (cell, range) in rings.iter().enumerate() {
            let (mut tally, mut outline, mut shifts) =
                (Tally::new(self.statistic), &images[range.clone()], &[0.0][..]);
            if let Some(period) = self.period {
                unroll(range.clone().map(|i| (points.get(i), images[i])), period, &mut unrolled);
                (outline, shifts) = (&unrolled, &[0.0, -1.0, 1.0]);
            }
            for shift in shifts {
                ring.clear();
                ring.extend(
                    outline.iter().map(|&[x, y]| frame.pixel([x + shift * self.period.unwrap_or(0.0), y])),
                );
                let reach = Rect::around(ring.iter().copied());
                // A cell that lies across the cut of a world map, or off its rim, has no outline on it.
                let is_torn = self.period.is_none()
                    && reach.size().iter().any(|&size| size as f64 > 50.0 * self.pixels.sqrt() + 2.0);
                if !is_torn && ring.as_flattened().iter().all(|number| number.is_finite()) {
                    self.cover(&ring, reach.meet(bounds), shared.as_ref(), &mut coverage, &mut tally)?;
                }
            }
            emit(cell, tally);
        }
        Ok(())
    }

    fn cover(
        &self,
        ring: &[[f64; 2]],
        rect: Rect,
        shared: Option<&Window>,
        coverage: &mut Coverage,
        tally: &mut Tally,
    ) -> Result<()> {
        let mut scan = |rect: Rect, window: &Window| {
            let corner = (rect.min[1] - window.rect.min[1]) as usize * window.width
                + (rect.min[0] - window.rect.min[0]) as usize;
            let strip = |column: usize, row: usize| {
                window.values[corner + row * window.width + column..]
                    .first_chunk()
                    .expect("windows are padded")
            };
            if self.statistic == Statistic::Mode {
                return coverage
                    .scan(ring, rect, |column, row, parts| tally.add_classes(strip(column, row), parts));
            }
            vectorized(
                #[inline(always)]
                || {
                    let mut sums = Sums::NONE;
                    // Only while they stay in memory does the compiler add whole strips.
                    let sums = std::hint::black_box(&mut sums);
                    coverage.scan(
                        ring,
                        rect,
                        #[inline(always)]
                        |column, row, parts| sums.add(strip(column, row), parts),
                    );
                    tally.add_sums(sums);
                },
            );
        };
        match shared {
            _ if rect.area() == 0.0 => {}
            Some(window) if window.rect.meet(rect) == rect => scan(rect, window),
            _ => {
                let size = MAX_WINDOW.isqrt();
                for key in rect.squares(size) {
                    self.stop.check()?;
                    let piece =
                        rect.meet(Rect { min: key.map(|k| k * size), max: key.map(|k| (k + 1) * size) });
                    self.mosaic.window(piece)?.inspect(|window| scan(piece, window));
                }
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
    let (first, mut last) = (out[0], out[out.len() - 1]);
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

/// Appends the cells whose tally has a value.
pub fn into_batch(block: &Block, out: &mut Batch) -> impl FnMut(usize, Tally) {
    |cell, mut tally| tally.value().into_iter().for_each(|value| out.push(block.indexes[cell], value))
}
