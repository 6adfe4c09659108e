//! The topographic factor of RUSLE3D (Mitasova et al.), as chapter 5 of Abd Aziz uses it.

use crate::hydrology::catchments;
use crate::layer::calc::Input;
use crate::layer::{Layer, Operator};
use crate::work::Work;
use crate::{Result, check, stats};

/// The length in metres and the slope of the standard erosion plot.
const PLOT_LENGTH: f64 = 22.13;
const PLOT_SLOPE: f64 = 0.09;
/// Published values of m and n are all under 2.
const MAX_EXPONENT: f64 = 5.0;
/// About how long two powers take.
const CELL_NANOS: f64 = 50.0;

/// The parameters of [`ls_factor`].
pub struct LsOptions {
    /// The exponent of the upslope area, usually 0.4 to 0.6.
    pub m: f64,
    /// The exponent of the slope, usually 1 to 1.4.
    pub n: f64,
    /// By default `m + 1`.
    pub coefficient: Option<f64>,
}

/// `coefficient (A / 22.13)^m (sin(slope) / 0.09)^n`, for the upslope area A per metre of contour.
/// Sinks are filled first: water passes through them, and they lose no soil.
pub fn ls_factor(elevation: &Layer, options: &LsOptions, work: &Work) -> Result<Layer> {
    let m = check::between("m", options.m, 0.0, MAX_EXPONENT)?;
    let n = check::between("n", options.n, 0.0, MAX_EXPONENT)?;
    let coefficient = check::positive("coefficient", options.coefficient.unwrap_or(m + 1.0))?;
    let catchments = catchments(elevation, work)?;
    let factor = |at: usize| {
        let [upslope, gradient] = catchments[at];
        let sin = gradient / (1.0 + gradient * gradient).sqrt();
        if sin.is_nan() {
            sin
        } else {
            coefficient * (upslope / PLOT_LENGTH).powf(m) * (sin / PLOT_SLOPE).powf(n)
        }
    };
    Ok(elevation
        .with_values(work.map_chunks(elevation.len(), CELL_NANOS, |range| Ok(range.map(factor).collect()))?))
}

/// One of the factors R, K, C and P of soil loss.
pub enum Factor {
    /// The same everywhere.
    Number(f64),
    /// It must have the level of the elevations.
    Layer(Layer),
}

impl Factor {
    /// The product with `loss`. A cell that the factor lacks is left out, with a notice.
    pub fn times(&self, name: &str, loss: &Layer, work: &Work) -> Result<Layer> {
        let name = format!("the factor {name}");
        match self {
            Self::Number(number) => {
                check::non_negative(&name, *number).map(|factor| loss.map(|value| value * factor))
            }
            Self::Layer(layer) => {
                check::non_negative(&name, stats::min_max(layer.values().iter().copied()).0)?;
                let product = Operator::MULTIPLY.apply(
                    Input::Layer(loss.clone()),
                    Input::Layer(layer.clone()),
                    work,
                )?;
                if product.len() < loss.len() {
                    let message = format!(
                        "{name} lacks {} of {} cells, which are left out",
                        loss.len() - product.len(),
                        loss.len()
                    );
                    work.host.notice(&message, "dggs_merge can fill a factor's gaps from another layer.");
                }
                Ok(product)
            }
        }
    }
}
