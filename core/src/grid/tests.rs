use std::collections::BTreeSet;

use geographiclib_rs::{Geodesic, InverseGeodesic, PolygonArea, Winding};
use proptest::prelude::*;
use rand::Rng;

use crate::geometry::ellipsoid::{self, EARTH_AREA};
use crate::geometry::{Edge, Points, Vec3};
use crate::grid::{Level, compact};
use crate::layer::Layer;
use crate::testing::*;
use crate::work::Work;
use crate::{Cell, GridKind};

fn each_cell(check: impl Fn(Level, u64)) {
    all_levels().for_each(|level| awkward_cells(level).into_iter().for_each(|index| check(level, index)));
}

fn area_on_wgs84(outline: &[Vec3]) -> f64 {
    let geodesic = Geodesic::wgs84();
    let mut polygon = PolygonArea::new(&geodesic, Winding::CounterClockwise);
    outline.iter().map(|p| p.to_degrees()).for_each(|[lon, lat]| polygon.add_point(lat, lon));
    polygon.compute(true).1
}

#[test]
fn a_mesh_has_the_corners_of_each_cell() {
    for level in all_levels() {
        for (k, index) in awkward_cells(level).into_iter().take(24).enumerate() {
            // All the descendants of one cell, or a run that is no family.
            let count = level.aperture().pow(k as u32 % 4).min(level.slots()) + u64::from(k % 5 == 0);
            let first = index / count * count;
            let indexes: Vec<u64> =
                (first..level.slots().min(first + count)).filter(|&index| level.exists(index)).collect();
            let mesh = level.mesh(&indexes);
            assert_eq!(mesh.rings().count(), indexes.len());
            for (&index, ring) in indexes.iter().zip(mesh.rings()) {
                let mut corners = Vec::new();
                level.corners(index, &mut corners);
                assert_eq!(
                    ring.iter().map(|&i| mesh.points.get(i as usize)).collect::<Vec<_>>(),
                    corners,
                    "{level} {index}"
                );
            }
        }
    }
}

#[test]
fn counts_and_areas_add_up_to_the_globe() {
    for level in all_levels().filter(|level| level.count() < 50_000) {
        let areas: Vec<f64> = all_cells(level).map(|index| level.area(index)).collect();
        assert_eq!(areas.len() as u64, level.count(), "{level}");
        approx::assert_relative_eq!(areas.iter().sum::<f64>(), 5.100_656_217_240_88e14, max_relative = 1e-9);
        if level.aperture() == 3 {
            assert_eq!(level.count(), 10 * 3_u64.pow(level.resolution() as u32) + 2);
            assert_eq!(all_cells(level).filter(|&index| level.neighbors(index).len() == 5).count(), 12);
        }
    }
}

/// The summed area of the flat triangles between the corners of a cell's descendants.
fn faceted_area(level: Level, index: u64, depth: i32) -> f64 {
    let fine = level.at(level.resolution() + depth).unwrap();
    let facet = |index: u64| {
        let mut corners = Vec::new();
        fine.corners(index, &mut corners);
        let [a, b, c] = [0, 1, 2].map(|k| ellipsoid::to_metres(corners[k]));
        0.5 * (b - a).cross(c - a).norm()
    };
    level.below(index, fine).map(facet).sum()
}

#[test]
fn true_areas_agree_within_a_millionth() {
    for level in GridKind::Disdyakis.levels() {
        let depth = (26 - level.resolution()).min(6);
        let mut checked = 0;
        for index in awkward_cells(level).into_iter().step_by(7) {
            // Each level of facets leaves a quarter of the error, so two of them give the limit.
            let area = (4.0 * faceted_area(level, index, depth)
                - faceted_area(level, index, (depth - 1).max(0)))
                / 3.0;
            // Beside a face's right angle sides curve at every size, and the finest cells have too few facets.
            let face = index / level.coarsest().span(level);
            let right_angle = level.finest().center((0..25).fold(face, |at, _| 4 * at + 1));
            if depth == 6
                || level.center(index).angle(right_angle) * 16_f64.powi(depth) > 1e6 * level.cell_radius()
            {
                assert!((area / level.area(index) - 1.0).abs() < 1e-6, "{level} {index}: {area}");
                checked += 1;
            }
        }
        assert!(checked > 10, "{level}");
    }
}

fn precise_area(outline: &[Vec3], center: Vec3) -> f64 {
    if outline[0].angle(center) > 3e-4 {
        return area_on_wgs84(outline);
    }
    let flat: Vec<Vec3> = outline.iter().map(|&p| ellipsoid::Tangent::at(center).project(p)).collect();
    0.5 * (0..flat.len()).map(|i| flat[i].cross(flat[(i + 1) % flat.len()]).z).sum::<f64>()
}

