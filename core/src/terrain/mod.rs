//! Surfaces: joining sources, and slope, aspect and hillshade.

pub(crate) mod gradient;
mod merge;
mod priority;
mod stencil;
#[cfg(test)]
mod tests;

pub use gradient::{aspect, hillshade, slope};
pub use merge::{Accuracy, Offset, accuracy, merge, offset};
pub use priority::Ranked;
