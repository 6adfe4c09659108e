//! Fills a map by a chosen model: its trend, and kriging of what that leaves.

use std::ops::Range;

use super::choose::Choice;
use super::terms::Terms;
use crate::geometry::{Points, Tangent, Vec3};
use crate::geostat::krige::{Kriger, nanos};
use crate::geostat::solve::Systems;
use crate::geostat::{Estimate, Kriging, Search};
use crate::grid::Level;
use crate::layer::Layer;
use crate::work::Work;
use crate::{Result, stats};

/// With so many, a point that enters or leaves a neighbourhood leaves no seam in the map.
const NEIGHBORS: usize = 32;
/// Weights whose sizes add up to more turn noise into wild values.
const MOST_WEIGHT: f64 = 8.0;
/// The upper end of a 95% interval.
const UPPER: f64 = 0.975;
/// The variogram's own numbers take so many degrees of freedom.
const VARIOGRAM_NUMBERS: f64 = 2.0;
/// About how long the correlations with a cell's block take.
const BLOCK_NANOS: f64 = 10_000.0;

pub struct Predictor<'a> {
    choice: &'a Choice,
    terms: &'a Terms<'a>,
    kriger: Kriger<'a>,
    /// What the trend leaves of each sample.
    rests: Vec<f64>,
    /// Half the interval, in standard deviations.
    reach: f64,
    limits: [f64; 2],
    is_block: bool,
}

/// Points that are spread evenly over a cell: the middles of four parts of each triangle about its centre.
fn block_of(level: Level, index: u64, centre: Vec3, tangent: &Tangent) -> Vec<Vec3> {
    const SIXTHS: [[f64; 2]; 4] = [[1.0, 1.0], [4.0, 1.0], [1.0, 4.0], [2.0, 2.0]];
    let mut corners = Vec::new();
    level.corners(index, &mut corners);
    let spokes: Vec<Vec3> =
        corners.iter().map(|&corner| (tangent.project(corner) - centre) * (1.0 / 6.0)).collect();
    let triangles = spokes.iter().zip(spokes.iter().cycle().skip(1));
    triangles
        .flat_map(|(&a, &b)| SIXTHS.map(|[along_a, along_b]| centre + a * along_a + b * along_b))
        .collect()
}

impl<'a> Predictor<'a> {
    pub fn new(
        choice: &'a Choice,
        terms: &'a Terms<'a>,
        limits: [f64; 2],
        is_block: bool,
        work: &Work,
    ) -> Result<Self> {
        let regression = &choice.fit.regression;
        let columns = terms.at_samples(&choice.columns);
        let rest =
            |(id, value): (usize, &f64)| value - regression.trend(columns.iter().map(|column| column[id]));
        let is_spread = choice.is_log || choice.variogram.anisotropy.is_some();
        let options = Kriging {
            variogram: Some(choice.variogram.clone()),
            neighbors: NEIGHBORS as i32,
            search: if is_spread { Search::Sectors } else { Search::Nearest },
            ..Kriging::default()
        };
        Ok(Self {
            choice,
            terms,
            kriger: Kriger::new(&choice.samples, &options, work)?,
            rests: choice.samples.values.iter().enumerate().map(rest).collect(),
            reach: stats::student_quantile(UPPER, (regression.freedom - VARIOGRAM_NUMBERS).max(2.0)),
            limits,
            is_block,
        })
    }

