//! Cuts a performance map into zones.

use std::str::FromStr;

use crate::layer::Layer;
use crate::work::{Stop, Work};
use crate::{Error, Result, check, stats};

/// The layer, its areas, their sorted pairs, and the result.
const BYTES_PER_CELL: f64 = 56.0;
/// Normal zones are cut between so many standard deviations on each side.
const SIGMAS: f64 = 3.0;
/// The relative error of a sum of areas.
const ROUNDING: f64 = 1e-10;
/// The table of cuts has no more entries, as if there were at least so many zones.
const MOST_STATES: usize = 4_000_000;
const LEAST_ROWS: usize = 40;

/// Where the values are cut.
#[derive(Clone, Copy, PartialEq)]
pub enum ZoneMethod {
    /// The area shares of a normal distribution cut at equal steps from -3 to 3 sigma.
    Normal,
    /// Equal areas.
    Quantile,
    /// The least squared difference from the zones' means.
    KMeans,
}

impl FromStr for ZoneMethod {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice(
            "method",
            name,
            &[("normal", Self::Normal), ("quantile", Self::Quantile), ("kmeans", Self::KMeans)],
        )
    }
}

/// Zones from 1, the lowest, to `count`. Equal values share a zone, so a zone may stay empty.
pub fn zones(performance: &Layer, count: i32, method: ZoneMethod, work: &Work) -> Result<Layer> {
    let count = check::count("the number of zones", count.into(), 1, check::MAX_ZONES)?;
    performance.check_memory(BYTES_PER_CELL, work)?;
    let mut sorted: Vec<(f64, f64)> =
        performance.values().iter().copied().zip(performance.areas(work)?).collect();
    work.sort_by(&mut sorted, |a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
    sorted.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    let starts = match method {
        ZoneMethod::Normal => by_shares(
            &sorted,
            (1..count).map(|k| stats::normal_cdf(2.0 * SIGMAS * k as f64 / count as f64 - SIGMAS)),
        ),
        ZoneMethod::Quantile => by_shares(&sorted, (1..count).map(|k| k as f64 / count as f64)),
        ZoneMethod::KMeans => k_means(&sorted, count, work.stop)?,
    };
    Ok(performance.map(|value| 1.0 + starts.partition_point(|&start| start <= value) as f64))
}

/// The least value of each zone but the first. A value goes where the middle of its area falls.
fn by_shares(sorted: &[(f64, f64)], shares: impl Iterator<Item = f64>) -> Vec<f64> {
    let total: f64 = sorted.iter().map(|entry| entry.1).sum();
    let mut at = 0;
    let mut before = 0.0;
    let start = |share: f64| {
        while at < sorted.len() && before + 0.5 * sorted[at].1 <= share * total * (1.0 + ROUNDING) {
            before += sorted[at].1;
            at += 1;
        }
        sorted.get(at).map_or(f64::INFINITY, |entry| entry.0)
    };
    shares.map(start).collect()
}

/// The first and the last end of a zone whose best start is still sought, and between which cuts that lies.
struct Search {
    ends: [usize; 2],
    cuts: [usize; 2],
}

/// The exact optimum by dynamic programming, over at most some thousands of groups of adjacent values.
fn k_means(sorted: &[(f64, f64)], count: usize, stop: Stop) -> Result<Vec<f64>> {
    let group = sorted.len().div_ceil(MOST_STATES / count.max(LEAST_ROWS));
    let centre = sorted[sorted.len() / 2].0;
    let mut sums = vec![[0.0; 2]];
    for entries in sorted.chunks(group) {
        sums.push(
            entries
                .iter()
                .fold(sums[sums.len() - 1], |[area, sum], e| [area + e.1, sum + e.1 * (e.0 - centre)]),
        );
    }
    let groups = sums.len() - 1;
    let count = count.min(sums.len() - 1);
    let gain = |from: usize, to: usize| (sums[to][1] - sums[from][1]).powi(2) / (sums[to][0] - sums[from][0]);
    let mut best: Vec<f64> = (0..=groups).map(|to| if to == 0 { 0.0 } else { gain(0, to) }).collect();
    let mut cuts = Vec::new();
    for zone in 1..count {
        stop.check()?;
        let mut next = vec![0.0; groups + 1];
        let mut cut = vec![zone as u32; groups + 1];
        // The best last cut moves right as the end does, so halving the ends narrows the search.
        let mut stack = vec![Search { ends: [zone + 1, groups], cuts: [zone, groups - 1] }];
        while let Some(Search { ends: [first, last], cuts: [low, high] }) = stack.pop() {
            if first <= last {
                let to = first.midpoint(last);
                let options = (low..=high.min(to - 1)).map(|from| (best[from] + gain(from, to), from));
                let (total, from) = options.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a cut is possible");
                next[to] = total;
                cut[to] = from as u32;
                stack.extend([
                    Search { ends: [first, to - 1], cuts: [low, from] },
                    Search { ends: [to + 1, last], cuts: [from, high] },
                ]);
            }
        }
        best = next;
        cuts.push(cut);
    }
    let mut starts: Vec<f64> = cuts
        .iter()
        .rev()
        .scan(groups, |to, cut| {
            *to = cut[*to] as usize;
            Some(sorted[*to * group].0)
        })
        .collect();
    starts.reverse();
    Ok(starts)
}
