//! Arithmetic on layers, cell by cell.

use super::Layer;
use crate::{Result, check};

/// The operators that SQL has for layers.
#[derive(Clone, Copy)]
pub enum Operator {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
}

impl std::str::FromStr for Operator {
    type Err = crate::Error;

    fn from_str(symbol: &str) -> Result<Self> {
        check::choice(
            "operator",
            symbol,
            &[("+", Self::Add), ("-", Self::Subtract), ("*", Self::Multiply), ("/", Self::Divide)],
        )
    }
}

impl Operator {
    #[inline]
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
        }
    }

    /// Over the cells that both have. A cell with no finite result, as after a division by zero, is left out.
    pub fn layers(self, a: &Layer, b: &Layer) -> Result<Layer> {
        let mut values = b.values_at(a)?;
        values.iter_mut().zip(&a.values).for_each(|(b, &a)| *b = self.apply(a, *b));
        Ok(a.with_values(values))
    }

    /// With the number, which must be finite, on the right.
    pub fn layer_number(self, a: &Layer, b: f64) -> Result<Layer> {
        check::finite("the number", b).map(|b| a.map(|a| self.apply(a, b)))
    }

    /// With the number, which must be finite, on the left.
    pub fn number_layer(self, a: f64, b: &Layer) -> Result<Layer> {
        check::finite("the number", a).map(|a| b.map(|b| self.apply(a, b)))
    }
}
