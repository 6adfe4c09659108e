//! How much of each reading's swath had been cut already. The swaths are painted on fine squares, in time order.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::log::{Entry, Log};
use crate::Result;
use crate::geometry::Vec3;
use crate::work::Work;

/// A swath is so many squares wide.
const SQUARES: f64 = 16.0;
/// Squares are painted from points so many squares apart, and from at most so many rows of them for one step.
const BRUSH: f64 = 0.7;
const MOST_ROWS: f64 = 200.0;
/// A tile has 64 by 64 squares, a bit for each.
const TILE_BITS: u32 = 6;
const BYTES_PER_TILE: f64 = 1100.0;

#[derive(Default)]
struct Canvas {
    numbers: FxHashMap<[i64; 2], usize>,
    tiles: Vec<[u64; 1 << TILE_BITS]>,
    /// The tile that was used last.
    last: Option<([i64; 2], usize)>,
}

impl Canvas {
    /// The row that holds a point, which is in squares, and its bit there.
    #[inline]
    fn at(&mut self, p: Vec3) -> (&mut u64, u64) {
        let [x, y] = [p.x, p.y].map(|part| part as i64 - i64::from(part < 0.0));
        let key = [x >> TILE_BITS, y >> TILE_BITS];
        let number = self
            .last
            .filter(|last| last.0 == key)
            .map_or_else(|| *self.numbers.entry(key).or_insert(self.tiles.len()), |last| last.1);
        if number == self.tiles.len() {
            self.tiles.push([0; 1 << TILE_BITS]);
        }
        self.last = Some((key, number));
        let inside = (1 << TILE_BITS) - 1;
        (&mut self.tiles[number][(y & inside) as usize], 1 << (x & inside))
    }
}

/// So many points across the header, whose ends are `width` squares apart.
fn across(middle: Vec3, entry: &Entry, width: f64, count: u32) -> impl Iterator<Item = Vec3> {
    let left = Vec3::new(-entry.heading.y, entry.heading.x, 0.0) * (width / f64::from(count - 1));
    (0..count).map(move |k| middle + left * (f64::from(k) - 0.5 * f64::from(count - 1)))
}

/// For each reading, the share from 0 to 1. Only those that `is_cutting` paint.
pub fn overlaps(log: &Log, is_cutting: impl Fn(usize) -> bool, work: &Work) -> Result<Vec<f64>> {
    let entries = &log.entries;
    let squares = |at: usize| entries[at].point * (SQUARES / log.swath);
    // A painted square reaches beyond its point, so the brush is a square narrower.
    let width = SQUARES - 1.0;
    let mut canvas = Canvas::default();
    let mut waiting = VecDeque::new();
    let mut shares = Vec::with_capacity(entries.len());
    for (at, entry) in entries.iter().enumerate() {
        work.stop.check_at(at)?;
        work.check_memory(BYTES_PER_TILE * canvas.tiles.len() as f64)?;
        // The machine's own last metres are painted only once it has left them.
        let is_behind = |earlier: &mut usize| {
            entries[*earlier].stretch != entry.stretch
                || (squares(*earlier) - squares(at)).norm() > 0.75 * SQUARES
        };
        while let Some(earlier) = waiting.pop_front_if(is_behind) {
            let is_step = earlier > 0 && entries[earlier - 1].stretch == entries[earlier].stretch;
            let back = squares(earlier - usize::from(is_step)) - squares(earlier);
            let rows = (back.norm() / BRUSH).ceil().clamp(1.0, MOST_ROWS);
            for row in 0..rows as u32 {
                let middle = squares(earlier) + back * (f64::from(row) / rows);
                for p in across(middle, &entries[earlier], width, (width / BRUSH) as u32 + 2) {
                    let (bits, bit) = canvas.at(p);
                    *bits |= bit;
                }
            }
        }
        let is_cut = |&p: &Vec3| {
            let (bits, bit) = canvas.at(p);
            *bits & bit != 0
        };
        shares
            .push(across(squares(at), entry, width, SQUARES as u32).filter(is_cut).count() as f64 / SQUARES);
        waiting.extend(is_cutting(at).then_some(at));
    }
    Ok(shares)
}
