//! GPS logs, variograms, kriging and fusion.

use dggs_core::GridKind;
use dggs_core::geometry::{Shape, wkb};
use dggs_core::geostat::{self, Estimate, Fusion, Kriging, Model, Samples, Variogram};
use dggs_core::grid::Level;
use dggs_core::walk::Batch;

use crate::pg::{Arg, Call, Halt, Pair, Parsed, Record, Reply, Rows, work};

export!(clean_survey, variogram, fit_variogram, krige, cross_validate, survey_dem);
export!(weighted_step, weighted_combine, fuzzy_step, fusion_final);

impl Arg for Samples {
    fn take(call: &mut Call) -> Reply<Self> {
        Self::read(&call.take()?, "points", &work())?.ok_or(Halt::Null)
    }
}

/// The arguments `resolution, grid`.
impl Arg for Level {
    fn take(call: &mut Call) -> Reply<Self> {
        let (resolution, Parsed::<GridKind>(grid)) = (call.take()?, call.take()?);
        Ok(Self::new(grid, resolution)?)
    }
}

/// The arguments `variogram, neighbors, mean, max_distance, search`.
impl Arg for Kriging {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(Self {
            variogram: call.take::<Option<Parsed<Variogram>>>()?.map(|parsed| parsed.0),
            neighbors: call.take()?,
            mean: call.take()?,
            max_distance: call.take()?,
            search: call.take::<Parsed<_>>()?.0,
        })
    }
}

fn clean_survey(mut rows: Rows, track: Shape, fixed: Option<Vec<Option<bool>>>) -> Reply<()> {
    let fixed: Option<Vec<bool>> =
        fixed.map(|flags| flags.into_iter().map(|flag| flag != Some(false)).collect());
    for (seq, fix) in (1_i32..).zip(geostat::clean_survey(&track, fixed.as_deref(), &work())?) {
        rows.push([&seq, &wkb::point_z(fix.degrees, fix.height), &fix.corrected])?;
    }
    Ok(())
}

fn variogram(mut rows: Rows, samples: Samples, lag: Option<f64>, cutoff: Option<f64>) -> Reply<()> {
    let lags = geostat::empirical_variogram(&samples, lag, cutoff, &work())?;
    Ok(lags.iter().try_for_each(|lag| rows.push([&lag.distance, &lag.semivariance, &(lag.pairs as i64)]))?)
}

fn fit_variogram(samples: Samples, model: String) -> Reply<String> {
    Ok(geostat::fit_variogram(&samples, Model::or_auto(&model)?, &work())?.to_json())
}

fn push_estimates(rows: &mut Rows, level: Level, batch: &Batch<Estimate>) -> dggs_core::Result<()> {
    rows.push_cells(level, batch.iter().map(|(index, estimate)| (index, [estimate.value, estimate.variance])))
}

fn krige(
    mut rows: Rows,
    samples: Samples,
    level: Level,
    region: Option<Shape>,
    options: Kriging,
) -> Reply<()> {
    Ok(geostat::krige(&samples, level, region.as_ref(), &options, &work(), |batch| {
        push_estimates(&mut rows, level, batch)
    })?)
}

fn cross_validate(mut rows: Rows, points: Shape, options: Kriging) -> Reply<()> {
    let samples = Samples::read(&points, "points", &work())?.ok_or(Halt::Null)?;
    let estimates = geostat::cross_validate(&samples, &options, &work())?;
    for ((seq, observed), estimate) in (1_i32..).zip(points.heights("points")?).zip(estimates) {
        rows.push([&seq, observed, &estimate.value, &estimate.variance])?;
    }
    Ok(())
}

fn survey_dem(
    mut rows: Rows,
    tracks: Vec<Option<Shape>>,
    level: Level,
    region: Option<Shape>,
    Parsed(fusion): Parsed<Fusion>,
) -> Reply<()> {
    Ok(geostat::survey_dem(&tracks, level, region.as_ref(), fusion, &work(), |batch| {
        push_estimates(&mut rows, level, batch)
    })?)
}

fn join(fusion: Fusion, pairs: [Option<Pair>; 2]) -> Reply<Option<Pair>> {
    let estimates = pairs.into_iter().flatten().map(|Pair([value, variance])| Estimate { value, variance });
    Ok(estimates.reduce(|a, b| fusion.join(a, b)).map(|fused| Pair([fused.value, fused.variance])))
}

fn step(
    fusion: Fusion,
    state: Option<Pair>,
    value: Option<f64>,
    variance: Option<f64>,
) -> Reply<Option<Pair>> {
    let given = value.zip(variance).map(|(value, variance)| Estimate::given(value, variance)).transpose()?;
    join(fusion, [state, given.flatten().map(|estimate| Pair([estimate.value, estimate.variance]))])
}

fn weighted_step(state: Option<Pair>, value: Option<f64>, variance: Option<f64>) -> Reply<Option<Pair>> {
    step(Fusion::Weighted, state, value, variance)
}

fn fuzzy_step(state: Option<Pair>, value: Option<f64>, variance: Option<f64>) -> Reply<Option<Pair>> {
    step(Fusion::Fuzzy, state, value, variance)
}

fn weighted_combine(state: Option<Pair>, other: Option<Pair>) -> Reply<Option<Pair>> {
    join(Fusion::Weighted, [state, other])
}

fn fusion_final(Pair([value, variance]): Pair) -> Reply<Record<2>> {
    let fused = Estimate { value, variance }.finished();
    Record::new([&fused.value, &fused.variance])
}
