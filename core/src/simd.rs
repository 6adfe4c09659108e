//! Run-time choice of vector instructions.
//!
//! A kernel is a plain loop. [`vectorized`] compiles it once more for each wider x86-64 instruction set
//! and picks the best that the processor has; NEON is part of every 64-bit ARM target. Rust never fuses or
//! reorders floating-point operations, so all versions give the same bits.

use multiversion::multiversion;

/// Runs `kernel`, which must be marked `#[inline(always)]` with all that it calls.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+avx512bw+bmi2", "x86_64+avx2+bmi2"))]
pub fn vectorized<R, F: FnOnce() -> R>(kernel: F) -> R {
    kernel()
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
