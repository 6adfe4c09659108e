//! From rasters to cells, and back.

use dggs_core::geometry::Shape;
use dggs_core::grid::Level;
use dggs_core::layer::Layer;
use dggs_core::layer::tiles::Tiler;
use dggs_core::raster::{self, Band, Method, Mosaic, QuantizeOptions, Quantizer, TileFilter};
use dggs_core::{Error, GridKind};

use crate::layer::{CellValue, Tile, push_values};
use crate::pg::{Postgis, RawRaster, Reply, Rows, TileTable, work};

parsed_from_text!(Method);
arguments!(QuantizeOptions { resolution: Option<i32>, grid: GridKind, method: Method, region: Option<Shape>, void_edges: bool });

#[apply(arguments)]
struct TableQuantization {
    postgis: Postgis,
    table: TileTable,
    options: QuantizeOptions,
}

/// What a published view has read of its table for a reader who may not read that, or else NULL.
type GivenTiles = Option<Vec<Option<RawRaster>>>;

impl TableQuantization {
    fn unless_given(self, rasters: GivenTiles) -> Self {
        Self { table: self.table.unless_given(rasters), ..self }
    }

    /// Hands `run` a quantizer over the tiles that the region needs.
    fn run(&self, run: impl FnOnce(&Quantizer) -> Reply<()>) -> Reply<()> {
        let Self { postgis, table, options } = self;
        let level = options.resolution.map(|resolution| Level::new(options.grid, resolution)).transpose()?;
        let reach = level.map_or(0.0, Level::cell_radius);
        let filter = options.region.as_ref().map(|region| TileFilter::new(region, reach, postgis));
        table.with_mosaic(filter.as_ref(), |mosaic| run(&Quantizer::new(mosaic, options, postgis, &work())?))
    }
}

fn to_rows(mut rows: Rows<CellValue>, quantizer: &Quantizer) -> Reply<()> {
    Ok(quantizer.run(&work(), |batch| push_values(&mut rows, quantizer.level, batch.iter()))?)
}

#[apply(sql_function)]
fn quantize(rows: Rows<CellValue>, postgis: Postgis, band: Band, options: QuantizeOptions) -> Reply<()> {
    to_rows(rows, &Quantizer::new(&Mosaic::single(band)?, &options, &postgis, &work())?)
}

#[apply(sql_function)]
fn quantize_table(rows: Rows<CellValue>, table: TableQuantization) -> Reply<()> {
    table.run(|quantizer| to_rows(rows, quantizer))
}

#[apply(sql_function)]
fn quantize_given(rows: Rows<CellValue>, rasters: GivenTiles, table: TableQuantization) -> Reply<()> {
    quantize_table(rows, table.unless_given(rasters))
}

#[apply(sql_function)]
fn quantize_tiles(mut rows: Rows<Tile>, table: TableQuantization, tile_resolution: i32) -> Reply<()> {
    table.run(|quantizer| {
        let mut tiler = Tiler::new(quantizer.level, tile_resolution)?;
        let mut emit = |tile, layer| rows.push(Tile { tile, layer });
        quantizer.run(&work(), |batch| tiler.extend(batch.iter(), &work(), &mut emit))?;
        Ok(tiler.finish(&mut emit)?)
    })
}

#[apply(sql_function)]
fn quantize_given_tiles(
    rows: Rows<Tile>,
    rasters: GivenTiles,
    table: TableQuantization,
    tile_resolution: i32,
) -> Reply<()> {
    quantize_tiles(rows, table.unless_given(rasters), tile_resolution)
}

#[apply(sql_function)]
fn no_such_band(band: i32, bands: i32) -> Reply<Vec<u8>> {
    let hint = if bands == 0 { "Add one with ST_AddBand.".to_owned() } else { format!("Use 1 to {bands}.") };
    Err(Error::invalid(format!("band {band} does not exist: the raster has {bands}"), hint).into())
}

#[apply(sql_function)]
fn as_raster(postgis: Postgis, layer: Layer, pixel_size: Option<f64>, srid: Option<i32>) -> Reply<Vec<u8>> {
    Ok(raster::rasterize(&layer, pixel_size, srid, &postgis, &work())?)
}
