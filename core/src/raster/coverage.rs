//! Exactly how much of each pixel a polygon covers.
//!
//! Each edge adds to each pixel the area that lies to its right, with the sign of its rise. Edges that two
//! cells share cancel, so the cells' parts of a pixel add up to one. The area has a closed form without a
//! branch, so a strip of pixels is one vector.

use super::rect::Rect;
use crate::simd::{least, most};

pub const STRIP: usize = 8;
/// Of a pixel, or of the polygon if that is smaller.
const LEAST_PART: f64 = 1e-9;
/// Pixels. A rise over it is still finite.
const LEAST_RUN: f64 = 1e-200;

/// A number for each of some pixels side by side.
pub type Strip = [f64; STRIP];

const COLUMNS: Strip = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0];

#[derive(Default)]
pub struct Coverage {
    /// All zero between scans.
    rows: Vec<Strip>,
}

impl Coverage {
    /// Hands `visit` the column and row in `rect` of each strip, and the part of each of its pixels that
    /// `ring` covers. Pixels beyond `rect` have no part.
    #[inline(always)]
    pub fn scan(&mut self, ring: &[[f64; 2]], rect: Rect, mut visit: impl FnMut(usize, usize, &Strip)) {
        let [width, height] = rect.size();
        let width = width as usize;
        let height = height as usize;
        let last = ring[ring.len() - 1];
        if self.rows.len() < height {
            self.rows.resize(height, [0.0; STRIP]);
        }
        let rows = &mut self.rows[..height];
        for column in (0..width).step_by(STRIP) {
            let corner = [(rect.min[0] + column as i64) as f64, rect.min[1] as f64];
            let mut from = last;
            let mut twice_area = 0.0;
            for &to in ring {
                add_edge(
                    rows,
                    [from[0] - corner[0], from[1] - corner[1]],
                    [to[0] - corner[0], to[1] - corner[1]],
                );
                twice_area +=
                    (from[0] - last[0]) * (to[1] - last[1]) - (to[0] - last[0]) * (from[1] - last[1]);
                from = to;
            }
            // Anything less is rounding, or a touch along an edge.
            let floor = LEAST_PART * least(twice_area.abs(), 1.0);
            let columns = (width - column) as i64 as f64;
            let mut floors = [0.0; STRIP];
            for k in 0..STRIP {
                floors[k] = if COLUMNS[k] < columns { floor } else { f64::INFINITY };
            }
            for (row, areas) in rows.iter_mut().enumerate() {
                let mut parts = std::mem::take(areas);
                for k in 0..STRIP {
                    parts[k] = if parts[k].abs() > floors[k] { parts[k].abs() } else { 0.0 };
                }
                visit(column, row, &parts);
            }
        }
    }
}

#[inline(always)]
fn add_edge(rows: &mut [Strip], from: [f64; 2], to: [f64; 2]) {
    let run = to[0] - from[0];
    let rise = to[1] - from[1];
    // An upright edge leans a little.
    let half_slope = 0.5 * run.abs() / rise;
    let steepness = rise / most(run.abs(), LEAST_RUN).copysign(run);
    let sign = 1_f64.copysign(run);
    let left_y = if run.is_sign_positive() { from[1] } else { to[1] };
    // The heights at which the edge's line meets the two sides of each column.
    let mut enters = [0.0; STRIP];
    let mut leaves = [0.0; STRIP];
    let mut reach = [0.0; STRIP];
    for k in 0..STRIP {
        enters[k] = from[1] + (COLUMNS[k] - from[0]) * steepness;
        leaves[k] = from[1] + (COLUMNS[k] + 1.0 - from[0]) * steepness;
        reach[k] = sign * (COLUMNS[k] + 1.0 - from[0]) + 2.0 * half_slope * from[1];
    }
    // Left of a column, the edge has all of it to its right. Within it, a trapezoid whose width, with the
    // sign of the run, is `reach - 2 half_slope y`.
    let mut low = most(least(from[1], to[1]), 0.0);
    let end = least(most(from[1], to[1]), rows.len() as i64 as f64);
    let mut row = low as u32;
    while low < end {
        let high = least(f64::from(row + 1), end);
        let start = least(most(left_y, low), high);
        let areas = &mut rows[row as usize];
        for k in 0..STRIP {
            let a = least(most(enters[k], low), high);
            let b = least(most(leaves[k], low), high);
            areas[k] += sign * (a - start) + (b - a) * (reach[k] - half_slope * (a + b));
        }
        low = high;
        row += 1;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The area of `ring` within a pixel, by Sutherland and Hodgman's clipping.
    fn clipped(ring: &[[f64; 2]], pixel: [f64; 2]) -> f64 {
        let sides = |ring: &[[f64; 2]]| -> Vec<_> {
            ring.iter().copied().zip(ring.iter().copied().cycle().skip(1)).collect()
        };
        let mut ring: Vec<_> = ring.iter().map(|p| [p[0] - pixel[0], p[1] - pixel[1]]).collect();
        for (axis, limit, sign) in [(0, 0.0, 1.0), (0, 1.0, -1.0), (1, 0.0, 1.0), (1, 1.0, -1.0)] {
            for (a, b) in sides(&std::mem::take(&mut ring)) {
                let [from, to] = [a, b].map(|p| sign * (p[axis] - limit));
                ring.extend((from >= 0.0).then_some(a));
                ring.extend(
                    ((from < 0.0) != (to < 0.0))
                        .then(|| [0, 1].map(|k| a[k] + (b[k] - a[k]) * from / (from - to))),
                );
            }
        }
        0.5 * sides(&ring).iter().map(|(a, b)| a[0] * b[1] - a[1] * b[0]).sum::<f64>().abs()
    }

    /// Many lie on or just beside the sides of pixels, so that edges are upright or level, or nearly.
    fn coordinate() -> impl Strategy<Value = f64> {
        let offsets = prop::sample::select(vec![0.0, 0.0, 0.5, 1e-15, -1e-15, 1e-11, -1e-7]);
        prop_oneof![-3.0..22.0, (0..4, offsets).prop_map(|(side, offset)| f64::from(4 * side) + offset)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn parts_equal_clipped_areas(ring in prop::collection::vec([coordinate(), coordinate()], 3..7)) {
            let mut found = [[f64::NAN; 24]; 13];
            Coverage::default().scan(&ring, Rect { min: [-1, 0], max: [18, 13] }, |column, row, parts| {
                found[row][column..][..STRIP].copy_from_slice(parts);
            });
            for (row, parts) in found.iter().enumerate() {
                for (column, part) in parts.iter().enumerate() {
                    let area = if column < 19 { clipped(&ring, [column as f64 - 1.0, row as f64]) } else { 0.0 };
                    prop_assert!((part - area).abs() < if area < 2e-9 { 2e-9 } else { 1e-12 }, "{part} {area}");
                }
            }
        }
    }
}
