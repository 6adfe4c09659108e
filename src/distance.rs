//! The distance transform.

use dggs_core::GridKind;
use dggs_core::distance::{self, Options};
use dggs_core::geometry::Shape;
use dggs_core::grid::Level;

use crate::pg::{Arg, Call, Halt, Parsed, Record, Reply, Rows, work};

export!(distance_transform, distance_transform_stats);

/// The arguments `geom, base, target, region, grid`.
struct Cells {
    shape: Shape,
    base: i32,
    target: Level,
    region: Option<Shape>,
}

impl Arg for Cells {
    fn take(call: &mut Call) -> Reply<Self> {
        let (shape, base, target, region, Parsed::<GridKind>(grid)) =
            (call.take()?, call.take()?, call.take()?, call.take()?, call.take()?);
        Ok(Self { shape, base, target: Level::new(grid, target)?, region })
    }
}

impl Cells {
    fn options(&self) -> Options<'_> {
        Options {
            base: self.base,
            target: self.target,
            region: self.region.as_ref(),
            use_spheroid: true,
            signed: false,
            max_distance: None,
        }
    }
}

fn distance_transform(
    mut rows: Rows,
    cells: Cells,
    use_spheroid: bool,
    signed: bool,
    max_distance: Option<f64>,
) -> Reply<()> {
    let options = Options { use_spheroid, signed, max_distance, ..cells.options() };
    Ok(distance::transform(&cells.shape, &options, &work(), |batch| {
        rows.push_values(cells.target, batch.iter())
    })?)
}

fn distance_transform_stats(cells: Cells, step: i32) -> Reply<Record<2>> {
    let stats = distance::stats(&cells.shape, &cells.options(), step, &work())?;
    if cells.shape.is_empty() {
        return Err(Halt::Null);
    }
    Record::new([&(stats.cells as i64), &(stats.operations as i64)])
}
