//! One job for each vectorized kernel. The benchmark times them, and a test compares their results.

use dggs_core::geometry::{PartKind, Points, Shape, Tangent, Vec3};
use dggs_core::geostat::{Kriging, Samples, Search, Variogram, cross_validate};
use dggs_core::grid::Level;
use dggs_core::layer::Layer;
use dggs_core::raster::{Band, Crs, Mosaic, QuantizeOptions, Quantizer};
use dggs_core::work::Work;
use dggs_core::{GridKind, distance, simd, terrain};

pub type Job = Box<dyn Fn() -> Vec<f64>>;

/// For layers and rasters in degrees, which need no transformation.
pub struct NoCrs;

impl Crs for NoCrs {
    fn transform(&self, _: &mut [[f64; 2]], from: i32, to: i32) -> dggs_core::Result<()> {
        unreachable!("nothing is transformed from {from} to {to}")
    }
}

/// A wavy ring of 400 edges.
pub fn ring() -> Vec<[f64; 2]> {
    let corner = |k: i32| {
        let turn = f64::from(k % 400) * std::f64::consts::TAU / 400.0;
        [10.0 + turn.cos() * (1.0 + 0.1 * (9.0 * turn).sin()), 45.0 + turn.sin()]
    };
    (0..=400).map(corner).collect()
}

pub fn polygon() -> Shape {
    let mut shape = Shape::default();
    shape.push(PartKind::Shell, ring().into_iter().map(|corner| (corner, None))).unwrap();
    shape
}

/// A square raster of bytes, with pixels of a thousandth of a degree.
pub fn raster(side: u16, pixel: impl Fn(usize) -> u8) -> Band {
    let mut bytes = vec![1, 0, 0, 1, 0];
    bytes.extend([1e-3, -1e-3, 10.0, 45.0, 0.0, 0.0].into_iter().flat_map(f64::to_le_bytes));
    bytes.extend([&4326_u32.to_le_bytes()[..], &side.to_le_bytes(), &side.to_le_bytes(), &[4, 0]].concat());
    bytes.extend((0..usize::from(side).pow(2)).map(pixel));
    Band::read(bytes).unwrap().unwrap()
}

fn projection(level: Level) -> Job {
    let indexes: Vec<u64> = (0..1024).map(|k| level.slots() / 3 + k).collect();
    Box::new(move || {
        let mut centers = Points::default();
        level.centers(&indexes, &mut centers);
        centers.x
    })
}

fn distances(target: Level) -> Job {
    let shape = polygon();
    let options = distance::DistanceOptions {
        base: 1,
        target,
        region: None,
        use_spheroid: true,
        signed: false,
        max_distance: None,
    };
    Box::new(move || {
        let mut all = Vec::new();
        let keep = |batch: &dggs_core::walk::Batch| {
            all.extend(&batch.values);
            Ok(())
        };
        distance::transform(&shape, &options, &Work::default(), keep).unwrap();
        all
    })
}

fn quantized(mosaic: &Mosaic) -> Layer {
    let method = "bilinear".parse().unwrap();
    let options = QuantizeOptions {
        resolution: None,
        grid: GridKind::Disdyakis,
        method,
        region: None,
        void_edges: false,
    };
    let quantizer = Quantizer::new(mosaic, &options, &NoCrs, &Work::default()).unwrap();
    let mut pairs = Vec::new();
    quantizer
        .run(&Work::default(), |batch| {
            pairs.extend(batch.iter());
            Ok(())
        })
        .unwrap();
    Layer::from_sorted(quantizer.level, pairs)
}

fn covariances() -> Job {
    let variogram: Variogram = r#"{"model": "exponential", "psill": 1, "range": 90}"#.parse().unwrap();
    Box::new(move || {
        let mut squares: Vec<f64> = (0..2048).map(|k| f64::from(k) / 999.0).collect();
        simd::vectorized(
            #[inline(always)]
            || variogram.correlate(&mut squares, 0.9),
        );
        squares
    })
}

fn solves() -> Job {
    let tangent = Tangent::at(Vec3::from_degrees(10.0, 45.0));
    let place =
        |k: f64| tangent.unproject(Vec3::new((k * 0.754_877).fract(), (k * 0.569_840).fract(), 0.0) * 300.0);
    let values: Vec<f64> = (0..1000).map(f64::from).collect();
    let samples =
        Samples::new(&values.iter().map(|&k| place(k)).collect::<Vec<_>>(), &values, &Work::default())
            .unwrap();
    let variogram = r#"{"model": "spherical", "psill": 1, "range": 90}"#.parse().ok();
    let options = Kriging { variogram, neighbors: 48, search: Search::Nearest, ..Kriging::default() };
    Box::new(move || {
        cross_validate(&samples, &options, &Work::default()).unwrap().iter().map(|e| e.value).collect()
    })
}

pub fn jobs() -> Vec<(&'static str, Job)> {
    let level = Level::new(GridKind::Disdyakis, 14).unwrap();
    let mosaic = Mosaic::single(raster(300, |at| (at * at % 251) as u8)).unwrap();
    let layer = quantized(&mosaic);
    vec![
        ("projection", projection(level)),
        ("point-to-arc distances", distances(level)),
        ("interpolation", Box::new(move || quantized(&mosaic).into_values())),
        ("gradients", Box::new(move || terrain::slope(&layer, &Work::default()).unwrap().into_values())),
        ("covariances", covariances()),
        ("small solves", solves()),
    ]
}
