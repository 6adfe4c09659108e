//! Management zones, after chapter 5 of Kazemi's thesis.

mod classify;
mod edge_distance;
mod fertility;
#[cfg(test)]
mod tests;

pub use classify::{ZoneMethod, zones};
pub use edge_distance::zone_distance;
pub use fertility::{fertility_index, ndvi};
