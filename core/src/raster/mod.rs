//! Rasters: reading PostGIS's binary form, and moving values between pixels and cells.

mod atlas;
mod band;
mod coverage;
mod footprint;
mod frame;
mod mosaic;
mod pixel_area;
mod quantize;
mod rasterize;
mod rect;
mod sample;
mod summarize;
mod tally;

pub use band::Band;
pub use footprint::region_envelope;
pub use frame::{Crs, Frame};
pub use mosaic::{Mosaic, MosaicBuilder};
pub use quantize::{Method, Options, Quantizer};
pub use rasterize::rasterize;
