//! Terrain.

use dggs_core::Cell;
use dggs_core::geometry::{Shape, wkb};
use dggs_core::layer::{self, Layer, LayerList};
use dggs_core::terrain::tiles::{self as tiling, Tiler};
use dggs_core::terrain::{self, FocalStatistic, Ranked, Routing, Weighting};

use crate::pg::{Pair, Parsed, Record, Reply, Rows, State, work};

export!(
    offset,
    merge,
    pyramid,
    accuracy,
    outline,
    slope,
    aspect,
    hillshade,
    focal,
    fill_sinks,
    flow_accumulation
);
export!(priority_step, priority_combine, priority_final, tiles, tile, tiles_around, mosaic_final);

fn priority_step(state: Option<Pair>, value: Option<f64>, priority: Option<i32>) -> Reply<Option<Pair>> {
    priority_combine(state, priority.zip(value).map(|(priority, value)| Pair([priority.into(), value])))
}

fn priority_combine(state: Option<Pair>, other: Option<Pair>) -> Reply<Option<Pair>> {
    let best = Ranked::best(
        [state, other].map(|pair| pair.map(|Pair([priority, value])| Ranked { priority, value })),
    );
    Ok(best.map(|best| Pair([best.priority, best.value])))
}

fn priority_final(Pair([_, value]): Pair) -> Reply<f64> {
    Ok(value)
}

fn offset(layer: Layer, reference: Layer) -> Reply<Record<3>> {
    let offset = terrain::offset(&layer, &reference)?;
    let (shift, spread) = offset.shift_and_spread.unzip();
    Record::new([&shift, &spread, &(offset.cells as i64)])
}

fn merge(layers: Vec<Option<Layer>>, feather: f64) -> Reply<Option<Layer>> {
    Ok(terrain::merge(layers.into_iter().flatten().collect(), feather, &work())?)
}

fn pyramid(
    mut rows: Rows,
    layer: Layer,
    resolution: i32,
    Parsed(weighting): Parsed<Weighting>,
    rounded: bool,
) -> Reply<()> {
    Ok(terrain::pyramid(&layer, resolution, weighting, rounded, &work(), |level, summaries| {
        rows.push_cells(level, summaries.iter().map(|s| (s.index, [s.mean, s.min, s.max, s.area])))
    })?)
}

fn accuracy(layer: Layer, control: Shape) -> Reply<Record<3>> {
    let accuracy = terrain::accuracy(&layer, &control, &work())?;
    let (bias, rmse) = accuracy.bias_and_rmse.unzip();
    Record::new([&(accuracy.points as i64), &bias, &rmse])
}

fn outline(layer: Layer) -> Reply<Vec<u8>> {
    Ok(wkb::multipolygon(&layer::outline_of(&layer, &work())?))
}

fn slope(elevation: Layer) -> Reply<Layer> {
    Ok(terrain::slope(&elevation, &work())?)
}

fn aspect(elevation: Layer) -> Reply<Layer> {
    Ok(terrain::aspect(&elevation, &work())?)
}

fn hillshade(elevation: Layer, azimuth: f64, altitude: f64, z_factor: f64) -> Reply<Layer> {
    Ok(terrain::hillshade(&elevation, azimuth, altitude, z_factor, &work())?)
}

fn focal(layer: Layer, rings: i32, Parsed(statistic): Parsed<FocalStatistic>) -> Reply<Layer> {
    Ok(terrain::focal(&layer, rings, statistic, &work())?)
}

fn fill_sinks(elevation: Layer) -> Reply<Layer> {
    Ok(terrain::fill_sinks(&elevation, &work())?)
}

fn flow_accumulation(elevation: Layer, Parsed(routing): Parsed<Routing>) -> Reply<Layer> {
    Ok(terrain::flow_accumulation(&elevation, routing, &work())?)
}

fn tiles(mut rows: Rows, layer: Layer, tile_resolution: i32) -> Reply<()> {
    let (mut tiler, mut emit) =
        (Tiler::new(layer.level, tile_resolution)?, |tile: Cell, part: Layer| rows.push([&tile, &part]));
    tiler.extend(layer.iter(), &work(), &mut emit)?;
    Ok(tiler.finish(&mut emit)?)
}

fn tile(layer: Layer, tile: Cell, rings: i32) -> Reply<Layer> {
    Ok(tiling::extract(&layer, tile, rings, &work())?)
}

fn tiles_around(rows: Rows, tile: Cell) -> Reply<()> {
    crate::grid::list(rows, tiling::around(tile, &work())?)
}

fn mosaic_final(state: State<LayerList>) -> Reply<Option<Layer>> {
    Ok(terrain::mosaic(&state.layers, &work())?)
}