#[test]
fn outlines_have_the_cells_area_and_run_counter_clockwise() {
    each_cell(|level, index| {
        // Two grids take latitudes as spherical, which distorts areas on WGS84 by up to 0.9%.
        let spherical = matches!(level.kind(), GridKind::Isea3hDggrid | GridKind::Isea3hCanada);
        let drawn = 2e-5 + 1e-3 / level.spacing() + if level.spacing() > 1e4 { 1e-4 } else { 0.0 };
        let error = precise_area(&level.outline(index), level.center(index)) / level.area(index) - 1.0;
        assert!(error.abs() < drawn + if spherical { 0.0091 } else { 0.0 }, "{level} {index}: {error}");
    });
}

#[test]
fn a_centre_maps_back_and_batches_agree() {
    for level in all_levels() {
        let cells = awkward_cells(level);
        let mut centers = Points::default();
        level.centers(&cells, &mut centers);
        for (&index, center) in cells.iter().zip(centers.iter()) {
            assert_eq!(center, level.center(index), "{level} {index}");
            assert_eq!(level.locate(center), index, "{level}");
        }
    }
}

#[test]
fn neighbours_are_mutual_and_share_their_side_exactly() {
    each_cell(|level, index| {
        for (k, next) in level.neighbors(index).into_iter().enumerate() {
            let back = level.neighbors(next).iter().position(|&back| back == index).expect("mutual");
            let mut side = Vec::new();
            let mut reverse = Vec::new();
            level.side(index, k, &mut side);
            level.side(next, back, &mut reverse);
            reverse.reverse();
            assert_eq!(side, reverse, "{level} {index} side {k}");
        }
    });
}

#[test]
fn points_just_inside_the_outline_are_in_the_cell() {
    each_cell(|level, index| {
        let center = level.center(index);
        let outline = level.outline(index);
        for &p in outline.iter().step_by(1 + outline.len() / 8) {
            assert!(p.angle(center) <= level.cell_radius(), "{level} {index}");
            assert_eq!(level.locate((p * 0.99 + center * 0.01).unit()), index, "{level}");
        }
    });
}

#[test]
fn a_ring_is_the_cells_that_share_a_corner() {
    each_cell(|level, index| {
        let corners = |index| level.outline(index).iter().map(|p| p.key()).collect::<BTreeSet<_>>();
        if level.aperture() == 4 && level.resolution() % 5 == 2 {
            let own = corners(index);
            let mut disk = compact::disk(level.cell(index), 5, &Work::default()).unwrap();
            disk.retain(|&next| next != index && !corners(next).is_disjoint(&own));
            let mut ring = level.ring(index).to_vec();
            ring.sort_unstable();
            assert_eq!(ring, disk, "{level} {index}");
        }
    });
}

#[test]
fn patches_give_every_cell_its_true_ring() {
    for level in
        all_levels().filter(|level| (15_000..150_000).contains(&level.count()) || level.count() == 590_492)
    {
        let layer = Layer::from_sorted(level, all_cells(level).map(|index| (index, index as f64)));
        let check = |patch: &crate::layer::Patch, seen: &mut usize| {
            for place in patch.present() {
                let ring: Vec<u64> = patch.ring(place).map(|next| patch.values[next] as u64).collect();
                assert_eq!(ring[..], level.ring(patch.values[place] as u64)[..], "{level}");
                *seen += 1;
            }
        };
        let mut total = 0;
        layer.patches(100.0, &Work::default(), check, |seen| total += seen).unwrap();
        assert_eq!(total, layer.len());
    }
}

#[test]
fn bounds_hold_all_descendants() {
    each_cell(|level, index| {
        let center = level.center(index);
        let inner = level.bound(index).center;
        for node in level.kind().levels().take_while(|node| node.resolution() <= level.resolution()) {
            let cap = node.bound(index / node.span(level));
            assert!(
                cap.center.angle(center).max(cap.center.angle(inner)) <= cap.radius,
                "{level} {index} in {node}"
            );
        }
    });
}

#[test]
fn children_tile_or_overlap_their_parent() {
    each_cell(|level, index| {
        let cell = level.cell(index);
        let children = cell.overlapping_children();
        assert!(children.iter().all(|child| child.overlapping_parents().contains(&cell)));
        assert!(
            cell.overlapping_parents().iter().all(|parent| parent.overlapping_children().contains(&cell)),
            "{cell}"
        );
        assert!(cell.parent().is_none_or(|parent| cell.overlapping_parents().contains(&parent)), "{cell}");
        let (Some(finer), sides) = (level.finer(), level.neighbors(index).len()) else { return };
        let expected = match level.aperture() {
            4 => 4,
            3 => 1 + sides,
            _ => 1 + 2 * sides,
        };
        assert_eq!(children.len(), expected, "{cell}");
        if level.aperture() != 7 {
            let share = |child: &Cell| {
                child.area() * finer.shares(child.index()).iter().find(|share| share.0 == index).unwrap().1
            };
            approx::assert_relative_eq!(
                children.iter().map(share).sum::<f64>(),
                cell.area(),
                max_relative = 1e-12
            );
        }
        assert!(level.aperture() != 4 || children.iter().all(|child| level.locate(child.center()) == index));
    });
}

