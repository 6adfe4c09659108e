//! Chooses the model of a surface. Each addition must be beyond chance, and miss held-out samples by less.

use super::terms::Terms;
use super::transform::Scale;
use super::{SurfaceOptions, Transform};
use crate::geostat::fit::{FEW, candidates, explain_little_structure, guess, likeliest, with_replicates};
use crate::geostat::search::Tree;
use crate::geostat::trial::{Fit, Outcome, Trial};
use crate::geostat::{Estimate, Samples, Variogram};
use crate::work::Work;
use crate::{Result, stats};

/// The chance that any of some covariates of pure noise is taken.
const FALSE_COVARIATE: f64 = 0.02;
/// A plane, and anisotropy, each have two numbers. By chance these lower the loss so much once in a hundred times.
const TWO_NUMBERS: f64 = 9.2;
/// Each term needs so many samples.
const SAMPLES_PER_TERM: usize = 6;
/// Anisotropy needs so many, and its search starts from this ratio at each of these azimuths.
const LEAST_FOR_ANISOTROPY: usize = 40;
const START_RATIO: f64 = 0.6;
const START_AZIMUTHS: [f64; 2] = [20.0, 110.0];
/// Logarithms must lower the loss of the held-out samples by so much, and may raise their RMSE by this factor,
/// since a few high values decide that.
const LOG_GAIN: f64 = 4.0;
const LOG_TOLERANCE: f64 = 1.05;
/// Values that vary by less than this share of their mean are the same on either scale.
const LEAST_VARIATION: f64 = 0.03;
/// The way back from logarithms is corrected by at most this factor.
const MOST_CORRECTION: f64 = 1.5;

pub struct Choice {
    /// With their values on the scale.
    pub samples: Samples,
    pub scale: Scale,
    /// Of the terms.
    pub columns: Vec<usize>,
    pub fit: Fit,
    /// With the sill that held-out samples show, or the user's.
    pub variogram: Variogram,
    pub is_log: bool,
    /// Of held-out samples, in the values' own unit.
    pub rmse: f64,
    pub rmse_of_mean: f64,
    /// Twice the negative log-density of the held-out values, less a constant.
    loss: f64,
}

/// The best model so far, for values on one scale.
struct Search<'a> {
    trial: &'a Trial<'a>,
    terms: &'a Terms<'a>,
    values: &'a [f64],
    /// Whether the variogram is given, or guessed.
    is_fixed: bool,
    columns: Vec<usize>,
    fit: Fit,
}

impl Search<'_> {
    fn judge(&self, fit: &Fit, columns: &[usize]) -> Outcome {
        self.trial.judge(fit, self.values, &self.terms.at_samples(columns))
    }

    /// The fit with these columns and the present variogram.
    fn regress(&self, columns: &[usize]) -> Option<Fit> {
        self.trial.regress(self.fit.variogram.clone(), self.values, &self.terms.at_samples(columns))
    }

    fn retune(&self, starts: &[Variogram], columns: &[usize], work: &Work) -> Result<Option<Fit>> {
        if self.is_fixed {
            return Ok(self.regress(columns));
        }
        likeliest(self.trial, starts, self.values, &self.terms.at_samples(columns), work)
    }

    /// Takes a fit if it misses held-out samples by less.
    fn take_if_better(&mut self, fit: Option<Fit>, columns: Vec<usize>) -> bool {
        let present = self.judge(&self.fit, &self.columns).rmse();
        let Some(fit) = fit.filter(|fit| self.judge(fit, &columns).rmse() < present) else { return false };
        self.fit = fit;
        self.columns = columns;
        true
    }

    fn with(&self, more: &[usize]) -> Option<Vec<usize>> {
        let count = self.columns.len() + more.len();
        (SAMPLES_PER_TERM * (count + 1) <= self.values.len()).then(|| [&self.columns, more].concat())
    }

    /// Adds the most telling covariate, for as long as one is beyond chance.
    fn add_covariates(&mut self, work: &Work) -> Result<()> {
        let mut left: Vec<usize> = self.terms.covariates.iter().flatten().copied().collect();
        let chance = FALSE_COVARIATE / left.len() as f64;
        loop {
            let mut best = None;
            let mut least = 1.0;
            for (at, &column) in left.iter().enumerate() {
                work.stop.check()?;
                let Some(fit) = self.with(&[column]).and_then(|columns| self.regress(&columns)) else {
                    continue;
                };
                let limit = stats::student_quantile(1.0 - 0.5 * chance, fit.regression.freedom);
                let strength = fit.regression.gain_over(&self.fit.regression) / (limit * limit);
                if strength > least {
                    least = strength;
                    best = Some(at);
                }
            }
            let Some(columns) = best.and_then(|at| self.with(&[left.remove(at)])) else { return Ok(()) };
            let fit = self.retune(std::slice::from_ref(&self.fit.variogram), &columns, work)?;
            self.take_if_better(fit, columns);
        }
    }

    /// A long range stands in for a trend, so the plane is tested with the variogram of what it leaves.
    fn add_trend(&mut self, work: &Work) -> Result<()> {
        let Some(columns) = self.terms.trend.and_then(|plane| self.with(&plane)) else { return Ok(()) };
        let is_telling = |fit: &Fit| {
            let without =
                self.trial.regress(fit.variogram.clone(), self.values, &self.terms.at_samples(&self.columns));
            without.is_some_and(|without| fit.regression.gain_over(&without.regression) > TWO_NUMBERS)
        };
        let fit = self.retune(std::slice::from_ref(&self.fit.variogram), &columns, work)?.filter(is_telling);
        self.take_if_better(fit, columns);
        Ok(())
    }

    /// The errors of a log run along its passes, and would be taken for anisotropy.
    fn add_anisotropy(&mut self, work: &Work) -> Result<()> {
        if self.is_fixed
            || self.trial.layout.is_log
            || self.terms.trend.is_none()
            || self.values.len() < LEAST_FOR_ANISOTROPY
        {
            return Ok(());
        }
        let starts = START_AZIMUTHS.map(|azimuth| {
            let mut start = self.fit.variogram.clone();
            start.anisotropy = Some((azimuth, START_RATIO));
            start
        });
        let fit = self.retune(&starts, &self.columns, work)?;
        let is_telling = |fit: &Fit| fit.regression.loss < self.fit.regression.loss - TWO_NUMBERS;
        self.take_if_better(fit.filter(is_telling), self.columns.clone());
        Ok(())
    }
}

