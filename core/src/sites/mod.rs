//! Soil sampling sites, after chapter 6 of Kazemi's thesis.

mod report;
mod route;
mod sampling;
mod score;
mod select;
#[cfg(test)]
mod tests;

pub use report::{ReportRow, report};
pub use sampling::{SamplingOptions, SamplingStop, sampling_plan};
pub use score::Candidates;
pub use select::{Exclusion, Plan, SiteOptions, Zone, plan};
