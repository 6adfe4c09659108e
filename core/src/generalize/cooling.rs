//! How the temperature falls, and how the costs fade in.
//!
//! The costs of area and shape are hundreds of times that of changing one cell. Counted in full from the start,
//! they would wipe out every small or ragged patch before its outline could adapt. So the search minimizes a
//! softened energy, which becomes the true one at the end.

use super::cost::{Objective, Softening};
use super::graph::CELL_AREA;

/// Shares of the cooling. Between two of them, each quantity below changes geometrically.
const KNOTS: [f64; 4] = [0.0, 0.4, 0.8, 1.0];
// These are in units of the usual cost of one change. They were fitted to soil and land cover maps.
const TEMPERATURE: [f64; 4] = [1.0, 0.32, 0.26, 0.1];
/// What a small patch gains by one more cell.
const GROWTH: [f64; 4] = [0.018, 0.2, 3.5, 22.0];
/// What a ragged patch gains by one side less.
const TENSION: [f64; 4] = [0.17, 0.7, 3.0, 30.0];
/// The cells by which a class is off when one more costs as much as a usual change.
const LOOSENESS: [f64; 4] = [180.0, 280.0, 400.0, 1.5];
/// From this share on, the true energy counts.
const TRUE_FROM: f64 = 0.96;

#[derive(Clone, Copy)]
pub struct Stage {
    pub temperature: f64,
    pub softening: Softening,
}

#[derive(Clone, Copy)]
pub struct Cooling {
    /// What each quantity's unit comes to on one map.
    unit: Stage,
}

impl Cooling {
    /// `usual` is the cost of a typical change of class.
    pub fn new(objective: &Objective, usual: f64) -> Self {
        let slack = objective.per_excess * (CELL_AREA as f64).powi(2) / usual;
        let softening = Softening { area: usual / objective.growth(), tension: usual, slack, cap: 1.0 };
        Self { unit: Stage { temperature: usual, softening } }
    }

    /// `share` runs from 0 to 1.
    pub fn at(&self, share: f64) -> Stage {
        let knot = KNOTS[1..3].partition_point(|&knot| knot <= share);
        let along = (share - KNOTS[knot]) / (KNOTS[knot + 1] - KNOTS[knot]);
        let value = |values: [f64; 4]| values[knot] * (values[knot + 1] / values[knot]).powf(along);
        let softened = Softening {
            area: (self.unit.softening.area * value(GROWTH)).min(1.0),
            tension: self.unit.softening.tension * value(TENSION),
            slack: self.unit.softening.slack * value(LOOSENESS),
            cap: 1.0,
        };
        Stage {
            temperature: self.unit.temperature * value(TEMPERATURE),
            softening: if share > TRUE_FROM { Softening::NONE } else { softened },
        }
    }
}