#[test]
fn descendants_are_one_range_and_ids_come_back() {
    each_cell(|level, index| {
        let cell = level.cell(index);
        assert_eq!(cell.to_string().parse::<Cell>().unwrap(), cell);
        assert_eq!(
            Cell::try_from(i64::from(cell.last_descendant())).unwrap().ancestor(cell.resolution()).unwrap(),
            cell
        );
        assert!(i64::from(cell) > 0);
        for node in
            level.kind().levels().take_while(|node| node.resolution() <= level.resolution()).step_by(5)
        {
            let ancestor = cell.ancestor(node.resolution()).unwrap();
            for other in ancestor.neighbors().into_iter().chain([ancestor]) {
                assert_eq!((other..=other.last_descendant()).contains(&cell), other == ancestor);
                assert_eq!(other.contains(cell), other == ancestor);
            }
        }
    });
}

#[test]
fn compacting_a_whole_level_gives_the_roots() {
    for level in all_levels().filter(|level| level.count() < 6000) {
        let cells: Vec<Cell> = all_cells(level).map(|index| level.cell(index)).collect();
        let roots: Vec<Cell> =
            all_cells(level.coarsest()).map(|index| level.coarsest().cell(index)).collect();
        assert_eq!(compact::compact(cells.clone(), &Work::default()).unwrap(), roots);
        let holed = compact::compact(cells[1..].to_vec(), &Work::default()).unwrap();
        let mut back = Vec::new();
        compact::uncompact(holed, level.resolution(), &Work::default(), |level, indexes| {
            back.extend(indexes.iter().map(|&index| level.cell(index)));
            Ok(())
        })
        .unwrap();
        assert_eq!(back, cells[1..]);
    }
}

proptest! {
    #![proptest_config(seeded(20_000))]

    #[test]
    fn ground_distances_are_within_a_tenth_of_a_millimetre(seed: u64, exponent in -8.0..0.0, far in 0.05..0.1) {
        let mut rng = rng(seed);
        let p = anywhere(&mut rng);
        for q in [near(&mut rng, p, 10_f64.powf(exponent)), near(&mut rng, p, far)] {
            let [lon1, lat1] = p.to_degrees();
            let [lon2, lat2] = q.to_degrees();
            let exact: f64 = Geodesic::wgs84().inverse(lat1, lon1, lat2, lon2);
            prop_assert!((ellipsoid::distance(p, q) - exact).abs() < 1e-4, "{} {exact}", ellipsoid::distance(p, q));
        }
    }

    #[test]
    fn the_antipode_of_a_point_on_an_arc_is_nearest_to_an_end(seed: u64) {
        let mut rng = rng(seed);
        let a = anywhere(&mut rng);
        let b = near(&mut rng, a, 0.3);
        let far = -(a * 0.6 + b * 0.4).unit();
        prop_assert_eq!(Edge::new(a, b).nearest(far).1, b);
    }

    #[test]
    fn only_the_bits_of_real_cells_are_taken(bits: i64, grid in 14_i64..22) {
        for number in [bits, bits & ((1 << 58) - 1) | grid << 58] {
            if let Ok(cell) = Cell::try_from(number) {
                prop_assert_eq!(cell.level().cell(cell.level().locate(cell.center())), cell);
                prop_assert!(cell.area() < EARTH_AREA);
            }
        }
    }
}

#[test]
fn stencils_give_the_true_rings_across_the_borders_of_roots() {
    for level in crate::testing::field_levels() {
        let span = level.blocks().span(level);
        let mut blocks: Vec<u64> = awkward_cells(level).into_iter().map(|cell| cell / span).collect();
        blocks.dedup();
        for block in blocks.into_iter().filter(|&block| level.lattice(block).is_some()).step_by(2) {
            let mut cells: Vec<u64> =
                level.blocks().below(block, level).flat_map(|cell| level.ring(cell)).collect();
            cells.sort_unstable();
            cells.dedup();
            let layer = Layer::zeros(level, cells.iter().copied().collect());
            let check = |patch: &crate::layer::Patch, (): &mut ()| {
                let cell = |place: usize| cells[patch.positions[place] as usize];
                for place in patch.present().filter(|&place| cell(place) / span == block) {
                    assert!(patch.ring(place).map(cell).eq(level.ring(cell(place))), "{level} {block}");
                }
            };
            layer.patches(100.0, &Work::default(), check, drop).unwrap();
        }
    }
}

#[test]
fn the_subtrees_at_a_cap_hold_its_cells() {
    let mut rng = rng(1);
    for level in all_levels().filter(|level| level.resolution() % 4 == 1) {
        for cell in awkward_cells(level).into_iter().step_by(3) {
            let radius = level.cell_radius() * 3_f64.powi(rng.random_range(0..7));
            let cap = crate::geometry::Cap {
                center: near(&mut rng, level.center(cell), radius.min(0.5)),
                radius: 1.1 * radius,
            };
            let (node, subtrees) = level.subtrees_at(cap);
            assert!(subtrees.contains(&(cell / node.span(level))), "{level} {cell}");
        }
    }
}
