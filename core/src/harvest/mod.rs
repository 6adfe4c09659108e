//! From a combine's raw log to a yield map, after Sudduth and Drummond's Yield Editor.

mod clean;
mod crops;
mod delay;
mod level;
mod log;
mod map;
mod outliers;
mod overlap;
mod sessions;
#[cfg(test)]
mod tests;

pub use clean::{Cleaned, Filter, clean_yield};
pub use crops::{CROPS, Crop, dry_weight};
pub use delay::{Delay, flow_delay};
pub use log::{HarvestOptions, Reading};
pub use map::{MapOptions, yield_map};
