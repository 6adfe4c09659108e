//! An expression as a list of steps, each of which fills one block of values from earlier ones.

use std::ops::Range;

use super::kernels::Kernel;
use crate::grid::CellSet;
use crate::layer::Layer;

/// All the blocks together have about so many values, which fit the processor's first cache. One has at least so
/// many.
const CACHED_VALUES: usize = 4096;
const LEAST_BLOCK: usize = 32;
/// About how long a step takes for a cell.
const STEP_NANOS: f64 = 2.0;

pub enum Step<'a> {
    Constant(f64),
    Read(&'a Layer),
    /// With the numbers of earlier steps.
    Apply(Kernel, [usize; 3]),
}

/// The last step gives the result.
#[derive(Default)]
pub struct Program<'a> {
    steps: Vec<Step<'a>>,
}

impl<'a> Program<'a> {
    /// Returns the number of the step.
    pub fn push(&mut self, step: Step<'a>) -> usize {
        self.steps.push(step);
        self.steps.len() - 1
    }

    /// The step that reads a layer, which is there only once.
    pub fn read(&mut self, layer: &'a Layer) -> usize {
        self.position_of(layer).unwrap_or_else(|| self.push(Step::Read(layer)))
    }

    pub fn position_of(&self, layer: &Layer) -> Option<usize> {
        self.steps.iter().position(|step| matches!(step, Step::Read(known) if std::ptr::eq(*known, layer)))
    }

    pub fn nanos(&self) -> f64 {
        STEP_NANOS * self.steps.len() as f64
    }

    /// The values of the step `result` at some positions of `cells`.
    pub fn run(&self, result: usize, cells: &CellSet, positions: Range<usize>) -> Vec<f64> {
        let block = (CACHED_VALUES / self.steps.len()).max(LEAST_BLOCK);
        let mut blocks = Vec::with_capacity(block * self.steps.len());
        for step in &self.steps {
            blocks.resize(blocks.len() + block, if let Step::Constant(value) = step { *value } else { 0.0 });
        }
        let mut values = Vec::with_capacity(positions.len());
        for start in positions.clone().step_by(block) {
            let len = block.min(positions.end - start);
            for (number, step) in self.steps.iter().enumerate() {
                let (earlier, rest) = blocks.split_at_mut(number * block);
                let out = &mut rest[..len];
                match step {
                    Step::Constant(_) => {}
                    Step::Read(layer) => layer.gather(cells, start, out),
                    Step::Apply(kernel, inputs) => {
                        kernel(inputs.map(|at| &earlier[at * block..][..len]), out);
                    }
                }
            }
            values.extend_from_slice(&blocks[result * block..][..len]);
        }
        values
    }
}
