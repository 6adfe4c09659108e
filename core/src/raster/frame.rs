//! Where a raster's pixels lie on Earth.

use std::rc::Rc;

use super::Fits;
use crate::geometry::{Vec3, ellipsoid};
use crate::simd::vectorized;
use crate::{Error, Result};

pub const WGS84: i32 = 4326;
/// Frames agree if they are within this many pixels of each other, that many pixels away.
const SAME_PLACE: f64 = 0.01;
const FAR_PIXELS: f64 = 1000.0;
/// A global raster's outer pixels overhang the map. Numbers beyond these are no degrees.
const MOST_LONGITUDE: f64 = 540.0;
const MOST_LATITUDE: f64 = 120.0;
/// Ground steps are measured over so many pixels to each side.
const PROBE: f64 = 0.05;

/// The caller's knowledge of coordinate systems. It is only used on the thread that started the work.
pub trait Crs {
    /// Transforms points between two SRIDs. A point with no image becomes NaN.
    fn transform(&self, points: &mut [[f64; 2]], from: i32, to: i32) -> Result<()>;

    /// The stand-ins for transformations that earlier rasters have left, if they still hold.
    fn fits(&self) -> Rc<Fits> {
        Rc::default()
    }
}

/// The affine map from a pixel's column and row to coordinates. Pixel `(0, 0)` covers `[0, 1) x [0, 1)`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frame {
    /// The key of its CRS in `spatial_ref_sys`.
    pub srid: i32,
    /// The outer corner of pixel `(0, 0)`.
    pub origin: [f64; 2],
    /// The change of the coordinates from one column to the next.
    pub column_step: [f64; 2],
    /// The same for rows. In a north-up raster its y is negative.
    pub row_step: [f64; 2],
}

pub(super) fn project(crs: &dyn Crs, srid: i32, points: impl Iterator<Item = Vec3>) -> Result<Vec<[f64; 2]>> {
    let mut points: Vec<[f64; 2]> = points.map(Vec3::to_degrees).collect();
    if srid != WGS84 {
        crs.transform(&mut points, WGS84, srid)?;
    }
    Ok(points)
}

impl Frame {
    pub(super) fn check(self) -> Result<Self> {
        let numbers =
            [self.origin, self.column_step, self.row_step, [1.0 / self.determinant(), self.determinant()]];
        let is_default = self.origin == [0.0; 2]
            && self.column_step == [1.0, 0.0]
            && self.row_step.map(f64::abs) == [0.0, 1.0];
        if self.srid <= 0 {
            Err(Error::invalid(
                "the raster has SRID 0, so it has no CRS and its place on Earth is unknown",
                "Give it its SRID with ST_SetSRID, or load it with raster2pgsql -s.",
            ))
        } else if !numbers.as_flattened().iter().all(|number| number.is_finite())
            || (is_default && self.srid != WGS84)
        {
            Err(Error::invalid(
                format!(
                    "the raster has no usable georeference: its corner is {:?}, its pixel {:?}",
                    self.origin,
                    [self.column_step[0], self.row_step[1]]
                ),
                "Set its corner and pixel size with ST_SetGeoReference.",
            ))
        } else {
            Ok(self)
        }
    }

    /// Whether the frames agree but for the digits that file formats round.
    pub fn is_near(&self, other: &Self) -> bool {
        let is_kept = |place: [f64; 2]| {
            self.pixel(other.coordinates(place))
                .iter()
                .zip(place)
                .all(|(moved, own)| (moved - own).abs() < SAME_PLACE)
        };
        [[0.0, 0.0], [FAR_PIXELS, 0.0], [0.0, FAR_PIXELS]].into_iter().all(is_kept)
    }

    pub(super) fn determinant(&self) -> f64 {
        self.column_step[0] * self.row_step[1] - self.column_step[1] * self.row_step[0]
    }

    /// The shorter side of a pixel, in the units of the CRS.
    pub(super) fn pixel_size(&self) -> f64 {
        let length = |[x, y]: [f64; 2]| x.hypot(y);
        self.determinant().abs() / length(self.column_step).max(length(self.row_step))
    }

    pub(super) fn coordinates(&self, [column, row]: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| self.origin[axis] + column * self.column_step[axis] + row * self.row_step[axis])
    }

    #[inline(always)]
    pub(super) fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let x = x - self.origin[0];
        let y = y - self.origin[1];
        let scale = 1.0 / self.determinant();
        [
            (x * self.row_step[1] - y * self.row_step[0]) * scale,
            (y * self.column_step[0] - x * self.column_step[1]) * scale,
        ]
    }

    /// Replaces coordinates by their columns and rows.
    pub(super) fn to_pixels(self, points: &mut [[f64; 2]]) {
        vectorized(
            #[inline(always)]
            move || {
                for point in points {
                    *point = self.pixel(*point);
                }
            },
        );
    }

    /// Where these columns and rows are, for those that are on Earth.
    pub(super) fn positions(&self, crs: &dyn Crs, pixels: &[[f64; 2]]) -> Result<Vec<Option<Vec3>>> {
        let mut points: Vec<[f64; 2]> = pixels.iter().map(|&pixel| self.coordinates(pixel)).collect();
        if self.srid != WGS84 {
            crs.transform(&mut points, self.srid, WGS84)?;
        }
        let position = |&[lon, lat]: &[f64; 2]| {
            (lon.abs() <= MOST_LONGITUDE && lat.abs() <= MOST_LATITUDE)
                .then(|| Vec3::from_degrees(lon, lat.clamp(-90.0, 90.0)))
        };
        Ok(points.iter().map(position).collect())
    }

    /// The ground steps, in metres, of one column and of one row at each of these places.
    pub fn ground_steps(&self, crs: &dyn Crs, places: &[[f64; 2]]) -> Result<Vec<Option<[Vec3; 2]>>> {
        let cross = |&[x, y]: &[f64; 2]| [[x - PROBE, y], [x + PROBE, y], [x, y - PROBE], [x, y + PROBE]];
        let positions = self.positions(crs, &places.iter().flat_map(cross).collect::<Vec<_>>())?;
        let step = |a: Option<Vec3>, b: Option<Vec3>| {
            Some((ellipsoid::to_metres(b?) - ellipsoid::to_metres(a?)) * (0.5 / PROBE))
        };
        let steps = |p: &[Option<Vec3>]| {
            Some([step(p[0], p[1])?, step(p[2], p[3])?]).filter(|[a, b]| a.cross(*b).norm() > 0.0)
        };
        Ok(positions.chunks(4).map(steps).collect())
    }

    /// The error for a raster of which no pixel can be placed.
    pub fn not_on_earth(&self) -> Error {
        Error::invalid(
            format!("the raster's corner {:?} is not on Earth in SRID {}", self.origin, self.srid),
            "If its coordinates are metres or feet, give it its true SRID with ST_SetSRID.",
        )
    }
}
