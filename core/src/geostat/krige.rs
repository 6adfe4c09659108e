//! Ordinary and simple kriging, at cells and at the points themselves.

use std::str::FromStr;

use super::fit::fit;
use super::samples::cells_to_fill;
use super::search::{Found, Query, Tree};
use super::solve::{Data, Neighborhoods, Systems};
use super::{Estimate, Samples, Variogram};
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{Cap, Shape, Vec3};
use crate::grid::Level;
use crate::walk::{self, Batch, Block, Selection, Visitor};
use crate::work::Work;
use crate::{Error, Result, check};

pub const MAX_NEIGHBORS: usize = 500;
/// The time of one estimate: a fixed part, the search for each neighbour, and the factoring.
const SYSTEM_NANOS: f64 = 500.0;
const NEIGHBOR_NANOS: f64 = 100.0;
const CUBIC_NANOS: f64 = 0.06;
/// An angle is at most this much longer on the ellipsoid than on the mean sphere.
const ELLIPSOID_MARGIN: f64 = 1.01;
/// A block of cells takes no longer, so that a cancel is seen soon, and has at most so many cells.
const BLOCK_NANOS: f64 = 2e7;
const BLOCK_CELLS: f64 = 1024.0;

/// How a target's neighbours are picked.
#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    /// As many from each quadrant, with distances stretched by the anisotropy.
    Sectors,
    /// The nearest on the ground.
    Nearest,
}

impl FromStr for Search {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("search", name, &[("sectors", Self::Sectors), ("nearest", Self::Nearest)])
    }
}

/// The settings of textbook kriging.
#[derive(Clone)]
pub struct Kriging {
    /// Fitted if there is none.
    pub variogram: Option<Variogram>,
    /// The most points in one system.
    pub neighbors: i32,
    /// A known mean selects simple kriging.
    pub mean: Option<f64>,
    /// Points further than so many metres from a target do not count.
    pub max_distance: Option<f64>,
    /// It also decides how anisotropy bears on the choice.
    pub search: Search,
}

impl Default for Kriging {
    fn default() -> Self {
        Self { variogram: None, neighbors: 16, mean: None, max_distance: None, search: Search::Sectors }
    }
}

/// How many of `points` a system takes.
pub(crate) fn neighbor_count(neighbors: i32, points: usize) -> Result<usize> {
    let count = check::count("neighbors", neighbors.into(), 1, i32::MAX as usize)?.min(points);
    check::count(
        "neighbors",
        if count > MAX_NEIGHBORS { neighbors.into() } else { count as i64 },
        1,
        MAX_NEIGHBORS,
    )
}

/// About how long one system takes, with its search.
pub(crate) fn nanos(neighbors: usize) -> f64 {
    SYSTEM_NANOS + NEIGHBOR_NANOS * neighbors as f64 + CUBIC_NANOS * neighbors.pow(3) as f64
}

pub(crate) struct Kriger<'a> {
    pub samples: &'a Samples,
    variogram: Variogram,
    stretched: Vec<Vec3>,
    pub tree: Tree,
    data: Data<'a>,
    neighbors: usize,
    max_distance: f64,
    search: Search,
}

impl<'a> Kriger<'a> {
    pub fn new(samples: &'a Samples, options: &Kriging, work: &Work) -> Result<Self> {
        let neighbors = neighbor_count(options.neighbors, samples.points.len())?;
        let mean = options
            .mean
            .map(|mean| check::between("mean", mean, -check::MAX_VALUE, check::MAX_VALUE))
            .transpose()?;
        let max_distance =
            options.max_distance.map_or(Ok(f64::INFINITY), |max| check::non_negative("max_distance", max))?;
        let (variogram, tree) = match options.variogram.clone() {
            Some(variogram) => (variogram, None),
            None => fit(samples, None, work)?,
        };
        let stretched: Vec<Vec3> = samples.points.iter().copied().map(variogram.stretch()).collect();
        let searched = if options.search == Search::Sectors { &stretched } else { &samples.points };
        let tree = tree.map_or_else(|| Tree::new(searched.iter().copied(), work.stop), Ok)?;
        let data = Data::new(&samples.values, mean);
        Ok(Self {
            samples,
            variogram,
            stretched,
            tree,
            data,
            neighbors,
            max_distance,
            search: options.search,
        })
    }

    /// For heights, without a fit. Its tree holds the samples' points as they are.
    pub fn of_ground(samples: &'a Samples, work: &Work) -> Result<Self> {
        Self::new(samples, &Kriging { variogram: Some(Variogram::of_ground()), ..Kriging::default() }, work)
    }

    /// The query for the points within `metres` of `p`, and some more if distances are stretched.
    fn query(&self, p: Vec3, count: usize, metres: f64) -> Query<fn(u32) -> bool> {
        match self.variogram.anisotropy.filter(|_| self.search == Search::Sectors) {
            Some((_, ratio)) => {
                Query { max_distance: metres / ratio, ..Query::any(self.variogram.stretch()(p), count) }
            }
            None => Query { max_distance: metres, ..Query::any(p, count) },
        }
    }

