//! Finds the cells that have no outline on a raster's map: those across its cut, or off its rim.

use std::sync::Arc;

use super::Crs;
use super::frame::project;
use crate::geometry::Cap;
use crate::grid::CellSet;
use crate::walk::{Selection, Walk};
use crate::work::Work;
use crate::{Result, stats};

/// A disc is judged by its centre and so many points on its edge.
const RIM_POINTS: u32 = 16;
/// On a whole disc, however flattened, one step along the edge is at most 0.2 of its size. A jump is more.
const LONGEST_STEP: f64 = 0.3;
/// The share of its size by which the centre of a whole disc may lie off the middle of its image.
const MOST_SHIFT: f64 = 0.2;
/// A wider disc, in radians, is too bent on most maps to tell.
const WIDEST_DISC: f64 = 0.3;

/// A raster's map projection.
pub(super) struct Map<'a> {
    pub crs: &'a dyn Crs,
    pub srid: i32,
    /// As in `Footprint`.
    pub period: Option<f64>,
}

impl Map<'_> {
    /// Whether the disc is in one piece on the map.
    fn keeps_whole(&self, disc: Cap) -> Result<bool> {
        if disc.radius > WIDEST_DISC {
            return Ok(false);
        }
        let mut rim = project(self.crs, self.srid, disc.rim(RIM_POINTS).chain([disc.center]))?;
        if !rim.as_flattened().iter().all(|number| number.is_finite()) {
            return Ok(false);
        }
        let center = rim.pop().expect("the centre came last");
        if let Some(period) = self.period {
            rim.iter_mut().for_each(|image| image[0] -= period * ((image[0] - center[0]) / period).round());
        }
        let [(west, east), (south, north)] =
            [0, 1].map(|axis| stats::min_max(rim.iter().map(|image| image[axis])));
        let apart =
            |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]) / (east - west).hypot(north - south);
        let mut steps = rim.iter().zip(rim.iter().cycle().skip(1)).map(|(&a, &b)| apart(a, b));
        let middle = [west.midpoint(east), south.midpoint(north)];
        Ok(steps.all(|step| step <= LONGEST_STEP) && apart(center, middle) <= MOST_SHIFT)
    }

    /// The selected cells within reach of the `footprint` that may be torn. The others are surely whole.
    pub fn torn_cells(&self, selection: &Selection, footprint: &Arc<[Cap]>, work: &Work) -> Result<CellSet> {
        let reach = selection.level.cell_radius();
        let all = Cap::around(&footprint.iter().map(|piece| piece.center).collect::<Vec<_>>());
        let widest_piece = footprint.iter().map(|piece| piece.radius).fold(0.0, f64::max);
        if self.keeps_whole(all.grown(widest_piece + 2.0 * reach))? {
            return Ok(CellSet::default());
        }
        Walk { selection, stop: work.stop }.search(footprint.clone(), |near, cap| {
            let disc = cap.grown(reach);
            let near: Arc<[Cap]> = near.iter().copied().filter(|piece| piece.meets(disc)).collect();
            Ok((!near.is_empty() && !self.keeps_whole(disc)?).then_some(near))
        })
    }
}
