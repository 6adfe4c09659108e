//! Tests that span all topics. Each topic has its own beside its algorithms.

mod fuzzed;
mod kernels;
#[path = "../../benches/workloads.rs"]
mod workloads;
