//! Tests of the algorithms against closed forms, brute-force twins and other implementations.

mod distance;
mod formats;
mod fuzzed;
mod generalize;
mod geostat;
mod grid;
mod kernels;
mod reference;
mod support;
#[path = "../../benches/workloads.rs"]
mod workloads;
