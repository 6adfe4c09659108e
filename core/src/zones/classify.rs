//! Cuts a performance map into zones.

use std::str::FromStr;

use crate::layer::Layer;
use crate::work::{Stop, Work};
use crate::{Error, Result, check, stats};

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
    let count = check::count("the number of zones", count.into(), 1, 1000)?;
    performance.check_memory(56.0, work)?;
    let mut sorted: Vec<(f64, f64)> =
        performance.values().iter().copied().zip(performance.areas(work)?).collect();
    work.sort_by(&mut sorted, |a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
    sorted.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    let starts = match method {
        ZoneMethod::Normal => {
            by_shares(&sorted, (1..count).map(|k| stats::normal_cdf(6.0 * k as f64 / count as f64 - 3.0)))
        }
        ZoneMethod::Quantile => by_shares(&sorted, (1..count).map(|k| k as f64 / count as f64)),
        ZoneMethod::KMeans => k_means(&sorted, count, work.stop)?,
    };
    Ok(performance.map(|value| 1.0 + starts.partition_point(|&start| start <= value) as f64))
}

/// The least value of each zone but the first. A value goes where the middle of its area falls.
fn by_shares(sorted: &[(f64, f64)], shares: impl Iterator<Item = f64>) -> Vec<f64> {
    let total: f64 = sorted.iter().map(|entry| entry.1).sum();
    let (mut at, mut before) = (0, 0.0);
    let start = |share: f64| {
        while at < sorted.len() && before + 0.5 * sorted[at].1 <= share * total * (1.0 + 1e-10) {
            (before, at) = (before + sorted[at].1, at + 1);
        }
        sorted.get(at).map_or(f64::INFINITY, |entry| entry.0)
    };
    shares.map(start).collect()
}

/// The exact optimum by dynamic programming, over at most some thousands of groups of adjacent values.
fn k_means(sorted: &[(f64, f64)], count: usize, stop: Stop) -> Result<Vec<f64>> {
    let (group, centre) = (sorted.len().div_ceil(4_000_000 / count.max(40)), sorted[sorted.len() / 2].0);
    let mut sums = vec![[0.0; 2]];
    for entries in sorted.chunks(group) {
        sums.push(
            entries
                .iter()
                .fold(sums[sums.len() - 1], |[area, sum], e| [area + e.1, sum + e.1 * (e.0 - centre)]),
        );
    }
    let (groups, count) = (sums.len() - 1, count.min(sums.len() - 1));
    let gain = |from: usize, to: usize| (sums[to][1] - sums[from][1]).powi(2) / (sums[to][0] - sums[from][0]);
    let mut best: Vec<f64> = (0..=groups).map(|to| if to == 0 { 0.0 } else { gain(0, to) }).collect();
    let mut cuts = Vec::new();
    for zone in 1..count {
        stop.check()?;
        let (mut next, mut cut) = (vec![0.0; groups + 1], vec![zone as u32; groups + 1]);
        // The best last cut moves right as the end does, so halving the ends narrows the search.
        let mut stack = vec![(zone + 1, groups, zone, groups - 1)];
        while let Some((first, last, low, high)) = stack.pop() {
            if first <= last {
                let to = first.midpoint(last);
                let options = (low..=high.min(to - 1)).map(|from| (best[from] + gain(from, to), from));
                let (total, from) = options.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a cut is possible");
                (next[to], cut[to]) = (total, from as u32);
                stack.extend([(first, to - 1, low, from), (to + 1, last, from, high)]);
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
