use proptest::prelude::*;

use super::{PrescriptionOptions, prescription};
use crate::testing::*;
use crate::work::Work;

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn the_total_is_spent_on_allowed_rates(grid in 0..3_usize, wave in 30.0..200.0_f64, mean in 70.0..170.0_f64, step in 0..4_usize, most in 2..30_i32) {
        let step = [1.0, 10.0, 20.0, 30.0][step];
        let rates = ground(field_levels()[grid], 620.0, |x, y| 120.0 + 40.0 * (x / wave).sin() + 30.0 * (y / 70.0).cos());
        let options = PrescriptionOptions {
            step: Some(step),
            min_rate: Some(60.0),
            max_rate: Some(180.0),
            total: Some(36.0 * mean),
            min_area: None,
            min_width: None,
            max_polygons: Some(most),
        };
        let polygons = prescription(&rates, &square(600.0), &options, &Work::default()).unwrap();
        let spent: f64 = polygons.iter().map(|polygon| polygon.value * polygon.area / 1e4).sum();
        prop_assert!((spent / (36.0 * mean) - 1.0).abs() < 0.01, "{spent}");
        prop_assert!(polygons.len() <= most as usize);
        for polygon in polygons {
            prop_assert!(polygon.area >= 5000.0 && polygon.value % step == 0.0 && (60.0..=180.0).contains(&polygon.value));
        }
    }
}
