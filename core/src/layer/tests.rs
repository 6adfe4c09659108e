use super::{Operator, Weighting, focal, pyramid};
use crate::testing::*;
use crate::work::Work;

#[test]
fn operators_work_on_the_cells_that_both_layers_have() {
    for level in field_levels() {
        let east = ground(level, 100.0, |x, y| if x > -20.0 { y } else { f64::NAN });
        let north = ground(level, 100.0, |x, y| if y > -20.0 { x } else { f64::NAN });
        let product = ground(level, 100.0, |x, y| if x.min(y) > -20.0 { x * y } else { f64::NAN });
        assert_eq!(Operator::Multiply.layers(&east, &north).unwrap(), product);
    }
}

#[test]
fn a_focal_sum_adds_the_neighbours() {
    for level in field_levels() {
        let layer = ground(level, 100.0, |x, y| x * y);
        for (index, sum) in focal(&layer, 1, "sum".parse().unwrap(), &Work::default()).unwrap().iter() {
            let around = level.neighbors(index).into_iter().chain([index]);
            assert!((sum - around.filter_map(|cell| layer.get(cell)).sum::<f64>()).abs() < 1e-9);
        }
    }
}

#[test]
fn every_level_of_a_pyramid_has_the_same_volume() {
    for level in field_levels() {
        let layer = ground(level, 300.0, |x, y| 100.0 + (x / 20.0).sin() * y);
        let volume: f64 = layer.iter().map(|(index, value)| value * level.area(index)).sum();
        let mut volumes = [0.0; 3];
        let top = level.resolution() as i32 - 3;
        pyramid(&layer, top, Weighting::Area, false, &Work::default(), |coarse, rows| {
            let sum: f64 = rows.iter().map(|row| row.mean * row.area).sum();
            volumes[(coarse.resolution() as i32 - top) as usize] += sum;
            Ok(())
        })
        .unwrap();
        assert!(volumes.iter().all(|found| (found / volume - 1.0).abs() < 1e-9), "{volumes:?}");
    }
}
