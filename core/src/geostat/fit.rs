//! Fits a variogram as an expert would: least squares propose models, and held-out points judge them.

use super::empirical::{Lag, lags};
use super::search::Tree;
use super::trial::Trial;
use super::{Model, Samples, Variogram};
use crate::work::Work;
use crate::{Result, stats};

/// The usual rule of thumb for a lag.
const LEAST_PAIRS: u64 = 30;
/// With fewer points than this, a fit would only follow chance.
const FEW: usize = 12;
/// The lags reach a little further than gstat's third of the extent.
const EXTENT_PER_CUTOFF: f64 = 2.5;
/// A fit looks at no more pairs, which take some 60 ms.
const MOST_PAIRS: f64 = 2e7;
/// They span a factor of a thousand.
const LAGS: usize = 40;
/// About how long it takes to tune and judge one model.
const TRIAL_NANOS: f64 = 1e7;
/// The range is scanned in so many equal ratios, from the shortest lag to this many times the longest.
const RANGE_STEPS: u32 = 200;
const LONGEST_RANGE: f64 = 10.0;

/// The models to try, each with its smoothness. A later one has to be clearly better than those before it.
/// The Gaussian model is never chosen unasked: it overshoots in gaps that no trial has.
fn candidates(model: Option<Model>) -> Vec<(Model, f64)> {
    match model {
        None => vec![(Model::Exponential, 0.0), (Model::Spherical, 0.0), (Model::Matern, 1.5)],
        Some(Model::Matern) => {
            [0.5, 1.5, 1.0, 0.25, 2.5].map(|smoothness| (Model::Matern, smoothness)).to_vec()
        }
        Some(model) => vec![(model, 0.0)],
    }
}

/// The best variogram of one model, or of any.
pub fn fit_variogram(samples: &Samples, model: Option<Model>, work: &Work) -> Result<Variogram> {
    Ok(fit(samples, model, work)?.0)
}

/// The variogram, which is isotropic, and the tree of the samples if the fit needed it.
pub(super) fn fit(samples: &Samples, model: Option<Model>, work: &Work) -> Result<(Variogram, Option<Tree>)> {
    let candidates = candidates(model);
    let extent = samples.extent().max(1.0);
    let (min, max) = stats::min_max(samples.values.iter().copied());
    let guess = |sill: f64, why: &str| {
        work.host.notice(
            &format!("{why}, so the fitted variogram says little"),
            "Pass a variogram if you know one.",
        );
        Ok((Variogram::unit(candidates[0].0, candidates[0].1, extent).scaled(sill), None))
    };
    if min == max {
        return guess(0.0, "all the values are equal");
    }
    let variance = stats::variance(&samples.values);
    // Each lag is a fifth longer than the one before, since the short ones matter most to kriging.
    let cutoff = extent / EXTENT_PER_CUTOFF;
    let lag_of = |distance: f64| quarter_octaves(cutoff / distance);
    let (tree, lags) = work.beside(
        super::search::BUILD_NANOS * samples.points.len() as f64,
        |work| Tree::new(samples.points.iter().copied(), work.stop),
        || lags(samples, cutoff, MOST_PAIRS, LAGS, lag_of, work).map(pooled),
    )?;
    if samples.points.len() < FEW || lags.len() < 2 {
        return guess(variance, &format!("there are only {} places with a value", samples.points.len()));
    }
    let trial = Trial::new(samples, &tree, &lags, work)?;
    let judged = work.map_chunks(candidates.len(), TRIAL_NANOS, |range| {
        let fit = |&(model, smoothness)| {
            trial.refine(least_squares(Variogram::unit(model, smoothness, 1.0), &lags, variance))
        };
        Ok(candidates[range].iter().map(fit).collect())
    })?;
    let margin = trial.margin();
    let best = judged.into_iter().reduce(|best, next| if next.1 < best.1 - margin { next } else { best });
    let best = best.expect("there is a candidate").0;
    if !trial.shows_structure(&best) {
        work.host.notice(
            "the values show little spatial structure, so the fitted variogram says little",
            "Kriging will give nearly a local mean. Closer samples may show more.",
        );
    }
    Ok((best, Some(tree)))
}

/// About four times the logarithm to base 2 of a ratio of at least 1, rounded down. A float's exponent and the
/// first two bits of its fraction are just that, and no logarithm could be taken as quickly for every pair.
fn quarter_octaves(ratio: f64) -> usize {
    const FRACTION_BITS_DROPPED: u32 = 50;
    (ratio.to_bits().saturating_sub(1_f64.to_bits()) >> FRACTION_BITS_DROPPED) as usize
}

/// From the shortest distance on, joins lags until each has enough pairs.
fn pooled(lags: Vec<Lag>) -> Vec<Lag> {
    let mut pooled: Vec<Lag> = Vec::new();
    for lag in lags.into_iter().rev() {
        match pooled.last_mut().filter(|last| last.pairs < LEAST_PAIRS) {
            Some(last) => {
                last.pairs += lag.pairs;
                let share = lag.pairs as f64 / last.pairs as f64;
                last.distance += share * (lag.distance - last.distance);
                last.semivariance += share * (lag.semivariance - last.semivariance);
            }
            None => pooled.push(lag),
        }
    }
    pooled
}

struct Fit {
    misfit: f64,
    range: f64,
    nugget: f64,
    psill: f64,
}

/// Scans the range. For each, the nugget and the partial sill are a linear fit, weighted as gstat's default.
fn least_squares(mut variogram: Variogram, lags: &[Lag], variance: f64) -> Variogram {
    let shortest = lags[0].distance.max(crate::check::MIN_LENGTH);
    let longest = lags[lags.len() - 1].distance.max(crate::check::MIN_LENGTH);
    let weights: Vec<f64> = lags.iter().map(|lag| lag.pairs as f64 / lag.distance.powi(2)).collect();
    let mut best = Fit { misfit: f64::INFINITY, range: longest, nugget: 0.0, psill: variance };
    for step in 0..=RANGE_STEPS {
        let range =
            shortest * (LONGEST_RANGE * longest / shortest).powf(f64::from(step) / f64::from(RANGE_STEPS));
        let mut rise: Vec<f64> = lags.iter().map(|lag| (lag.distance / range).powi(2)).collect();
        variogram.correlate(&mut rise, 1.0);
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            let terms = (0..lags.len()).map(|k| weights[k] * term(1.0 - rise[k], lags[k].semivariance));
            terms.sum::<f64>() / weights.iter().sum::<f64>()
        };
        let x = mean(&|x, _| x);
        let y = mean(&|_, y| y);
        let xx = mean(&|x, _| x * x);
        let xy = mean(&|x, y| x * y);
        let psill = (xy - x * y) / (xx - x * x);
        for (nugget, psill) in [(y - psill * x, psill), (0.0, xy / xx), (y, 0.0)] {
            let misfit = mean(&|x, y| (nugget + psill * x - y).powi(2));
            if nugget >= 0.0 && psill >= 0.0 && nugget + psill > 0.0 && misfit < best.misfit {
                best = Fit { misfit, range, nugget, psill };
            }
        }
    }
    variogram.range = best.range;
    variogram.nugget = best.nugget;
    variogram.psill = best.psill;
    variogram
}
