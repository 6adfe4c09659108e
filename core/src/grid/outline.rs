//! Turns a cell's side into points that follow it, as arcs and on a flat map alike.

use crate::geometry::flat::is_pole;
use crate::geometry::{Edge, Vec3};

/// A side is cut into at most this many steps.
pub const STEPS: i64 = 256;
/// The tolerances that [`trace`] explains: shares of the side's length, and radians.
const OFF_ARC_SHARE: f64 = 1e-6;
const OFF_ARC_RADIANS: f64 = 1.5e-11;
const OFF_MAP_SHARE: f64 = 1e-3;
/// An arc whose squared length is less than this share of its squared way from the axis meets them all.
const SHORT_ARC: f64 = 1e-5;

/// Appends the points of the side. `at` gives the point at a step from 0 to [`STEPS`].
///
/// A stretch is halved while the side strays from its great circle by more than a millionth of the side,
/// or from its straight line in longitude and latitude by more than a thousandth. The test treats both
/// ends alike, so the cell that runs the side backwards gets the same points.
pub fn trace(at: impl Fn(i64) -> Vec3, out: &mut Vec<Vec3>) {
    let a = at(0);
    let b = at(STEPS);
    halve(&at, (0, a), (STEPS, b), (a - b).norm(), out);
    out.push(b);
}

fn halve(at: &impl Fn(i64) -> Vec3, a: (i64, Vec3), b: (i64, Vec3), length: f64, out: &mut Vec<Vec3>) {
    let steps = b.0 - a.0;
    if steps > 1 {
        let middle = (a.0 + steps / 2, at(a.0 + steps / 2));
        let (first, last) = if a.1.key() < b.1.key() { (a.1, b.1) } else { (b.1, a.1) };
        let normal = Edge::new(first, last).normal;
        // A tenth of a millimetre is close enough for any cell.
        let strays = |p: Vec3| normal.dot(p - first).abs() > (OFF_ARC_SHARE * length).max(OFF_ARC_RADIANS);
        // The quarters catch a side that is S-shaped about its middle.
        let bends = || {
            strays(middle.1) || (steps >= 4 && (strays(at(a.0 + steps / 4)) || strays(at(b.0 - steps / 4))))
        };
        if is_pole(middle.1) || bends_on_the_map(first, last, normal, length) || bends() {
            halve(at, a, middle, length, out);
            halve(at, middle, b, length, out);
            return;
        }
    }
    out.push(a.1);
}

fn bends_on_the_map(a: Vec3, b: Vec3, normal: Vec3, length: f64) -> bool {
    // Short arcs far from the poles are straight on the map, and arcs that end at a pole are meridians.
    let is_short = a.chord2(b) < SHORT_ARC * (a.x * a.x + a.y * a.y);
    if is_short || is_pole(a) || is_pole(b) {
        return false;
    }
    let [lon_a, lat_a] = a.to_radians();
    let [lon_b, lat_b] = b.to_radians();
    let turn =
        (lon_b - lon_a + std::f64::consts::PI).rem_euclid(std::f64::consts::TAU) - std::f64::consts::PI;
    [0.25, 0.5, 0.75].into_iter().any(|t| {
        let drawn = Vec3::from_radians(lon_a + t * turn, lat_a + t * (lat_b - lat_a));
        normal.dot(drawn - a).abs() > OFF_MAP_SHARE * length
    })
}
