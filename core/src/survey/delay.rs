//! Removes the delay between a log's positions and its heights.
//!
//! Monitors often store a height with a position that is some metres off along the track. On a slope,
//! passes in opposite directions then disagree by twice that way times the slope, and a DEM has stripes.
//! So the disagreement is regressed on the slope that each pass measures along itself.

use crate::Result;
use crate::geometry::Vec3;
use crate::geostat::Variogram;
use crate::geostat::search::{Found, Query, Tree};
use crate::geostat::solve::{Data, Neighborhoods, Systems};
use crate::stats::dot;
use crate::work::Work;

/// Headings and slopes are taken over at least this many metres before and after a point.
const REACH: f64 = 6.0;
/// Opposite passes further apart than this many metres say too little of each other.
const APART: f64 = 60.0;
/// A greater delay, in metres, is no delay.
const LONGEST: f64 = 30.0;
/// A machine that needs more points for that way is standing.
const MOST_STEPS: usize = 100;
/// A step whose square is so many times that of the reach is a gap in the log.
const GAP_SQUARED: f64 = 6.0;
/// A stretch is straight if its ends are this share of its length apart.
const STRAIGHT: f64 = 0.95;
/// So many points are compared with the opposite passes, and at least so many must find one.
const PROBES: usize = 2000;
const LEAST_PROBES: usize = 200;
/// The cosine of 154 degrees.
const OPPOSITE: f64 = -0.9;

/// The heading and the rise per metre at each point. Both are zero where the track is not straight.
fn courses(points: &[Vec3], heights: &[f64]) -> (Vec<Vec3>, Vec<f64>) {
    let course = |i: usize| {
        let is_far = |&other: &usize| points[i].chord2(points[other]) > REACH * REACH;
        let before = (0..i).rev().take(MOST_STEPS).find(is_far);
        let after = (i..points.len()).take(MOST_STEPS).find(is_far);
        let is_near = |&other: &usize| points[i].chord2(points[other]) < GAP_SQUARED * REACH * REACH;
        let [from, to] = [before, after].map(|end| end.filter(is_near).unwrap_or(i));
        let way = points[to] - points[from];
        let is_straight =
            way.norm() > STRAIGHT * ((points[i] - points[from]).norm() + (points[to] - points[i]).norm());
        if is_straight {
            (way.unit(), (heights[to] - heights[from]) / way.norm())
        } else {
            Default::default()
        }
    };
    (0..points.len()).map(course).unzip()
}

/// The metres by which the heights belong ahead, and the share of the passes' disagreement that this explains.
fn regress(
    points: &[Vec3],
    heights: &[f64],
    headings: &[Vec3],
    slopes: &[f64],
    work: &Work,
) -> Result<Option<[f64; 2]>> {
    let tree = Tree::new(points.iter().copied(), work.stop)?;
    let mut probes = Neighborhoods::default();
    let mut ids = Vec::new();
    let mut found = Found::default();
    for id in (0..points.len()).step_by(points.len().div_ceil(PROBES)) {
        work.stop.check()?;
        let is_opposite = |other: u32| headings[other as usize].dot(headings[id]) < OPPOSITE;
        let query = Query { max_distance: APART, ..Query::any(points[id], 8) }.keeping(is_opposite);
        tree.spread(&query, &mut found, &mut probes.ids);
        probes.close(points[id]);
        ids.push(id);
    }
    let variogram = Variogram::of_ground();
    let [misses, turns] = [heights, slopes].map(|values| {
        let data = Data::new(values, None);
        let mut estimates = Vec::new();
        Systems::new(&variogram, points).estimate(&probes, &data, &mut estimates);
        let differences = ids.iter().zip(estimates).map(|(&id, estimate)| values[id] - estimate.value);
        differences.filter(|difference| !difference.is_nan()).collect::<Vec<f64>>()
    });
    let delay = dot(&misses, &turns) / dot(&turns, &turns);
    let explained = delay * dot(&misses, &turns) / dot(&misses, &misses);
    Ok((misses.len() >= LEAST_PROBES && delay.abs() < LONGEST).then_some([delay, explained]))
}

/// Moves the points along the track to where their heights belong, and returns by how many metres ahead.
/// Nothing moves unless the delay explains most of the disagreement between passes.
pub fn remove_delay(points: &mut [Vec3], heights: &[f64], work: &Work) -> Result<Option<f64>> {
    let (headings, slopes) = courses(points, heights);
    let shift = |points: &mut [Vec3], metres: f64| {
        points.iter_mut().zip(&headings).for_each(|(point, &heading)| *point = *point + heading * metres);
    };
    let Some([delay, _]) = regress(points, heights, &headings, &slopes, work)?.filter(|fit| fit[1] > 0.5)
    else {
        return Ok(None);
    };
    shift(points, delay);
    // The ground is not straight over the whole delay, so a little of it is left.
    let rest = regress(points, heights, &headings, &slopes, work)?.map_or(0.0, |fit| fit[0]);
    shift(points, rest);
    Ok(Some(delay + rest))
}
