//! Puts a raster's values on cells, after Li et al., "Integration of heterogeneous terrain data into
//! Discrete Global Grid Systems".

use std::cell::Cell;
use std::str::FromStr;
use std::sync::Arc;

use super::atlas::{Atlas, Chart, MAX_RADIUS};
use super::footprint::Footprint;
use super::frame::{WGS84, project};
use super::locate::{Locator, TOLERANCE_PIXELS, Wrap};
use super::rect::Rect;
use super::sample::{Kernel, sample};
use super::scatter::{Scattered, Scatterer};
use super::summarize::Summarizer;
use super::tally::Statistic;
use super::torn::Map;
use super::{Crs, Mosaic};
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{Cap, Points, Shape, Vec3, chord2_of};
use crate::grid::lattice::MOST_BLOCK_CELLS;
use crate::grid::{CellSet, GridKind, Level};
use crate::layer::{Layer, LayerBuilder};
use crate::walk::{self, Batch, Block, Selection, Subtree, Visitor, Walk};
use crate::work::Work;
use crate::{Error, Result, check};

/// Larger cells reach so far that a local CRS cannot hold their outlines. Pixels are scattered to them.
const LARGEST_SPACING: f64 = 300_000.0;
/// The squared radius of a cap, times this, is the area of it that counts against the limit on cells. Caps
/// overlap, and a cell that gets no value costs little.
const VISIT_COST: f64 = 0.1;
/// About how long it takes to sample one cell.
const SAMPLE_NANOS: f64 = 20.0;
/// Cells too large for a chart still come in tasks of so many.
const LEAST_TASK_CELLS: f64 = 256.0;
/// A block takes about this long. Of a small raster it has only a part.
const BLOCK_NANOS: f64 = 300_000.0;
const SMALL_BLOCK_CELLS: f64 = 64.0;
const BLOCKS_PER_RASTER: f64 = 16.0;

/// How a cell gets its value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    /// From the pixels around its centre.
    Sample(Kernel),
    /// From all the pixels that it covers.
    Summarize(Statistic),
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let options = [
            ("nearest", Self::Sample(Kernel::Nearest)),
            ("bilinear", Self::Sample(Kernel::Bilinear)),
            ("cubic", Self::Sample(Kernel::Cubic)),
            ("mean", Self::Summarize(Statistic::Mean)),
            ("min", Self::Summarize(Statistic::Min)),
            ("max", Self::Summarize(Statistic::Max)),
            ("sum", Self::Summarize(Statistic::Sum)),
            ("mode", Self::Summarize(Statistic::Mode)),
        ];
        check::choice("method", name, &options)
    }
}

/// Which cells to fill, and how.
#[derive(Clone)]
pub struct QuantizeOptions {
    /// By default, the coarsest whose cells are no larger than a pixel.
    pub resolution: Option<i32>,
    /// Of the cells.
    pub grid: GridKind,
    /// Sampling suits cells no larger than the pixels.
    pub method: Method,
    /// Only cells whose centre is in it get a value.
    pub region: Option<Shape>,
    /// Whether a cell gets no value if its kernel reaches a void.
    pub void_edges: bool,
}

/// A raster whose place on the globe has been worked out.
pub struct Quantizer<'a> {
    /// Of the cells that it fills.
    pub level: Level,
    mosaic: &'a Mosaic,
    options: &'a QuantizeOptions,
    crs: &'a dyn Crs,
    footprint: Footprint,
}

/// Skips the subtrees that are off the raster.
struct OnRaster {
    reach: f64,
    block: u64,
}

/// The pieces of the footprint that a subtree may reach.
struct Near(Arc<[Cap]>);

impl Near {
    /// The cells with their centres, but for those whose outlines cannot reach the raster. Those may be torn, and
    /// would then seem to cover it.
    fn block_in_reach(&self, level: Level, indexes: &[u64]) -> Block {
        let mut block = Block { indexes: indexes.to_vec(), centers: Points::default() };
        level.centers(indexes, &mut block.centers);
        let reach = level.cell_radius();
        let pieces: Vec<(Vec3, f64)> =
            self.0.iter().map(|piece| (piece.center, chord2_of(piece.radius + reach))).collect();
        block.retain(|_, center| pieces.iter().any(|&(middle, limit)| middle.chord2(center) <= limit));
        block
    }
}

/// What is computed for the indexes of a block.
type Compute<'a, T> = dyn Fn(&[u64], &Near, &Locator, &mut T) -> Result<()> + Sync + 'a;

enum Task<T> {
    Open(Subtree<Near>, Option<Chart>),
    Done(T),
}

impl Visitor for OnRaster {
    type State = Near;
    type Output = ();
    const NEEDS_CENTERS: bool = false;
    const NEEDS_CAPS: bool = true;

