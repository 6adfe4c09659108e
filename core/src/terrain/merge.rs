//! Joins surfaces from different sources, and measures how well they agree.

use crate::distance::distances_to_edges;
use crate::geometry::Shape;
use crate::layer::{ABSENT, Adjacency, Layer, overlay_all};
use crate::work::Work;
use crate::{Result, check, stats};

/// The layers, their adjacency and the distances to the seam.
const FEATHER_BYTES_PER_CELL: f64 = 80.0;
/// Where two outlines cross, a few cells of any seam have nothing below. More than this share is reported.
const ABUTTING_SHARE: f64 = 0.25;

/// How two surfaces differ. The numbers are `None` if they share no cell.
pub struct Offset {
    /// The median of the differences.
    pub shift: Option<f64>,
    /// Their robust standard deviation.
    pub spread: Option<f64>,
    /// How many the surfaces share.
    pub cells: usize,
}

/// By how much `layer` lies above `reference`.
pub fn offset(layer: &Layer, reference: &Layer) -> Result<Offset> {
    let mut differences = reference.values_at(layer)?;
    differences.iter_mut().zip(layer.values()).for_each(|(reference, value)| *reference = value - *reference);
    differences.retain(|difference| difference.is_finite());
    let cells = differences.len();
    let (shift, spread) = (cells > 0).then(|| stats::median_and_spread(&mut differences)).unzip();
    Ok(Offset { shift, spread, cells })
}

/// How a surface differs from control points. The numbers are `None` if no point is on it.
pub struct Accuracy {
    /// How many lie on the layer.
    pub points: usize,
    /// The mean of the layer less the control.
    pub bias: Option<f64>,
    /// The root mean square of that.
    pub rmse: Option<f64>,
}

/// Compares the layer with the Z of the points of `control`.
pub fn accuracy(layer: &Layer, control: &Shape, work: &Work) -> Result<Accuracy> {
    control.require_points("control")?;
    let heights = control.heights("control")?;
    let error =
        |i: usize| layer.get(layer.level().locate(control.vertices[i])).map(|value| value - heights[i]);
    let errors = work.map_chunks(heights.len(), crate::layer::LOOK_UP_NANOS, |range| {
        Ok(range.filter_map(error).collect())
    })?;
    let rmse = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    let (bias, rmse) = (!errors.is_empty()).then(|| (stats::mean(&errors), rmse)).unzip();
    Ok(Accuracy { points: errors.len(), bias, rmse })
}

/// The first layer that has a cell gives its value. Within `feather` metres of where it hands over to the
/// layers after it, its weight falls evenly to nothing.
pub fn merge(layers: &[Layer], feather: f64, work: &Work) -> Result<Option<Layer>> {
    check::non_negative("feather", feather)?;
    if feather == 0.0 {
        return overlay_all(layers, work);
    }
    let Some((last, earlier)) = layers.split_last() else { return Ok(None) };
    earlier.iter().try_for_each(|layer| layer.level().require_same(last.level()))?;
    let cells: usize = layers.iter().map(Layer::len).sum();
    work.check_map_memory(FEATHER_BYTES_PER_CELL * cells as f64, last.level())?;
    let mut below = last.clone();
    for (position, above) in earlier.iter().enumerate().rev() {
        below = feathered(above, position + 1, &below, feather, work)?.over(&below);
    }
    Ok(Some(below))
}

/// `above`, the layer with that `number` among the sources, blended into `below` near their seam.
fn feathered(above: &Layer, number: usize, below: &Layer, feather: f64, work: &Work) -> Result<Layer> {
    let is_seam = |at: usize, across: u32, side: usize| {
        across == ABSENT && below.get(above.level().neighbors(above.cells().index_at(at))[side]).is_some()
    };
    let seam = above.borders(&Adjacency::new(above, work)?, is_seam, work)?;
    if seam.is_empty() {
        return Ok(above.clone());
    }
    let distances = distances_to_edges(above.level(), above.cells(), seam, work)?;
    let bottoms = below.values_at(above)?;
    let mut values = above.values().to_vec();
    let mut unblended = 0;
    let mut at_seam = 0;
    for ((top, bottom), distance) in values.iter_mut().zip(bottoms).zip(distances) {
        if distance < above.level().spacing() {
            at_seam += 1;
            unblended += usize::from(bottom.is_nan());
        }
        if distance < feather && !bottom.is_nan() {
            *top = bottom + (*top - bottom) * distance / feather;
        }
    }
    if unblended as f64 > ABUTTING_SHARE * f64::from(at_seam) {
        work.host.notice(
            &format!(
                "layer {number} only abuts the later ones at {unblended} of the {at_seam} cells of its seam, so \
                 feather blends nothing there"
            ),
            "Blending needs an overlap as wide as feather. Quantize each source with a margin.",
        );
    }
    Ok(above.with_values(values))
}
