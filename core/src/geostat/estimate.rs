//! A value with the variance of its error.

use crate::{Result, check};

/// The difference of two values up to this size is finite.
const LARGEST: f64 = 1e300;

/// While estimates are being fused, a variance of `-n` stands for the mean of `n` exact ones.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Estimate {
    /// NaN where nothing is known.
    pub value: f64,
    /// In the square of the value's unit.
    pub variance: f64,
}

impl Estimate {
    /// A user's estimate, or `None` if it says nothing.
    pub fn given(value: f64, variance: f64) -> Result<Option<Self>> {
        if variance != f64::INFINITY {
            check::non_negative("variance", variance)?;
        }
        if value.is_nan() || variance == f64::INFINITY {
            return Ok(None);
        }
        Ok(Some(Self { value: check::between("value", value, -LARGEST, LARGEST)?, variance }))
    }

    /// With the true variance of exact estimates, which is zero.
    pub fn finished(self) -> Self {
        Self { variance: self.variance.max(0.0), ..self }
    }
}
