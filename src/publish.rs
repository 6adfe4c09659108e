//! Vector tiles.

use dggs_core::layer::partial::PartialLayer;
use dggs_core::publish::{self, Square, TileStatistic};

use crate::pg::{PagedLayer, Reply, work};

parsed_from_text!(TileStatistic);

#[apply(sql_function)]
fn as_mvt(
    layer: PagedLayer,
    z: i32,
    x: i32,
    y: i32,
    name: String,
    statistic: TileStatistic,
) -> Reply<Vec<u8>> {
    Ok(publish::tile(&PartialLayer::new(&layer)?, Square::new(z, x, y)?, &name, statistic, &work())?)
}
