use proptest::prelude::*;
use rand::Rng;

use crate::GridKind;
use crate::generalize::{ClassMap, Criteria, GeneralizeOptions, Source, cost, generalize, random_moves};
use crate::geometry::Vec3;
use crate::grid::{Level, compact};
use crate::layer::Layer;
use crate::testing::*;
use crate::work::Work;

/// Random classes on the cells around a place, a tenth of which are missing.
fn speckled(seed: u64, grid: usize, rings: i32, classes: u32) -> Layer {
    let mut rng = rng(seed);
    let level = Level::new(GridKind::ALL[grid], 10).unwrap();
    let place = if seed.is_multiple_of(3) { level.center(0) } else { Vec3::from_degrees(10.0, 45.0) };
    let mut cells = compact::disk(level.cell(level.locate(place)), rings, &Work::default()).unwrap();
    cells.retain(|_| rng.random_bool(0.9));
    Layer::from_sorted(level, cells.into_iter().map(|index| (index, f64::from(rng.random_range(0..classes)))))
}

fn options(layer: &Layer, cells: f64, iterations: Option<i64>, seed: u64) -> GeneralizeOptions {
    let distances = Some("[[0, 1, 0.1], [1, 2, 0.9]]".to_owned());
    let criteria = Criteria {
        min_area: cells * layer.level().typical_area(),
        distances,
        weights: Some(vec![1.0, 5.0, 0.4, 3.0]),
    };
    GeneralizeOptions { criteria, iterations, seed: seed as i64, enforce_min_area: false }
}

fn map_of(layer: &Layer) -> ClassMap {
    ClassMap::new(Source::Layer(layer.clone()), &NoCrs, &Work::default()).unwrap()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_running_energy_equals_a_recomputation(
        seed: u64, grid in 0..5_usize, classes in 2..5_u32, moves in 0..20_000_i64, of_patches: bool, heat in -2.0..1.0,
    ) {
        let layer = speckled(seed, grid, 9, classes);
        let options = options(&layer, 6.0, Some(moves), seed);
        let (running, recomputed) = random_moves(&map_of(&layer), &options, of_patches, 10_f64.powf(heat)).unwrap();
        prop_assert!((running - recomputed).abs() < 1e-8, "{running} {recomputed}");
    }
}

#[test]
fn small_maps_reach_the_optimum_of_all_maps() {
    for seed in 0..50 {
        let grid = seed as usize % 5;
        let work = Work::default();
        let layer = speckled(seed, grid, if grid == 0 { 2 } else { 1 }, 3);
        let map = map_of(&layer);
        let options = options(&layer, 3.0, None, seed);
        let mut present = layer.values().to_vec();
        present.sort_by(f64::total_cmp);
        present.dedup();
        let total = |number: usize| {
            let values =
                (0..layer.len() as u32).map(|at| present[number / present.len().pow(at) % present.len()]);
            cost(&map, &Source::Layer(layer.with_values(values.collect())), &options.criteria, &work)
                .unwrap()
                .total
        };
        let optimum = (0..present.len().pow(layer.len() as u32)).map(total).fold(f64::MAX, f64::min);
        let found = generalize(&map, &options, &work).unwrap().energy();
        assert!((found - optimum).abs() < 1e-9, "seed {seed}: {found} {optimum}");
    }
}
