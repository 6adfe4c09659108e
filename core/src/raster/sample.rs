//! A raster's value at the centres of cells.

use super::Mosaic;
use super::mosaic::Window;
use super::rect::{Rect, floor};
use super::rim;
use crate::Result;
use crate::simd::vectorized;
use crate::walk::Batch;

/// A centre on a pixel's edge belongs to the pixel after it, whichever way rounding errs.
const EDGE: f64 = 1e-7;

/// A kernel reaches two pixels from a point, and a stand-in for one of them further.
const MARGIN: i64 = 2 + rim::REACH;
/// A window may have so many pixels for each cell, and so many more. Beyond that, two smaller ones are
/// quicker.
const MOST_PIXELS_PER_CELL: f64 = 64.0;
const SPARE_PIXELS: f64 = 4096.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kernel {
    Nearest,
    Bilinear,
    Cubic,
}

/// Appends the cells whose centre, given as column and row in `pixels`, gets a value.
pub fn sample(
    mosaic: &Mosaic,
    kernel: Kernel,
    void_edges: bool,
    indexes: &[u64],
    pixels: &[[f64; 2]],
    out: &mut Batch,
) -> Result<()> {
    let rect = Rect::around(pixels.iter().copied()).meet(mosaic.bounds.grown(1));
    if rect.area() > MOST_PIXELS_PER_CELL * pixels.len() as f64 + SPARE_PIXELS {
        // The cells are much larger than the pixels, so read only what each needs.
        let half = pixels.len() / 2;
        sample(mosaic, kernel, void_edges, &indexes[..half], &pixels[..half], out)?;
        return sample(mosaic, kernel, void_edges, &indexes[half..], &pixels[half..], out);
    }
    let Some(window) = (if rect.area() > 0.0 { mosaic.window(rect.grown(MARGIN))? } else { None }) else {
        return Ok(());
    };
    let [left, top] = rect.min.map(|edge| edge as f64);
    let [right, bottom] = rect.max.map(|edge| edge as f64);
    let inner = if kernel == Kernel::Bilinear { window.bilinear_inside(pixels) } else { Vec::new() };
    if !inner.is_empty() && inner.iter().fold(true, |is_whole, value| is_whole & !value.is_nan()) {
        out.indexes.extend(indexes);
        out.values.extend(inner);
        return Ok(());
    }
    out.indexes.reserve(indexes.len());
    out.values.reserve(indexes.len());
    for (cell, (&index, &[x, y])) in indexes.iter().zip(pixels).enumerate() {
        if let Some(&value) = inner.get(cell).filter(|value| !value.is_nan()) {
            out.push(index, value);
            continue;
        } else if !(x >= left && x < right && y >= top && y < bottom) {
            continue;
        }
        let nearest = window.values[window.offset(floor(x + EDGE), floor(y + EDGE))];
        let value = match kernel {
            _ if nearest.is_nan() => continue,
            Kernel::Nearest => nearest,
            Kernel::Bilinear => window.bilinear(x, y, void_edges),
            Kernel::Cubic => window.cubic(x, y, void_edges),
        };
        if !value.is_nan() {
            out.push(index, value);
        }
    }
    Ok(())
}

/// Between four values, row by row, at the shares `s` of a row and `t` of a column.
#[inline(always)]
fn blend(s: f64, t: f64, [a, b, c, d]: [f64; 4]) -> f64 {
    let upper = a + s * (b - a);
    let lower = c + s * (d - c);
    upper + t * (lower - upper)
}

/// A whole number below 2^52 as an integer. Unlike a cast, this has a vector instruction: the sum leaves the number
/// in the low bits.
#[inline(always)]
fn whole(number: f64) -> usize {
    const SHIFT: f64 = (1_u64 << 52) as f64;
    ((number + SHIFT).to_bits() - SHIFT.to_bits()) as usize
}

impl Window {
    #[inline]
    pub(super) fn offset(&self, column: i64, row: i64) -> usize {
        (row - self.rect.min[1]) as usize * self.width + (column - self.rect.min[0]) as usize
    }

    /// The pixel whose centre is up and left of a point, and how far the point is past that centre.
    #[inline]
    fn corner(&self, x: f64, y: f64) -> (usize, f64, f64) {
        let column = floor(x - 0.5);
        let row = floor(y - 0.5);
        (self.offset(column, row), x - 0.5 - column as f64, y - 0.5 - row as f64)
    }

    /// [`Self::bilinear`] where all four pixels are valid, and else NaN.
    fn bilinear_inside(&self, pixels: &[[f64; 2]]) -> Vec<f64> {
        let origin = self.rect.min.map(|edge| edge as f64);
        let last = self.rect.size().map(|size| (size - 2) as f64);
        let width = self.width;
        let mut offsets = vec![0; pixels.len()];
        let mut shares = vec![[0.0; 2]; pixels.len()];
        vectorized(
            #[inline(always)]
            || {
                for ((offset, share), &[x, y]) in offsets.iter_mut().zip(&mut shares).zip(pixels) {
                    let left = (x - 0.5).floor();
                    let top = (y - 0.5).floor();
                    let column = left - origin[0];
                    let row = top - origin[1];
                    let is_inside = (column >= 0.0) & (column <= last[0]) & (row >= 0.0) & (row <= last[1]);
                    *offset = whole(if is_inside { row * width as f64 + column } else { 0.0 });
                    *share = [if is_inside { x - 0.5 - left } else { f64::NAN }, y - 0.5 - top];
                }
            },
        );
        let value = |(&at, &[s, t]): (&usize, &[f64; 2])| {
            let rows = &self.values[at..at + width + 2];
            blend(s, t, [rows[0], rows[1], rows[width], rows[width + 1]])
        };
        offsets.iter().zip(&shares).map(value).collect()
    }

    #[inline]
    fn bilinear(&self, x: f64, y: f64, void_edges: bool) -> f64 {
        let (at, s, t) = self.corner(x, y);
        let places = [at, at + 1, at + self.width, at + self.width + 1];
        let corners = places.map(|at| self.values[at]);
        let value = blend(s, t, corners);
        if !value.is_nan() || void_edges {
            return value;
        }
        // Measured from one valid value, so that equal values come back exactly.
        let Some(base) = corners.into_iter().find(|value| !value.is_nan()) else { return f64::NAN };
        base + blend(
            s,
            t,
            places.map(|at| {
                if self.values[at].is_nan() { self.stand_in(at, base) } else { self.values[at] - base }
            }),
        )
    }

    /// Keys's cubic convolution. Its negative weights cannot be spread safely, so beside a void it is bilinear.
    fn cubic(&self, x: f64, y: f64, void_edges: bool) -> f64 {
        let spline = |t: f64, [a, b, c, d]: [f64; 4]| {
            let a = a - b;
            let c = c - b;
            let d = d - b;
            b + 0.5 * t * (c - a + t * (2.0 * a + 4.0 * c - d + t * (d - a - 3.0 * c)))
        };
        let (at, s, t) = self.corner(x, y);
        let row = |k: usize| {
            spline(s, std::array::from_fn(|i| self.values[at + k * self.width + i - self.width - 1]))
        };
        let value = spline(t, std::array::from_fn(row));
        if value.is_nan() && !void_edges { self.bilinear(x, y, false) } else { value }
    }
}
