//! The exact distance transform, after Kazemi, "Efficient Calculation of Distance Transform on Discrete
//! Global Grid Systems".

mod field;
mod transform;

pub use field::{distances_to_edges, nearest_distance};
pub use transform::{DistanceOptions, Stats, estimate, stats, transform};
