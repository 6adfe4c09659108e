//! Which part of the globe a mosaic covers, and how large its pixels are there.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::frame::project;
use super::rect::Rect;
use super::{Crs, Frame, Mosaic};
use crate::Result;
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{Cap, Vec3};
use crate::work::Stop;

/// A piece is small enough for nine points to bound it, and for the walk to skip what is off the raster.
const LONGEST_PIECE_PIXELS: i64 = 256;
const LONGEST_PIECE_METRES: f64 = 500_000.0;
/// So many are transformed in one call.
const PIECES_PER_BATCH: usize = 1024;
/// The share by which a piece may reach beyond the cap of its nine points.
const BULGE: f64 = 0.05;
/// Radians, some 130 km.
const CUT_MARGIN: f64 = 0.02;
/// The share by which x may miss being proportional to longitude.
const CYLINDER_TOLERANCE: f64 = 1e-4;
/// Half a turn within this of 180 is counted in degrees.
const DEGREE_TOLERANCE: f64 = 0.1;

pub(super) struct Footprint {
    /// Together they hold every pixel.
    pub caps: Arc<[Cap]>,
    /// The square metres of a pixel near the middle.
    pub pixel_area: f64,
    /// By how much x differs between two names of one place, as it does by 360 in degrees.
    pub period: Option<f64>,
}

fn lattice(rect: Rect, fractions: [f64; 3]) -> impl Iterator<Item = [f64; 2]> {
    let along = move |k: usize| fractions.map(|part| rect.min[k] as f64 + part * rect.size()[k] as f64);
    along(1).into_iter().flat_map(move |y| along(0).map(|x| [x, y]))
}

impl Footprint {
    pub fn new(mosaic: &Mosaic, crs: &dyn Crs, stop: Stop) -> Result<Self> {
        let frame = &mosaic.frame;
        let mut found = None;
        for place in lattice(mosaic.bounds, [0.5, 0.25, 0.75]) {
            if let Some(steps) = frame.ground_steps(crs, &[place])?[0] {
                found = Some((place, steps));
                break;
            }
        }
        let (place, [column, row]) = found.ok_or_else(|| frame.not_on_earth())?;
        let pixel = column.norm().max(row.norm());
        let shortest = mosaic.rects().map(|rect| rect.size()[0].min(rect.size()[1])).max().unwrap_or(1);
        let size = (4 * shortest).min(LONGEST_PIECE_PIXELS).min((LONGEST_PIECE_METRES / pixel) as i64).max(1);
        let mut pieces = FxHashMap::<_, Rect>::default();
        for rect in mosaic.rects() {
            stop.check()?;
            for key in rect.squares(size) {
                let piece = rect.meet(Rect::square(key, size));
                pieces.entry(key).and_modify(|known| *known = known.join(piece)).or_insert(piece);
            }
        }
        let mut caps = Vec::new();
        for pieces in pieces.into_values().collect::<Vec<_>>().chunks(PIECES_PER_BATCH) {
            stop.check()?;
            let points: Vec<_> = pieces.iter().flat_map(|&piece| lattice(piece, [0.0, 0.5, 1.0])).collect();
            for positions in frame.positions(crs, &points)?.chunks(9) {
                let on_earth: Vec<Vec3> = positions.iter().flatten().copied().collect();
                // A piece on the rim of a world map reaches further than the points that are on Earth.
                let unseen = if on_earth.len() < 9 { 4.0 * size as f64 * pixel / MEAN_RADIUS } else { 0.0 };
                let cap = Cap::around(&on_earth);
                caps.extend((!on_earth.is_empty()).then(|| cap.grown(BULGE * cap.radius + unseen)));
            }
        }
        let period = period(frame, place, &caps, crs)?;
        Ok(Self { caps: caps.into(), pixel_area: column.cross(row).norm(), period })
    }
}

/// Finds out by trial whether the map is a cylinder on which the raster passes or touches the cut.
fn period(frame: &Frame, place: [f64; 2], caps: &[Cap], crs: &dyn Crs) -> Result<Option<f64>> {
    let near_cut = |cap: &Cap| cap.center.x < cap.radius && cap.center.y.abs() <= cap.radius + CUT_MARGIN;
    let back = project(crs, frame.srid, frame.positions(crs, &[place])?.into_iter().flatten())?;
    let comes_back =
        back.iter().all(|back| (back[0] - frame.coordinates(place)[0]).abs() < frame.pixel_size());
    if comes_back && !caps.iter().any(near_cut) {
        return Ok(None);
    }
    let probes = [(90.0, 10.0), (-90.0, 10.0), (90.0, 60.0), (-90.0, 60.0), (179.0, 10.0), (-179.0, 10.0)];
    let images = project(crs, frame.srid, probes.into_iter().map(|(lon, lat)| Vec3::from_degrees(lon, lat)))?;
    let [half, high, most] = [0, 2, 4].map(|i| images[i][0] - images[i + 1][0]);
    let is_cylinder = (high / half - 1.0).abs() < CYLINDER_TOLERANCE
        && (most / half - 358.0 / 180.0).abs() < CYLINDER_TOLERANCE;
    Ok(is_cylinder.then_some(if (half - 180.0).abs() < DEGREE_TOLERANCE { 360.0 } else { 2.0 * half.abs() }))
}
