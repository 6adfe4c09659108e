//! How points spread: their middle, their hull and their diameter.

use geo::{ConvexHull, MultiPoint};
use rustc_hash::FxHashMap;

use super::{Vec3, ellipsoid};
use crate::work::Stop;
use crate::{Result, stats};

/// The point of the sphere whose coordinates are the medians of those of `places`.
pub fn middle(places: &[Vec3]) -> Vec3 {
    let median = |axis: fn(&Vec3) -> f64| stats::median(&mut places.iter().map(axis).collect::<Vec<_>>());
    let middle = Vec3::new(median(|p| p.x), median(|p| p.y), median(|p| p.z));
    if middle.norm() > super::vector::NO_DIRECTION { middle.unit() } else { places[0] }
}

/// The corners of the convex hull of points of a plane, counter-clockwise, as positions in `flat`.
/// There must be a point.
pub fn convex_hull(flat: &[[f64; 2]]) -> Vec<usize> {
    let ring = flat.iter().copied().collect::<MultiPoint>().convex_hull().into_inner().0;
    let bits = |point: [f64; 2]| point.map(f64::to_bits);
    let mut positions: FxHashMap<_, usize> =
        ring.coords().map(|corner| (bits([corner.x, corner.y]), 0)).collect();
    for (at, &point) in flat.iter().enumerate() {
        positions.entry(bits(point)).and_modify(|position| *position = at);
    }
    let mut hull: Vec<usize> = ring.coords().map(|corner| positions[&bits([corner.x, corner.y])]).collect();
    hull.dedup();
    // The ring repeats its first corner.
    hull.truncate((hull.len() - 1).max(1));
    hull
}

/// The most metres between two of `places`, of which there must be one.
pub fn diameter(places: &[Vec3], stop: Stop) -> Result<f64> {
    let points: Vec<Vec3> = places.iter().map(|&p| ellipsoid::to_metres(p)).collect();
    let middle = points.iter().fold(Vec3::default(), |sum, &p| sum + p * (1.0 / points.len() as f64));
    let mut order: Vec<(f64, usize)> = points.iter().map(|&p| (p - middle).norm()).zip(0..).collect();
    order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    // Two points are no further apart than the sum of their ways to the middle.
    let mut longest = 0.0;
    let mut ends = (0, 0);
    for (i, &(reach, a)) in order.iter().enumerate() {
        stop.check()?;
        for &(other, b) in &order[..i] {
            if reach + other <= longest {
                break;
            }
            let length = (points[a] - points[b]).norm();
            if length > longest {
                longest = length;
                ends = (a, b);
            }
        }
    }
    Ok(ellipsoid::distance(places[ends.0], places[ends.1]))
}
