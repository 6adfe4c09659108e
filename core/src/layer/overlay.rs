//! Lays layers over each other: the first that has a cell gives its value.

use super::Layer;
use crate::work::Work;
use crate::{Error, Result};

/// The parts, the joined halves and the whole, each with a value and a share of a run.
const BYTES_PER_CELL: f64 = 32.0;

/// One layer from several of one level, or `None` if there is none.
pub fn overlay_all(layers: &[Layer], work: &Work) -> Result<Option<Layer>> {
    let Some(level) = layers.first().map(Layer::level) else { return Ok(None) };
    layers.iter().try_for_each(|layer| level.require_same(layer.level))?;
    let cells: usize = layers.iter().map(Layer::len).sum();
    work.check_map_memory(BYTES_PER_CELL * cells as f64, level)?;
    join_halves(layers, work).map(Some)
}

/// One layer from parts that share no cell, in any order.
pub fn mosaic(parts: &[Layer], work: &Work) -> Result<Option<Layer>> {
    let Some(whole) = overlay_all(parts, work)? else { return Ok(None) };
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

/// So many small layers cost no more than sorting them.
fn join_halves(layers: &[Layer], work: &Work) -> Result<Layer> {
    work.stop.check()?;
    match layers {
        [only] => Ok(only.clone()),
        [above, below] => Ok(above.over(below)),
        _ => {
            let (above, below) = layers.split_at(layers.len() / 2);
            Ok(join_halves(above, work)?.over(&join_halves(below, work)?))
        }
    }
}

impl Layer {
    /// This layer, and `below` where it has no cell. Both must have one level.
    pub fn over(&self, below: &Self) -> Self {
        let mut upper = self.iter().peekable();
        let mut lower = below.iter().peekable();
        let next = || match (upper.peek(), lower.peek()) {
            (Some(a), Some(b)) if b.0 < a.0 => lower.next(),
            (Some(&(index, _)), _) => {
                lower.next_if(|b| b.0 == index);
                upper.next()
            }
            (None, _) => lower.next(),
        };
        Self::from_sorted(self.level, std::iter::from_fn(next))
    }
}
