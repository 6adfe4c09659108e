use super::square::EXTENT;
use super::*;
use crate::layer::format;
use crate::testing::*;

fn square_at(zoom: i32, position: Vec3) -> Square {
    let [x, y] = Square::new(0, 0, 0).unwrap().place(position.to_radians()[0], position.z);
    let number = |units: f64| (units / EXTENT * f64::from(1 << zoom)) as i32;
    Square::new(zoom, number(x), number(y)).unwrap()
}

#[test]
fn the_cells_of_a_tile_add_up_to_the_layer_and_stay_in_place() {
    for finest in field_levels() {
        let layer = ground(finest, 900.0, |x, _| x);
        let bytes = format::to_bytes(&layer).unwrap();
        let stored = PartialLayer::new(&bytes).unwrap();
        let square = square_at(10, place(300.0, 0.0));
        let level = level_for(finest, square);
        let summary =
            |statistic| cells::summarize(&stored, square, level, statistic, &Work::default()).unwrap();
        let total: f64 = summary(Statistic::Sum).values.iter().sum();
        assert!((total - layer.values().iter().sum::<f64>()).abs() < 1e-6);
        let is_inner =
            |&(index, _): &(u64, f64)| metres(level, index).iter().all(|metres| metres.abs() < 150.0);
        let errors: Vec<f64> = summary(Statistic::Mean)
            .iter()
            .filter(is_inner)
            .map(|(index, mean)| mean - metres(level, index)[0])
            .collect();
        assert!(errors.iter().all(|error| error.abs() < 0.25 * level.spacing()), "{level} {errors:?}");
    }
}

#[test]
fn a_tile_beside_the_layer_has_no_bytes() {
    let bytes = format::to_bytes(&ground(field_levels()[0], 100.0, |_, _| 1.0)).unwrap();
    let layer = PartialLayer::new(&bytes).unwrap();
    let at =
        |x| tile(&layer, square_at(20, place(x, 0.0)), "cells", "mean".parse().unwrap(), &Work::default());
    assert!(!at(0.0).unwrap().is_empty() && at(120.0).unwrap().is_empty());
}
