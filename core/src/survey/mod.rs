//! Field DEMs from the GPS logs of farm machines, after chapter 3 of Abd Aziz, "Development of digital
//! elevation models (DEMs) for agricultural applications".

mod clean;
mod delay;
mod dem;
mod drift;
mod faults;
mod fuse;
mod jumps;
mod level;
mod log;
pub(crate) mod passes;
mod stations;
#[cfg(test)]
mod tests;

pub use clean::{Fix, clean_survey};
pub use dem::survey_dem;
pub use fuse::Fusion;
