//! The ground that drains to an outlet.

use super::flow::Paths;
use crate::geometry::ellipsoid::{self, MEAN_RADIUS};
use crate::geometry::flat::Polygon;
use crate::geometry::{Points, Shape, Vec3, chord2_of};
use crate::layer::{ABSENT, Layer, outline_of};
use crate::work::Work;
use crate::{Error, Result, check};

/// By default an outlet moves by up to so many sides of a cell.
const SNAP_SIDES: f64 = 2.0;
/// A watershed is not cut off by an edge within so many sides of its outlet.
const MOUTH_SIDES: f64 = 5.0;

/// Numbers the basins from the largest down. Those under `min_area` square metres are all 0.
pub fn basins(elevation: &Layer, min_area: Option<f64>, work: &Work) -> Result<Layer> {
    let min_area = check::non_negative("min_area", min_area.unwrap_or(0.0))?;
    let paths = Paths::through_sinks(elevation, work)?;
    let areas = &paths.areas;
    let mut outlets: Vec<usize> =
        (0..areas.len()).filter(|&at| paths.next[at] == ABSENT && areas[at] >= min_area).collect();
    work.sort_by(&mut outlets, |&a, &b| areas[b].total_cmp(&areas[a]).then(a.cmp(&b)))?;
    let mut numbers = vec![0_u32; areas.len()];
    outlets.iter().zip(1..).for_each(|(&at, number)| numbers[at] = number);
    let number = |at: usize| (paths.next[at] == ABSENT).then(|| f64::from(numbers[at]));
    Ok(elevation.with_values(paths.upstream(number, work)?))
}

fn is_within(metres: f64, a: Vec3, b: Vec3) -> bool {
    a.chord2(b) <= chord2_of((metres / MEAN_RADIUS).min(std::f64::consts::PI))
}

/// The cell of the point, and those within `snap` metres of it.
fn candidates(elevation: &Layer, centers: &Points, point: Vec3, snap: f64) -> Result<Vec<usize>> {
    let own = elevation.cells().position(elevation.level().locate(point));
    let near = (0..centers.len()).filter(|&at| is_within(snap, centers.get(at), point));
    let found: Vec<usize> = near.chain(own).collect();
    match centers.iter().min_by(|a, b| a.chord2(point).total_cmp(&b.chord2(point))) {
        Some(nearest) if found.is_empty() => Err(Error::invalid(
            format!("the outlet is {:.0} m off the DEM", ellipsoid::distance(point, nearest)),
            "Check its SRID and the order of longitude and latitude, or use a larger snap.",
        )),
        _ => Ok(found),
    }
}

/// What drains through the cell with the largest flow within `snap` metres of the outlet. `None` if an input is empty.
pub fn watershed(
    elevation: &Layer,
    outlet: &Shape,
    snap: Option<f64>,
    work: &Work,
) -> Result<Option<Vec<Polygon>>> {
    let side = elevation.level().typical_area().sqrt();
    let snap = check::non_negative("snap", snap.unwrap_or(SNAP_SIDES * side))?;
    outlet.require_points("outlet")?;
    let Some(point) = outlet.only_point()? else { return Ok(None) };
    let centers = elevation.centers(work)?;
    let candidates = candidates(elevation, &centers, point, snap)?;
    let paths = Paths::through_sinks(elevation, work)?;
    let Some(mouth) = candidates.into_iter().max_by(|&a, &b| paths.areas[a].total_cmp(&paths.areas[b]))
    else {
        return Ok(None);
    };
    let inside = paths.upstream(|at| (at == mouth).then_some(1.0), work)?;
    let is_cut = |at: usize| {
        inside[at] == 1.0
            && paths.drains[at].is_at_edge
            && !is_within(MOUTH_SIDES * side, centers.get(at), centers.get(mouth))
    };
    if (0..inside.len()).any(is_cut) {
        work.host.notice(
            "the watershed reaches the edge of the DEM, so it may be cut off",
            "Use a DEM that reaches beyond the ridges around.",
        );
    }
    outline_of(&elevation.with_values(inside), work).map(Some)
}
