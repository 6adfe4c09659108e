use proptest::prelude::*;

use super::Fusion;
use crate::geostat::Estimate;
use crate::testing::*;

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn weighted_fusion_is_the_inverse_variance_mean(pairs in prop::collection::vec((-1e3..1e3, 1e-6..1e3), 1..20)) {
        let estimates = pairs.iter().map(|&(value, variance)| Estimate { value, variance });
        let fused = estimates.reduce(|a, b| Fusion::Weighted.join(a, b)).unwrap();
        let precision: f64 = pairs.iter().map(|pair| 1.0 / pair.1).sum();
        prop_assert!((fused.variance * precision - 1.0).abs() < 1e-12);
        prop_assert!((fused.value - pairs.iter().map(|pair| pair.0 / pair.1).sum::<f64>() / precision).abs() < 1e-9);
    }
}
