//! Generalization of class maps by simulated annealing, after Strantzalis, "Criterion-based
//! Generalization of Raster Categorical Maps".

mod anneal;
mod cooling;
mod cost;
mod graph;
mod map;
mod necks;
mod optimize;
mod refine;
mod schedule;
mod split;
mod state;
#[cfg(test)]
mod tests;
mod turns;

pub use cost::{Cost, Criteria};
pub use map::{ClassMap, Source};
pub use optimize::{GeneralizeOptions, cost, generalize, generalize_levels, random_moves};
pub use schedule::{Outcome, Step};
