//! From rasters to cells, and back.

use dggs_core::grid::Level;
use dggs_core::layer::Layer;
use dggs_core::raster::{self, Band, Mosaic, Options, Quantizer};
use dggs_core::terrain::tiles::Tiler;
use dggs_core::{Cell, Error};

use crate::pg::{Arg, Call, Parsed, Postgis, Reply, Rows, TileTable, work};

export!(quantize, quantize_table, quantize_tiles, no_such_band, as_raster);

/// The arguments `resolution, grid, method, region, void_edges`.
struct Quantization(Options);

impl Arg for Quantization {
    fn take(call: &mut Call) -> Reply<Self> {
        let (resolution, Parsed(grid), Parsed(method)) = (call.take()?, call.take()?, call.take()?);
        Ok(Self(Options { resolution, grid, method, region: call.take()?, void_edges: call.take()? }))
    }
}

fn to_rows(mut rows: Rows, quantizer: Quantizer) -> Reply<()> {
    Ok(quantizer.run(&work(), |batch| rows.push_values(quantizer.level, batch.iter()))?)
}

fn quantize(rows: Rows, postgis: Postgis, band: Band, Quantization(options): Quantization) -> Reply<()> {
    to_rows(rows, Quantizer::new(&Mosaic::single(band)?, &options, &postgis, &work())?)
}

/// Hands `run` a quantizer over the tiles that the region needs.
fn over_table(
    table: &TileTable,
    options: &Options,
    postgis: Postgis,
    run: impl FnOnce(Quantizer) -> Reply<()>,
) -> Reply<()> {
    let level = options.resolution.map(|resolution| Level::new(options.grid, resolution)).transpose()?;
    let mut within = None;
    if let Some(region) = &options.region {
        let frame = table.first()?.frame;
        within = raster::region_envelope(region, level.map_or(0.0, Level::cell_radius), &frame, &postgis)?
            .zip(Some(frame.srid));
    }
    table.with_mosaic(within, |mosaic| run(Quantizer::new(mosaic, options, &postgis, &work())?))
}

fn quantize_table(
    rows: Rows,
    postgis: Postgis,
    table: TileTable,
    Quantization(options): Quantization,
) -> Reply<()> {
    over_table(&table, &options, postgis, |quantizer| to_rows(rows, quantizer))
}

fn quantize_tiles(
    mut rows: Rows,
    postgis: Postgis,
    table: TileTable,
    Quantization(options): Quantization,
    tile_resolution: i32,
) -> Reply<()> {
    over_table(&table, &options, postgis, |quantizer| {
        let (mut tiler, mut emit) =
            (Tiler::new(quantizer.level, tile_resolution)?, |tile: Cell, layer: Layer| {
                rows.push([&tile, &layer])
            });
        quantizer.run(&work(), |batch| tiler.extend(batch.iter(), &work(), &mut emit))?;
        Ok(tiler.finish(&mut emit)?)
    })
}

fn no_such_band(band: i32, bands: i32) -> Reply<Vec<u8>> {
    let hint = if bands == 0 { "Add one with ST_AddBand.".to_owned() } else { format!("Use 1 to {bands}.") };
    Err(Error::invalid(format!("band {band} does not exist: the raster has {bands}"), hint).into())
}

fn as_raster(postgis: Postgis, layer: Layer, pixel_size: Option<f64>, srid: Option<i32>) -> Reply<Vec<u8>> {
    Ok(raster::rasterize(&layer, pixel_size, srid, &postgis, &work())?)
}
