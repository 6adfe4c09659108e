//! A shape as a layer of one value.

use super::Layer;
use crate::geometry::{PartKind, Shape};
use crate::grid::{CellSet, Level};
use crate::walk::{Mode, Selection, cover_set};
use crate::work::Work;
use crate::{Result, check};

/// A polygon takes the cells whose centre it holds, and a line or a point those that it touches.
pub fn paint(shape: &Shape, value: f64, level: Level, work: &Work) -> Result<Layer> {
    check::finite("value", value)?;
    let mut thin = Shape::default();
    for part in shape.parts.iter().filter(|part| matches!(part.kind, PartKind::Point | PartKind::Line)) {
        thin.push(part.kind, shape.degrees[part.vertices.clone()].iter().map(|&position| (position, None)))?;
    }
    let mut cells = CellSet::default();
    let polygons = (thin.parts.len() < shape.parts.len()).then_some((shape, Mode::Center));
    for (shape, mode) in polygons.into_iter().chain((!thin.is_empty()).then_some((&thin, Mode::Overlap))) {
        let selection = Selection::shape(level, shape, mode)?;
        work.check_layer(selection.estimate, level)?;
        cells = cells.union(&cover_set(&selection, work)?);
    }
    let values = vec![value; cells.len()];
    Ok(Layer::new(level, cells.into(), values))
}
