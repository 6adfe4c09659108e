//! The error function: objectives scaled from 0 to 1, squared, weighted and summed.

use crate::grid::Cell;
use crate::work::{HeapSize, Work};
use crate::{Error, Result, check, stats};

/// Its square is finite.
const LARGEST_OBJECTIVE: f64 = 1e150;
/// In a growing list, and as serialized text.
const BYTES_PER_NUMBER: f64 = 24.0;

/// Adds one objective's share to `errors`. A constant objective adds none, and neither does a missing one.
pub fn add_errors(
    errors: &mut [f64],
    values: impl Iterator<Item = f64> + Clone,
    weight: f64,
    maximize: bool,
) {
    let (min, max) = stats::min_max(values.clone());
    if max > min {
        for (error, value) in errors.iter_mut().zip(values) {
            let scaled = (value - min) / (max - min);
            // Among known values, an unknown one counts as the worst.
            let miss = if scaled.is_nan() {
                1.0
            } else if maximize {
                1.0 - scaled
            } else {
                scaled
            };
            *error += weight * miss * miss;
        }
    }
}

/// Cells with any number of objectives, from which the best is picked.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct Candidates {
    cells: Vec<i64>,
    /// One row for each cell, as bits, so that a missing objective survives serialization.
    objectives: Vec<u64>,
    weights: Vec<f64>,
    maximize: Vec<bool>,
}

impl Candidates {
    /// A missing objective is NaN.
    pub fn push(
        &mut self,
        cell: Cell,
        objectives: &[f64],
        weights: &[f64],
        maximize: &[bool],
        work: &Work,
    ) -> Result<()> {
        if objectives.is_empty() || weights.len() != objectives.len() || maximize.len() != objectives.len() {
            return Err(Error::invalid(
                format!(
                    "objectives, weights and maximize have {}, {} and {} elements",
                    objectives.len(),
                    weights.len(),
                    maximize.len()
                ),
                "Give one weight and one flag for each objective.",
            ));
        }
        weights
            .iter()
            .try_for_each(|&weight| check::between("weight", weight, 0.0, check::MAX_WEIGHT).map(drop))?;
        objectives.iter().filter(|value| !value.is_nan()).try_for_each(|&value| {
            check::between("objective", value, -LARGEST_OBJECTIVE, LARGEST_OBJECTIVE).map(drop)
        })?;
        let objectives = objectives.iter().map(|value| value.to_bits()).collect();
        self.merge(
            &Self {
                cells: vec![cell.into()],
                objectives,
                weights: weights.to_vec(),
                maximize: maximize.to_vec(),
            },
            work,
        )
    }

    /// Takes in other rows, which must have the same grid, weights and directions.
    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        if self.cells.is_empty() {
            self.weights.clone_from(&other.weights);
            self.maximize.clone_from(&other.maximize);
        }
        if let Some((&own, &theirs)) = self.cells.first().zip(other.cells.first()) {
            Cell::from_stored(own).level().require_same_grid(Cell::from_stored(theirs).level())?;
            if self.weights != other.weights || self.maximize != other.maximize {
                return Err(Error::invalid(
                    "weights or maximize differ between rows",
                    "Use the same for all rows of a group.",
                ));
            }
        }
        work.check_memory(
            BYTES_PER_NUMBER * (self.objectives.len() + other.objectives.len() + self.cells.len()) as f64,
        )?;
        self.cells.extend(&other.cells);
        self.objectives.extend(&other.objectives);
        Ok(())
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("numbers and flags serialize")
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Self {
        serde_json::from_slice(bytes).expect("these bytes come from to_bytes")
    }

    /// The cell with the least error. Of equal ones, the first in cell order.
    pub fn best(&self) -> Option<(Cell, f64)> {
        let mut errors = vec![0.0; self.cells.len()];
        for (k, (&weight, &maximize)) in self.weights.iter().zip(&self.maximize).enumerate() {
            let values =
                self.objectives[k..].iter().step_by(self.weights.len()).map(|&bits| f64::from_bits(bits));
            add_errors(&mut errors, values, weight, maximize);
        }
        let scored = self.cells.iter().map(|&cell| Cell::from_stored(cell)).zip(errors);
        scored.min_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)))
    }
}

impl HeapSize for Candidates {
    fn heap_size(&self) -> usize {
        self.cells.heap_size() + self.objectives.heap_size()
    }
}
