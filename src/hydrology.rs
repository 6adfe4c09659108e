//! Where water goes.

use dggs_core::hydrology::{self, Routing};
use dggs_core::layer::Layer;

use crate::pg::{Reply, work};

parsed_from_text!(Routing);

#[apply(sql_function)]
fn fill_sinks(elevation: Layer) -> Reply<Layer> {
    Ok(hydrology::fill_sinks(&elevation, &work())?)
}

#[apply(sql_function)]
fn flow_accumulation(elevation: Layer, method: Routing) -> Reply<Layer> {
    Ok(hydrology::flow_accumulation(&elevation, method, &work())?)
}
