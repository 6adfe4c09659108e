//! Surfaces: joining sources, pyramids, slope and the flow of water.

mod erosion;
mod fill;
mod flow;
mod focal;
mod gradient;
mod merge;
mod priority;
mod pyramid;
pub mod tiles;

pub use erosion::{Factor, LsOptions, ls_factor};
pub use fill::fill_sinks;
pub use flow::{Routing, flow_accumulation};
pub use focal::{FocalStatistic, focal};
pub use gradient::{aspect, hillshade, slope, slope_uncertainty};
pub use merge::{Accuracy, Offset, accuracy, merge, mosaic, offset};
pub use priority::Ranked;
pub use pyramid::{Summary, Weighting, decimals, pyramid};
