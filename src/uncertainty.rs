//! The errors of DEMs, targeted resampling and soil loss.

use dggs_core::geometry::{Shape, wkb};
use dggs_core::geostat::Draws;
use dggs_core::layer::Layer;
use dggs_core::uncertainty::{self, Ensemble, ErrorSource, Factor, LsOptions, Pass, Spread};

use crate::geostat::Realization;
use crate::pg::{Halt, Reply, Rows, State, Unused, work};

#[apply(sql_function)]
fn simulate_dem(
    mut rows: Rows<Realization>,
    elevation: Layer,
    reference: Option<Shape>,
    rmse: Option<f64>,
    error_range: Option<f64>,
    draws: Draws,
) -> Reply<()> {
    let source = ErrorSource::new(reference.as_ref(), rmse, error_range)?;
    let emit = |realization, layer| rows.push(Realization { realization, layer });
    Ok(uncertainty::simulate_dem(&elevation, &source, draws, &work(), emit)?)
}

#[apply(sql_function)]
fn ensemble_step(mut state: State<Ensemble>, layer: Option<Layer>) -> Reply<State<Ensemble>> {
    if let Some(layer) = layer {
        state.push(layer, &work())?;
    }
    Ok(state)
}

#[apply(sql_function)]
fn ensemble_combine(mut state: State<Ensemble>, other: State<Ensemble>) -> Reply<State<Ensemble>> {
    state.merge(&other, &work())?;
    Ok(state)
}

#[apply(sql_function)]
fn ensemble_serialize(state: State<Ensemble>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes(&work())?)
}

#[apply(sql_function)]
fn ensemble_deserialize(bytes: Box<[u8]>, _unused: Unused) -> Reply<State<Ensemble>> {
    Ok(State::temporary(Ensemble::from_bytes(&bytes, &work())?))
}

columns!(Spread { mean: Layer, variance: Layer, ci95: Layer });

#[apply(sql_function)]
fn ensemble_final(state: State<Ensemble>) -> Reply<Spread> {
    state.finish().ok_or(Halt::Null)
}

#[apply(sql_function)]
fn resample_regions(variance: Layer, threshold: f64) -> Reply<Vec<u8>> {
    Ok(wkb::multipolygon(&uncertainty::resample_regions(&variance, threshold, &work())?))
}

#[apply(columns)]
struct NewPass {
    pass: i32,
    geom: Vec<u8>,
    length: f64,
    minutes: f64,
    transfer: f64,
}

#[apply(sql_function)]
fn resample_passes(
    mut rows: Rows<NewPass>,
    regions: Shape,
    passes: Shape,
    speed: f64,
    turn_speed: f64,
) -> Reply<()> {
    let route = uncertainty::resample_passes(&regions, &passes, speed, turn_speed, &work())?;
    for (pass, Pass { path, length, minutes, transfer }) in (1..).zip(route) {
        rows.push(NewPass { pass, geom: wkb::line(&path), length, minutes, transfer })?;
    }
    Ok(())
}

#[apply(sql_function)]
fn slope_uncertainty(elevation: Layer, variance: Layer) -> Reply<Layer> {
    Ok(uncertainty::slope_uncertainty(&elevation, &variance, &work())?)
}

arguments!(LsOptions { m: f64, n: f64, coefficient: Option<f64> });

#[apply(sql_function)]
fn ls_factor(elevation: Layer, options: LsOptions) -> Reply<Layer> {
    Ok(uncertainty::ls_factor(&elevation, &options, &work())?)
}

#[apply(sql_function)]
fn times_number(loss: Layer, name: String, factor: f64) -> Reply<Layer> {
    Ok(Factor::Number(factor).times(&name, &loss, &work())?)
}

#[apply(sql_function)]
fn times_layer(loss: Layer, name: String, factor: Layer) -> Reply<Layer> {
    Ok(Factor::Layer(factor).times(&name, &loss, &work())?)
}
