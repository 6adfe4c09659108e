//! Variograms, kriging and simulation.

use dggs_core::geometry::{Shape, wkb};
use dggs_core::geostat::{
    self, Draws, Estimate, Kriging, Lag, Model, Reason, Samples, Search, Surface, SurfaceOptions, Transform,
    Variogram,
};
use dggs_core::grid::Level;
use dggs_core::layer::Layer;
use dggs_core::walk::Batch;
use dggs_core::{Cell, Result};

use crate::pg::{Halt, Reply, Rows, work};

parsed_from_text!(Variogram, Search, Transform);
arguments!(Samples { points: Shape } => Samples::read(&points, "points", &work())?.ok_or(Halt::Null)?);
arguments!(Kriging { variogram: Option<Variogram>, neighbors: i32, mean: Option<f64>, max_distance: Option<f64>, search: Search });
arguments!(Draws { realizations: i32, seed: i64 });
columns!(Lag { distance: f64, semivariance: f64, pairs: u64 });

#[apply(sql_function)]
fn variogram(mut rows: Rows<Lag>, samples: Samples, lag: Option<f64>, cutoff: Option<f64>) -> Reply<()> {
    Ok(rows.extend(geostat::empirical_variogram(&samples, lag, cutoff, &work())?)?)
}

#[apply(sql_function)]
fn fit_variogram(samples: Samples, model: String) -> Reply<String> {
    Ok(geostat::fit_variogram(&samples, Model::or_auto(&model)?, &work())?.to_json().to_string())
}

#[apply(columns)]
pub struct CellEstimate {
    cell: Cell,
    value: f64,
    variance: f64,
}

pub fn push_estimates(rows: &mut Rows<CellEstimate>, level: Level, batch: &Batch<Estimate>) -> Result<()> {
    let row =
        |(index, Estimate { value, variance })| CellEstimate { cell: level.cell(index), value, variance };
    rows.extend(batch.iter().map(row))
}

#[apply(sql_function)]
fn krige(
    mut rows: Rows<CellEstimate>,
    samples: Samples,
    level: Level,
    region: Option<Shape>,
    options: Kriging,
) -> Reply<()> {
    let emit = |batch: &_| push_estimates(&mut rows, level, batch);
    Ok(geostat::krige(&samples, level, region.as_ref(), &options, &work(), emit)?)
}

#[apply(columns)]
struct HeldOut {
    seq: i32,
    observed: f64,
    value: f64,
    variance: f64,
}

#[apply(sql_function)]
fn cross_validate(mut rows: Rows<HeldOut>, points: Shape, options: Kriging) -> Reply<()> {
    let samples = Samples::read(&points, "points", &work())?.ok_or(Halt::Null)?;
    let estimates = geostat::cross_validate(&samples, &options, &work())?;
    let row = |((seq, &observed), Estimate { value, variance })| HeldOut { seq, observed, value, variance };
    Ok(rows.extend((1..).zip(points.heights("points")?).zip(estimates).map(row))?)
}

#[apply(columns)]
struct TargetEstimate {
    seq: i32,
    value: f64,
    variance: f64,
}

#[apply(sql_function)]
fn krige_at(mut rows: Rows<TargetEstimate>, samples: Samples, targets: Shape, options: Kriging) -> Reply<()> {
    let estimates = geostat::krige_at(&samples, &targets, &options, &work())?;
    let row = |(seq, Estimate { value, variance })| TargetEstimate { seq, value, variance };
    Ok(rows.extend((1..).zip(estimates).map(row))?)
}

#[apply(columns)]
struct Screened {
    seq: i32,
    geom: Vec<u8>,
    reason: Option<String>,
}

#[apply(sql_function)]
fn screen(mut rows: Rows<Screened>, points: Shape) -> Reply<()> {
    let vertices = points.degrees.iter().zip(points.raw_heights("points")?);
    for ((seq, reason), (&degrees, &value)) in (1..).zip(geostat::screen(&points, &work())?).zip(vertices) {
        let reason = reason.map(Reason::name).map(str::to_owned);
        rows.push(Screened { seq, geom: wkb::point_z(degrees, value), reason })?;
    }
    Ok(())
}

arguments!(SurfaceOptions {
    region: Option<Shape>, covariates: Option<Vec<Option<Layer>>>, transform: Transform, min: f64, max: f64,
    screen: bool, block: bool, variogram: Option<Variogram>
} => SurfaceOptions {
    region, covariates: covariates.unwrap_or_default(), transform, bounds: [min, max], screen, block, variogram
});
columns!(Surface { value: Layer, variance: Layer, lower: Layer, upper: Layer, model: String });

#[apply(sql_function)]
fn surface(points: Shape, level: Level, options: SurfaceOptions) -> Reply<Surface> {
    geostat::surface(&points, level, &options, &work())?.ok_or(Halt::Null)
}

#[apply(columns)]
pub struct Realization {
    pub realization: i32,
    pub layer: Layer,
}

#[apply(sql_function)]
fn simulate(
    mut rows: Rows<Realization>,
    samples: Samples,
    level: Level,
    region: Option<Shape>,
    variogram: Option<Variogram>,
    neighbors: i32,
    draws: Draws,
) -> Reply<()> {
    let emit = |realization, layer| rows.push(Realization { realization, layer });
    Ok(geostat::simulate(
        &samples,
        (level, region.as_ref()),
        variogram.as_ref(),
        neighbors,
        draws,
        &work(),
        emit,
    )?)
}
