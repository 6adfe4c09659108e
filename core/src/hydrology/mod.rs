//! Where water goes: closed depressions, and the area that drains through each cell.

mod fill;
mod flow;
#[cfg(test)]
mod tests;

pub use fill::fill_sinks;
pub(crate) use flow::accumulate;
pub use flow::{Routing, flow_accumulation};
