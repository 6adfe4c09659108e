//! The cells of a field, each with its standardized values in some layers.

use crate::generalize::Graph;
use crate::geometry::Shape;
use crate::grid::Level;
use crate::layer::Layer;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::{Stop, Work};
use crate::{Error, Result, check, stats};

/// A cell's place in the graph and in the searches, and its value in one layer.
const BYTES_PER_CELL: f64 = 600.0;
const BYTES_PER_VALUE: f64 = 24.0;
/// A layer covers a field if it has this share of its cells. The rest is its rim.
const COVERED: f64 = 0.95;
/// Values that differ by less than this share of their size differ by rounding.
const ROUNDING: f64 = 1e-12;

/// The weighted variances of all layers add up to 1.
pub struct Features {
    /// Its values are zeros.
    pub cells: Layer,
    pub count: usize,
    /// `count` for each cell, with NaN for a missing one.
    pub values: Vec<f64>,
    /// The first layer's value at each cell, or NaN.
    pub first: Vec<f64>,
}

/// Tells the user if a layer has too few of a field's cells.
pub fn explain_coverage(name: &str, share: f64, fate: &str, work: &Work) {
    if share < COVERED {
        work.host.notice(
            &format!("{name} covers only {:.0}% of the field; {fate}", (100.0 * share).floor()),
            "dggs_fill_voids fills the rest from the cells around.",
        );
    }
}

/// The cells of a field, if there is memory to zone them by so many layers.
pub fn field_cells(field: &Shape, level: Level, layers: usize, work: &Work) -> Result<Layer> {
    let inside = Selection::shape(level, field, Mode::Center)?;
    work.check_map_memory((BYTES_PER_CELL + BYTES_PER_VALUE * layers as f64) * inside.estimate, level)?;
    let mut cells = cover_set(&inside, work)?;
    if cells.is_empty() {
        work.host.notice("the field is narrower than a cell, so it takes the cells that it touches", "");
        cells = cover_set(&Selection::shape(level, field, Mode::Overlap)?, work)?;
    }
    Ok(Layer::zeros(level, cells))
}

/// The squared distance from a centre, in the values that a cell has.
#[inline]
pub fn distance2(cell: &[f64], centre: &[f64]) -> f64 {
    cell.iter().zip(centre).map(|(value, centre)| (value - centre).powi(2).max(0.0)).sum()
}

/// With a mean of 0 and a variance of 1. `None` if all are equal.
fn standardized(values: &[f64], known: &[f64]) -> Option<Vec<f64>> {
    let (min, max) = stats::min_max(known.iter().copied());
    let size = min.abs().max(max.abs());
    let scaled: Vec<f64> = known.iter().map(|value| value / size).collect();
    let mean = stats::mean(&scaled);
    let deviation = stats::variance(&scaled).sqrt();
    (deviation > ROUNDING).then(|| values.iter().map(|value| (value / size - mean) / deviation).collect())
}

fn checked_weights(weights: Option<&[f64]>, count: usize) -> Result<Vec<f64>> {
    let weights = weights.map_or_else(|| vec![1.0; count], <[f64]>::to_vec);
    if weights.len() != count {
        let message = format!("there are {count} layers, but {} weights", weights.len());
        return Err(Error::invalid(message, "Give one weight for each layer."));
    }
    weights
        .iter()
        .try_for_each(|&weight| check::between("weight", weight, 0.0, check::MAX_WEIGHT).map(drop))?;
    if count > 0 && weights.iter().all(|&weight| weight == 0.0) {
        return Err(Error::invalid("all weights are zero", "Give some layer a weight above zero."));
    }
    Ok(weights)
}

impl Features {
    /// `None`, with a NOTICE, if no layer has a cell in the field.
    pub fn new(
        field: &Shape,
        layers: &[Option<Layer>],
        weights: Option<&[f64]>,
        work: &Work,
    ) -> Result<Option<Self>> {
        field.require_area("field")?;
        let weights = checked_weights(weights, layers.len())?;
        let none = || {
            let hint = "Check that they overlap, and have the right SRID.";
            work.host.notice("no layer has a cell in the field, so it has no zones", hint);
            Ok(None)
        };
        if field.is_empty() {
            return Ok(None);
        }
        let Some(level) = layers.iter().flatten().next().map(Layer::level) else { return none() };
        layers.iter().flatten().try_for_each(|layer| level.require_same(layer.level()))?;
        let cells = field_cells(field, level, layers.len(), work)?;
        let mut first = Vec::new();
        let mut columns = Vec::new();
        for ((number, layer), weight) in (1..).zip(layers).zip(weights) {
            work.stop.check()?;
            let values = layer.as_ref().map_or(Ok(Vec::new()), |layer| layer.values_at(&cells))?;
            let known: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
            let column = standardized(&values, &known);
            if column.is_some() {
                let share = known.len() as f64 / cells.len() as f64;
                explain_coverage(
                    &format!("layer {number}"),
                    share,
                    "the rest follows other layers, or the nearest zone",
                    work,
                );
            } else {
                let why = if known.is_empty() {
                    "has no cell in the field"
                } else {
                    "is the same all over the field"
                };
                work.host.notice(&format!("layer {number} {why}, and is left out"), "");
            }
            if first.is_empty() && !known.is_empty() {
                first = values;
            }
            columns.extend(column.filter(|_| weight > 0.0).map(|column| (column, weight)));
        }
        if first.is_empty() {
            return none();
        }
        let total: f64 = columns.iter().map(|column| column.1).sum();
        let of_cell =
            |at: usize| columns.iter().map(move |(column, weight)| column[at] * (weight / total).sqrt());
        Ok(Some(Self {
            count: columns.len(),
            values: (0..cells.len()).flat_map(of_cell).collect(),
            cells,
            first,
        }))
    }

    #[inline]
    pub fn of(&self, cell: usize) -> &[f64] {
        &self.values[cell * self.count..][..self.count]
    }

    /// Each value as the mean of its own and its neighbours', so many times over.
    pub fn blurred(&self, graph: &Graph, rounds: usize, stop: Stop) -> Result<Self> {
        let mut values = self.values.clone();
        for _ in 0..rounds {
            stop.check()?;
            let mean = |at: usize| {
                let around = graph.links((at / self.count) as u32).iter();
                let near = around
                    .map(|link| values[link.0 as usize * self.count + at % self.count])
                    .chain([values[at]]);
                let (sum, count) = near
                    .filter(|value| !value.is_nan())
                    .fold((0.0, 0.0), |all, value| (all.0 + value, all.1 + 1.0));
                sum / count
            };
            values = (0..values.len()).map(mean).collect();
        }
        Ok(Self { cells: self.cells.clone(), count: self.count, values, first: Vec::new() })
    }

    /// The values of at most so many cells, spread over the field. They are whole cells if there are enough.
    pub fn sample(&self, most: usize) -> Vec<&[f64]> {
        let having = |test: fn(&[f64]) -> bool| {
            (0..self.cells.len()).map(|at| self.of(at)).filter(|cell| test(cell)).collect()
        };
        let some: Vec<&[f64]> = having(|cell| cell.iter().any(|value| !value.is_nan()));
        let whole: Vec<&[f64]> = having(|cell| !cell.is_empty() && cell.iter().all(|value| !value.is_nan()));
        let all = if 2 * whole.len() > some.len() { whole } else { some };
        let count = most.min(all.len());
        (0..count).map(|k| all[k * all.len() / count]).collect()
    }
}
