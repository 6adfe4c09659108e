//! Layers from layers and from shapes: expressions, classes, composites, resampling and filling.

use dggs_core::GridKind;
use dggs_core::geometry::Shape;
use dggs_core::grid::Level;
use dggs_core::layer::calc::{self, Input};
use dggs_core::layer::{self, FocalStatistic, Layer, LayerList, Operator, Resampling, Stack};

use crate::pg::{Converter, RawGeometry, Record, Reply, State, SupportRequest, Unused, work};

parsed_from_text!(Operator, Resampling);

#[apply(sql_function)]
fn layer_with_layer(a: Layer, symbol: Operator, b: Layer) -> Reply<Layer> {
    Ok(symbol.apply(Input::Layer(a), Input::Layer(b), &work())?)
}

#[apply(sql_function)]
fn layer_with_number(a: Layer, symbol: Operator, b: f64) -> Reply<Layer> {
    Ok(symbol.apply(Input::Layer(a), Input::Number(Some(b)), &work())?)
}

#[apply(sql_function)]
fn number_with_layer(a: f64, symbol: Operator, b: Layer) -> Reply<Layer> {
    Ok(symbol.apply(Input::Number(Some(a)), Input::Layer(b), &work())?)
}

#[apply(sql_function)]
fn calc(expression: String, layers: Vec<Option<Layer>>) -> Reply<Option<Layer>> {
    Ok(calc::calc(&expression, &calc::lettered(layers)?, &work())?)
}

#[apply(sql_function)]
fn calc_few(
    expression: String,
    count: i32,
    a: Option<Layer>,
    b: Option<Layer>,
    c: Option<Layer>,
    d: Option<Layer>,
) -> Reply<Option<Layer>> {
    calc(expression, [a, b, c, d].into_iter().take(count as usize).collect())
}

#[apply(sql_function)]
fn calc_support(request: SupportRequest) -> Reply<SupportRequest> {
    Ok(request.without_array(c"_dggs_calc_few", 4))
}

#[apply(sql_function)]
fn calc_row(expression: String, inputs: Record) -> Reply<Option<Layer>> {
    Ok(calc::calc(&expression, &inputs.0, &work())?)
}

#[apply(sql_function)]
fn reclassify(layer: Layer, breaks: Vec<f64>, classes: Option<Vec<f64>>) -> Reply<Layer> {
    Ok(layer::reclassify(&layer, &breaks, classes.as_deref(), &work())?)
}

#[apply(sql_function)]
fn stack_step(
    mut state: State<Stack>,
    layer: Option<Layer>,
    statistic: Option<FocalStatistic>,
) -> Reply<State<Stack>> {
    if let Some((layer, statistic)) = layer.zip(statistic) {
        state.push(layer, statistic, &work())?;
    }
    Ok(state)
}

#[apply(sql_function)]
fn stack_combine(mut state: State<Stack>, other: State<Stack>) -> Reply<State<Stack>> {
    state.merge(&other, &work())?;
    Ok(state)
}

#[apply(sql_function)]
fn stack_serialize(state: State<Stack>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes()?)
}

#[apply(sql_function)]
fn stack_deserialize(bytes: Box<[u8]>, _unused: Unused) -> Reply<State<Stack>> {
    Ok(State::temporary(Stack::from_bytes(&bytes, &work())?))
}

#[apply(sql_function)]
fn composite_final(state: State<Stack>) -> Reply<Option<Layer>> {
    Ok(state.composite(&work())?)
}

#[apply(sql_function)]
fn resample(layer: Layer, resolution: i32, grid: Option<GridKind>, method: Resampling) -> Reply<Layer> {
    let target = Level::new(grid.unwrap_or(layer.level().kind()), resolution)?;
    Ok(layer::resample(&layer, target, method, &work())?)
}

#[apply(sql_function)]
fn fill_voids(layer: Layer, region: Option<Shape>) -> Reply<Layer> {
    Ok(layer::fill_voids(&layer, region.as_ref(), &work())?)
}

#[apply(arguments)]
struct Painted {
    converter: Converter,
    geom: Option<RawGeometry>,
    value: Option<f64>,
    resolution: Option<i32>,
}

#[apply(sql_function)]
fn cover_step(state: State<LayerList>, row: Painted) -> Reply<State<LayerList>> {
    cover_step_on_grid(state, row, Some(GridKind::Disdyakis))
}

#[apply(sql_function)]
fn cover_step_on_grid(
    mut state: State<LayerList>,
    row: Painted,
    grid: Option<GridKind>,
) -> Reply<State<LayerList>> {
    if let Some((resolution, grid)) = row.resolution.zip(grid)
        && let Some(value) = row.value.filter(|value| !value.is_nan())
        && let Some(shape) = row.converter.shape(row.geom)?
    {
        state.push(layer::paint(&shape, value, Level::new(grid, resolution)?, &work())?, &work())?;
    }
    Ok(state)
}

#[apply(sql_function)]
fn cover_final(state: State<LayerList>) -> Reply<Option<Layer>> {
    Ok(layer::overlay_all(&state.layers, &work())?)
}
