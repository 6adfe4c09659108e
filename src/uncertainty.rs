//! Simulation, targeted resampling and soil loss.

use dggs_core::geometry::{Shape, wkb};
use dggs_core::geostat::{self, Draws, Ensemble, ErrorSource, Samples, Variogram};
use dggs_core::grid::Level;
use dggs_core::layer::Layer;
use dggs_core::terrain::{self, Factor, LsOptions};

use crate::pg::{Arg, Call, Halt, Parsed, Record, Reply, Rows, State, work};

export!(simulate, simulate_dem, resample_regions, resample_passes, slope_uncertainty, ls_factor);
export!(ensemble_step, ensemble_combine, ensemble_serialize, ensemble_deserialize, ensemble_final);
export!(times_number, times_layer);

/// The arguments `realizations, seed`.
impl Arg for Draws {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(Self { realizations: call.take()?, seed: call.take()? })
    }
}

fn simulate(
    mut rows: Rows,
    samples: Samples,
    level: Level,
    region: Option<Shape>,
    variogram: Option<Parsed<Variogram>>,
    neighbors: i32,
    draws: Draws,
) -> Reply<()> {
    let (cells, variogram) = ((level, region.as_ref()), variogram.as_ref().map(|parsed| &parsed.0));
    Ok(geostat::simulate(&samples, cells, variogram, neighbors, draws, &work(), |number, layer| {
        rows.push([&number, &layer])
    })?)
}

fn simulate_dem(
    mut rows: Rows,
    elevation: Layer,
    reference: Option<Shape>,
    rmse: Option<f64>,
    range: Option<f64>,
    draws: Draws,
) -> Reply<()> {
    let source = ErrorSource::new(reference.as_ref(), rmse, range)?;
    Ok(geostat::simulate_dem(&elevation, &source, draws, &work(), |number, layer| {
        rows.push([&number, &layer])
    })?)
}

fn ensemble_step(mut state: State<Ensemble>, layer: Option<Layer>) -> Reply<State<Ensemble>> {
    layer.into_iter().try_for_each(|layer| state.push(layer, &work()))?;
    Ok(state)
}

fn ensemble_combine(mut state: State<Ensemble>, other: State<Ensemble>) -> Reply<State<Ensemble>> {
    state.merge(&other, &work())?;
    Ok(state)
}

fn ensemble_serialize(state: State<Ensemble>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes(&work())?)
}

fn ensemble_deserialize(bytes: Box<[u8]>) -> Reply<State<Ensemble>> {
    Ok(State::temporary(Ensemble::from_bytes(&bytes, &work())?))
}

fn ensemble_final(state: State<Ensemble>) -> Reply<Record<3>> {
    let [mean, variance, ci95] = state.finish().ok_or(Halt::Null)?;
    Record::new([&mean, &variance, &ci95])
}

fn resample_regions(variance: Layer, threshold: f64) -> Reply<Vec<u8>> {
    Ok(wkb::multipolygon(&geostat::resample_regions(&variance, threshold, &work())?))
}

fn resample_passes(mut rows: Rows, regions: Shape, passes: Shape, speed: f64, turn_speed: f64) -> Reply<()> {
    for (number, pass) in
        (1_i32..).zip(geostat::resample_passes(&regions, &passes, speed, turn_speed, &work())?)
    {
        rows.push([&number, &wkb::line(&pass.path), &pass.length, &pass.minutes, &pass.transfer])?;
    }
    Ok(())
}

fn slope_uncertainty(elevation: Layer, variance: Layer) -> Reply<Layer> {
    Ok(terrain::slope_uncertainty(&elevation, &variance, &work())?)
}

fn ls_factor(elevation: Layer, m: f64, n: f64, coefficient: Option<f64>) -> Reply<Layer> {
    Ok(terrain::ls_factor(&elevation, &LsOptions { m, n, coefficient }, &work())?)
}

fn times_number(loss: Layer, name: String, factor: f64) -> Reply<Layer> {
    Ok(Factor::Number(factor).times(&name, &loss, &work())?)
}

fn times_layer(loss: Layer, name: String, factor: Layer) -> Reply<Layer> {
    Ok(Factor::Layer(factor).times(&name, &loss, &work())?)
}
