//! How far each cell is from the edge of its zone.

use crate::distance::distances_to_edges;
use crate::layer::{ABSENT, Adjacency, Layer};
use crate::work::Work;
use crate::{Error, Result};

/// The layer, its adjacency and the distances.
const BYTES_PER_CELL: f64 = 64.0;

/// Metres from each cell's centre to the outline of its zone. The layer's own edge is part of that.
pub fn zone_distance(zones: &Layer, work: &Work) -> Result<Layer> {
    zones.check_memory(BYTES_PER_CELL, work)?;
    // The way to any other zone's edge leads over the own, so one set of edges serves all zones.
    let is_edge = |at: usize, across: u32, _| {
        across == ABSENT || (at < across as usize && zones.values()[at] != zones.values()[across as usize])
    };
    let edges = zones.borders(&Adjacency::new(zones, work)?, is_edge, work)?;
    if edges.is_empty() {
        return Err(Error::invalid(
            "one zone covers the whole globe, so it has no edge",
            "Clip the layer with dggs_clip.",
        ));
    }
    Ok(zones.with_values(distances_to_edges(zones.level(), zones.cells(), edges, work)?))
}
