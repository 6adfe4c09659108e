use proptest::prelude::*;
use rand::Rng;

use super::cut::Cut;
use crate::GridKind;
use crate::generalize::{ClassMap, Criteria, GeneralizeOptions, Source, cost, generalize};
use crate::geometry::Vec3;
use crate::grid::{Level, compact};
use crate::layer::Layer;
use crate::testing::*;
use crate::work::{Stop, Work};

/// Random classes on the cells around a place, a tenth of which are missing.
fn speckled(seed: u64, grid: usize, rings: i32, classes: u32) -> Layer {
    let mut rng = rng(seed);
    let level = Level::new(GridKind::ALL[grid], 10).unwrap();
    let place = if seed.is_multiple_of(3) { level.center(0) } else { Vec3::from_degrees(10.0, 45.0) };
    let mut cells = compact::disk(level.cell(level.locate(place)), rings, &Work::default()).unwrap();
    cells.retain(|_| rng.random_bool(0.9));
    Layer::from_sorted(level, cells.into_iter().map(|index| (index, f64::from(rng.random_range(0..classes)))))
}

fn options(layer: &Layer, cells: f64, seed: u64) -> GeneralizeOptions {
    let distances = Some("[[0, 1, 0.1], [1, 2, 0.9]]".to_owned());
    let criteria = Criteria {
        min_area: cells * layer.level().typical_area(),
        distances,
        weights: Some(vec![1.0, 5.0, 0.4, 3.0]),
    };
    GeneralizeOptions { criteria, iterations: None, seed: seed as i64, enforce_min_area: true }
}

fn map_of(layer: &Layer) -> ClassMap {
    ClassMap::new(Source::Layer(layer.clone()), &NoCrs, &Work::default()).unwrap()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_cut_gains_as_much_as_the_best_of_all_sets(seed: u64, count in 2..11_u32) {
        let mut rng = rng(seed);
        let gains: Vec<f64> = (0..count).map(|_| rng.random_range(-5..6).into()).collect();
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
        let links: Vec<(u32, u32, f64)> = pairs.map(|(a, b)| (a, b, rng.random_range(-3..4).max(0).into())).collect();
        let mut cut = Cut::default();
        gains.iter().for_each(|&gain| cut.push(gain));
        links.iter().for_each(|&(a, b, cost)| cut.link(a, b, cost));
        cut.solve(Stop::NEVER).unwrap();
        let gain = |set: u32| {
            let cut = links.iter().filter(|link| (set >> link.0 ^ set >> link.1) & 1 == 1).map(|link| link.2);
            (0..count).filter(|node| set >> node & 1 == 1).map(|node| gains[node as usize]).sum::<f64>() - cut.sum::<f64>()
        };
        let found = (0..count).map(|node| u32::from(cut.is_taken(node as usize)) << node).sum();
        prop_assert_eq!(gain(found), (0..1 << count).map(gain).fold(0.0, f64::max));
    }

    #[test]
    fn only_islands_stay_small(seed: u64, grid in 0..5_usize, classes in 2..5_u32, cells in 2.0..30.0) {
        let layer = speckled(seed, grid, 9, classes);
        let map = map_of(&layer);
        let options = options(&layer, cells, seed);
        let result = generalize(&map, &options, &Work::default()).unwrap();
        let small = |values| {
            let result = Source::Layer(layer.with_values(values));
            cost(&map, &result, &options.criteria, &Work::default()).unwrap().small_patches
        };
        prop_assert_eq!(small(result.into_iter().map(f64::from).collect()), small(vec![0.0; layer.len()]));
    }
}
