//! Takes the teeth off a border, and keeps the areas on its two sides nearly as they are.

use geo::{Coord, LineString, Simplify};
use i_overlay::i_float::int::point::IntPoint;

use super::arcs::Arc;

/// A point is averaged with those within so many cells' sides along the border, three times over.
const REACH_SIDES: f64 = 1.6;
const PASSES: usize = 3;
/// But with no more than this share of a ring on either side, so that small patches do not shrink away.
const RING_SHARE: f64 = 0.09;
/// This share of the tolerance goes to dropping points.
const SIMPLIFIED: f64 = 0.02;

/// The mean of the points within `reach` of each. A line goes on beyond its ends as its own mirror image.
fn averaged(points: &[Coord], reach: usize, is_ring: bool) -> Vec<Coord> {
    let last = points.len() as isize - 1;
    let at = |k: isize| match k {
        _ if is_ring => points[k.rem_euclid(last) as usize],
        ..0 => points[0] * 2.0 - points[-k as usize],
        _ if k > last => points[last as usize] * 2.0 - points[(2 * last - k) as usize],
        _ => points[k as usize],
    };
    let reach = reach as isize;
    let mut sum = (-reach..reach).map(at).fold(Coord::zero(), |sum, p| sum + p);
    let mean = |k: isize| {
        let whole = sum + at(k + reach);
        sum = whole - at(k - reach);
        whole / (2 * reach + 1) as f64
    };
    (0..=last).map(mean).collect()
}

/// `side` is that of a cell, scaled as the tolerance is. The ends of a line stay.
pub fn smooth(arc: &Arc, side: f64, tolerance: f64) -> Vec<IntPoint> {
    let corners: Vec<Coord> =
        arc.points.iter().map(|p| Coord { x: f64::from(p.x), y: f64::from(p.y) }).collect();
    let norm = |p: Coord| p.x.hypot(p.y);
    let mut points: Vec<Coord> =
        corners.windows(2).flat_map(|pair| [pair[0], (pair[0] + pair[1]) / 2.0]).collect();
    points.push(corners[corners.len() - 1]);
    let steps = (points.len() - 1) as f64;
    let step = points.windows(2).map(|pair| norm(pair[1] - pair[0])).sum::<f64>() / steps;
    let is_closed = corners[0] == corners[corners.len() - 1];
    let reach =
        (REACH_SIDES * side / step).ceil().min(steps * if is_closed { RING_SHARE } else { 0.25 }) as usize;
    let blurred = |points: &[Coord]| {
        (0..PASSES).fold(points.to_vec(), |all, _| averaged(&all, reach, arc.is_free_ring))
    };
    // Averaging pulls a bend inward. A second time it pulls as far again, which tells how far to push back.
    let once = blurred(&points);
    let twice = blurred(&once);
    let limit = (1.0 - SIMPLIFIED) * tolerance;
    for (point, (&once, twice)) in points.iter_mut().zip(once.iter().zip(twice)) {
        let way = once * 2.0 - twice - *point;
        *point = *point + way * (limit / norm(way)).min(1.0);
    }
    let kept = LineString(points).simplify(SIMPLIFIED * tolerance.min(side).min(step * steps));
    let mut result: Vec<IntPoint> =
        kept.coords().map(|p| IntPoint::new(p.x.round() as i32, p.y.round() as i32)).collect();
    let last = result.len() - 1;
    if !arc.is_free_ring {
        result[0] = arc.points[0];
    }
    result[last] = if arc.is_free_ring { result[0] } else { arc.points[arc.points.len() - 1] };
    result
}
