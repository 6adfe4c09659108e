//! Management zones.

use dggs_core::layer::{Layer, LayerList};
use dggs_core::zones::{self, ZoneMethod};

use crate::pg::{Reply, State, work};

parsed_from_text!(ZoneMethod);

#[apply(sql_function)]
fn ndvi(red: f64, nir: f64) -> Reply<Option<f64>> {
    Ok(zones::ndvi(red, nir))
}

#[apply(sql_function)]
fn fertility_final(state: State<LayerList>) -> Reply<Option<Layer>> {
    Ok(zones::fertility_index(&state.layers, &work())?)
}

#[apply(sql_function)]
fn zones(performance: Layer, zones: i32, method: ZoneMethod) -> Reply<Layer> {
    Ok(zones::zones(&performance, zones, method, &work())?)
}

#[apply(sql_function)]
fn zone_distance(zones: Layer) -> Reply<Layer> {
    Ok(zones::zone_distance(&zones, &work())?)
}
