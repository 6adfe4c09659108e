use geo::Contains;
use proptest::prelude::*;

use crate::GridKind;
use crate::distance::{DistanceOptions, nearest_distance, transform};
use crate::geometry::{PartKind, Vec3};
use crate::grid::{Level, compact};
use crate::testing::*;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::Work;

/// In the gnomonic plane great circles are straight, so a planar test is the twin of the spherical one.
fn holds(ring: &[Vec3], center: Vec3, p: Vec3) -> bool {
    let (east, north) = center.east_north();
    let flat = |p: Vec3| ((p - center).dot(east) / p.dot(center), (p - center).dot(north) / p.dot(center));
    let polygon = geo::Polygon::new(ring.iter().map(|&p| flat(p)).collect(), Vec::new());
    p.dot(center) > 0.0 && polygon.contains(&geo::Point::from(flat(p)))
}

/// A random place, or a pole, 180 degrees or a vertex of the icosahedron.
fn scene(seed: u64, grid: usize, depth: f64) -> (Level, Vec3, Vec<Vec3>, Vec<u64>) {
    let mut rng = rng(seed);
    let levels = GridKind::ALL[grid].levels().filter(|level| level.count() > 20_000).collect::<Vec<_>>();
    let level = levels[(depth * levels.len() as f64) as usize];
    let special =
        [Vec3::new(0.0, 0.0, 1.0), Vec3::from_degrees(180.0, -17.0), level.center(0), anywhere(&mut rng)];
    let center = near(&mut rng, special[seed as usize % 4], level.cell_radius());
    let mut ring = star(&mut rng, center, 5.0 * level.cell_radius(), 3 + seed as usize % 30);
    if seed.is_multiple_of(3) {
        ring.reverse();
    }
    (level, center, ring, compact::disk(level.cell(level.locate(center)), 40, &Work::default()).unwrap())
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn cover_equals_brute_force(seed: u64, grid in 0..5_usize, depth in 0.0..1.0) {
        let (level, center, ring, mut nearby) = scene(seed, grid, depth);
        let cover = |mode| cover_set(&Selection::shape(level, &shape(PartKind::Shell, &ring), mode).unwrap(), &Work::default()).unwrap();
        nearby.retain(|&index| holds(&ring, center, level.center(index)));
        prop_assert_eq!(cover(Mode::Center).iter().collect::<Vec<_>>(), nearby.clone());
        prop_assert!(cover(Mode::Within).iter().all(|index| level.outline(index).iter().all(|&p| holds(&ring, center, p))));
        let overlap = cover(Mode::Overlap);
        prop_assert!(ring.iter().map(|&p| level.locate(p)).chain(nearby).all(|index| overlap.position(index).is_some()));
    }

    #[test]
    fn a_signed_buffer_equals_brute_force(seed: u64, grid in 0..5_usize, depth in 0.0..1.0) {
        let (level, center, ring, nearby) = scene(seed, grid, depth);
        let polygon = shape(PartKind::Shell, &ring);
        let max = 3.0 * level.spacing();
        let options = DistanceOptions { base: 1, target: level, region: None, use_spheroid: true, signed: true, max_distance: Some(max) };
        let mut found = Vec::new();
        transform(&polygon, &options, &Work::default(), |batch| {
            found.extend(batch.iter());
            Ok(())
        })
        .unwrap();
        let edges = polygon.edges().unwrap();
        let signed = |p: Vec3| nearest_distance(p, &edges).unwrap() * if holds(&ring, center, p) { -1.0 } else { 1.0 };
        let expected: Vec<(u64, f64)> = nearby.iter().map(|&index| (index, signed(level.center(index)))).filter(|pair| pair.1.abs() <= max).collect();
        prop_assert_eq!(found, expected);
    }
}