    fn enter(&self, Near(caps): &Near, _: Level, cap: Cap, (): &mut ()) -> Option<Near> {
        let cap = cap.grown(self.reach);
        let near: Arc<[Cap]> = caps.iter().copied().filter(|piece| piece.meets(cap)).collect();
        (!near.is_empty()).then_some(Near(near))
    }

    fn extent(&self, Near(caps): &Near) -> Cap {
        let widest = caps.iter().map(|cap| cap.radius).fold(0.0, f64::max);
        Cap::around(&caps.iter().map(|cap| cap.center).collect::<Vec<_>>()).grown(widest + self.reach)
    }

    fn is_block(&self, _: &Near, cells: u64) -> bool {
        cells <= self.block
    }

    fn visit(&self, _: &Near, _: &Block, (): &mut ()) -> Result<()> {
        Ok(())
    }
}

impl<'a> Quantizer<'a> {
    /// Refuses a raster that is not on Earth.
    pub fn new(
        mosaic: &'a Mosaic,
        options: &'a QuantizeOptions,
        crs: &'a dyn Crs,
        work: &Work,
    ) -> Result<Self> {
        let footprint = Footprint::new(mosaic, crs, work.stop)?;
        let resolution =
            options.resolution.unwrap_or_else(|| options.grid.resolution_for(footprint.pixel_area));
        Ok(Self { level: Level::new(options.grid, resolution)?, mosaic, options, crs, footprint })
    }

    fn area(&self) -> f64 {
        self.mosaic.rects().map(Rect::area).sum::<f64>() * self.footprint.pixel_area
    }

    /// About how many cells get a value.
    pub(super) fn estimate(&self) -> Result<f64> {
        let in_region = Selection::region(self.level, self.options.region.as_ref())?.estimate;
        Ok(in_region.min(self.area() / self.level.typical_area()))
    }

    /// All the cells that get a value.
    pub fn layer(&self, work: &Work) -> Result<Layer> {
        let cells = self.estimate()?;
        work.check_layer(cells, self.level)?;
        let mut builder = LayerBuilder::for_about(self.level, cells);
        self.run(work, |batch| {
            builder.extend(batch);
            Ok(())
        })?;
        Ok(builder.finish())
    }

    /// Streams the cells that get a value, in order.
    pub fn run(&self, work: &Work, mut emit: impl FnMut(&Batch) -> Result<()>) -> Result<()> {
        let Self { level, mosaic, options, .. } = *self;
        let selection = Selection::region(level, options.region.as_ref())?;
        let mut count = 0;
        let mut emit = |batch: Batch| {
            count += batch.indexes.len();
            emit(&batch)
        };
        match options.method {
            Method::Sample(kernel) => {
                let compute: &Compute<Batch> = &|indexes, _, locator, out| {
                    let mut pixels = locator.centers(indexes)?;
                    mosaic.frame.to_pixels(&mut pixels);
                    sample(mosaic, kernel, options.void_edges, indexes, &pixels, out)
                };
                self.walk(&selection, 0.0, SAMPLE_NANOS, compute, work, emit)?;
            }
            Method::Summarize(statistic) if level.spacing() <= LARGEST_SPACING => {
                let summarizer = self.summarizer(&selection, statistic, work)?;
                let compute: &Compute<Batch> = &|indexes, near, locator, out| {
                    let block = near.block_in_reach(level, indexes);
                    let outlines = summarizer.outlines(&block);
                    summarizer.tally(&block, &outlines, &locator.points(&outlines.points)?, out)
                };
                self.walk(&selection, level.cell_radius(), summarizer.nanos(), compute, work, emit)?;
            }
            Method::Summarize(statistic) => emit(self.summarize_large(&selection, statistic, work)?)?,
        }
        if count == 0 && self.area() < 4.0 * level.typical_area() {
            work.notice_no_cells(level, self.area());
        } else if count == 0 && selection.estimate < 4.0 {
            selection.explain_no_cells(work);
        }
        Ok(())
    }