    /// The value, the variance and the interval's ends at each of `cells`.
    pub fn map(&self, cells: &Layer, work: &Work) -> Result<[Layer; 4]> {
        let mut all: [Vec<f64>; 4] = std::array::from_fn(|_| Vec::with_capacity(cells.len()));
        let mut uncovered = 0;
        let nanos = nanos(NEIGHBORS) + if self.is_block { BLOCK_NANOS } else { 0.0 };
        work.for_chunks(
            cells.len(),
            nanos,
            |range| Ok(self.predict(cells, range)),
            |rows| {
                for (row, is_covered) in rows {
                    all.iter_mut().zip(row).for_each(|(all, value)| all.push(value));
                    uncovered += usize::from(!is_covered);
                }
            },
        )?;
        if uncovered > 0 {
            work.host.notice(
                &format!(
                    "a covariate lacks {uncovered} of {} cells, which rest on the samples alone",
                    cells.len()
                ),
                "Their variance is greater. dggs_fill_voids fills the holes of a layer.",
            );
        }
        Ok(all.map(|values| cells.with_values(values)))
    }

    /// Each cell's four numbers, and whether all covariates have it.
    fn predict(&self, cells: &Layer, range: Range<usize>) -> Vec<([f64; 4], bool)> {
        let tangent = &self.choice.samples.tangent;
        let indexes: Vec<u64> = cells.cells().slice(range).collect();
        let mut centres = Points::default();
        cells.level().centers(&indexes, &mut centres);
        let mut all = self.kriger.neighborhoods(centres.iter().map(|p| (tangent.project(p), None)));
        if self.is_block {
            let block = |(&index, &centre)| block_of(cells.level(), index, centre, tangent);
            all.blocks = indexes.iter().zip(&all.targets).map(block).collect();
        }
        let systems = Systems::new(&self.kriger.variogram, &self.choice.samples.points);
        let (weights, deviations) = systems.weights(&all, MOST_WEIGHT);
        let predict = |at: usize| {
            let span = all.span(at);
            let (mut estimate, is_covered) =
                self.estimate(indexes[at], all.targets[at], &all.ids[span.clone()], &weights[span]);
            estimate.variance += deviations[at] * deviations[at];
            // The logarithm of a block's mean exceeds its mean logarithm by half the variance within it.
            if let Some(block) = all.blocks.get(at).filter(|_| self.choice.scale.shift.is_some()) {
                estimate.value += 0.5 * self.kriger.variogram.sill() * (1.0 - systems.within_block(block));
            }
            (self.finish(estimate), is_covered)
        };
        (0..indexes.len()).map(predict).collect()
    }

    /// A cell's value on the model's scale, with the variance that comes from its trend.
    fn estimate(&self, index: u64, centre: Vec3, ids: &[u32], weights: &[f64]) -> (Estimate, bool) {
        let regression = &self.choice.fit.regression;
        let kriged = |values: &[f64]| {
            ids.iter().zip(weights).map(|(&id, weight)| weight * values[id as usize]).sum::<f64>()
        };
        let mut estimate =
            Estimate { value: regression.coefficients[0] + kriged(&self.rests), variance: 0.0 };
        let mut is_covered = true;
        // What the neighbours do not tell of each term is left to its coefficient, which is uncertain.
        let mut untold = vec![1.0 - weights.iter().sum::<f64>()];
        for (&column, coefficient) in self.choice.columns.iter().zip(&regression.coefficients[1..]) {
            let column = &self.terms.columns[column];
            let told = kriged(&column.at_samples);
            let known = column.at(index, centre);
            if known.is_none() {
                is_covered = false;
                estimate.variance += coefficient * coefficient;
            }
            estimate.value += coefficient * known.unwrap_or(told);
            untold.push(known.unwrap_or(told) - told);
        }
        estimate.variance += self.choice.variogram.sill() * regression.variance_of(&mut untold);
        (estimate, is_covered)
    }

    fn finish(&self, estimate: Estimate) -> [f64; 4] {
        let scale = self.choice.scale;
        let expected = scale.expected(estimate);
        let half = self.reach * estimate.variance.sqrt();
        let lower = scale.back(estimate.value - half).min(expected.value);
        let upper = scale.back(estimate.value + half).max(expected.value);
        let bounded = |value: f64| value.clamp(self.limits[0], self.limits[1]);
        [bounded(expected.value), expected.variance, bounded(lower), bounded(upper)]
    }
}
