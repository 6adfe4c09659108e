//! The scale on which values are kriged, and the way back from it.

use std::str::FromStr;

use crate::check::{self, MAX_VALUE, show};
use crate::geostat::Estimate;
use crate::geostat::screen::log_shift;
use crate::{Error, Result, stats};

/// What the user asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum Transform {
    /// Logarithms, if they predict held-out samples better.
    Auto,
    /// Logarithms.
    Log,
    /// The values as they are.
    None,
}

impl FromStr for Transform {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("transform", name, &[("auto", Self::Auto), ("log", Self::Log), ("none", Self::None)])
    }
}

#[derive(Clone, Copy)]
pub struct Scale {
    /// What is added before the logarithm is taken, if it is.
    pub shift: Option<f64>,
    /// Values are seldom quite lognormal. This factor makes the held-out estimates add up to their values.
    pub correction: f64,
}

impl Scale {
    pub const PLAIN: Self = Self { shift: None, correction: 1.0 };

    pub fn logarithmic(values: &[f64]) -> Result<Self> {
        let (min, _) = stats::min_max(values.iter().copied());
        match log_shift(values).filter(|_| min >= 0.0) {
            Some(shift) => Ok(Self { shift: Some(shift), correction: 1.0 }),
            None => Err(Error::invalid(
                format!("the values have no logarithm: the least is {}", show(min)),
                "Use the transform 'auto' or 'none'.",
            )),
        }
    }

    pub fn forward(self, value: f64) -> f64 {
        self.shift.map_or(value, |shift| (value + shift).ln())
    }

    /// For a quantile, such as the end of an interval.
    pub fn back(self, value: f64) -> f64 {
        self.shift.map_or(value, |shift| value.exp().min(MAX_VALUE) - shift)
    }

    /// The mean and the variance of a value whose transform is normal.
    pub fn expected(self, estimate: Estimate) -> Estimate {
        let Some(shift) = self.shift else { return estimate };
        let mean = (self.correction * (estimate.value + 0.5 * estimate.variance).exp()).min(MAX_VALUE);
        Estimate { value: mean - shift, variance: mean * mean * estimate.variance.exp_m1().min(MAX_VALUE) }
    }
}
