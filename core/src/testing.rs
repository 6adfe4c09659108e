//! Seeded inputs and synthetic ground for the tests of every topic.

use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::GridKind;
use crate::geometry::{PartKind, Shape, Tangent, Vec3};
use crate::grid::Level;
use crate::layer::Layer;
use crate::raster::Crs;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::Work;

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn anywhere(rng: &mut ChaCha8Rng) -> Vec3 {
    Vec3::from_radians(rng.random_range(-3.15..3.15), rng.random_range(-1.0_f64..1.0).asin())
}

pub fn near(rng: &mut ChaCha8Rng, p: Vec3, angle: f64) -> Vec3 {
    (p + anywhere(rng) * angle).unit()
}

pub fn all_levels() -> impl Iterator<Item = Level> {
    GridKind::ALL.into_iter().flat_map(GridKind::levels)
}

pub fn all_cells(level: Level) -> impl Iterator<Item = u64> {
    (0..level.slots()).filter(move |&index| level.exists(index))
}

/// Every cell of a coarse level. Of a fine one, cells on and beside the centres and corners of root cells,
/// the edges between them, the poles and 180 degrees, and some from anywhere.
pub fn awkward_cells(level: Level) -> Vec<u64> {
    if level.count() <= 2500 {
        return all_cells(level).collect();
    }
    let mut rng = rng(level.resolution() as u64);
    let root = level.coarsest();
    let mut places = vec![Vec3::new(0.0, 0.0, 1.0), Vec3::new(0.0, 0.0, -1.0)];
    for index in all_cells(root).filter(|&index| root.count() == 12 || index % 7 == 0 || !root.is_full(index))
    {
        places.push(root.center(index));
        root.corners(index, &mut places);
        let t = rng.random::<f64>();
        let next = root.center(root.neighbors(index)[0]);
        places.push((root.center(index) * t + next * (1.0 - t)).unit());
        places.push((places[places.len() - 2] * t + places[places.len() - 3] * (1.0 - t)).unit());
        places.extend([anywhere(&mut rng), Vec3::from_degrees(180.0, rng.random_range(-90.0..90.0))]);
    }
    let mut cells: Vec<u64> = places
        .iter()
        .flat_map(|&p| [p, near(&mut rng, p, 2.0 * level.cell_radius())])
        .map(|p| level.locate(p))
        .collect();
    cells.sort_unstable();
    cells.dedup();
    cells
}

pub fn shape(kind: PartKind, points: &[Vec3]) -> Shape {
    let mut shape = Shape::default();
    shape.push(kind, points.iter().map(|p| (p.to_degrees(), None))).unwrap();
    shape
}

/// A closed ring that is star-shaped about `center`.
pub fn star(rng: &mut ChaCha8Rng, center: Vec3, radius: f64, corners: usize) -> Vec<Vec3> {
    let (east, north) = center.east_north();
    let corner = |k: usize| {
        let (sin, cos) = (std::f64::consts::TAU * k as f64 / corners as f64).sin_cos();
        (center + (east * cos + north * sin) * (radius * rng.random_range(0.3..1.0))).unit()
    };
    let mut ring: Vec<Vec3> = (0..corners).map(corner).collect();
    ring.push(ring[0]);
    ring
}

/// A file of the shared test data, or `None` where a user has no such folder.
pub fn shared(path: &str) -> Option<String> {
    let text = std::fs::read_to_string(format!("{}/../../shared/{path}", env!("CARGO_MANIFEST_DIR")));
    assert!(text.is_ok() || std::env::var_os("CI").is_none(), "../shared/{path} is missing");
    text.inspect_err(|_| eprintln!("skipped: ../shared/{path} is missing")).ok()
}

/// For rasters in degrees.
pub struct NoCrs;

impl Crs for NoCrs {
    fn transform(&self, _: &mut [[f64; 2]], from: i32, to: i32) -> crate::Result<()> {
        unreachable!("nothing is transformed from {from} to {to}")
    }
}

/// The plane in which tests give places, as metres east and north.
pub fn plane() -> Tangent {
    Tangent::at(Vec3::from_degrees(10.0, 45.0))
}

pub fn place(x: f64, y: f64) -> Vec3 {
    plane().unproject(Vec3::new(x, y, 0.0))
}

pub fn metres(level: Level, index: u64) -> [f64; 2] {
    let flat = plane().project(level.center(index));
    [flat.x, flat.y]
}

/// A square about the middle of the plane.
pub fn square(side: f64) -> Shape {
    let corners = [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5]];
    shape(PartKind::Shell, &corners.map(|[x, y]| place(x * side, y * side)))
}

/// Points with a Z, from their x, y and value.
pub fn multipoint(points: impl IntoIterator<Item = [f64; 3]>) -> Shape {
    let mut shape = Shape::default();
    for [x, y, z] in points {
        shape.push(PartKind::Point, [(place(x, y).to_degrees(), Some(z))]).unwrap();
    }
    shape
}

/// One level of each family of grids, with cells of about 60 m2.
pub fn field_levels() -> [Level; 3] {
    let level = |name: &str, resolution| Level::new(name.parse().unwrap(), resolution).unwrap();
    [level("disdyakis", 19), level("isea3h", 25), level("h3", 13)]
}

/// A square layer whose value is a function of x and y.
pub fn ground(level: Level, side: f64, height: impl Fn(f64, f64) -> f64) -> Layer {
    let selection = Selection::shape(level, &square(side), Mode::Center).unwrap();
    let cells = cover_set(&selection, &Work::default()).unwrap();
    let value = |index: u64| {
        let [x, y] = metres(level, index);
        (index, height(x, y))
    };
    Layer::from_sorted(level, cells.iter().map(value))
}
