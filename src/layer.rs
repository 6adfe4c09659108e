//! Layers.

use dggs_core::Cell;
use dggs_core::geometry::{Shape, wkb};
use dggs_core::layer::format::{self, Stored};
use dggs_core::layer::{Collector, Layer, LayerList, Operator};
use pgrx::pg_sys::Datum;

use crate::pg::{
    CString, CachedLayer, LayerHeader, Message, Parsed, Reply, Rows, State, SupportRequest, work,
};

export!(
    layer_in,
    layer_out,
    layer_recv,
    layer_step unless crate::pg::continue_run,
    layer_combine,
    layer_serialize,
    serialize_support,
    layer_deserialize,
    layer_final
);
export!(unnest, value_at_cell, value_at_point, count, layer_resolution, layer_grid, clip, polygons);
export!(list_step, list_combine, list_serialize, list_deserialize);
export!(layer_with_layer, layer_with_number, number_with_layer);

fn layer_in(CString(text): CString) -> Reply<Vec<u8>> {
    Ok(format::from_text(&text, work().stop)?)
}

fn layer_out(bytes: Box<[u8]>) -> Reply<CString> {
    Ok(CString(format::to_text(&bytes)?))
}

fn layer_recv(Message(bytes): Message) -> Reply<Vec<u8>> {
    Stored::new(&bytes)?.validate(work().stop)?;
    Ok(bytes)
}

pub fn layer_step(
    mut state: State<Collector>,
    cell: Option<Cell>,
    value: Option<f64>,
) -> Reply<State<Collector>> {
    if let Some((cell, value)) = cell.zip(value) {
        state.push(cell, value, work)?;
    }
    Ok(state)
}

fn layer_combine(mut state: State<Collector>, other: State<Collector>) -> Reply<State<Collector>> {
    state.merge(&other, &work())?;
    Ok(state)
}

fn layer_serialize(state: State<Collector>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes())
}

fn serialize_support(request: SupportRequest) -> Reply<Datum> {
    Ok(request.start_of_workers())
}

fn layer_deserialize(bytes: Box<[u8]>) -> Reply<State<Collector>> {
    Ok(State::temporary(Collector::from_bytes(&bytes)))
}

fn layer_final(state: State<Collector>) -> Reply<Option<Layer>> {
    Ok(state.finish(&work())?)
}

fn list_step(mut state: State<LayerList>, layer: Option<Layer>) -> Reply<State<LayerList>> {
    layer.into_iter().try_for_each(|layer| state.push(layer, &work()))?;
    Ok(state)
}

fn list_combine(mut state: State<LayerList>, other: State<LayerList>) -> Reply<State<LayerList>> {
    other.layers.iter().try_for_each(|layer| state.push(layer.clone(), &work()))?;
    Ok(state)
}

fn list_serialize(state: State<LayerList>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes()?)
}

fn list_deserialize(bytes: Box<[u8]>) -> Reply<State<LayerList>> {
    Ok(State::temporary(LayerList::from_bytes(&bytes, &work())?))
}

fn unnest(mut rows: Rows, layer: Layer) -> Reply<()> {
    Ok(rows.push_values(layer.level, layer.iter())?)
}

fn value_at_cell(layer: CachedLayer, cell: Cell) -> Reply<Option<f64>> {
    let stored = layer.stored()?;
    stored.header.level.require_same(cell.level())?;
    Ok(stored.get(cell.index()))
}

fn value_at_point(layer: CachedLayer, point: Shape) -> Reply<Option<f64>> {
    let stored = layer.stored()?;
    Ok(stored.get(crate::grid::locate(&point, stored.header.level)?))
}

fn count(LayerHeader(header): LayerHeader) -> Reply<i64> {
    Ok(header.cells as i64)
}

fn layer_resolution(LayerHeader(header): LayerHeader) -> Reply<i32> {
    Ok(header.level.resolution())
}

fn layer_grid(LayerHeader(header): LayerHeader) -> Reply<&'static str> {
    Ok(header.level.kind().name())
}

fn clip(layer: Layer, shape: Shape) -> Reply<Layer> {
    Ok(layer.clip(&shape, &work())?)
}

fn polygons(mut rows: Rows, layer: Layer) -> Reply<()> {
    Ok(layer.polygons(&work(), |value, polygons| rows.push([&value, &wkb::multipolygon(polygons)]))?)
}

fn layer_with_layer(a: Layer, Parsed(operator): Parsed<Operator>, b: Layer) -> Reply<Layer> {
    Ok(operator.layers(&a, &b)?)
}

fn layer_with_number(a: Layer, Parsed(operator): Parsed<Operator>, b: f64) -> Reply<Layer> {
    Ok(operator.layer_number(&a, b)?)
}

fn number_with_layer(a: f64, Parsed(operator): Parsed<Operator>, b: Layer) -> Reply<Layer> {
    Ok(operator.number_layer(a, &b)?)
}
