//! Fits a variogram as an expert would: least squares propose models, and held-out points judge them.

use super::empirical::{Lag, lags};
use super::search::Tree;
use super::trial::Trial;
use super::{Model, Samples, Variogram};
use crate::work::Work;
use crate::{Result, stats};

/// With fewer points than this, a fit would only follow chance.
const FEW: usize = 12;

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
    let (candidates, extent) = (candidates(model), samples.extent().max(1.0));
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
    let cutoff = extent / 2.5;
    let lag_of =
        |distance: f64| (((cutoff / distance).to_bits().saturating_sub(1_f64.to_bits())) >> 50) as usize;
    let (tree, lags) = work.beside(
        200.0 * samples.points.len() as f64,
        |work| Tree::new(samples.points.iter().copied(), work.stop),
        || lags(samples, cutoff, 2e7, 40, lag_of, work).map(pooled),
    )?;
    if samples.points.len() < FEW || lags.len() < 2 {
        return guess(variance, &format!("there are only {} places with a value", samples.points.len()));
    }
    let trial = Trial::new(samples, &tree, &lags, work)?;
    let judged = work.map_chunks(candidates.len(), 1e7, |range| {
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

/// From the shortest distance on, joins lags until each has 30 pairs.
fn pooled(lags: Vec<Lag>) -> Vec<Lag> {
    let mut pooled: Vec<Lag> = Vec::new();
    for lag in lags.into_iter().rev() {
        match pooled.last_mut().filter(|last| last.pairs < 30) {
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

/// Scans the range. For each, the nugget and the partial sill are a linear fit, weighted as gstat's default.
fn least_squares(mut variogram: Variogram, lags: &[Lag], variance: f64) -> Variogram {
    let (shortest, longest) = (lags[0].distance.max(1e-3), lags[lags.len() - 1].distance.max(1e-3));
    let weights: Vec<f64> = lags.iter().map(|lag| lag.pairs as f64 / lag.distance.powi(2)).collect();
    let mut best = (f64::INFINITY, longest, 0.0, variance);
    for step in 0..=200 {
        let range = shortest * (10.0 * longest / shortest).powf(f64::from(step) / 200.0);
        let mut rise: Vec<f64> = lags.iter().map(|lag| (lag.distance / range).powi(2)).collect();
        variogram.correlate(&mut rise, 1.0);
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            let terms = (0..lags.len()).map(|k| weights[k] * term(1.0 - rise[k], lags[k].semivariance));
            terms.sum::<f64>() / weights.iter().sum::<f64>()
        };
        let (x, y, xx, xy) = (mean(&|x, _| x), mean(&|_, y| y), mean(&|x, _| x * x), mean(&|x, y| x * y));
        let psill = (xy - x * y) / (xx - x * x);
        for (nugget, psill) in [(y - psill * x, psill), (0.0, xy / xx), (y, 0.0)] {
            let misfit = mean(&|x, y| (nugget + psill * x - y).powi(2));
            if nugget >= 0.0 && psill >= 0.0 && nugget + psill > 0.0 && misfit < best.0 {
                best = (misfit, range, nugget, psill);
            }
        }
    }
    (_, variogram.range, variogram.nugget, variogram.psill) = best;
    variogram
}
