//! The algorithms of the `dggs` extension for PostgreSQL. This crate knows nothing of PostgreSQL.
//!
//! Its public interface is the four items below, for programs that read or write the cells of a database.
//! The hidden modules serve the extension, its tests and its benchmarks, and may change in any release.

#![forbid(unsafe_code)]

mod bytes;
mod error;
mod groups;
mod stats;

#[doc(hidden)]
pub mod check;
#[doc(hidden)]
pub mod distance;
#[doc(hidden)]
pub mod generalize;
#[doc(hidden)]
pub mod geometry;
#[doc(hidden)]
pub mod geostat;
#[doc(hidden)]
pub mod grid;
#[doc(hidden)]
pub mod layer;
#[doc(hidden)]
pub mod raster;
#[doc(hidden)]
pub mod simd;
#[doc(hidden)]
pub mod sites;
#[doc(hidden)]
pub mod terrain;
#[doc(hidden)]
pub mod walk;
#[doc(hidden)]
pub mod work;

#[doc(hidden)]
pub use error::Result;
pub use error::{Error, ErrorKind};
pub use grid::{Cell, GridKind};
