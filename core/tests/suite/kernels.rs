use dggs_core::simd::{decay, on_baseline};

#[test]
fn every_kernel_gives_the_same_bits_on_every_instruction_set() {
    for (name, job) in crate::workloads::jobs() {
        let widest = job();
        assert!(widest.len() >= 1000 && widest == on_baseline(&job), "{name}");
    }
}

#[test]
fn decay_is_the_exponential() {
    for x in (0..100_000).map(|k| f64::from(k) * 1e-3) {
        assert!((decay(x) - (-x).exp()).abs() < 1e-15, "{x}");
    }
}
