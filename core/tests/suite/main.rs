//! Tests of the algorithms against closed forms, brute-force twins and other implementations.

mod distance;
mod formats;
mod grid;
mod reference;
mod support;