    fn map(&self) -> Map<'a> {
        Map { crs: self.crs, srid: self.mosaic.frame.srid, period: self.footprint.period }
    }

    /// Shares out the pixels that reach `cells`.
    fn scatter(&self, cells: &CellSet, statistic: Statistic, work: &Work) -> Result<Scattered> {
        if cells.is_empty() {
            return Ok(Scattered::default());
        }
        let Self { level, mosaic, .. } = *self;
        let discs =
            cells.iter().map(|index| Cap { center: level.center(index), radius: level.cell_radius() });
        Scatterer::new(mosaic, &self.map(), level, statistic, self.footprint.pixel_area, work)
            .run(discs.collect())
    }

    fn summarizer(&self, selection: &Selection, statistic: Statistic, work: &Work) -> Result<Summarizer<'a>> {
        let Self { level, mosaic, .. } = *self;
        self.check_cells(selection, work)?;
        let period = self.footprint.period;
        // In longitude and latitude every outline can be unrolled.
        let torn = if period == Some(360.0) {
            CellSet::default()
        } else {
            self.map().torn_cells(selection, &self.footprint.caps, work)?
        };
        let scattered = self.scatter(&torn, statistic, work)?;
        let pixels = level.typical_area() / self.footprint.pixel_area;
        Ok(Summarizer { mosaic, level, statistic, period, pixels, torn, scattered, stop: work.stop })
    }

    fn summarize_large(&self, selection: &Selection, statistic: Statistic, work: &Work) -> Result<Batch> {
        let reach = self.level.cell_radius();
        let is_near = |(): &(), cap: Cap| {
            Ok(self.footprint.caps.iter().any(|piece| piece.meets(cap.grown(reach))).then_some(()))
        };
        let wanted = Walk { selection, stop: work.stop }.search((), is_near)?;
        let mut batch = Batch::default();
        for (index, mut tally) in self.scatter(&wanted, statistic, work)?.tallies {
            if let Some(value) = tally.value().filter(|_| wanted.position(index).is_some()) {
                batch.push(index, value);
            }
        }
        Ok(batch)
    }

    /// About how many of the selected cells get a value, unless the walk would pass the limit.
    fn check_cells(&self, selection: &Selection, work: &Work) -> Result<f64> {
        let cells = selection.estimate.min(self.area() / self.level.typical_area());
        // The walk visits all cells in the caps. Around pixels that are slivers, few of those get a value.
        let caps: f64 = self.footprint.caps.iter().map(|cap| (cap.radius * MEAN_RADIUS).powi(2)).sum();
        let visited = selection.estimate.min(VISIT_COST * caps / self.level.typical_area());
        work.check_cells(cells.max(visited), self.level).map(|()| cells)
    }

    /// Runs `compute` on the blocks within `reach` of the raster. A cell takes about `nanos`.
    fn walk<T: Default + Send>(
        &self,
        selection: &Selection,
        reach: f64,
        nanos: f64,
        compute: &Compute<T>,
        work: &Work,
        emit: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let level = selection.level;
        let frame = self.mosaic.frame;
        let period = self.footprint.period;
        let cells = self.check_cells(selection, work)?;
        let (task_cells, load) = walk::plan(cells, nanos);
        let fits_chart = (MAX_RADIUS / (2.0 * level.cell_radius())).powi(2).max(LEAST_TASK_CELLS) as u64;
        // Large blocks would mostly lie beside a small raster.
        let visitor = OnRaster {
            reach,
            block: (BLOCK_NANOS / nanos)
                .min(SMALL_BLOCK_CELLS + cells / BLOCKS_PER_RASTER)
                .clamp(1.0, MOST_BLOCK_CELLS as f64) as u64,
        };
        let walk = Walk { selection, stop: work.stop };
        let bounds = self.mosaic.bounds;
        let middle = frame.coordinates([0, 1].map(|k| 0.5 * (bounds.min[k] + bounds.max[k]) as f64))[0];
        let finish = |subtree, is_smooth: bool, transform: &dyn Fn(&Points) -> Result<Vec<[f64; 2]>>| {
            let locator = Locator {
                level,
                transform,
                tolerance: is_smooth.then(|| TOLERANCE_PIXELS * frame.pixel_size()),
                wrap: period.map(|period| Wrap { period, middle }),
                fitted: Cell::new(None),
            };
            let mut out = T::default();
            walk.finish(&visitor, (subtree, ()), |near, block, ()| {
                compute(&block.indexes, near, &locator, &mut out)
            })?;
            Ok(out)
        };
        let atlas = Atlas::new(self.crs, frame, period, level.spacing());
        let everything = Near(self.footprint.caps.clone());
        let tasks = walk.tasks(&visitor, &everything, task_cells.min(fits_chart))?.map(|task| {
            let (subtree, ()) = task?;
            match atlas.chart(subtree.cap.grown(reach))? {
                // Only this thread may ask for exact transformations.
                None if frame.srid != WGS84 => {
                    finish(subtree, false, &|points| project(self.crs, frame.srid, points.iter()))
                        .map(Task::Done)
                }
                chart => Ok(Task::Open(subtree, chart)),
            }
        });
        let complete = |task| match task {
            Task::Done(out) => Ok(out),
            Task::Open(subtree, Some(chart)) => finish(subtree, true, &|points| Ok(chart.project(points))),
            Task::Open(subtree, None) => {
                finish(subtree, false, &|points| Ok(points.iter().map(Vec3::to_degrees).collect()))
            }
        };
        work.stream(load, tasks, complete, emit)
    }
}
