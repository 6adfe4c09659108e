//! Joins two estimates of one place, by equations 3 to 10 of Abd Aziz's chapter 3.

use std::str::FromStr;

use crate::geostat::Estimate;
use crate::{Error, Result, check};

/// The half width of the small shift; and where the positive one starts, and over what it rises.
const SMALL_SHIFT: f64 = 0.02;
const RAMP_START: f64 = 0.9;
const RAMP_WIDTH: f64 = 0.05;

/// How two estimates become one.
#[derive(Clone, Copy)]
pub enum Fusion {
    /// By the inverses of their variances. The order does not matter.
    Weighted,
    /// The less certain one is first pulled toward the other.
    Fuzzy,
}

impl FromStr for Fusion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("method", name, &[("weighted", Self::Weighted), ("fuzzy", Self::Fuzzy)])
    }
}

impl Fusion {
    /// An estimate without variance wins.
    pub fn join(self, a: Estimate, b: Estimate) -> Estimate {
        let (sure, other) = if b.variance < a.variance { (b, a) } else { (a, b) };
        let step = other.value - sure.value;
        let (share, variance) = match self {
            _ if other.variance <= 0.0 => {
                let [own, more] = [sure, other].map(|exact| (-exact.variance).max(1.0));
                (more / (own + more), -(own + more))
            }
            _ if sure.variance <= 0.0 => return sure,
            Self::Weighted => {
                let ratio = sure.variance / other.variance;
                (ratio / (1.0 + ratio), sure.variance / (1.0 + ratio))
            }
            Self::Fuzzy => (0.5 * (1.0 - shift(step.abs() / sure.variance.sqrt())), sure.variance),
        };
        Estimate { value: sure.value + share * step, variance }
    }
}

/// The share of its difference that an estimate gives up, if it is so many deviations from the surer one.
///
/// The output set "small shift" is a triangle from -0.02 to 0.02. "Positive shift" rises from 0.9 to 0.95
/// and stays full up to 1, and "negative shift" is its mirror image. Each is cut off at its membership.
/// Wider sets let the latest survey count for nearly half, however poor it is.
fn shift(deviations: f64) -> f64 {
    let t = (0.5 * deviations).min(1.0);
    let high = if t <= 0.5 { 2.0 * t * t } else { 1.0 - 2.0 * (1.0 - t) * (1.0 - t) };
    let small = SMALL_SHIFT * (1.0 - high * high);
    let rise = RAMP_WIDTH * high;
    let ramp = 0.5 * rise * high;
    let top = (1.0 - RAMP_START - rise) * high;
    (ramp * (RAMP_START + rise / 1.5) + top * (RAMP_START + RAMP_WIDTH + 0.5 * rise)) / (small + ramp + top)
}
