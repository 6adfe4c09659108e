//! The rates that are allowed: the multiples of a step, between two limits.

use crate::check::{self, show};
use crate::generalize::Class;
use crate::{Error, Result, stats};

/// By default the step makes about so many levels.
const USUAL_LEVELS: f64 = 5.0;
/// They span the wanted rates but for this share at either end. Equal rates get a step of this share of themselves.
const TAIL: f64 = 0.02;
const EVEN_SHARE: f64 = 0.01;
const ROUND_STEPS: [f64; 5] = [1.0, 2.0, 2.5, 5.0, 10.0];
/// A limit that misses a multiple by this share of a step is that multiple.
const ROUNDING: f64 = 1e-9;
const MOST_LEVELS: f64 = 60_000.0;
const MOST_RATE: f64 = 1e12;

/// Class 0 is the least that may be needed.
pub struct Levels {
    pub step: f64,
    first: f64,
    pub count: usize,
}

/// A round step for some wanted rates. If they are a few round numbers already, it keeps them.
pub fn usual_step(wanted: &[f64]) -> f64 {
    let mut sorted = wanted.to_vec();
    let [low, high] = [TAIL, 1.0 - TAIL].map(|share| stats::quantile(&mut sorted, share));
    let rough = ((high - low) / (USUAL_LEVELS - 1.0)).max(EVEN_SHARE * high);
    if rough < f64::MIN_POSITIVE.sqrt() {
        return 1.0;
    }
    let power = 10_f64.powi(rough.log10().floor() as i32);
    let miss = |step: &f64| (step / rough).ln().abs();
    let nearest = ROUND_STEPS.map(|step| step * power).into_iter().min_by(|a, b| miss(a).total_cmp(&miss(b)));
    let nearest = nearest.expect("there are steps");
    let mut finer = [1.0, 0.1]
        .into_iter()
        .flat_map(|scale| ROUND_STEPS.map(|step| step * power * scale).into_iter().rev());
    let divides_all = |&step: &f64| {
        step <= nearest && wanted.iter().all(|rate| (rate / step - (rate / step).round()).abs() < ROUNDING)
    };
    let distinct = |rates: &mut Vec<f64>| {
        rates.sort_unstable_by(f64::total_cmp);
        rates.dedup();
        rates.len() as f64
    };
    finer.find(divides_all).filter(|_| distinct(&mut sorted) <= 2.0 * USUAL_LEVELS).unwrap_or(nearest)
}

/// The user's least and greatest rate, checked.
pub fn limits(min_rate: Option<f64>, max_rate: Option<f64>) -> Result<[f64; 2]> {
    let min = check::between("min_rate", min_rate.unwrap_or(0.0), 0.0, MOST_RATE)?;
    Ok([min, check::between("max_rate", max_rate.unwrap_or(MOST_RATE), min, MOST_RATE)?])
}

/// The least and the greatest multiple of `step` within the limits.
pub fn allowed(step: f64, [min, max]: [f64; 2]) -> Result<[f64; 2]> {
    check::between("step", step, 1.0 / MOST_RATE, MOST_RATE)?;
    let [low, high] = [(min / step - ROUNDING).ceil(), (max / step + ROUNDING).floor()];
    if low > high {
        return Err(Error::invalid(
            format!("no multiple of the step {} lies between {} and {}", show(step), show(min), show(max)),
            "Use a smaller step, or wider limits.",
        ));
    }
    Ok([low * step + 0.0, high * step])
}

impl Levels {
    /// For `wanted` rates, which lie within the `allowed` ones, with a step to spare on either side.
    pub fn new(step: f64, allowed: [f64; 2], wanted: &[f64]) -> Result<Self> {
        let (min, max) = stats::min_max(wanted.iter().copied());
        let first = ((min / step).floor() - 1.0).max((allowed[0] / step).round());
        let last = ((max / step).ceil() + 1.0).min((allowed[1] / step).round());
        if last - first >= MOST_LEVELS {
            let message = format!(
                "the step {} makes over {MOST_LEVELS} levels from {} to {}",
                show(step),
                show(min),
                show(max)
            );
            return Err(Error::invalid(message, "Use a larger step, or set max_rate."));
        }
        Ok(Self { step, first, count: (last - first).max(0.0) as usize + 1 })
    }

    pub fn rate(&self, class: Class) -> f64 {
        (self.first + f64::from(class)) * self.step
    }

    /// The same without the rounding error of a step such as 0.1.
    pub fn shown(&self, class: Class) -> f64 {
        format!("{:.12e}", self.rate(class)).parse::<f64>().expect("it is a number") + 0.0
    }

    pub fn nearest(&self, rate: f64) -> Class {
        ((rate / self.step).round() - self.first).clamp(0.0, (self.count - 1) as f64) as Class
    }
}