/// The best model on one scale. `readings` are the values of the points that were given.
fn choose_on(
    scale: Scale,
    trial: &Trial,
    readings: &[f64],
    terms: &Terms,
    given: Option<&Variogram>,
    work: &Work,
) -> Result<Choice> {
    let mut samples = trial.samples.clone();
    samples.pool(&readings.iter().map(|&value| scale.forward(value)).collect::<Vec<_>>());
    let values = &samples.values;
    let kinds = candidates(None);
    let fixed = given.cloned().or_else(|| guess(&samples, &kinds[0], work));
    let starts: Vec<Variogram> = kinds.iter().map(|kind| trial.start(kind)).collect();
    let fit = match &fixed {
        Some(fixed) => trial.regress(fixed.with(fixed.range, 1.0 - fixed.structured_share()), values, &[]),
        None => likeliest(trial, &starts, values, &[], work)?,
    };
    let fit = fit.expect("a mean can always be fitted");
    let mut search = Search { trial, terms, values, is_fixed: fixed.is_some(), columns: Vec::new(), fit };
    search.add_covariates(work)?;
    search.add_trend(work)?;
    if !search.columns.is_empty() {
        let fit = search.retune(&starts, &search.columns, work)?;
        search.take_if_better(fit, search.columns.clone());
    }
    search.add_anisotropy(work)?;

    let outcome = search.judge(&search.fit, &search.columns);
    let Search { columns, fit, .. } = search;
    let sill = trial.sill(&fit, &outcome);
    let variogram =
        given.cloned().unwrap_or_else(|| with_replicates(fit.variogram.clone().scaled(sill), &samples));
    let ids = trial.held_out.ids.iter().map(|&id| id as usize);
    let observed: Vec<f64> = ids.clone().map(|id| trial.samples.values[id]).collect();
    let estimate = |(id, (miss, variance)): (usize, (&f64, &f64))| Estimate {
        value: values[id] - miss,
        variance: sill * variance,
    };
    let estimates: Vec<Estimate> =
        ids.clone().zip(outcome.misses.iter().zip(&outcome.variances)).map(estimate).collect();
    let mut loss: f64 = estimates.iter().map(|estimate| estimate.variance.ln()).sum();
    let mut scale = scale;
    if let Some(shift) = scale.shift {
        loss += 2.0 * ids.map(|id| values[id]).sum::<f64>();
        let expected: f64 = estimates.iter().map(|&estimate| scale.expected(estimate).value + shift).sum();
        let found: f64 = observed.iter().map(|value| value + shift).sum();
        scale.correction = (found / expected).clamp(1.0 / MOST_CORRECTION, MOST_CORRECTION);
    }
    let rmse = stats::rms(
        estimates.iter().zip(&observed).map(|(&estimate, value)| scale.expected(estimate).value - value),
    );
    // A held-out value is further from the mean of the others than from that of all.
    let count = values.len() as f64;
    let mean = stats::mean(&trial.samples.values);
    let rmse_of_mean = stats::rms(observed.iter().map(|value| value - mean)) * count / (count - 1.0);
    Ok(Choice {
        samples,
        scale,
        columns,
        fit,
        variogram,
        is_log: trial.layout.is_log,
        rmse,
        rmse_of_mean,
        loss,
    })
}

pub fn choose(
    samples: &Samples,
    readings: &[f64],
    terms: &Terms,
    options: &SurfaceOptions,
    work: &Work,
) -> Result<Choice> {
    let tree = Tree::new(samples.points.iter().copied(), work.stop)?;
    let trial = Trial::new(samples, &tree, work.stop)?;
    let given = options.variogram.as_ref();
    let on = |scale| choose_on(scale, &trial, readings, terms, given, work);
    let mut best =
        on(if options.transform == Transform::Log { Scale::logarithmic(readings)? } else { Scale::PLAIN })?;
    let deviation = stats::variance(&samples.values).sqrt();
    let is_fitted = given.is_none() && samples.points.len() >= FEW && deviation > 0.0;
    if options.transform == Transform::Auto
        && is_fitted
        && deviation > LEAST_VARIATION * stats::mean(&samples.values)
        && let Ok(scale) = Scale::logarithmic(readings)
    {
        let other = on(scale)?;
        if other.loss < best.loss - LOG_GAIN && other.rmse < LOG_TOLERANCE * best.rmse {
            best = other;
        }
    }
    if is_fitted {
        explain_little_structure(best.rmse, &samples.values, work);
    }
    Ok(best)
}
