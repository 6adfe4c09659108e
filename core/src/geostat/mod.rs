//! Scattered measurements on cells, with their uncertainty, after Abd Aziz, "Development of digital
//! elevation models (DEMs) for agricultural applications".

mod clean;
mod delay;
mod dem_error;
mod empirical;
mod ensemble;
mod fit;
mod fuse;
mod jumps;
mod krige;
mod matern;
mod passes;
mod regions;
mod samples;
mod scores;
mod search;
mod simulate;
mod solve;
mod survey;
mod trial;
mod variogram;

pub use clean::{Fix, clean_survey};
pub use dem_error::{ErrorSource, simulate_dem};
pub use empirical::{Lag, empirical_variogram};
pub use ensemble::Ensemble;
pub use fit::fit_variogram;
pub use fuse::{Estimate, Fusion};
pub use krige::{Kriging, Search, cross_validate, krige};
pub use passes::{Pass, resample_passes};
pub use regions::resample_regions;
pub use samples::Samples;
pub use simulate::{Draws, simulate};
pub use survey::survey_dem;
pub use variogram::{Model, Variogram};
