use super::{accuracy, aspect, merge, offset, slope};
use crate::testing::*;
use crate::work::Work;

#[test]
fn a_plane_has_its_slope_and_aspect_in_every_cell() {
    for level in field_levels() {
        let plane = ground(level, 100.0, |x, y| 0.3 * x + 0.4 * y);
        let slopes = slope(&plane, &Work::default()).unwrap();
        let aspects = aspect(&plane, &Work::default()).unwrap();
        let downhill = 180.0 + 0.3_f64.atan2(0.4).to_degrees();
        assert_eq!(slopes.len(), plane.len());
        assert!(slopes.values().iter().all(|slope| (slope.to_radians().tan() - 0.5).abs() < 1e-4));
        assert!(aspects.values().iter().all(|aspect| (aspect - downhill).abs() < 0.01));
    }
}

#[test]
fn feathering_blends_only_near_the_edge_of_the_first_layer() {
    for level in field_levels() {
        let layers = [ground(level, 200.0, |_, _| 1.0), ground(level, 300.0, |_, _| 0.0)];
        assert_eq!(offset(&layers[0], &layers[1]).unwrap().shift, Some(1.0));
        for (index, value) in merge(&layers, 40.0, &Work::default()).unwrap().unwrap().iter() {
            let [x, y] = metres(level, index);
            match 100.0 - x.abs().max(y.abs()) {
                ..0.0 => assert_eq!(value, 0.0),
                15.0..25.0 => assert!(value > 0.0 && value < 1.0),
                50.0.. => assert_eq!(value, 1.0),
                _ => assert!((0.0..=1.0).contains(&value)),
            }
        }
    }
}

#[test]
fn accuracy_counts_the_control_points_on_the_layer() {
    let level_ground = ground(field_levels()[0], 100.0, |_, _| 10.0);
    let control = multipoint([[0.0, 0.0, 9.0], [20.0, 20.0, 17.0], [500.0, 0.0, 0.0]]);
    let found = accuracy(&level_ground, &control, &Work::default()).unwrap();
    assert_eq!((found.points, found.bias, found.rmse), (2, Some(-3.0), Some(5.0)));
}
