//! Any tiles as one layer. Those that are aligned are read as one raster, across their seams.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::mosaic::Overlaps;
use super::sample::Kernel;
use super::tally::Statistic;
use super::{Band, Crs, Method, Mosaic, MosaicBuilder, QuantizeOptions, Quantizer, TileFilter};
use crate::grid::Level;
use crate::layer::{Layer, all_cells, overlay_all};
use crate::work::{HeapSize, Work};
use crate::{Error, Result};

/// Values that differ by a smaller share agree, as far as a `float4` tells.
const AGREEMENT: f64 = 1e-6;

/// The state of `dggs_quantize_agg`.
#[derive(Default)]
pub struct Scene {
    /// In the order given.
    tiles: Vec<Arc<Band>>,
    options: Option<QuantizeOptions>,
    bytes: usize,
}

fn are_same(a: &QuantizeOptions, b: &QuantizeOptions) -> bool {
    let [one, other] = [a, b].map(|options| options.region.as_ref().map(|region| &region.degrees));
    (a.resolution, a.grid, a.method, one) == (b.resolution, b.grid, b.method, other)
}

impl Scene {
    /// Keeps a tile, unless it is far from the region. All must come with the same options.
    pub fn push(&mut self, tile: Band, options: QuantizeOptions, crs: &dyn Crs, work: &Work) -> Result<()> {
        if self.options.as_ref().is_some_and(|first| !are_same(first, &options)) {
            return Err(Error::invalid(
                "the resolution, grid, method or region changes from row to row",
                "Use the same for all rows of a group, or GROUP BY what changes.",
            ));
        }
        let level = options.resolution.map(|resolution| Level::new(options.grid, resolution)).transpose()?;
        let reach = level.map_or(0.0, Level::cell_radius);
        if options
            .region
            .as_ref()
            .map_or(Ok(true), |region| TileFilter::new(region, reach, crs).keeps(&tile))?
        {
            self.bytes += tile.bytes().len() + size_of::<Band>();
            work.check_memory(self.bytes as f64).map_err(|error| {
                Error::limit(
                    error.message,
                    "Pass a region, or make a table of layers with dggs_quantize_tiles.",
                )
            })?;
            self.tiles.push(Arc::new(tile));
        }
        self.options = Some(options);
        Ok(())
    }

    /// One for each alignment, in the order of their first tiles, and whether their tiles came in turns.
    fn mosaics(&self, work: &Work) -> Result<(Vec<Mosaic>, bool)> {
        let mut builders: Vec<MosaicBuilder> = Vec::new();
        let mut are_mixed = false;
        for (rank, tile) in self.tiles.iter().enumerate() {
            work.stop.check()?;
            let at = builders.iter().position(|builder| builder.takes(tile)).unwrap_or(builders.len());
            if at == builders.len() {
                builders.push(MosaicBuilder::new(None));
            }
            are_mixed |= at + 1 < builders.len();
            builders[at].push_ranked(tile.clone(), rank)?;
        }
        let finish = |builder: MosaicBuilder| {
            let mut mosaic = builder.finish()?.expect("it has a tile");
            mosaic.overlaps = Overlaps::FirstWins;
            Ok(mosaic)
        };
        Ok((builders.into_iter().map(finish).collect::<Result<_>>()?, are_mixed))
    }

    /// Where tiles overlap, the first that has a value wins.
    pub fn layer(&self, crs: &dyn Crs, work: &Work) -> Result<Option<Layer>> {
        let Some(mut options) = self.options.clone().filter(|_| !self.tiles.is_empty()) else {
            return Ok(None);
        };
        let (mut mosaics, are_mixed) = self.mosaics(work)?;
        if options.resolution.is_none() {
            let resolution = |mosaic| Ok(Quantizer::new(mosaic, &options, crs, work)?.level.resolution());
            options.resolution =
                mosaics.iter().map(resolution).collect::<Result<Vec<_>>>()?.into_iter().max();
        }
        let layers = quantize_all(&mosaics, &options, crs, work)?;
        let mut whole = overlay_all(&layers, work)?.expect("there is a tile");
        let mut differ = false;
        for layer in layers.iter().filter(|_| layers.len() > 1) {
            work.stop.check()?;
            let mut pairs = whole.values_at(layer)?.into_iter().zip(layer.values());
            differ |= pairs.any(|(won, own)| (won - own).abs() > AGREEMENT * own.abs());
        }
        if differ || mosaics.iter().any(|mosaic| mosaic.has_disagreed.load(Ordering::Relaxed)) {
            work.host.notice(
                "tiles overlap and disagree, so the first that has a value wins",
                "Give the aggregate an ORDER BY. If they are of several dates, GROUP BY the date.",
            );
        }
        if differ && are_mixed {
            mosaics.iter_mut().for_each(|mosaic| mosaic.overlaps = Overlaps::ShowRanks);
            options.method = match options.method {
                Method::Sample(_) => Method::Sample(Kernel::Nearest),
                Method::Summarize(_) => Method::Summarize(Statistic::Min),
            };
            whole = by_least_rank(&layers, &quantize_all(&mosaics, &options, crs, work)?, work)?;
        }
        Ok(Some(whole))
    }
}

fn quantize_all(
    mosaics: &[Mosaic],
    options: &QuantizeOptions,
    crs: &dyn Crs,
    work: &Work,
) -> Result<Vec<Layer>> {
    let quantizers = mosaics.iter().map(|mosaic| Quantizer::new(mosaic, options, crs, work));
    let quantizers = quantizers.collect::<Result<Vec<_>>>()?;
    work.check_layer(quantizers.iter().map(Quantizer::estimate).sum::<Result<f64>>()?, quantizers[0].level)?;
    quantizers.iter().map(|quantizer| quantizer.layer(work)).collect()
}

/// Each cell from the layer whose rank is least there.
fn by_least_rank(layers: &[Layer], ranks: &[Layer], work: &Work) -> Result<Layer> {
    let cells = all_cells(&layers.iter().collect::<Vec<_>>(), work)?;
    let mut best = vec![(f64::INFINITY, f64::NAN); cells.len()];
    for (layer, ranks) in layers.iter().zip(ranks) {
        work.stop.check()?;
        let mut find = cells.finder();
        for ((index, value), rank) in layer.iter().zip(ranks.values_at(layer)?) {
            let best = &mut best[find(index).expect("it is one of all")];
            if rank < best.0 || best.1.is_nan() {
                *best = (rank, value);
            }
        }
    }
    Ok(Layer::new(layers[0].level(), cells, best.into_iter().map(|entry| entry.1).collect()))
}

impl HeapSize for Scene {
    fn heap_size(&self) -> usize {
        self.bytes
    }
}
