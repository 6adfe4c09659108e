//! Class maps without specks and strips. Each cell pays for its class, and each border for its length.
//!
//! Graph cuts find short borders, after Boykov, Veksler and Zabih, "Fast Approximate Energy Minimization via Graph
//! Cuts". Then small patches and thin parts are removed where that costs least. Zones use the same steps.

mod cost;
mod cut;
mod expand;
mod graph;
mod labelling;
mod map;
mod merge;
mod optimize;
mod strips;
#[cfg(test)]
mod tests;
mod width;

pub use cost::{Cost, Criteria};
pub(crate) use graph::{CELL_AREA, Class, Graph, Size};
pub(crate) use labelling::{Labelling, Prices};
pub use map::{ClassMap, Source};
pub use optimize::{GeneralizeOptions, Step, cost, generalize, generalize_levels, trace};
