//! The Matern, or von Karman, correlation `x^v K_v(x) / (2^(v-1) gamma(v))`.
//!
//! The Bessel function is far too slow for kriging, so it is tabled as cubics over the squared distance,
//! 64 to each power of two. The bits of a number then tell its cubic.

use std::sync::Arc;

use crate::simd::{decay, polynomial};

/// A cubic spans the numbers that differ only in so many low bits.
const SPAN_BITS: u32 = 46;
/// The table runs between these squared distances, in units of the range.
const FIRST: f64 = 1.0 / (1_u64 << 60) as f64;
const LAST: f64 = 1024.0;
/// The practical range is bisected between 0 and twice this, which holds every allowed smoothness.
const MIDDLE_SCALE: f64 = 16.0;
/// From this smoothness on, the correlation at a tiny distance is its limit to the last digit.
const LEVEL_AT_ZERO: f64 = 0.75;
const TINY_DISTANCE: f64 = 1e-11;

#[derive(Clone)]
pub struct Matern {
    pub smoothness: f64,
    /// The `x` of the practical range.
    scale: f64,
    /// Empty if there is a closed form.
    cubics: Arc<[[f64; 4]]>,
}

/// The `c` of the closed form `(1 + x + c x^2) exp(-x)`, for the two smoothnesses that have it.
fn closed_form(smoothness: f64) -> Option<f64> {
    [(1.5, 0.0), (2.5, 1.0 / 3.0)].iter().find(|known| known.0 == smoothness).map(|known| known.1)
}

fn exact(smoothness: f64, x: f64) -> f64 {
    if let Some(c) = closed_form(smoothness) {
        return (1.0 + x + c * x * x) * (-x).exp();
    }
    2.0 * (0.5 * x).powf(smoothness) * puruspe::Inu_Knu(smoothness, x).1 / puruspe::gamma(smoothness)
}

impl Matern {
    pub fn new(smoothness: f64) -> Self {
        let mut scale = MIDDLE_SCALE;
        let mut step = 0.5 * MIDDLE_SCALE;
        for _ in 0..55 {
            scale += if exact(smoothness, scale) > (-3.0_f64).exp() { step } else { -step };
            step *= 0.5;
        }
        // Dividing by the limit at zero cancels the error of the gamma function.
        let top = if smoothness > LEVEL_AT_ZERO { exact(smoothness, TINY_DISTANCE) } else { 1.0 };
        let cubic = |slot: u64| {
            let [start, end] = [slot, slot + 1].map(|slot| f64::from_bits(slot << SPAN_BITS));
            let at = |k: f64| exact(smoothness, scale * (start + (end - start) * k / 3.0).sqrt()) / top;
            let [a, b, c, d] = [0.0, 1.0, 2.0, 3.0].map(at);
            let first = b - a;
            let second = c - 2.0 * b + a;
            let third = d - 3.0 * (c - b) - a;
            [a, 3.0 * first - 1.5 * second + third, 4.5 * (second - third), 4.5 * third]
        };
        let is_tabled = closed_form(smoothness).is_none();
        let slots = FIRST.to_bits() >> SPAN_BITS..=LAST.to_bits() >> SPAN_BITS;
        Self { smoothness, scale, cubics: slots.filter(|_| is_tabled).map(cubic).collect() }
    }

    /// Replaces squared distances, in units of the range, by `share` times the correlation.
    #[inline(always)]
    pub fn correlate(&self, squares: &mut [f64], share: f64) {
        if let Some(c) = closed_form(self.smoothness) {
            for square in squares {
                let x = self.scale * if *square < LAST { *square } else { LAST }.sqrt();
                *square = share * (1.0 + x * (1.0 + c * x)) * decay(x);
            }
            return;
        }
        for square in squares {
            let bits = square.to_bits().clamp(FIRST.to_bits(), LAST.to_bits()) - FIRST.to_bits();
            let within = (bits & ((1 << SPAN_BITS) - 1)) as i64 as f64 * (1.0 / (1_u64 << SPAN_BITS) as f64);
            *square = share * polynomial(within, &self.cubics[(bits >> SPAN_BITS) as usize]);
        }
    }
}
