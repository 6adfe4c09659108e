//! The exact distance transform, after Kazemi, "Efficient Calculation of Distance Transform on Discrete
//! Global Grid Systems".

mod field;
#[cfg(test)]
mod tests;
mod transform;

pub use field::{distances_to_edges, nearest_distance};
pub use transform::{DistanceOptions, Stats, estimate, layer, stats, transform};
