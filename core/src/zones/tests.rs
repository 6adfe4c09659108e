use super::{ZoneMethod, fertility_index, zones};
use crate::testing::*;
use crate::work::Work;

#[test]
fn k_means_finds_three_terraces() {
    for level in field_levels() {
        let terrace = |x: f64| 1.0 + f64::from(x > -40.0) + f64::from(x > 30.0);
        let performance = ground(level, 100.0, |x, y| 10.0 * terrace(x) + y.sin());
        let found = zones(&performance, 3, ZoneMethod::KMeans, &Work::default()).unwrap();
        assert_eq!(found, ground(level, 100.0, |x, _| terrace(x)));
    }
}

#[test]
fn the_fertility_index_ignores_the_level_of_a_season() {
    let season = ground(field_levels()[0], 100.0, |x, _| 100.0 + x);
    let mean = season.values().iter().sum::<f64>() / season.len() as f64;
    let index = fertility_index(&[season.clone(), season.map(|value| 7.0 * value)], &Work::default());
    for (found, value) in index.unwrap().unwrap().values().iter().zip(season.values()) {
        assert!((found - 100.0 * value / mean).abs() < 1e-9);
    }
}
