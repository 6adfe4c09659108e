//! Work on layers, cell by cell: operators, classes and composites.

use std::str::FromStr;
use std::sync::Arc;

use super::calc::{Input, calc};
use super::{FocalStatistic, Layer, LayerList};
use crate::check::{self, show};
use crate::grid::CellSet;
use crate::work::{HeapSize, Work};
use crate::{Error, Result};

/// About how long it takes to find a class, and to take in one layer's value for a composite.
const CLASS_NANOS: f64 = 8.0;
const STACK_NANOS: f64 = 20.0;
/// A composite gathers so many cells of each layer at a time.
const STACK_BLOCK: usize = 64;
/// A value of the result, and its stored form.
const RESULT_BYTES: f64 = 16.0;

/// One of the operators that SQL has for layers.
#[derive(Clone, Copy)]
pub struct Operator(&'static str);

impl FromStr for Operator {
    type Err = Error;

    fn from_str(symbol: &str) -> Result<Self> {
        check::choice("operator", symbol, &["+", "-", "*", "/"].map(|symbol| (symbol, Self(symbol))))
    }
}

impl Operator {
    /// `*`
    pub const MULTIPLY: Self = Self("*");

    /// Over the cells that both have. One must be a layer, and a number must be finite.
    pub fn apply(self, a: Input, b: Input, work: &Work) -> Result<Layer> {
        for input in [&a, &b] {
            if let Input::Number(Some(number)) = input {
                check::finite("the number", *number)?;
            }
        }
        let inputs = [("a".to_owned(), a), ("b".to_owned(), b)];
        Ok(calc(&format!("a {} b", self.0), &inputs, work)?.expect("one is a layer"))
    }
}

/// The cells that any of some layers has, if there is memory for a layer of them. There must be a layer.
pub(crate) fn all_cells(layers: &[&Layer], work: &Work) -> Result<Arc<CellSet>> {
    let level = layers[0].level;
    let mut all = layers[0].cells.clone();
    for layer in &layers[1..] {
        work.stop.check()?;
        level.require_same(layer.level)?;
        if layer.cells != all {
            all = Arc::new(all.union(&layer.cells));
        }
    }
    let held: usize = layers.iter().map(|layer| layer.heap_size()).sum();
    work.check_map_memory(held as f64 + RESULT_BYTES * all.len() as f64, level)?;
    Ok(all)
}

/// Numbers each value by how many `breaks` it reaches, or gives it that one of `classes`. A class of NaN leaves its
/// cells out.
pub fn reclassify(layer: &Layer, breaks: &[f64], classes: Option<&[f64]>, work: &Work) -> Result<Layer> {
    if breaks.iter().any(|limit| limit.is_nan()) {
        return Err(Error::invalid("breaks holds NULL or NaN", "Give only numbers."));
    }
    if let Some(pair) = breaks.windows(2).find(|pair| pair[0] > pair[1]) {
        let message = format!("breaks must rise, but {} follows {}", show(pair[1]), show(pair[0]));
        return Err(Error::invalid(message, "Sort them, the least first."));
    }
    if let Some(classes) = classes {
        if classes.len() != breaks.len() + 1 {
            return Err(Error::invalid(
                format!("{} breaks make {} classes, not {}", breaks.len(), breaks.len() + 1, classes.len()),
                "Give one class for the values below the first break, and one from each break on.",
            ));
        }
        for &class in classes.iter().filter(|class| !class.is_nan()) {
            check::finite("class", class)?;
        }
    }
    let class = |value: &f64| {
        let number = breaks.partition_point(|limit| limit <= value);
        classes.map_or(number as f64, |classes| classes[number])
    };
    let compute = |range| Ok(<[f64]>::iter(&layer.values[range]).map(class).collect());
    Ok(layer.with_values(work.map_chunks(layer.len(), CLASS_NANOS, compute)?))
}

/// The state of `dggs_composite`.
#[derive(Default)]
pub struct Stack {
    list: LayerList,
    statistic: Option<FocalStatistic>,
}

impl Stack {
    /// All layers must come with one statistic.
    pub fn push(&mut self, layer: Layer, statistic: FocalStatistic, work: &Work) -> Result<()> {
        let first = self.statistic.get_or_insert(statistic);
        if first.name() != statistic.name() {
            return Err(Error::invalid(
                format!("the statistic changes from '{}' to '{}'", first.name(), statistic.name()),
                "Use one statistic for all rows of a group.",
            ));
        }
        self.list.push(layer, work)
    }

    /// Takes in the layers of another.
    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        let Some(statistic) = other.statistic else { return Ok(()) };
        other.list.layers.iter().try_for_each(|layer| self.push(layer.clone(), statistic, work))
    }

    /// The statistic's name, a zero, and the layers. They only pass between the processes of one query.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok([self.statistic.map_or("", FocalStatistic::name).as_bytes(), &[0], &self.list.to_bytes()?]
            .concat())
    }

    /// The inverse of [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8], work: &Work) -> Result<Self> {
        let zero = bytes.iter().position(|&byte| byte == 0).expect("a zero ends the name");
        let statistic = String::from_utf8_lossy(&bytes[..zero]).parse().ok();
        Ok(Self { list: LayerList::from_bytes(&bytes[zero + 1..], work)?, statistic })
    }

    /// The statistic of the values that each cell has, in whatever order the layers came.
    pub fn composite(&self, work: &Work) -> Result<Option<Layer>> {
        let Some(statistic) = self.statistic else { return Ok(None) };
        let layers: Vec<&Layer> = self.list.layers.iter().collect();
        let cells = all_cells(&layers, work)?;
        let compute = |range: std::ops::Range<usize>| {
            let mut results = Vec::with_capacity(range.len());
            let mut blocks = vec![[0.0; STACK_BLOCK]; layers.len()];
            let mut values = Vec::new();
            for start in range.clone().step_by(STACK_BLOCK) {
                let len = STACK_BLOCK.min(range.end - start);
                layers
                    .iter()
                    .zip(&mut blocks)
                    .for_each(|(layer, block)| layer.gather(&cells, start, &mut block[..len]));
                for at in 0..len {
                    values.clear();
                    values.extend(blocks.iter().map(|block| block[at]).filter(|value| !value.is_nan()));
                    values.sort_unstable_by(f64::total_cmp);
                    results.push(statistic.of(&mut values));
                }
            }
            Ok(results)
        };
        let values = work.map_chunks(cells.len(), STACK_NANOS * layers.len() as f64, compute)?;
        Ok(Some(Layer::new(layers[0].level, cells, values)))
    }
}

impl HeapSize for Stack {
    fn heap_size(&self) -> usize {
        self.list.heap_size()
    }
}
