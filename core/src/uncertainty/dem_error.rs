//! Equally likely versions of a DEM, from what is known of its errors, as in Abd Aziz's chapter 5.

use crate::geometry::{Shape, Tangent, Vec3};
use crate::geostat::simulate::{Field, field_of_scores};
use crate::geostat::{Draws, Model, Samples, Variogram};
use crate::layer::Layer;
use crate::work::Work;
use crate::{Error, Result, check, stats};

const NEIGHBORS: usize = 16;
/// Without a stated range, errors are correlated over the width of so many cells.
const DEFAULT_RANGE_CELLS: f64 = 10.0;
/// Keeps a field of zeros from dividing by zero.
const LEAST_SPREAD: f64 = 1e-100;

/// What is known of a DEM's errors.
pub enum ErrorSource<'a> {
    /// Points whose Z is the true elevation.
    Reference(&'a Shape),
    /// What the DEM's maker states.
    Stated {
        /// Metres, as a root mean square.
        rmse: f64,
        /// Metres over which errors are correlated.
        range: Option<f64>,
    },
}

impl<'a> ErrorSource<'a> {
    /// Exactly one of `reference` and `rmse` must be given.
    pub fn new(reference: Option<&'a Shape>, rmse: Option<f64>, range: Option<f64>) -> Result<Self> {
        let hint =
            "Pass reference if you have surveyed points, and else the rmse that the DEM's maker states.";
        match (reference, rmse) {
            (Some(_), None) if range.is_some() => {
                Err(Error::invalid("error_range goes with rmse: reference points show their own range", hint))
            }
            (Some(reference), None) => Ok(Self::Reference(reference)),
            (None, Some(rmse)) => Ok(Self::Stated {
                rmse: check::between("rmse", rmse, 0.0, check::MAX_VALUE)?,
                range: range
                    .map(|range| check::between("error_range", range, check::MIN_LENGTH, check::MAX_LENGTH))
                    .transpose()?,
            }),
            (None, None) => Err(Error::invalid("neither reference nor rmse is given", hint)),
            (Some(_), Some(_)) => Err(Error::invalid("both reference and rmse are given", hint)),
        }
    }
}

/// The reference less the DEM, at the points that lie on it.
fn measured_errors(elevation: &Layer, reference: &Shape, work: &Work) -> Result<Samples> {
    let heights = reference.heights("reference")?;
    let places = &reference.vertices;
    let error =
        |i: usize| Some((places[i], heights[i] - elevation.get(elevation.level().locate(places[i]))?));
    let found = work.map_chunks(places.len(), crate::layer::LOOK_UP_NANOS, |range| {
        Ok(range.filter_map(error).collect())
    })?;
    let (on_dem, errors): (Vec<Vec3>, Vec<f64>) = found.into_iter().unzip();
    let counts = format!("{} of the {} reference points", errors.len(), places.len());
    let hint = "Check the points' SRID, and that they overlap the DEM.";
    if errors.len() < 3 {
        return Err(Error::invalid(format!("only {counts} lie on the DEM, and at least 3 must"), hint));
    }
    if errors.len() < places.len() {
        work.host.notice(&format!("only {counts} lie on the DEM; the others are left out"), hint);
    }
    errors.iter().try_for_each(|&error| {
        check::between("the DEM's error", error, -check::MAX_VALUE, check::MAX_VALUE).map(drop)
    })?;
    Samples::new(&on_dem, &errors, work)
}

/// Hands `emit` each realization: the DEM plus a field of errors.
pub fn simulate_dem(
    elevation: &Layer,
    source: &ErrorSource,
    draws: Draws,
    work: &Work,
    emit: impl FnMut(i32, Layer) -> Result<()>,
) -> Result<()> {
    if draws.check(elevation.len() as f64, elevation.level(), work)? == 0 {
        return Ok(());
    }
    Field::check_memory(elevation.len() as f64, NEIGHBORS, elevation.level(), work)?;
    let plus = |draws: Vec<f64>, error: &dyn Fn(f64) -> f64| {
        elevation
            .with_values(draws.into_iter().zip(elevation.values()).map(|(draw, z)| z + error(draw)).collect())
    };
    match *source {
        ErrorSource::Reference(reference) => {
            let errors = measured_errors(elevation, reference, work)?;
            let (field, scores) = field_of_scores(elevation, &errors, None, NEIGHBORS, draws, work)?;
            field.draw(work, |values| plus(values, &|score| scores.value(score)), emit)
        }
        ErrorSource::Stated { rmse, range } => {
            let level = elevation.level();
            let variogram = Variogram::unit(
                Model::Exponential,
                0.0,
                range.unwrap_or(DEFAULT_RANGE_CELLS * level.typical_area().sqrt()),
            );
            let tangent = Tangent::at(level.center(elevation.cells().index_at(elevation.len() / 2)));
            let no_data = Samples::of_distinct(tangent, Vec::new(), Vec::new());
            let finish = |values: Vec<f64>| {
                // Every realization has exactly the stated error, and no bias unless it is one cell.
                let bias = if values.len() > 1 { stats::mean(&values) } else { 0.0 };
                let square =
                    values.iter().map(|value| (value - bias).powi(2)).sum::<f64>() / values.len() as f64;
                let scale = rmse / square.sqrt().max(LEAST_SPREAD);
                plus(values, &|draw| (draw - bias) * scale)
            };
            Field::new(elevation, &no_data, &variogram, NEIGHBORS, draws, work)?.draw(work, finish, emit)
        }
    }
}
