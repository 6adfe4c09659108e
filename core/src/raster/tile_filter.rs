//! Which tiles of a table a region needs.

use std::cell::RefCell;

use super::frame::project;
use super::{Band, Crs, Frame};
use crate::geometry::{Cap, Shape};
use crate::{Result, stats};

/// A wider region, in radians, may have no simple box in a projected CRS.
const WIDEST_REGION: f64 = 0.1;
/// The circle around the region is transformed at so many points, and is this much wider to allow for that.
const RIM_POINTS: u32 = 32;
const RIM_ALLOWANCE: f64 = 1.05;
/// Sampling beside a void reads so many pixels away.
const MARGIN_PIXELS: f64 = 5.0;
/// The region must be so many of its radii from the poles and from 180 degrees.
const DATE_LINE_MARGIN: f64 = 1.5;

/// West, south, east and north, in the coordinates of a raster.
type Envelope = [f64; 4];

/// Keeps the tiles with pixels that cells centred in a region can use, in whatever SRID they are.
pub struct TileFilter<'a> {
    cap: Cap,
    crs: &'a dyn Crs,
    /// The box around the cap in each SRID so far, if it has one.
    boxes: RefCell<Vec<(i32, Option<Envelope>)>>,
}

impl<'a> TileFilter<'a> {
    /// `reach` is the angle by which cells reach past their centres.
    pub fn new(region: &Shape, reach: f64, crs: &'a dyn Crs) -> Self {
        Self { cap: Cap::around(&region.vertices).grown(reach), crs, boxes: RefCell::default() }
    }

    fn box_in(&self, srid: i32) -> Result<Option<Envelope>> {
        let Cap { center, radius } = self.cap;
        // Keep away from the poles and from 180 degrees.
        let to_date_line = if center.x < 0.0 { center.y.abs() } else { center.x.hypot(center.y) };
        if radius > WIDEST_REGION || to_date_line < DATE_LINE_MARGIN * radius {
            return Ok(None);
        }
        let rim = project(self.crs, srid, Cap { center, radius: RIM_ALLOWANCE * radius }.rim(RIM_POINTS))?;
        let [(west, east), (south, north)] =
            [0, 1].map(|axis| stats::min_max(rim.iter().map(|point| point[axis])));
        // A raster in degrees may count longitudes up to 360.
        let turn = if (-180.0..0.0).contains(&west) { 360.0 } else { 0.0 };
        let is_sound = rim.as_flattened().iter().all(|number| number.is_finite());
        Ok(is_sound.then_some([west, south, east + turn, north]))
    }

    /// The box that tiles like those of `frame` must meet, or `None` if any may be needed.
    pub fn envelope(&self, frame: &Frame) -> Result<Option<Envelope>> {
        let known = self.boxes.borrow().iter().find(|known| known.0 == frame.srid).map(|known| known.1);
        let plain = known.map_or_else(|| self.box_in(frame.srid), Ok)?;
        if known.is_none() {
            self.boxes.borrow_mut().push((frame.srid, plain));
        }
        let pixel: f64 =
            [frame.column_step, frame.row_step].as_flattened().iter().map(|step| step.abs()).sum();
        let margin = MARGIN_PIXELS * pixel;
        Ok(plain
            .map(|[west, south, east, north]| [west - margin, south - margin, east + margin, north + margin]))
    }

    /// Whether the tile meets its [`Self::envelope`].
    pub fn keeps(&self, tile: &Band) -> Result<bool> {
        let Some([west, south, east, north]) = self.envelope(&tile.frame)? else { return Ok(true) };
        let [width, height] = [tile.width as f64, tile.height as f64];
        let corners = [[0.0, 0.0], [width, 0.0], [0.0, height], [width, height]]
            .map(|pixel| tile.frame.coordinates(pixel));
        let [(left, right), (bottom, top)] =
            [0, 1].map(|axis| stats::min_max(corners.map(|corner| corner[axis])));
        Ok(left <= east && right >= west && bottom <= north && top >= south)
    }
}
