//! SQL expressions over layers, with the meaning that they have on a full join of the layers' rows.

mod build;
mod kernels;
mod parse;
mod program;
mod tokens;

use self::build::Builder;
use self::program::Program;
use super::{Layer, all_cells};
use crate::work::Work;
use crate::{Error, Result};

/// The most characters of an expression.
const MOST_CHARACTERS: usize = 10_000;

/// What a name in an expression stands for.
pub enum Input {
    /// It is NULL where it has no cell.
    Layer(Layer),
    /// The same in every cell. A layer that is NULL is the number NULL.
    Number(Option<f64>),
    /// The same in every cell.
    Boolean(Option<bool>),
}

/// Names some layers a, b, c and so on. They must have one level.
pub fn lettered(layers: Vec<Option<Layer>>) -> Result<Vec<(String, Input)>> {
    let letters = 'a'..='z';
    if layers.len() > letters.clone().count() {
        return Err(Error::invalid(
            format!("{} layers are more than the letters a to z", layers.len()),
            "Pass them as the columns of a row, or join them with dggs_composite.",
        ));
    }
    let known: Vec<&Layer> = layers.iter().flatten().collect();
    known.iter().try_for_each(|layer| known[0].level.require_same(layer.level))?;
    let input = |layer: Option<Layer>| layer.map_or(Input::Number(None), Input::Layer);
    Ok(letters.map(String::from).zip(layers.into_iter().map(input)).collect())
}

/// The expression at each cell that any layer has. A layer of another level is ignored unless it is named.
/// `None` if there is no layer.
pub fn calc(expression: &str, inputs: &[(String, Input)], work: &Work) -> Result<Option<Layer>> {
    if expression.chars().nth(MOST_CHARACTERS).is_some() {
        return Err(Error::invalid(
            format!("the expression is too long: it has more than {MOST_CHARACTERS} characters"),
            "Compute it in steps. For many classes, use dggs_reclassify.",
        ));
    }
    let mut builder = Builder { program: Program::default(), inputs };
    let result = parse::parse(&tokens::split(expression)?, &mut builder)?.0;
    let program = builder.program;
    let mut layers: Vec<&Layer> = inputs
        .iter()
        .filter_map(|input| if let Input::Layer(layer) = &input.1 { Some(layer) } else { None })
        .collect();
    let is_named = |layer: &&Layer| program.position_of(layer).is_some();
    let Some(first) = layers.iter().copied().find(is_named).or(layers.first().copied()) else {
        return Ok(None);
    };
    layers.retain(|layer| is_named(layer) || layer.level == first.level);
    let cells = all_cells(&layers, work)?;
    let values =
        work.map_chunks(cells.len(), program.nanos(), |range| Ok(program.run(result, &cells, range)))?;
    Ok(Some(Layer::new(first.level, cells, values)))
}
