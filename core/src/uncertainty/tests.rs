use super::{Ensemble, LsOptions, ls_factor};
use crate::testing::*;
use crate::work::Work;

#[test]
fn an_ensemble_has_the_mean_and_the_sample_variance() {
    let base = ground(field_levels()[0], 50.0, |x, _| 1e6 + x);
    let mut ensemble = Ensemble::default();
    for shift in [-2.0, 0.0, 2.0] {
        ensemble.push(base.map(|value| value + shift), &Work::default()).unwrap();
    }
    let spread = ensemble.finish().unwrap();
    assert!(spread.mean.values().iter().zip(base.values()).all(|(a, b)| (a - b).abs() < 1e-8));
    assert!(spread.variance.values().iter().all(|variance| (variance - 4.0).abs() < 1e-8));
}

#[test]
fn without_the_length_ls_is_the_steepness_alone() {
    for level in field_levels() {
        let plane = ground(level, 100.0, |x, _| 0.2 * x);
        let options = LsOptions { m: 0.0, n: 1.3, coefficient: None };
        let steepness = (0.2_f64.atan().sin() / 0.09).powf(1.3);
        let factor = ls_factor(&plane, &options, &Work::default()).unwrap();
        assert!(!factor.is_empty() && factor.values().iter().all(|ls| (ls / steepness - 1.0).abs() < 1e-3));
    }
}
