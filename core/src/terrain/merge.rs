//! Joins surfaces from different sources, and measures how well they agree.

use crate::distance::distances_to_edges;
use crate::geometry::Shape;
use crate::layer::{ABSENT, Adjacency, Layer};
use crate::work::Work;
use crate::{Error, Result, check, stats};

pub struct Offset {
    /// The median and the robust standard deviation of the differences. `None` if no cell is shared.
    pub shift_and_spread: Option<(f64, f64)>,
    pub cells: usize,
}

/// By how much `layer` lies above `reference`.
pub fn offset(layer: &Layer, reference: &Layer) -> Result<Offset> {
    let mut differences = reference.values_at(layer)?;
    differences.iter_mut().zip(&layer.values).for_each(|(reference, value)| *reference = value - *reference);
    differences.retain(|difference| difference.is_finite());
    let cells = differences.len();
    Ok(Offset { shift_and_spread: (cells > 0).then(|| stats::median_and_spread(&mut differences)), cells })
}

pub struct Accuracy {
    pub points: usize,
    /// The mean and the root mean square of the layer less the control. `None` if no point is on the layer.
    pub bias_and_rmse: Option<(f64, f64)>,
}

pub fn accuracy(layer: &Layer, control: &Shape, work: &Work) -> Result<Accuracy> {
    control.require_points("control")?;
    let heights = control.heights("control")?;
    let error = |i: usize| layer.get(layer.level.locate(control.vertices[i])).map(|value| value - heights[i]);
    let errors = work.map_chunks(heights.len(), 200.0, |range| Ok(range.filter_map(error).collect()))?;
    let rmse = (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt();
    Ok(Accuracy {
        points: errors.len(),
        bias_and_rmse: (!errors.is_empty()).then(|| (stats::mean(&errors), rmse)),
    })
}

/// The first layer that has a cell gives its value. Within `feather` metres of where it hands over to the
/// layers after it, its weight falls evenly to nothing.
pub fn merge(layers: Vec<Layer>, feather: f64, work: &Work) -> Result<Option<Layer>> {
    check::non_negative("feather", feather)?;
    let Some(level) = layers.first().map(|first| first.level) else { return Ok(None) };
    layers.iter().try_for_each(|layer| level.require_same(layer.level))?;
    let bytes = if feather > 0.0 { 80.0 } else { 32.0 };
    work.check_memory(bytes * layers.iter().map(Layer::len).sum::<usize>() as f64, Some(level))?;
    if feather == 0.0 {
        return overlay_all(layers, work).map(Some);
    }
    let mut layers = layers.into_iter().rev();
    let last =
        layers.next().ok_or_else(|| Error::invalid("there is no layer to merge", "Pass at least one."))?;
    layers
        .try_fold(last, |below, above| Ok(overlay(&feathered(&above, &below, feather, work)?, &below)))
        .map(Some)
}

/// One layer from parts that share no cell, in any order.
pub fn mosaic(parts: &[Layer], work: &Work) -> Result<Option<Layer>> {
    let Some(whole) = merge(parts.to_vec(), 0.0, work)? else { return Ok(None) };
    if whole.len() == parts.iter().map(Layer::len).sum::<usize>() {
        return Ok(Some(whole));
    }
    let mut indexes: Vec<u64> = parts.iter().flat_map(|part| part.cells.iter()).collect();
    work.sort_by(&mut indexes, u64::cmp)?;
    let repeated = indexes.windows(2).find(|pair| pair[0] == pair[1]).expect("some cell is in two parts")[0];
    Err(Error::invalid(
        format!("cell {} is in more than one of the layers", whole.level.cell(repeated)),
        "Use dggs_merge for layers that overlap.",
    ))
}

/// Joins halves, so that many small layers cost no more than sorting them.
fn overlay_all(mut layers: Vec<Layer>, work: &Work) -> Result<Layer> {
    if layers.len() == 1 {
        return Ok(layers.remove(0));
    }
    let below = overlay_all(layers.split_off(layers.len() / 2), work)?;
    let above = overlay_all(layers, work)?;
    work.stop.check()?;
    Ok(overlay(&above, &below))
}

fn overlay(above: &Layer, below: &Layer) -> Layer {
    let (mut upper, mut lower) = (above.iter().peekable(), below.iter().peekable());
    let next = || match (upper.peek(), lower.peek()) {
        (Some(a), Some(b)) if b.0 < a.0 => lower.next(),
        (Some(&(index, _)), _) => {
            lower.next_if(|b| b.0 == index);
            upper.next()
        }
        (None, _) => lower.next(),
    };
    Layer::from_sorted(above.level, std::iter::from_fn(next))
}

fn feathered(above: &Layer, below: &Layer, feather: f64, work: &Work) -> Result<Layer> {
    let is_seam = |at: usize, across: u32, side: usize| {
        across == ABSENT && below.get(above.level.neighbors(above.cells.index_at(at))[side]).is_some()
    };
    let seam = above.borders(&Adjacency::new(above, work)?, is_seam, work)?;
    if seam.is_empty() {
        return Ok(above.clone());
    }
    let distances = distances_to_edges(above.level, &above.cells, seam, work)?;
    let blend = |((&top, bottom), distance): ((&f64, f64), f64)| {
        if distance < feather && !bottom.is_nan() {
            bottom + (top - bottom) * distance / feather
        } else {
            top
        }
    };
    Ok(above
        .with_values(above.values.iter().zip(below.values_at(above)?).zip(distances).map(blend).collect()))
}
