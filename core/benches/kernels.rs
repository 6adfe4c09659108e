//! Pairs of benchmarks named `.../ours` and `.../peer`. benches/run.py prints their ratios.

#![allow(missing_docs, reason = "criterion makes a public function")]

mod workloads;

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use dggs_core::GridKind;
use dggs_core::geometry::Vec3;
use dggs_core::grid::Level;
use dggs_core::simd::on_baseline;
use dggs_core::walk::{Mode, Selection, cover_set};
use dggs_core::work::Work;
use h3o::geom::{ContainmentMode, TilerBuilder};

fn pair<A, B>(criterion: &mut Criterion, name: &str, ours: impl Fn() -> A, peer: impl Fn() -> B) {
    let mut group = criterion.benchmark_group(name);
    group.bench_function("ours", |bencher| bencher.iter(&ours));
    group.bench_function("peer", |bencher| bencher.iter(&peer));
    group.finish();
}

fn kernels(criterion: &mut Criterion) {
    for (name, job) in workloads::jobs() {
        pair(criterion, name, &job, || on_baseline(&job));
    }
}

fn isea3h(criterion: &mut Criterion) {
    let level = Level::new(GridKind::Isea3h, 20).unwrap();
    let oracle = rs4dggs::isea3h();
    let places: Vec<[f64; 2]> =
        (0..1000).map(f64::from).map(|k| [(k * 137.5) % 360.0 - 180.0, k * 0.17 - 85.0]).collect();
    let ours = || {
        places
            .iter()
            .map(|&[lon, lat]| level.cell(level.locate(Vec3::from_degrees(lon, lat))))
            .collect::<Vec<_>>()
    };
    let peer =
        || places.iter().map(|&[lon, lat]| oracle.zone_from_geo(lat, lon, 20).unwrap()).collect::<Vec<_>>();
    pair(criterion, "isea3h point to cell", ours, peer);
    let cells = ours();
    let zones = peer();
    let ours = || cells.iter().map(|cell| cell.lon_lat()[0]).sum::<f64>();
    pair(criterion, "isea3h cell to centre", ours, || {
        zones.iter().map(|zone| zone.centroid().lon).sum::<f64>()
    });
}

fn h3_cover(criterion: &mut Criterion) {
    let level = Level::new(GridKind::H3, 9).unwrap();
    let shape = workloads::polygon();
    let ours = || {
        let cells =
            cover_set(&Selection::shape(level, &shape, Mode::Center).unwrap(), &Work::default()).unwrap();
        cells.iter().map(|index| black_box(level.cell(index))).max()
    };
    let peer = || {
        let mut tiler = TilerBuilder::new(h3o::Resolution::Nine)
            .containment_mode(ContainmentMode::ContainsCentroid)
            .build();
        tiler.add(geo::Polygon::new(workloads::ring().into(), Vec::new())).unwrap();
        tiler.into_coverage().max()
    };
    pair(criterion, "h3 cover", ours, peer);
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    targets = kernels, isea3h, h3_cover
}
criterion_main!(benches);
