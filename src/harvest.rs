//! Yield logs and yield maps.

use dggs_core::GridKind;
use dggs_core::geometry::{Shape, wkb};
use dggs_core::harvest::{self, CROPS, Cleaned, Crop, Delay, Filter, HarvestOptions, MapOptions, Reading};
use dggs_core::layer::Layer;

use crate::pg::{Halt, Reply, Rows, work};

parsed_from_text!(Reading, Filter);
arguments!(HarvestOptions { track: Shape, swath: f64, reading: Reading });
arguments!(MapOptions { field: Option<Shape>, resolution: Option<i32>, delay: Option<f64>, harvested: Option<f64>, grid: GridKind });
columns!(Delay { delay: f64, before: f64, after: f64 });
columns!(Crop { crop: &'static str, standard_moisture: f64, bushel_kg: f64 });

#[apply(sql_function)]
fn flow_delay(log: HarvestOptions) -> Reply<Delay> {
    harvest::flow_delay(&log, &work())?.ok_or(Halt::Null)
}

#[apply(columns)]
struct CleanReading {
    seq: i32,
    geom: Vec<u8>,
    value: f64,
    pass: Option<i32>,
    removed: Option<&'static str>,
}

#[apply(sql_function)]
fn clean_yield(
    mut rows: Rows<CleanReading>,
    log: HarvestOptions,
    field: Option<Shape>,
    delay: Option<f64>,
    skip: Option<Vec<Option<Filter>>>,
) -> Reply<()> {
    let skip: Vec<Filter> = skip.into_iter().flatten().flatten().collect();
    let readings = harvest::clean_yield(&log, field.as_ref(), delay, &skip, &work())?;
    let row = |((seq, Cleaned { value, pass, removed }), &position)| CleanReading {
        seq,
        geom: wkb::point(position),
        value,
        pass,
        removed: removed.map(Filter::name),
    };
    Ok(rows.extend((1..).zip(readings).zip(&log.track.degrees).map(row))?)
}

#[apply(sql_function)]
fn yield_map(log: HarvestOptions, options: MapOptions) -> Reply<Option<Layer>> {
    Ok(harvest::yield_map(&log, &options, &work())?)
}

#[apply(sql_function)]
fn dry_weight(wet: f64, moisture: f64, standard: f64) -> Reply<f64> {
    Ok(harvest::dry_weight(wet, moisture, standard)?)
}

#[apply(sql_function)]
fn crops(mut rows: Rows<Crop>) -> Reply<()> {
    Ok(rows.extend(CROPS)?)
}
