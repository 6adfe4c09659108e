//! The ground area of each pixel.

use super::{Band, Crs};
use crate::{Result, stats};

/// The share by which a CRS may distort areas and still be taken at its word.
const TRUE_AREA: f64 = 0.01;
/// Keeps a raster of one row or column from dividing by zero.
const LEAST_STEP: f64 = 1e-9;

impl Band {
    /// The square metres of a pixel, by its number, interpolated in a lattice.
    ///
    /// In a CRS in metres that distorts areas by less than 1%, such as UTM, all pixels have their nominal
    /// area. So five pixels of 10 m are exactly the 500 m2 that a user takes them for.
    pub fn pixel_areas(&self, crs: &dyn Crs) -> Result<impl Fn(usize) -> f64 + use<>> {
        let width = self.width;
        let size = [self.width, self.height];
        let [columns, rows] = size.map(|pixels| (pixels / 8).clamp(1, 64));
        let step = [(size[0] - 1) as f64 / columns as f64, (size[1] - 1) as f64 / rows as f64];
        let node = |at: usize| {
            [0.5 + (at % (columns + 1)) as f64 * step[0], 0.5 + (at / (columns + 1)) as f64 * step[1]]
        };
        let steps =
            self.frame.ground_steps(crs, &(0..(columns + 1) * (rows + 1)).map(node).collect::<Vec<_>>())?;
        let areas: Vec<Option<f64>> =
            steps.iter().map(|steps| steps.map(|[a, b]| a.cross(b).norm())).collect();
        let known = areas.iter().flatten().copied().collect::<Vec<_>>();
        let nominal = self.frame.determinant().abs();
        if known.is_empty() {
            return Err(self.frame.not_on_earth());
        }
        let is_true = known.iter().all(|area| (area / nominal - 1.0).abs() < TRUE_AREA);
        let mean = stats::mean(&known);
        let areas: Vec<f64> =
            areas.iter().map(|area| if is_true { nominal } else { area.unwrap_or(mean) }).collect();
        Ok(move |pixel: usize| {
            let x = (pixel % width) as f64 / step[0].max(LEAST_STEP);
            let y = (pixel / width) as f64 / step[1].max(LEAST_STEP);
            let column = (x as usize).min(columns - 1);
            let row = (y as usize).min(rows - 1);
            let between = |a: f64, b: f64, share: f64| a + (b - a) * share;
            let along = |at: usize| between(areas[at], areas[at + 1], x - column as f64);
            let at = row * (columns + 1) + column;
            between(along(at), along(at + columns + 1), y - row as f64)
        })
    }
}
