//! A layer's values at the centres of another level's cells.

use crate::geometry::{Cap, Vec3};
use crate::grid::Level;
use crate::layer::plane_fit::Moments;
use crate::layer::{LOOK_UP_NANOS, Layer, LayerBuilder};
use crate::walk::{self, Batch, Block, Selection, Visitor};
use crate::work::Work;
use crate::{Result, stats};

/// About how long a plane takes.
const PLANE_NANOS: f64 = 600.0;
/// A centre is taken to be at least this share of a cell's radius from another, which keeps weights finite.
const LEAST_DISTANCE: f64 = 1e-3;
/// The most cells that are tried together.
const BLOCK_CELLS: u64 = 256;

/// A subtree of the layer's grid that holds some of its cells, and a cap around those.
type Source = (Level, u64, Cap);

struct Sampler<'a> {
    layer: &'a Layer,
    is_linear: bool,
}

/// The centres and values of a cell and of those around it.
#[derive(Default)]
struct Around {
    index: Option<u64>,
    cells: Vec<(Vec3, f64)>,
    is_whole: bool,
}

impl Around {
    fn move_to(&mut self, layer: &Layer, index: u64) {
        if self.index.replace(index) == Some(index) {
            return;
        }
        let ring = layer.level.ring(index);
        let known = |&near: &u64| layer.get(near).map(|value| (layer.level.center(near), value));
        self.cells.clear();
        self.cells.extend(ring.iter().chain([&index]).filter_map(known));
        self.is_whole = self.cells.len() > ring.len();
    }

    /// Only at the layer's edge can it pass the values around, as it carries the slope on for half a cell.
    fn value_at(&self, p: Vec3, radius: f64) -> f64 {
        let mut moments = Moments::default();
        for &(center, value) in &self.cells {
            let distance2 = center.chord2(p) / (radius * radius) + LEAST_DISTANCE * LEAST_DISTANCE;
            moments.add(&Moments::of(center, value), distance2.powi(-2));
        }
        let (min, max) = stats::min_max(self.cells.iter().map(|cell| cell.1));
        let margin = if self.is_whole { 0.0 } else { max - min };
        moments.plane_at(p).0.max(min - margin).min(max + margin)
    }
}

impl Sampler<'_> {
    fn sources(&self, node: Level, indexes: std::ops::Range<u64>) -> impl Iterator<Item = Source> {
        let Layer { level, cells, .. } = self.layer;
        indexes
            .filter(move |&index| !cells.positions(node.below(index, *level)).is_empty())
            .map(move |index| (node, index, node.bound(index).grown(level.cell_radius())))
    }
}

impl Visitor for Sampler<'_> {
    type State = Vec<Source>;
    type Output = Batch;

    fn enter(&self, parent: &Vec<Source>, _: Level, cap: Cap, _: &mut Batch) -> Option<Vec<Source>> {
        let mut open = parent.clone();
        let mut near = Vec::new();
        while let Some(source @ (node, index, bound)) = open.pop() {
            match node.finer().filter(|_| node != self.layer.level && bound.radius > cap.radius) {
                _ if !bound.meets(cap) => {}
                Some(finer) => open.extend(self.sources(finer, node.below(index, finer))),
                None => near.push(source),
            }
        }
        (!near.is_empty()).then_some(near)
    }

    fn is_block(&self, _: &Vec<Source>, cells: u64) -> bool {
        cells <= BLOCK_CELLS
    }

    fn visit(&self, _: &Vec<Source>, block: &Block, out: &mut Batch) -> Result<()> {
        let level = self.layer.level;
        let mut around = Around::default();
        for (&index, center) in block.indexes.iter().zip(block.centers.iter()) {
            let source = level.locate(center);
            let Some(value) = self.layer.get(source) else { continue };
            if self.is_linear {
                around.move_to(self.layer, source);
            }
            out.push(
                index,
                if self.is_linear { around.value_at(center, level.cell_radius()) } else { value },
            );
        }
        Ok(())
    }
}

/// On the cells of `target` whose centre is in a cell of the layer.
pub fn sample(layer: &Layer, target: Level, is_linear: bool, work: &Work) -> Result<Layer> {
    let sampler = Sampler { layer, is_linear };
    let roots = layer.level.coarsest();
    let cells = layer.len() as f64 * layer.level.typical_area() / target.typical_area();
    let plan = walk::plan(cells, if is_linear { PLANE_NANOS } else { LOOK_UP_NANOS });
    let mut builder = LayerBuilder::new(target);
    let everything = sampler.sources(roots, 0..roots.slots()).collect();
    walk::run(&Selection::all(target), &sampler, &everything, plan, work, |batch| {
        builder.extend(&batch);
        Ok(())
    })?;
    Ok(builder.finish())
}
