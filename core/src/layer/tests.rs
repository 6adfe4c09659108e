use proptest::collection::btree_set;
use proptest::prelude::*;

use super::Layer;
use super::calc::Input;
use super::format::to_bytes;
use super::partial::PartialLayer;
use super::statistics::statistics;
use super::{Operator, Weighting, focal, pyramid};
use crate::geometry::PartKind;
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::testing::*;
use crate::work::Work;

#[test]
fn operators_work_on_the_cells_that_both_layers_have() {
    for level in field_levels() {
        let east = ground(level, 100.0, |x, y| if x > -20.0 { y } else { f64::NAN });
        let north = ground(level, 100.0, |x, y| if y > -20.0 { x } else { f64::NAN });
        let product = ground(level, 100.0, |x, y| if x.min(y) > -20.0 { x * y } else { f64::NAN });
        assert_eq!(
            Operator::MULTIPLY.apply(Input::Layer(east), Input::Layer(north), &Work::default()).unwrap(),
            product
        );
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
        let top = level.resolution() - 3;
        pyramid(&layer, top, Weighting::Area, false, &Work::default(), |coarse, rows| {
            let sum: f64 = rows.iter().map(|row| row.mean * row.area).sum();
            volumes[(coarse.resolution() - top) as usize] += sum;
            Ok(())
        })
        .unwrap();
        assert!(volumes.iter().all(|found| (found / volume - 1.0).abs() < 1e-9), "{volumes:?}");
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_layer_is_read_at_any_cells(own in btree_set(0..300_u64, 0..200), other in btree_set(0..300_u64, 1..200)) {
        let level = field_levels()[0];
        let [layer, cells] = [&own, &other].map(|set| Layer::from_sorted(level, set.iter().map(|&at| (at, at as f64))));
        let found: Vec<bool> = layer.values_at(&cells).unwrap().iter().zip(&other).map(|(&v, &at)| v == at as f64).collect();
        prop_assert_eq!(found, other.iter().map(|at| own.contains(at)).collect::<Vec<_>>());
        prop_assert!(layer.cells().union(cells.cells()).iter().eq(own.union(&other).copied()));
    }

    #[test]
    fn the_covered_cells_add_up_to_a_random_star(seed: u64, grid in 0..3_usize, metres in 1.0..90.0) {
        let layer = ground(field_levels()[grid], 400.0, |_, _| 1.0);
        let ring = star(&mut rng(seed), place(0.0, 0.0), metres / MEAN_RADIUS, 9);
        let flat: Vec<_> = ring.iter().map(|&p| plane().project(p)).collect();
        let area = 0.5 * flat.iter().zip(flat.iter().cycle().skip(1)).map(|(a, &b)| a.cross(b).z).sum::<f64>();
        let bytes = to_bytes(&layer).unwrap();
        let found = statistics(&PartialLayer::new(&bytes).unwrap(), Some(&shape(PartKind::Shell, &ring)), &Work::default());
        prop_assert!((found.unwrap().area / area.abs() - 1.0).abs() < 1e-5);
    }
}
