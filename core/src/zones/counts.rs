//! How many zones a field has, by the indexes of Fridgen et al., "Management Zone Analyst".

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::clusters::{Centres, SETTLED};
use super::features::Features;
use crate::geometry::Shape;
use crate::layer::Layer;
use crate::work::{Stop, Work};
use crate::{Result, check};

/// The most zones that are tried by default, and at all.
pub const USUAL_MOST: usize = 8;
const MOST: usize = 50;
/// Centres are fitted to so many cells, from so many starts, and judged on so many.
const FITTED: usize = 1500;
const STARTS: usize = 4;
const JUDGED: usize = 10_000;
/// The indexes that are shown come from centres that move by less than this squared distance.
const FULLY_SETTLED: f64 = 1e-8;
/// About how long one count takes.
const COUNT_NANOS: f64 = 1e7;
/// Groups are distinct if their FPI is under this share of that of one zone more, and not this much above that of
/// one fewer.
const DISTINCT: f64 = 0.75;
const EQUAL_FPI: f64 = 0.002;
/// Without such groups, a zone is worth having if it explains this share of the variance.
const WORTH_A_ZONE: f64 = 0.05;

/// How well a count of zones suits the values, wherever they lie.
#[derive(Clone, Copy)]
pub struct Count {
    /// From 2.
    pub zones: i32,
    /// The share of the variance, by k-means.
    pub explained: f64,
    /// The fuzziness performance index. Less is better.
    pub fpi: f64,
    /// The normalized classification entropy. Less is better.
    pub nce: f64,
    /// Whether it is the default of `dggs_management_zones`.
    pub chosen: bool,
}

/// `None` if there are fewer distinct cells.
fn judge(
    zones: usize,
    fitted: &[&[f64]],
    judged: &[&[f64]],
    settled: f64,
    stop: Stop,
) -> Result<Option<Count>> {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let centres = Centres::k_means(fitted, zones, STARTS, rng, stop)?;
    if centres.len() < zones {
        return Ok(None);
    }
    let explained = 1.0 - centres.error(judged) / Centres::k_means(judged, 1, 1, rng, stop)?.error(judged);
    let centres = centres.fuzzy(fitted, settled, stop)?;
    let mut memberships = Vec::new();
    let mut squares = 0.0;
    let mut entropy = 0.0;
    for cell in judged {
        centres.memberships(cell, &mut memberships);
        for &[share, _] in memberships.iter().filter(|entry| entry[0] > 0.0) {
            squares += share * share;
            entropy -= share * share.ln();
        }
    }
    let [count, cells] = [zones as f64, judged.len() as f64];
    let fpi = count * (1.0 - squares / cells) / (count - 1.0);
    Ok(Some(Count { zones: zones as i32, explained, fpi, nce: entropy / cells / count.ln(), chosen: false }))
}

/// For 2 to `most` zones. One is chosen: the most that are distinct, or else the most that are each worth having.
pub(super) fn counts(features: &Features, most: usize, work: &Work) -> Result<Vec<Count>> {
    let [fitted, judged] = [FITTED, JUDGED].map(|most| features.sample(most));
    if fitted.is_empty() {
        return Ok(Vec::new());
    }
    let stop = work.stop;
    let judge_all = |range: std::ops::Range<usize>| {
        range.map(|k| judge(k + 2, &fitted, &judged, SETTLED, stop)).collect()
    };
    let mut all: Vec<Count> = work.map_chunks(most, COUNT_NANOS, judge_all)?.into_iter().flatten().collect();
    let shown = all.len().min(most - 1);
    let is_distinct = |&at: &usize| {
        let is_least = all[..at].last().is_none_or(|before| all[at].fpi < before.fpi + EQUAL_FPI);
        is_least && all.get(at + 1).is_none_or(|next| all[at].fpi < DISTINCT * next.fpi)
    };
    let is_worth_it = |&at: &usize| all[at].explained - all[at - 1].explained >= WORTH_A_ZONE;
    let chosen = (0..shown).rfind(is_distinct).unwrap_or_else(|| (1..shown).take_while(is_worth_it).count());
    all.truncate(shown);
    all.get_mut(chosen).into_iter().for_each(|count| count.chosen = true);
    Ok(all)
}

/// One row for each count from 2 to `max_zones`, as far as the field has distinct values.
pub fn zone_counts(
    field: &Shape,
    layers: &[Option<Layer>],
    max_zones: i32,
    weights: Option<&[f64]>,
    work: &Work,
) -> Result<Vec<Count>> {
    let most = check::count("max_zones", max_zones.into(), 2, MOST)?;
    let Some(features) = Features::new(field, layers, weights, work)? else { return Ok(Vec::new()) };
    // The choice is quick, since zones wait for it. The indexes are then fitted to all the cells that judge them.
    let rough = counts(&features, most, work)?;
    let cells = features.sample(JUDGED);
    let stop = work.stop;
    let refine = |count: &Count| {
        let fine = judge(count.zones as usize, &cells, &cells, FULLY_SETTLED, stop)?;
        Ok(Count { chosen: count.chosen, ..fine.unwrap_or(*count) })
    };
    work.map_chunks(rough.len(), COUNT_NANOS, |range| rough[range].iter().map(refine).collect())
}
