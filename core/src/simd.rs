//! Run-time choice of vector instructions.
//!
//! A kernel is a plain loop. [`vectorized`] compiles it once more for each wider x86-64 instruction set
//! and picks the best that the processor has; NEON is part of every 64-bit ARM target. Rust never fuses or
//! reorders floating-point operations, so all versions give the same bits.

use std::cell::Cell;
use std::f64::consts::LOG2_E;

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
    const SERIES: [f64; 13] = {
        let mut series = [1.0; 13];
        let mut k = 1;
        while k < 13 {
            series[k] = series[k - 1] / k as f64;
            k += 1;
        }
        series
    };
    // Adding this rounds to a whole number, and leaves that number in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    // Far smaller results would make their products subnormal, and those are slow.
    let x = if x < LARGEST_EXPONENT { -x } else { -LARGEST_EXPONENT };
    let rounded = x * LOG2_E + ROUND;
    let rest = x - (rounded - ROUND) * std::f64::consts::LN_2;
    polynomial(rest, &SERIES) * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52)
}
