//! Rasters: reading PostGIS's binary form, and moving values between pixels and cells.

mod atlas;
mod band;
mod coverage;
mod footprint;
mod frame;
mod locate;
mod mosaic;
mod pixel_area;
mod quantize;
mod rasterize;
mod rect;
mod rim;
mod sample;
mod scatter;
mod scene;
mod summarize;
mod tally;
mod tile_filter;
mod torn;

pub use atlas::Fits;
pub use band::Band;
pub use frame::{Crs, Frame};
pub use mosaic::{Mosaic, MosaicBuilder, Scratch};
pub use quantize::{Method, QuantizeOptions, Quantizer};
pub use rasterize::rasterize;
pub use scene::Scene;
pub(crate) use tally::{Statistic, Tally};
pub use tile_filter::TileFilter;
