//! The grids against the implementations that define them.

use crate::geometry::{Vec3, ellipsoid};
use crate::testing::*;
use crate::{Cell, GridKind};

#[test]
fn all_reference_rows_agree() {
    let Some(table) = shared("reference/grid-cells.csv") else { return };
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|line| line.split(',').collect()).collect();
    assert_eq!(rows.len(), 1840);
    for row in rows {
        let grid = row[0].parse().unwrap();
        let resolution = row[1].parse().unwrap();
        let number = |i: usize| row[i].parse().unwrap();
        let cell = Cell::at(number(2), number(3), resolution, grid).unwrap();
        assert_eq!(cell.native_id(), row[4], "{row:?}");
        assert_eq!(Cell::from_native_id(row[4], grid, Some(resolution)).unwrap(), cell);
        let off = ellipsoid::distance(cell.center(), Vec3::from_degrees(number(5), number(6)));
        assert!(off < 0.02, "{row:?}: {off} m");
    }
}

#[test]
fn isea3h_agrees_with_rs4dggs() {
    let oracle = rs4dggs::isea3h();
    let mut rng = rng(3);
    for level in GridKind::Isea3h.levels() {
        for cell in awkward_cells(level).into_iter().map(|index| level.cell(index)) {
            let zone = oracle.zone_from_text(&cell.native_id()).unwrap();
            let off = ellipsoid::distance(
                cell.center(),
                Vec3::from_degrees(zone.centroid().lon, zone.centroid().lat),
            );
            assert!(off < 0.02, "{cell}: {off} m");
            assert_eq!(zone.is_pentagon(), cell.neighbors().len() == 5);
        }
        for [lon, lat] in (0..300).map(|_| anywhere(&mut rng).to_degrees()) {
            let cell = Cell::at(lon, lat, level.resolution(), GridKind::Isea3h).unwrap();
            let zone = oracle.zone_from_geo(lat, lon, level.resolution() as u8).unwrap();
            assert_eq!(cell.native_id(), zone.text_id());
            assert!(
                zone.neighbors()
                    .iter()
                    .all(|next| cell.neighbors().iter().any(|own| own.native_id() == next.text_id())),
                "{cell}"
            );
        }
    }
}

#[test]
fn disdyakis_is_on_the_rtea_projection() {
    // The id of a fine RTEA3H cell tells its rhombus and its place in the plane. There, the centre of one
    // of our cells must be the mean of its corners.
    let oracle = rs4dggs::rtea3h();
    let level = GridKind::Disdyakis.levels().nth(3).unwrap();
    let mut checked = 0;
    let plane = |p: Vec3| {
        let [lon, lat] = p.to_degrees();
        let id = oracle.zone_from_geo(lat, lon, 32).unwrap().text_id();
        let parts = id.split('-').collect::<Vec<_>>();
        let side = 3_i64.pow(16);
        let block = i64::from_str_radix(parts[1], 16).unwrap();
        (
            parts[0].to_owned(),
            Vec3::new((block % side) as f64, (block / side) as f64, 0.0) * (1.0 / side as f64),
        )
    };
    for index in all_cells(level).step_by(7) {
        let mut corners = Vec::new();
        level.corners(index, &mut corners);
        let (rhombus, center) = plane(level.center(index));
        let corners = corners.into_iter().map(plane).collect::<Vec<_>>();
        if corners.iter().all(|corner| corner.0 == rhombus) {
            let mean = corners.iter().fold(Vec3::default(), |sum, corner| sum + corner.1 * (1.0 / 3.0));
            assert!((mean - center).norm() < 1e-7, "cell {index}: {mean:?} {center:?}");
            checked += 1;
        }
    }
    assert!(checked > 500);
}

#[test]
fn h3_agrees_with_h3o() {
    for level in GridKind::H3.levels() {
        for cell in awkward_cells(level).into_iter().map(|index| level.cell(index)) {
            let theirs: h3o::CellIndex = cell.native_id().parse().unwrap();
            let parent = theirs.resolution().pred().and_then(|coarser| theirs.parent(coarser));
            assert_eq!(cell.parent().map(Cell::native_id), parent.map(|parent| parent.to_string()));
            let mut disk: Vec<String> = theirs
                .grid_disk::<Vec<_>>(1)
                .iter()
                .filter(|&&next| next != theirs)
                .map(ToString::to_string)
                .collect();
            disk.sort();
            assert_eq!(cell.neighbors().into_iter().map(Cell::native_id).collect::<Vec<_>>(), disk);
            // h3o measures on a sphere, and its formula loses its digits on cells of some square metres.
            let is_near = (cell.area() / theirs.area_m2() - 1.0).abs() < 0.0091;
            assert!(is_near || level.resolution() > 11, "{cell}");
        }
    }
}
