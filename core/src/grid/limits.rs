//! The limits on work, with hints at a resolution that would fit.

use super::Level;
use crate::work::Work;
use crate::{Error, Result};

/// An area of this many cells holds the centre of one, unless it is a sliver.
const CELLS_IN_SMALL_AREA: f64 = 16.0;
/// More than any grid has resolutions. It keeps an infinite excess from overflowing.
const MOST_STEPS: f64 = 100.0;

impl Work<'_> {
    /// Refuses to stream about `cells` cells of `level` if that passes the limit.
    pub fn check_cells(&self, cells: f64, level: Level) -> Result<()> {
        if cells <= self.max_cells {
            return Ok(());
        }
        Err(Error::limit(
            format!("about {cells:.0} cells of {level} would pass dggs.max_cells ({:.0})", self.max_cells),
            fitting_resolution(level, cells / self.max_cells, "dggs.max_cells"),
        ))
    }

    /// [`Self::check_memory`] for `bytes` that grow with the cells of `level`. Its hint names a resolution.
    pub fn check_map_memory(&self, bytes: f64, level: Level) -> Result<()> {
        self.check_memory(bytes).map_err(|error| {
            Error::limit(error.message, fitting_resolution(level, bytes / self.max_memory, "dggs.max_memory"))
        })
    }

    /// Tells the user that a non-empty input was too small to hold the centre of a cell.
    pub fn notice_no_cells(&self, level: Level, area: f64) {
        let finer = level.kind().resolution_for(area / CELLS_IN_SMALL_AREA).max(level.resolution() + 1);
        let hint = match level.at(finer) {
            Ok(_) => format!("Try the finer resolution {finer}."),
            Err(_) => "This is the finest resolution of the grid.".to_owned(),
        };
        self.host.notice(&format!("no cell of {level} is in the area, which is {area:.1} m2"), &hint);
    }
}

impl Level {
    /// The finest level with `excess` times fewer cells, or fewer still.
    pub(crate) fn coarser_by(self, excess: f64) -> Result<Self> {
        let steps = (excess.ln() / (self.aperture() as f64).ln()).ceil().min(MOST_STEPS) as i32;
        self.at(self.resolution() - steps)
    }
}

fn fitting_resolution(level: Level, excess: f64, setting: &str) -> String {
    match level.coarser_by(excess) {
        Ok(fits) => {
            format!(
                "Resolution {} would fit. Or use a smaller area, or have a superuser raise {setting}.",
                fits.resolution()
            )
        }
        Err(_) => format!("Use a smaller area, or have a superuser raise {setting}."),
    }
}
