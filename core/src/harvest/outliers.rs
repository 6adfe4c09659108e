//! Yields that the field around them does not bear out. A patch that other passes see too is no outlier.

use super::log::Log;
use crate::geostat::search::{Found, Query, Tree};
use crate::work::Work;
use crate::{Result, stats};

/// A global outlier is so many deviations above the median, and so many times it.
const GLOBAL_DEVIATIONS: f64 = 6.0;
const GLOBAL_FACTOR: f64 = 2.5;
/// A spike is so many deviations of the noise from the median of so many readings on either side.
const SPIKE_DEVIATIONS: f64 = 4.5;
const SPIKE_REACH: usize = 3;
/// Noise is at least this share of the median yield.
const LEAST_NOISE: f64 = 0.02;
/// So many readings of other passes, within so many swaths, tell what the field yields.
const NEIGHBORS: usize = 8;
const NEIGHBOR_SWATHS: f64 = 2.5;
/// One search serves the readings within this share of a swath.
const SHARED_SWATHS: f64 = 0.4;
/// A local outlier is beyond all of them by so many deviations of the usual difference from them.
const LOCAL_DEVIATIONS: f64 = 2.5;
/// About how long a reading's search takes.
const SEARCH_NANOS: f64 = 800.0;

/// The greatest yield that is no global outlier. A low one may be real wherever it is.
pub fn global_limit(values: &[f64]) -> f64 {
    if values.is_empty() {
        return f64::INFINITY;
    }
    let (median, spread) = stats::median_and_spread(&mut values.to_vec());
    (median + GLOBAL_DEVIATIONS * spread).max(GLOBAL_FACTOR * median)
}

/// For each of the readings `asked`: the least, the median and the greatest value of `known` readings beside its
/// pass that `counts`, or NaN. Both lists rise.
pub fn beside(
    log: &Log,
    asked: &[usize],
    known: &[usize],
    values: &[f64],
    counts: impl Fn(usize, usize) -> bool + Sync,
    work: &Work,
) -> Result<Vec<[f64; 3]>> {
    let entries = &log.entries;
    let tree = Tree::new(known.iter().map(|&at| entries[at].point), work.stop)?;
    let stretch = |at: usize| {
        let own = &entries[at];
        let along = (own.point - entries[log.passes[own.pass as usize].start].point).norm();
        (own.pass, (along / (SHARED_SWATHS * log.swath)) as u64)
    };
    let groups: Vec<&[usize]> = asked.chunk_by(|&a, &b| stretch(a) == stretch(b)).collect();
    work.map_chunks(groups.len(), SEARCH_NANOS, |range| {
        let mut found = Found::default();
        let mut ids = Vec::new();
        let mut all = Vec::new();
        for group in &groups[range] {
            let at = group[group.len() / 2];
            let is_beside = |other: u32| {
                entries[known[other as usize]].pass != entries[at].pass && counts(at, known[other as usize])
            };
            let query = Query {
                max_distance: NEIGHBOR_SWATHS * log.swath,
                ..Query::any(entries[at].point, NEIGHBORS)
            };
            ids.clear();
            tree.spread(&query.keeping(is_beside), &mut found, &mut ids);
            let mut near: arrayvec::ArrayVec<f64, NEIGHBORS> =
                ids.iter().map(|&id| values[known[id as usize]]).collect();
            let (min, max) = stats::min_max(near.iter().copied());
            let around =
                if 2 * near.len() < NEIGHBORS { [f64::NAN; 3] } else { [min, stats::median(&mut near), max] };
            all.extend(std::iter::repeat_n(around, group.len()));
        }
        Ok(all)
    })
}

/// The deviation of some differences, which is at least a little of the usual value.
fn deviation(differences: impl Iterator<Item = f64>, usual: f64) -> f64 {
    let mut known: Vec<f64> = differences.filter(|difference| !difference.is_nan()).collect();
    let spread = if known.is_empty() { 0.0 } else { stats::median_and_spread(&mut known).1 };
    spread.max(LEAST_NOISE * usual)
}

/// Those of the `kept` readings that are spikes in their pass, or lie beyond all that the passes beside show.
pub fn local_outliers(log: &Log, kept: &[usize], values: &[f64], work: &Work) -> Result<Vec<usize>> {
    let Some(usual) = stats::median_of(kept.iter().map(|&at| values[at])) else { return Ok(Vec::new()) };
    let mut along = Vec::with_capacity(kept.len());
    for pass in kept.chunk_by(|&a, &b| log.entries[a].pass == log.entries[b].pass) {
        work.stop.check()?;
        for k in 0..pass.len() {
            let window = &pass[k.saturating_sub(SPIKE_REACH)..pass.len().min(k + SPIKE_REACH + 1)];
            let mut near: arrayvec::ArrayVec<f64, { 2 * SPIKE_REACH + 1 }> =
                window.iter().map(|&at| values[at]).collect();
            along.push(stats::median(&mut near));
        }
    }
    let noise =
        deviation(kept.windows(2).map(|pair| (values[pair[1]] - values[pair[0]]) / 2_f64.sqrt()), usual);
    let around = beside(log, kept, kept, values, |_, _| true, work)?;
    let margin =
        LOCAL_DEVIATIONS * deviation(along.iter().zip(&around).map(|(own, around)| own - around[1]), usual);
    let is_outlier = |&k: &usize| {
        let [min, _, max] = around[k];
        (values[kept[k]] - along[k]).abs() > SPIKE_DEVIATIONS * noise
            || along[k] < min - margin
            || along[k] > max + margin
    };
    Ok((0..kept.len()).filter(is_outlier).map(|k| kept[k]).collect())
}
