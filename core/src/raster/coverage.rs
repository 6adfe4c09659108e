//! Exactly how much of each pixel a polygon covers.
//!
//! Each edge leaves, in every pixel that it crosses, the change that it makes to the covered part along
//! the row. A running sum along the row then gives the parts. Edges that two cells share cancel, so the
//! cells' parts of a pixel add up to one.

use super::rect::Rect;

#[derive(Default)]
pub struct Coverage {
    changes: Vec<f64>,
}

impl Coverage {
    /// Hands `visit` each row of `rect`, with the part of each of its pixels that `ring` covers.
    #[inline]
    pub fn scan(&mut self, ring: &[[f64; 2]], rect: Rect, mut visit: impl FnMut(usize, &[f64])) {
        let [width, height] = rect.size().map(|size| size as usize);
        self.changes.clear();
        self.changes.resize((width + 2) * height, 0.0);
        let local = |[x, y]: [f64; 2]| [x - rect.min[0] as f64, y - rect.min[1] as f64];
        let (mut from, mut twice_area) = (local(ring[ring.len() - 1]), 0.0);
        let origin = from;
        for &to in ring {
            let to = local(to);
            self.add_edge(from, to, width, height);
            twice_area +=
                (from[0] - origin[0]) * (to[1] - origin[1]) - (to[0] - origin[0]) * (from[1] - origin[1]);
            from = to;
        }
        // Anything less is rounding, or a touch along an edge.
        let least = 1e-9 * f64::abs(twice_area).min(1.0);
        for (row, changes) in self.changes.chunks_exact_mut(width + 2).enumerate() {
            let mut covered = 0.0;
            for change in &mut changes[..width] {
                covered += *change;
                *change = if covered.abs() > least { covered.abs() } else { 0.0 };
            }
            visit(row, &changes[..width]);
        }
    }

    #[inline]
    fn add_edge(&mut self, from: [f64; 2], to: [f64; 2], width: usize, height: usize) {
        let (sign, [x0, y0], [x1, y1]) = if from[1] < to[1] { (1.0, from, to) } else { (-1.0, to, from) };
        let (mut y, end) =
            (if y0 > 0.0 { y0 } else { 0.0 }, if y1 < height as f64 { y1 } else { height as f64 });
        let (slope, mut row) = ((x1 - x0) / (y1 - y0), y as u32);
        while y < end {
            let next = if f64::from(row + 1) < end { f64::from(row + 1) } else { end };
            let (a, b) = (x0 + (y - y0) * slope, x0 + (next - y0) * slope);
            let changes = &mut self.changes[row as usize * (width + 2)..][..width + 2];
            add_piece(changes, if a < b { a } else { b }, if a < b { b } else { a }, sign * (next - y));
            (y, row) = (next, row + 1);
        }
    }
}

/// Adds a piece of an edge that runs from `left` to `right` while it rises by `rise` within one row.
#[inline]
fn add_piece(changes: &mut [f64], left: f64, right: f64, rise: f64) {
    let width = (changes.len() - 2) as f64;
    let mut add = |column: u32, middle: f64, rise: f64| {
        let beyond = rise * (middle - f64::from(column));
        changes[column as usize] += rise - beyond;
        changes[column as usize + 1] += beyond;
    };
    if right <= 0.0 {
        return add(0, 0.0, rise);
    }
    let mut column = left as u32;
    if left >= 0.0 && left < width && right <= f64::from(column + 1) {
        return add(column, 0.5 * (left + right), rise);
    }
    let (rate, mut x, end) = (rise / (right - left), left, if right < width { right } else { width });
    if left < 0.0 {
        add(0, 0.0, -left * rate);
        x = 0.0;
    }
    while x < end {
        let next = if f64::from(column + 1) < end { f64::from(column + 1) } else { end };
        add(column, 0.5 * (x + next), (next - x) * rate);
        (x, column) = (next, column + 1);
    }
}
