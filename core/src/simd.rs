//! Run-time choice of vector instructions.
//!
//! A kernel is a plain loop. [`vectorized`] compiles it once more for each wider x86-64 instruction set
//! and picks the best that the processor has; NEON is part of every 64-bit ARM target. Rust never fuses or
//! reorders floating-point operations, so all versions give the same bits.

use std::cell::Cell;
use std::f64::consts::{FRAC_PI_8, LOG2_E, SQRT_2};

use multiversion::multiversion;

/// `exp` of minus this is below 1e-26.
const LARGEST_EXPONENT: f64 = 60.0;

thread_local!(static BASELINE: Cell<bool> = const { Cell::new(false) });

/// Runs `kernel`, which must be marked `#[inline(always)]` with all that it calls.
#[inline(always)]
pub fn vectorized<R, F: FnOnce() -> R>(kernel: F) -> R {
    if BASELINE.get() { kernel() } else { widest(kernel) }
}

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+avx512bw+bmi2", "x86_64+avx2+bmi2"))]
fn widest<R, F: FnOnce() -> R>(kernel: F) -> R {
    kernel()
}

/// Runs `work` with the kernels that the oldest processors get, for tests and benchmarks to compare.
pub fn on_baseline<R>(work: impl FnOnce() -> R) -> R {
    BASELINE.set(true);
    let result = work();
    BASELINE.set(false);
    result
}

/// The polynomial with these coefficients, lowest power first.
#[inline(always)]
pub fn polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let mut sum = coefficients[N - 1];
    for coefficient in coefficients[..N - 1].iter().rev() {
        sum = sum * x + coefficient;
    }
    sum
}

/// `exp(-x)` for `x >= 0`, within 1e-15, without a branch or a call.
#[inline(always)]
pub fn decay(x: f64) -> f64 {
    // The series of the hyperbolic cosine and sine, which are summed side by side.
    const EVEN: [f64; 7] =
        [1.0, 1.0 / 2.0, 1.0 / 24.0, 1.0 / 720.0, 1.0 / 40_320.0, 1.0 / 3_628_800.0, 1.0 / 479_001_600.0];
    const ODD: [f64; 6] = [1.0, 1.0 / 6.0, 1.0 / 120.0, 1.0 / 5040.0, 1.0 / 362_880.0, 1.0 / 39_916_800.0];
    // Adding this rounds to a whole number, and leaves that number in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    // Far smaller results would make their products subnormal, and those are slow.
    let x = if x < LARGEST_EXPONENT { -x } else { -LARGEST_EXPONENT };
    let rounded = x * LOG2_E + ROUND;
    let rest = x - (rounded - ROUND) * std::f64::consts::LN_2;
    let series = polynomial(rest * rest, &EVEN) + rest * polynomial(rest * rest, &ODD);
    series * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52)
}

/// `atan(x)` for `x >= 0`, within 1e-15 of it, without a branch or a call. NaN stays NaN.
#[inline(always)]
pub fn arctangent(x: f64) -> f64 {
    const SERIES: [f64; 11] = {
        let mut series = [0.0; 11];
        let mut k = 0;
        while k < 11 {
            series[k] = if k % 2 == 0 { 1.0 } else { -1.0 } / (2 * k + 1) as f64;
            k += 1;
        }
        series
    };
    // The tangent of a right angle, as nearly as matters.
    const UPRIGHT: f64 = 1e30;
    // The tangents of the odd sixteenths of a half turn, and of the eighth between each and the next.
    const SECTORS: [(f64, f64); 4] = [
        (0.198_912_367_379_658, SQRT_2 - 1.0),
        (0.668_178_637_919_298_9, 1.0),
        (1.496_605_762_665_489, SQRT_2 + 1.0),
        (5.027_339_492_125_848, UPRIGHT),
    ];
    // Turning back by the nearest eighth leaves an angle for which the series is short.
    let mut tangent = 0.0;
    let mut angle = 0.0;
    for (start, middle) in SECTORS {
        tangent = if x > start { middle } else { tangent };
        angle += if x > start { FRAC_PI_8 } else { 0.0 };
    }
    let x = if x > UPRIGHT { UPRIGHT } else { x };
    let rest = (x - tangent) / (1.0 + x * tangent);
    angle + rest * polynomial(rest * rest, &SERIES)
}

/// Unlike `f64::min` and `f64::max`, these are one instruction. They give `b` if either is NaN.
#[inline(always)]
pub fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// See [`least`].
#[inline(always)]
pub fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_equal_the_library() {
        for x in (-4000..4000).map(|step| 1.01_f64.powi(step)).chain([0.0, f64::INFINITY]) {
            assert!((arctangent(x) - x.atan()).abs() <= 1e-15 * x.atan(), "{x}");
            assert!((decay(x) - (-x).exp()).abs() < 1e-15, "{x}");
        }
        assert!(arctangent(f64::NAN).is_nan());
    }
}
