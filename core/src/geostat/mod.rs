//! Scattered measurements on cells: variograms, kriging and simulation.

mod empirical;
mod estimate;
mod fit;
pub(crate) mod krige;
mod matern;
pub(crate) mod samples;
mod scores;
pub(crate) mod search;
pub(crate) mod simulate;
pub(crate) mod solve;
#[cfg(test)]
mod tests;
mod trial;
mod variogram;

pub use empirical::{Lag, empirical_variogram};
pub use estimate::Estimate;
pub use fit::fit_variogram;
pub use krige::{Kriging, Search, cross_validate, krige};
pub use samples::Samples;
pub use simulate::{Draws, simulate};
pub use variogram::{Model, Variogram};
