//! A layer or a raster as a graph of cells with classes, and back.

use super::graph::{CELL_AREA, CELL_PERIMETER, Class, Graph, Size};
use super::strips::Blocks;
use crate::layer::{ABSENT, Adjacency, Layer};
use crate::raster::{Band, Crs};
use crate::work::Work;
use crate::{Error, Result, check, stats};

/// Each pair of classes has a place in a table of distances.
const MAX_CLASSES: usize = 2000;
/// The bytes for each cell: its graph, its blocks, and its node and arcs in a cut.
const BYTES: f64 = 320.0;

/// A map whose values are whole numbers that name classes.
pub enum Source {
    /// Cells are neighbours across their sides.
    Layer(Layer),
    /// Pixels have four neighbours, and nodata stays.
    Raster(Band),
}

impl Source {
    /// The value of each cell, or of each pixel with NaN for nodata.
    fn values(&self, work: &Work) -> Result<Vec<f64>> {
        match self {
            Self::Layer(layer) => layer.check_memory(BYTES, work).map(|()| layer.values().to_vec()),
            Self::Raster(band) => {
                work.check_memory(BYTES * (band.width * band.height) as f64)?;
                let mut values = vec![0.0; band.width * band.height];
                band.read_pixels(0, &mut values);
                Ok(values)
            }
        }
    }

    /// The values of `other`, which must have a value wherever this has one, and nowhere else.
    pub(super) fn values_of(&self, other: &Self, work: &Work) -> Result<Vec<f64>> {
        let is_aligned = match (self, other) {
            (Self::Layer(a), Self::Layer(b)) => {
                a.level().require_same(b.level()).map(|()| a.cells() == b.cells())?
            }
            (Self::Raster(a), Self::Raster(b)) => {
                (a.width, a.height) == (b.width, b.height) && a.frame.is_near(&b.frame)
            }
            _ => false,
        };
        let own = self.values(work)?;
        let mut values = other.values(work)?;
        if !is_aligned || own.iter().zip(&values).any(|(a, b)| a.is_nan() != b.is_nan()) {
            return Err(Error::invalid(
                "the original and the result do not have the same cells or pixels",
                "Pass a result with the original's extent, georeference and nodata.",
            ));
        }
        values.retain(|value| !value.is_nan());
        Ok(values)
    }
}

/// A source that is ready to be searched.
pub struct ClassMap {
    pub(super) source: Source,
    pub(super) graph: Graph,
    pub(super) blocks: Blocks,
    /// The square metres of the mean cell.
    pub(super) cell_area: f64,
    /// The value of each class, rising, and the class of each atom.
    pub(super) values: Vec<f64>,
    pub(super) classes: Vec<Class>,
    /// The cell or pixel of each atom.
    places: Vec<u32>,
}

/// The distinct values, rising.
pub(super) fn distinct(values: impl Iterator<Item = f64>) -> Result<Vec<f64>> {
    let mut known: Vec<f64> = Vec::new();
    for value in values {
        let at = known.partition_point(|&other| other < value);
        if known.get(at) == Some(&value) {
            continue;
        }
        let hint = "Make classes with dggs_zones, or quantize a class map with 'mode' or 'nearest'.";
        if value.fract() != 0.0 {
            return Err(Error::invalid(
                format!("the class {} is not a whole number", check::show(value)),
                hint,
            ));
        } else if known.len() == MAX_CLASSES {
            return Err(Error::invalid(format!("the map has more than {MAX_CLASSES} classes"), hint));
        }
        known.insert(at, value);
    }
    Ok(known)
}

pub(super) fn class_of(values: &[f64], value: f64) -> Class {
    values.partition_point(|&other| other < value) as Class
}

impl ClassMap {
    /// `crs` gives the ground area of a raster's pixels.
    pub fn new(source: Source, crs: &dyn Crs, work: &Work) -> Result<Self> {
        let all = source.values(work)?;
        let places: Vec<u32> = (0..all.len() as u32).filter(|&place| !all[place as usize].is_nan()).collect();
        let values = distinct(places.iter().map(|&place| all[place as usize]))?;
        let classes: Vec<Class> =
            places.iter().map(|&place| class_of(&values, all[place as usize])).collect();
        let areas: Vec<f64> = match &source {
            Source::Layer(layer) => layer.areas(work)?,
            Source::Raster(band) => {
                places.iter().map(|&place| place as usize).map(band.pixel_areas(crs)?).collect()
            }
        };
        let mut graph = Graph::default();
        let mut blocks = Blocks::default();
        let cell_area = if areas.is_empty() { 1.0 } else { stats::mean(&areas) };
        let mut add = |atom: usize, across: &[u32], side: u32| {
            let area = ((areas[atom] / cell_area * CELL_AREA as f64).round() as i64).max(1);
            let size = Size { area, perimeter: i64::from(side) * across.len() as i64, cells: 1 };
            graph.push(
                size,
                across.iter().filter(|&&next| next != ABSENT).map(|&next| (next, side)),
                [(classes[atom], 1)],
            );
            work.stop.check_at(atom)
        };
        match &source {
            Source::Layer(layer) => {
                let adjacency = Adjacency::new(layer, work)?;
                let side = CELL_PERIMETER / if adjacency.across(0).len() == 3 { 3 } else { 6 };
                for atom in 0..layer.len() {
                    add(atom, adjacency.across(atom), side)?;
                    blocks.push_corners(&adjacency, atom as u32);
                }
            }
            Source::Raster(band) => {
                let mut atoms = vec![ABSENT; all.len()];
                let width = band.width;
                places.iter().zip(0..).for_each(|(&place, atom)| atoms[place as usize] = atom);
                for (atom, place) in places.iter().map(|&place| place as usize).enumerate() {
                    let west = (place % width > 0).then(|| place - 1);
                    let east = ((place + 1) % width > 0).then_some(place + 1);
                    let atom_at =
                        |next: Option<usize>| *next.and_then(|next| atoms.get(next)).unwrap_or(&ABSENT);
                    let around = [west, east, place.checked_sub(width), Some(place + width)].map(atom_at);
                    add(atom, &around, CELL_PERIMETER / 4)?;
                    let block = [atom as u32, around[1], around[3], atom_at(east.map(|east| east + width))];
                    if !block.contains(&ABSENT) {
                        blocks.push(&block);
                    }
                }
            }
        }
        blocks.index(graph.len(), work.stop)?;
        Ok(Self { source, graph, blocks, cell_area, values, classes, places })
    }

    /// The map with other classes, in the stored bytes of a layer or as a raster.
    pub fn render(&self, classes: &[Class]) -> Result<Vec<u8>> {
        match &self.source {
            Source::Layer(layer) => {
                let values = classes.iter().map(|&class| self.values[usize::from(class)]).collect();
                crate::layer::format::to_bytes(&layer.with_values(values))
            }
            Source::Raster(band) => {
                // Copying a pixel of the class keeps the pixel type, whatever it is.
                let mut example = vec![0; self.values.len()];
                let mut source = (0..(band.width * band.height) as u32).collect::<Vec<_>>();
                self.places
                    .iter()
                    .zip(&self.classes)
                    .for_each(|(&place, &class)| example[usize::from(class)] = place);
                self.places
                    .iter()
                    .zip(classes)
                    .for_each(|(&place, &class)| source[place as usize] = example[usize::from(class)]);
                Ok(band.rearranged(|place| source[place] as usize))
            }
        }
    }
}
