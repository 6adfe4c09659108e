//! What a DEM's errors mean for slope and soil loss, and where to survey again, after chapters 4 and 5 of
//! Abd Aziz, "Development of digital elevation models (DEMs) for agricultural applications".

mod dem_error;
mod ensemble;
mod erosion;
mod passes;
mod regions;
mod slope;
#[cfg(test)]
mod tests;

pub use dem_error::{ErrorSource, simulate_dem};
pub use ensemble::{Ensemble, Spread};
pub use erosion::{Factor, LsOptions, ls_factor};
pub use passes::{Pass, resample_passes};
pub use regions::resample_regions;
pub use slope::slope_uncertainty;
