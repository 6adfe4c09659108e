//! All that touches PostgreSQL's internals, and with it all `unsafe` code.

#[macro_use]
mod call;
mod aggregate;
mod args;
mod backend;
mod planner;
mod postgis;
mod results;
mod rows;
mod stored_layer;
mod threads;
mod tile_table;

pub use aggregate::{Pair, State, continue_run};
pub use args::{Message, Parsed};
pub use backend::work;
pub use call::{Arg, Call, Halt, Reply, dispatch};
pub use planner::{Containment, SupportRequest};
pub use postgis::Postgis;
pub use results::{CString, Record};
pub use rows::Rows;
pub use stored_layer::{CachedLayer, LayerHeader};
pub use tile_table::TileTable;
