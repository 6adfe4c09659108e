//! Exactly how much of each pixel a polygon covers.
//!
//! Each edge adds to each pixel the area that lies to its right, with the sign of its rise. Edges that two
//! cells share cancel, so the cells' parts of a pixel add up to one. The area has a closed form without a
//! branch, so a strip of pixels is one vector.

use super::rect::Rect;

pub const STRIP: usize = 8;
/// A number for each of some pixels side by side.
pub type Strip = [f64; STRIP];

const COLUMNS: Strip = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0];

/// Unlike `f64::min` and `f64::max`, these are one instruction. They give `b` if either is NaN.
#[inline(always)]
pub fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[derive(Default)]
pub struct Coverage {
    rows: Vec<Strip>,
}

impl Coverage {
    /// Hands `visit` the column and row in `rect` of each strip, and the part of each of its pixels that
    /// `ring` covers. Pixels beyond `rect` have no part.
    #[inline(always)]
    pub fn scan(&mut self, ring: &[[f64; 2]], rect: Rect, mut visit: impl FnMut(usize, usize, &Strip)) {
        let [width, height] = rect.size().map(|size| size as usize);
        let last = ring[ring.len() - 1];
        for column in (0..width).step_by(STRIP) {
            self.rows.clear();
            self.rows.resize(height, [0.0; STRIP]);
            let corner = [(rect.min[0] + column as i64) as f64, rect.min[1] as f64];
            let (mut from, mut twice_area) = (last, 0.0);
            for &to in ring {
                self.add_edge(
                    [from[0] - corner[0], from[1] - corner[1]],
                    [to[0] - corner[0], to[1] - corner[1]],
                );
                twice_area +=
                    (from[0] - last[0]) * (to[1] - last[1]) - (to[0] - last[0]) * (from[1] - last[1]);
                from = to;
            }
            // Anything less is rounding, or a touch along an edge.
            let (floor, columns) = (1e-9 * least(twice_area.abs(), 1.0), (width - column) as f64);
            let floors = COLUMNS.map(|at| if at < columns { floor } else { f64::INFINITY });
            for areas in &mut self.rows {
                for k in 0..STRIP {
                    areas[k] = if areas[k].abs() > floors[k] { areas[k].abs() } else { 0.0 };
                }
            }
            for (row, parts) in self.rows.iter().enumerate() {
                visit(column, row, parts);
            }
        }
    }

    #[inline(always)]
    fn add_edge(&mut self, from: [f64; 2], to: [f64; 2]) {
        let (sign, slope) = (1_f64.copysign(to[1] - from[1]), (to[0] - from[0]) / (to[1] - from[1]));
        let mut y = most(least(from[1], to[1]), 0.0);
        let end = least(most(from[1], to[1]), self.rows.len() as f64);
        let (mut row, mut x) = (y as u32, from[0] + (y - from[1]) * slope);
        while y < end {
            let next_y = least(f64::from(row + 1), end);
            let next_x = from[0] + (next_y - from[1]) * slope;
            add_piece(&mut self.rows[row as usize], least(x, next_x), most(x, next_x), sign * (next_y - y));
            (x, y, row) = (next_x, next_y, row + 1);
        }
    }
}

/// Adds a piece of an edge that runs from `left` to `right` while it rises by `rise` within one row.
#[inline(always)]
fn add_piece(areas: &mut Strip, left: f64, right: f64, rise: f64) {
    // An upright piece leans by its last digit.
    let right = most(right, left + 4e-16 * (left.abs() + 1.0));
    let rate = rise / (right - left);
    for k in 0..STRIP {
        let (start, end) = (COLUMNS[k], COLUMNS[k] + 1.0);
        let (a, b) = (least(most(left, start), end), least(most(right, start), end));
        let before = least(right, start) - least(left, start);
        areas[k] += rate * (before + (b - a) * (end - 0.5 * (a + b)));
    }
}
