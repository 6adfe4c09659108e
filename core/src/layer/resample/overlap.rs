//! Shares each cell out among the cells of another level that it overlaps.

use rustc_hash::FxHashSet;

use crate::geometry::Fan;
use crate::grid::Level;
use crate::layer::{Layer, LayerBuilder};
use crate::work::{Stop, Work};
use crate::{Result, stats};

/// Cells that share less than this part of the smaller one only touch. Outlines follow curved sides about as well.
const TOUCHING: f64 = 1e-5;
/// Areas that differ by a smaller share are equal.
const TIE: f64 = 1e-9;
/// About how long a piece takes, where cells nest and where they have to be clipped.
const NESTED_NANOS: f64 = 20.0;
const CLIPPED_NANOS: f64 = 3000.0;
/// In a growing list, and while it is sorted.
const BYTES_PER_PIECE: f64 = 72.0;

/// What a cell makes of the values that it overlaps.
#[derive(Clone, Copy, PartialEq)]
pub enum Summary {
    /// By area.
    Mean,
    /// The least.
    Min,
    /// The greatest.
    Max,
    /// Of each value times the share of its cell.
    Sum,
    /// The value with the most area, and of equal ones the least.
    Mode,
}

/// A part of a new cell, with its value and its weight.
#[derive(Clone, Copy)]
struct Piece {
    index: u64,
    value: f64,
    weight: f64,
}

/// The cells of `target` that a cell overlaps, each with its share of that cell.
fn shares(level: Level, index: u64, target: Level, stop: Stop, out: &mut Vec<(u64, f64)>) -> Result<()> {
    out.clear();
    if target.is_made_of(level) {
        out.push((index / target.span(level), 1.0));
        return Ok(());
    } else if level.is_made_of(target) {
        out.extend(level.below(index, target).map(|part| (part, 1.0 / level.span(target) as f64)));
        return Ok(());
    }
    let fan = |level: Level, index| Fan::new(level.center(index), &level.outline(index));
    let own = fan(level, index);
    let mut open = vec![target.locate(own.apex)];
    let mut seen: FxHashSet<u64> = open.iter().copied().collect();
    let mut total = 0.0;
    while let Some(next) = open.pop().filter(|_| total < (1.0 - TIE) * own.area) {
        stop.check()?;
        let other = fan(target, next);
        let area = own.overlap(&other);
        if area > TOUCHING * own.area.min(other.area) || out.is_empty() {
            total += area.max(f64::MIN_POSITIVE);
            out.push((next, area.max(f64::MIN_POSITIVE)));
            open.extend(target.neighbors(next).into_iter().filter(|&near| seen.insert(near)));
        }
    }
    out.iter_mut().for_each(|part| part.1 /= total);
    Ok(())
}

impl Summary {
    /// Of one cell's pieces, in the order of their values.
    fn of(self, pieces: &[Piece]) -> f64 {
        let weight = |pieces: &[Piece]| pieces.iter().map(|piece| piece.weight).sum::<f64>();
        let sum = |scale: f64| pieces.iter().map(|piece| piece.value * (piece.weight * scale)).sum::<f64>();
        let (min, max) = stats::min_max(pieces.iter().map(|piece| piece.value));
        match self {
            Self::Mean => sum(1.0 / weight(pieces)).clamp(min, max),
            Self::Min => min,
            Self::Max => max,
            Self::Sum => sum(1.0),
            Self::Mode => {
                let classes =
                    pieces.chunk_by(|a, b| a.value == b.value).map(|class| (class[0].value, weight(class)));
                classes
                    .fold((min, 0.0), |best, next| if next.1 > best.1 * (1.0 + TIE) { next } else { best })
                    .0
            }
        }
    }
}

pub fn summarize(layer: &Layer, target: Level, summary: Summary, work: &Work) -> Result<Layer> {
    let level = layer.level;
    let ratio = level.typical_area() / target.typical_area();
    let (pieces_per_cell, nanos) = if level.is_made_of(target) || target.is_made_of(level) {
        (ratio.max(1.0), NESTED_NANOS)
    } else {
        ((1.0 + ratio.sqrt()).powi(2), CLIPPED_NANOS)
    };
    let finer = if ratio > 1.0 { target } else { level };
    work.check_map_memory(BYTES_PER_PIECE * pieces_per_cell * layer.len() as f64, finer)?;
    let stop = work.stop;
    let mut pieces = work.map_chunks(layer.len(), nanos * pieces_per_cell, |range| {
        let mut pieces = Vec::new();
        let mut parts = Vec::new();
        for (index, value) in layer.slice(range) {
            shares(level, index, target, stop, &mut parts)?;
            let whole = if summary == Summary::Sum { 1.0 } else { level.area(index) };
            pieces.extend(parts.iter().map(|&(index, share)| Piece { index, value, weight: whole * share }));
        }
        Ok(pieces)
    })?;
    work.sort_by(&mut pieces, |a, b| {
        a.index.cmp(&b.index).then(a.value.total_cmp(&b.value)).then(a.weight.total_cmp(&b.weight))
    })?;
    let mut builder = LayerBuilder::new(target);
    for (step, cell) in pieces.chunk_by(|a, b| a.index == b.index).enumerate() {
        stop.check_at(step)?;
        builder.push(cell[0].index, summary.of(cell));
    }
    Ok(builder.finish())
}
