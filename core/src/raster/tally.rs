//! Values and their weights, boiled down to what a statistic needs.

use super::coverage::{Coverage, STRIP, Strip};
use super::mosaic::Window;
use super::rect::Rect;
use crate::simd::{least, most};

/// From so many entries on, repeats are joined before the list grows.
const MANY_CLASSES: usize = 1024;
/// Weights that differ by a smaller share are equal.
const TIE: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Statistic {
    Mean,
    Min,
    Max,
    Sum,
    Mode,
}

/// All that the statistics but the mode need, for each column of a strip.
struct Sums {
    weight: Strip,
    total: Strip,
    min: Strip,
    max: Strip,
}

impl Sums {
    const NONE: Self = Self {
        weight: [0.0; STRIP],
        total: [0.0; STRIP],
        min: [f64::INFINITY; STRIP],
        max: [f64::NEG_INFINITY; STRIP],
    };

    /// Adds the pixels that are covered and no voids.
    #[inline(always)]
    fn add(&mut self, values: &Strip, parts: &Strip) {
        let values = *values;
        let parts = *parts;
        for k in 0..STRIP {
            // Masks, since the compiler turns conditions into branches here.
            let mask = u64::from((parts[k] > 0.0) & !values[k].is_nan()).wrapping_neg();
            let [part, value] = [parts[k].to_bits() & mask, values[k].to_bits() & mask];
            let or_infinite = |infinity: f64| f64::from_bits(value | infinity.to_bits() & !mask);
            self.weight[k] += f64::from_bits(part);
            self.total[k] += f64::from_bits(part) * f64::from_bits(value);
            // Adding zero keeps it from using masked stores, which are slow.
            self.min[k] = least(self.min[k], or_infinite(f64::INFINITY)) + 0.0;
            self.max[k] = most(self.max[k], or_infinite(f64::NEG_INFINITY)) + 0.0;
        }
    }
}

#[inline(always)]
fn reduce(strip: &Strip, join: impl Fn(f64, f64) -> f64) -> f64 {
    let half: [f64; 4] = std::array::from_fn(|k| join(strip[k], strip[k + 4]));
    join(join(half[0], half[2]), join(half[1], half[3]))
}

#[derive(Clone)]
pub struct Tally {
    statistic: Statistic,
    weight: f64,
    total: f64,
    min: f64,
    max: f64,
    classes: Vec<(f64, f64)>,
}

impl Tally {
    pub fn new(statistic: Statistic) -> Self {
        let min = f64::INFINITY;
        let max = f64::NEG_INFINITY;
        Self { statistic, weight: 0.0, total: 0.0, min, max, classes: Vec::new() }
    }

    /// Adds the pixels of `rect` under `ring`. They must all be in `window`.
    #[inline(always)]
    pub(super) fn add(&mut self, ring: &[[f64; 2]], rect: Rect, window: &Window, coverage: &mut Coverage) {
        let corner = (rect.min[1] - window.rect.min[1]) as usize * window.width
            + (rect.min[0] - window.rect.min[0]) as usize;
        let strip = |column: usize, row: usize| {
            window.values[corner + row * window.width + column..].first_chunk().expect("windows are padded")
        };
        if self.statistic == Statistic::Mode {
            return coverage
                .scan(ring, rect, |column, row, parts| self.add_classes(strip(column, row), parts));
        }
        let mut sums = Sums::NONE;
        // Only while they stay in memory does the compiler add whole strips.
        let sums = std::hint::black_box(&mut sums);
        coverage.scan(
            ring,
            rect,
            #[inline(always)]
            |column, row, parts| sums.add(strip(column, row), parts),
        );
        self.weight += reduce(&sums.weight, |a, b| a + b);
        self.total += reduce(&sums.total, |a, b| a + b);
        self.min = least(self.min, reduce(&sums.min, least));
        self.max = most(self.max, reduce(&sums.max, most));
    }

    /// Adds, for the mode, the pixels that are covered and no voids.
    fn add_classes(&mut self, values: &Strip, parts: &Strip) {
        for (&value, &part) in values.iter().zip(parts).filter(|pixel| *pixel.1 > 0.0 && !pixel.0.is_nan()) {
            self.weight += part;
            self.add_class(value, part);
        }
    }

    /// Adds so many `pixels` of a valid value.
    #[inline]
    pub fn add_value(&mut self, value: f64, pixels: f64) {
        self.weight += pixels;
        self.total += pixels * value;
        self.min = least(self.min, value);
        self.max = most(self.max, value);
        if self.statistic == Statistic::Mode {
            self.add_class(value, pixels);
        }
    }

    /// How many values the mode holds.
    pub fn classes(&self) -> usize {
        self.classes.len()
    }

    fn add_class(&mut self, value: f64, weight: f64) {
        if let Some(class) = self.classes.iter_mut().rev().take(8).find(|class| class.0 == value) {
            class.1 += weight;
            return;
        }
        if self.classes.len() == self.classes.capacity() && self.classes.len() >= MANY_CLASSES {
            self.join_classes();
            self.classes.reserve(self.classes.len());
        }
        self.classes.push((value, weight));
    }

    fn join_classes(&mut self) {
        self.classes.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.classes.dedup_by(|later, kept| {
            kept.1 += if later.0 == kept.0 { later.1 } else { 0.0 };
            later.0 == kept.0
        });
    }

    pub fn merge(&mut self, other: &Self) {
        self.weight += other.weight;
        self.total += other.total;
        self.min = self.min.min(other.min);
        self.max = self.max.max(other.max);
        other.classes.iter().for_each(|&(value, weight)| self.add_class(value, weight));
    }

    #[inline(always)]
    pub fn value(&mut self) -> Option<f64> {
        (self.weight > 0.0).then(|| match self.statistic {
            // So the mean of equal values is that value, whatever the rounding.
            Statistic::Mean => least(most(self.total / self.weight, self.min), self.max),
            Statistic::Sum => self.total,
            Statistic::Min => self.min,
            Statistic::Max => self.max,
            Statistic::Mode => self.mode(),
        })
    }

    /// Of classes with equal weight, the mode is the least.
    fn mode(&mut self) -> f64 {
        self.join_classes();
        let heavier = |best: (f64, f64), &class: &(f64, f64)| {
            if class.1 > best.1 * (1.0 + TIE) { class } else { best }
        };
        self.classes.iter().fold((0.0, 0.0), heavier).0
    }
}