    /// Appends the estimate at each point of the samples' space, made without the sample given beside it.
    /// Returns how many systems were unstable.
    pub fn estimate(
        &self,
        targets: impl Iterator<Item = (Vec3, Option<u32>)>,
        out: &mut Vec<Estimate>,
    ) -> usize {
        let mut all = Neighborhoods::default();
        let mut found = Found::default();
        let stretch = self.variogram.stretch();
        let reach = self.max_distance * self.max_distance;
        for (p, without) in targets {
            let keep = |id: u32| {
                Some(id) != without
                    && (reach.is_infinite() || p.chord2(self.samples.points[id as usize]) <= reach)
            };
            let query = self.query(p, self.neighbors, self.max_distance).keeping(keep);
            match self.search {
                Search::Sectors => self.tree.spread(&query, &mut found, &mut all.ids),
                Search::Nearest => {
                    all.ids.extend(self.tree.nearest(&query, &mut found).iter().map(|entry| entry.1));
                }
            }
            all.close(stretch(p));
        }
        Systems { variogram: &self.variogram, points: &self.stretched }.estimate(&all, &self.data, out)
    }

    /// Whether a sample may be within `metres` of a place.
    pub fn reaches(&self, place: Vec3, metres: f64) -> bool {
        let query = self.query(self.samples.tangent.project(place), 1, metres);
        metres.is_infinite() || !self.tree.nearest(&query, &mut Found::default()).is_empty()
    }
}

/// Makes one estimate of a place from two.
pub(crate) type Join<'a> = dyn Fn(Estimate, Estimate) -> Estimate + Sync + 'a;

/// Kriges each set of samples at every cell, and fuses the estimates in turn.
struct Fill<'a> {
    krigers: &'a [Kriger<'a>],
    join: &'a Join<'a>,
    block: u64,
}

#[derive(Default)]
struct Filled {
    batch: Batch<Estimate>,
    unstable: usize,
}

impl Visitor for Fill<'_> {
    type State = ();
    type Output = Filled;

    fn enter(&self, (): &(), _: Level, cap: Cap, _: &mut Filled) -> Option<()> {
        let radius = ELLIPSOID_MARGIN * MEAN_RADIUS * cap.radius;
        self.krigers
            .iter()
            .any(|kriger| kriger.reaches(cap.center, kriger.max_distance + radius))
            .then_some(())
    }

    fn is_block(&self, (): &(), cells: u64) -> bool {
        cells <= self.block
    }

    fn visit(&self, (): &(), block: &Block, out: &mut Filled) -> Result<()> {
        let mut fused = vec![None; block.indexes.len()];
        let mut estimates = Vec::new();
        for kriger in self.krigers {
            estimates.clear();
            let targets = block.centers.iter().map(|p| (kriger.samples.tangent.project(p), None));
            out.unstable += kriger.estimate(targets, &mut estimates);
            for (fused, &next) in fused.iter_mut().zip(&estimates).filter(|pair| !pair.1.value.is_nan()) {
                *fused = Some(fused.map_or(next, |before| (self.join)(before, next)));
            }
        }
        for (&index, fused) in block.indexes.iter().zip(fused) {
            fused.into_iter().for_each(|estimate| out.batch.push(index, estimate.finished()));
        }
        Ok(())
    }
}

pub(crate) fn fill(
    selection: &Selection,
    krigers: &[Kriger],
    join: &Join,
    work: &Work,
    mut emit: impl FnMut(&Batch<Estimate>) -> Result<()>,
) -> Result<()> {
    let nanos: f64 = krigers.iter().map(|kriger| nanos(kriger.neighbors)).sum();
    let visitor = Fill { krigers, join, block: (BLOCK_NANOS / nanos).min(BLOCK_CELLS) as u64 };
    let mut cells = 0;
    let mut unstable = 0;
    walk::run(selection, &visitor, &(), walk::plan(selection.estimate, nanos), work, |out| {
        cells += out.batch.indexes.len();
        unstable += out.unstable;
        emit(&out.batch)
    })?;
    if cells == 0 {
        selection.explain_no_cells(work);
    }
    if unstable > 0 {
        work.host.notice(
            &format!(
                "the variogram is too smooth for points this close, so {unstable} cells got a small nugget"
            ),
            "Give the variogram a nugget, or use the exponential model.",
        );
    }
    Ok(())
}

/// Streams the estimates in cell order. A cell with no point within `max_distance` has none.
pub fn krige(
    samples: &Samples,
    level: Level,
    region: Option<&Shape>,
    options: &Kriging,
    work: &Work,
    emit: impl FnMut(&Batch<Estimate>) -> Result<()>,
) -> Result<()> {
    let select = |work: &Work| {
        let mut selection = cells_to_fill(level, region, &[samples], work)?;
        if let Some(max) = options.max_distance.filter(|&max| max >= 0.0) {
            let discs = samples.points.len() as f64 * 4.0 * (max + level.spacing()).powi(2);
            selection.estimate = selection.estimate.min(discs / level.typical_area());
        }
        work.check_cells(selection.estimate, level).map(|()| selection)
    };
    let (selection, kriger) =
        work.beside(super::search::BUILD_NANOS * samples.points.len() as f64, select, || {
            Kriger::new(samples, options, work)
        })?;
    fill(&selection, &[kriger], &|only, _| only, work, emit)
}

/// For each point that was given, its estimate from the points at other places, or NaN.
pub fn cross_validate(samples: &Samples, options: &Kriging, work: &Work) -> Result<Vec<Estimate>> {
    let kriger = Kriger::new(samples, options, work)?;
    let estimates = work.map_chunks(samples.points.len(), nanos(kriger.neighbors) / 4.0, |range| {
        let mut out = Vec::new();
        kriger.estimate(range.map(|id| (samples.points[id], Some(id as u32))), &mut out);
        Ok(out)
    })?;
    let none = Estimate { value: f64::NAN, variance: f64::NAN };
    Ok(samples.sources.iter().map(|source| source.map_or(none, |id| estimates[id as usize])).collect())
}
