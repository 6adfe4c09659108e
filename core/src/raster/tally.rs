//! Values and their weights, boiled down to what a statistic needs.

use super::coverage::{STRIP, Strip, least, most};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Statistic {
    Mean,
    Min,
    Max,
    Sum,
    Mode,
}

/// All that the statistics but the mode need, for each column of a strip.
pub struct Sums {
    weight: Strip,
    total: Strip,
    min: Strip,
    max: Strip,
}

impl Sums {
    pub const NONE: Self = Self {
        weight: [0.0; STRIP],
        total: [0.0; STRIP],
        min: [f64::INFINITY; STRIP],
        max: [f64::NEG_INFINITY; STRIP],
    };

    /// Adds the pixels that are covered and no voids.
    #[inline(always)]
    pub fn add(&mut self, values: &Strip, parts: &Strip) {
        let (values, parts) = (*values, *parts);
        for k in 0..STRIP {
            // Masks, since the compiler turns conditions into branches here. All ones are a NaN.
            let mask = u64::from((parts[k] > 0.0) & !values[k].is_nan()).wrapping_neg();
            let [part, value] = [parts[k].to_bits() & mask, values[k].to_bits() & mask];
            let or_nan = f64::from_bits(value | !mask);
            self.weight[k] += f64::from_bits(part);
            self.total[k] += f64::from_bits(part) * f64::from_bits(value);
            (self.min[k], self.max[k]) = (least(or_nan, self.min[k]), most(or_nan, self.max[k]));
        }
    }
}

#[inline(always)]
fn reduce(strip: &Strip, join: impl Fn(f64, f64) -> f64) -> f64 {
    let half: [f64; 4] = std::array::from_fn(|k| join(strip[k], strip[k + 4]));
    join(join(half[0], half[2]), join(half[1], half[3]))
}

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
        let (min, max) = (f64::INFINITY, f64::NEG_INFINITY);
        Self { statistic, weight: 0.0, total: 0.0, min, max, classes: Vec::new() }
    }

    #[inline(always)]
    pub fn add_sums(&mut self, sums: &Sums) {
        self.weight += reduce(&sums.weight, |a, b| a + b);
        self.total += reduce(&sums.total, |a, b| a + b);
        self.min = least(self.min, reduce(&sums.min, least));
        self.max = most(self.max, reduce(&sums.max, most));
    }

    /// Adds, for the mode, the pixels that are covered and no voids.
    pub fn add_classes(&mut self, values: &Strip, parts: &Strip) {
        for (&value, &part) in values.iter().zip(parts).filter(|pixel| *pixel.1 > 0.0 && !pixel.0.is_nan()) {
            self.weight += part;
            self.add_class(value, part);
        }
    }

    fn add_class(&mut self, value: f64, weight: f64) {
        if let Some(class) = self.classes.iter_mut().rev().take(8).find(|class| class.0 == value) {
            class.1 += weight;
            return;
        }
        if self.classes.len() == self.classes.capacity() && self.classes.len() >= 1024 {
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

    pub fn merge(&mut self, other: Self) {
        (self.weight, self.total) = (self.weight + other.weight, self.total + other.total);
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        other.classes.into_iter().for_each(|(value, weight)| self.add_class(value, weight));
    }

    /// Of classes with equal weight, the mode is the least.
    pub fn value(&mut self) -> Option<f64> {
        (self.weight > 0.0).then(|| match self.statistic {
            // So the mean of equal values is that value, whatever the rounding.
            Statistic::Mean => least(most(self.total / self.weight, self.min), self.max),
            Statistic::Sum => self.total,
            Statistic::Min => self.min,
            Statistic::Max => self.max,
            Statistic::Mode => {
                self.join_classes();
                self.classes
                    .iter()
                    .fold(
                        (0.0, 0.0),
                        |best, &class| if class.1 > best.1 * (1.0 + 1e-9) { class } else { best },
                    )
                    .0
            }
        })
    }
}
