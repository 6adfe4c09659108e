//! The four costs of Strantzalis, "Criterion-based Generalization of Raster Categorical Maps", equations 1 to 6.

use rustc_hash::FxHashMap;

use super::graph::{CELL_AREA, CELL_PERIMETER, Class, Graph, Size};
use crate::check::{self, show};
use crate::work::Stop;
use crate::{Error, Result};

const DEFAULT_DISTANCE: f64 = 0.5;
/// A minimum area of more cells would overflow the whole-number sizes.
const MOST_CELLS: f64 = 1e12;
/// The relative error with which a user writes the area of some cells.
const LAST_DIGITS: f64 = 1e-6;
/// Equation 3: a shape index up to this costs nothing, and one higher by the span costs 1.
const COMPACT_INDEX: f64 = 7.0;
const INDEX_SPAN: f64 = 8.0;

/// What the user asks of a map.
pub struct Criteria {
    /// Square metres. Smaller patches cost.
    pub min_area: f64,
    /// The JSON text `[[class, class, distance], ...]`.
    pub distances: Option<String>,
    /// For area, shape, taxonomy and proportion. By default those of the thesis.
    pub weights: Option<Vec<f64>>,
}

/// The costs before weighting, and their weighted total.
#[derive(Debug, Default)]
pub struct Cost {
    /// The weighted sum of the four.
    pub total: f64,
    /// Over the small patches, the share of the minimum that each lacks.
    pub area: f64,
    /// Over the ragged patches, from 0 to 1 for each.
    pub shape: f64,
    /// The class distances of all changed cells.
    pub taxonomic: f64,
    /// The share of the map's area that has gone to other classes on balance.
    pub proportion: f64,
    /// Connected across sides.
    pub patches: usize,
    /// Those under the minimum area.
    pub small_patches: usize,
}

/// The criteria, for one map.
pub struct Objective {
    pub min_area: i64,
    /// For area, shape, taxonomy and proportion.
    weights: [f64; 4],
    defaults: [f64; 4],
    /// The area cost of one unit of area.
    per_area: f64,
    distances: Vec<f64>,
    /// The area of each class in the original.
    pub targets: Vec<i64>,
}

fn distance_table(json: Option<&str>, values: &[f64]) -> Result<Vec<f64>> {
    let hint = "distances looks like [[1, 2, 0.3], [1, 3, 0.9]]: two classes, and the distance between them.";
    let mut listed: Vec<[f64; 3]> = serde_json::from_str(json.unwrap_or("[]")).map_err(|cause| {
        Error::invalid(format!("invalid distances: {}", check::excerpt(&cause.to_string())), hint)
    })?;
    for [a, b, distance] in &mut listed {
        check::between("the class distance", *distance, 0.0, check::MAX_WEIGHT)?;
        if let Some(class) = [*a, *b].into_iter().find(|class| class.fract() != 0.0) {
            return Err(Error::invalid(
                format!("the class {} of distances is not a whole number", show(class)),
                hint,
            ));
        } else if a == b && *distance != 0.0 {
            return Err(Error::invalid(
                format!("distances puts class {a} at {distance} from itself"),
                "Leave that pair out.",
            ));
        }
        (*a, *b) = (a.min(*b) + 0.0, a.max(*b) + 0.0);
    }
    listed.sort_by(|p, q| p[0].total_cmp(&q[0]).then(p[1].total_cmp(&q[1])));
    if let Some([[a, b, first], [.., second]]) =
        listed.windows(2).find(|w| w[0][..2] == w[1][..2] && w[0][2] != w[1][2])
    {
        return Err(Error::invalid(
            format!("distances contradicts itself: classes {a} and {b} are both {first} and {second} apart"),
            "Distances are symmetric. List each pair once.",
        ));
    }
    let count = values.len();
    let mut table: Vec<f64> =
        (0..count * count).map(|at| if at / count == at % count { 0.0 } else { DEFAULT_DISTANCE }).collect();
    let places: FxHashMap<u64, usize> = values.iter().map(|value| (value + 0.0).to_bits()).zip(0..).collect();
    for [a, b, distance] in listed {
        if let (Some(a), Some(b)) = (places.get(&a.to_bits()), places.get(&b.to_bits())) {
            table[a * count + b] = distance;
            table[b * count + a] = distance;
        }
    }
    Ok(table)
}

/// Table 7.1 has weights for minimum areas of 5, 17 and 65 pixels. These are those of the nearest, by ratio.
fn default_weights(cells: f64) -> [f64; 4] {
    const TABLE: [(f64, [f64; 4]); 3] = [
        (5.0, [1.0, 5.0, 0.125, 100.0]),
        (17.0, [2.0, 5.0, 0.031_25, 100.0]),
        (65.0, [4.0, 5.0, 0.007_812_5, 100.0]),
    ];
    let passed = TABLE.windows(2).filter(|pair| cells * cells >= pair[0].0 * pair[1].0).count();
    TABLE[passed].1
}

impl Objective {
    /// `graph` has the original's cells, and `values` are those of the classes.
    pub fn new(criteria: &Criteria, graph: &Graph, cell_area: f64, values: &[f64]) -> Result<Self> {
        let cells = (check::non_negative("min_area", criteria.min_area)? / cell_area).min(MOST_CELLS);
        let weights = match &criteria.weights {
            Some(weights) => check::four_weights(weights, "area, shape, taxonomy and proportion")?,
            None => default_weights(cells),
        };
        let mut targets = vec![0; values.len()];
        (0..graph.len() as u32)
            .for_each(|atom| targets[usize::from(graph.origins(atom)[0].0)] += graph.size(atom).area);
        // An area that is a whole number of cells but for its last digits is that number.
        let cells = if (cells - cells.round()).abs() < LAST_DIGITS * cells { cells.round() } else { cells };
        let min_area = if cells > 1.0 { (cells * CELL_AREA as f64).round() as i64 } else { 0 };
        Ok(Self {
            min_area,
            weights,
            defaults: default_weights(cells),
            per_area: 1.0 / (min_area - CELL_AREA).max(1) as f64,
            distances: distance_table(criteria.distances.as_deref(), values)?,
            targets,
        })
    }

    #[inline]
    pub fn is_small(&self, size: Size) -> bool {
        size.cells > 0 && size.area < self.min_area
    }

    #[inline]
    fn area(&self, size: Size) -> f64 {
        if self.is_small(size) { ((self.min_area - size.area) as f64 * self.per_area).min(1.0) } else { 0.0 }
    }

    /// For a patch that has a shape cost: by how many sides its outline is too long, and how many would cost 1.
    ///
    /// The shape index is `perimeter / sqrt(area)` with a cell's area as 1 and its perimeter as 4. That is
    /// equation 3 on pixels, and puts a round patch of triangles or hexagons near 5, as one of pixels.
    #[inline]
    fn raggedness(size: Size) -> Option<(f64, f64)> {
        let length = size.perimeter as f64 * (4.0 / f64::from(CELL_PERIMETER));
        let cells = size.cells as f64;
        (length * length > COMPACT_INDEX * COMPACT_INDEX * cells)
            .then(|| (length - COMPACT_INDEX * cells.sqrt(), INDEX_SPAN * cells.sqrt()))
    }

    /// The weighted area cost of a patch.
    pub fn fine(&self, area: i64) -> f64 {
        self.weights[0] * self.area(Size { area, cells: 1, ..Size::default() })
    }

    pub fn min_cells(&self) -> f64 {
        self.min_area as f64 / CELL_AREA as f64
    }

    /// The weighted taxonomic cost of a usual change of one cell, with the default weights.
    pub fn usual_change(&self) -> f64 {
        let count = self.targets.len() as f64;
        let mean = self.distances.iter().sum::<f64>() / (count * (count - 1.0)).max(1.0);
        self.defaults[2] * if mean > 0.0 { mean.min(DEFAULT_DISTANCE) } else { DEFAULT_DISTANCE }
    }

    /// The weight of shape over its default.
    pub fn shape_factor(&self) -> f64 {
        self.weights[1] / self.defaults[1]
    }

    /// What a cell pays to take a class that has too much area, for the weight of proportion above its default.
    pub fn excess_price(&self) -> f64 {
        let cells = self.targets.iter().sum::<i64>() as f64 / CELL_AREA as f64;
        (self.weights[3] - self.defaults[3]).max(0.0) / (2.0 * cells)
    }

    #[inline]
    fn distance(&self, origins: &[(Class, u32)], class: Class) -> f64 {
        let row = &self.distances[usize::from(class) * self.targets.len()..];
        origins.iter().map(|&(origin, cells)| row[usize::from(origin)] * f64::from(cells)).sum()
    }

    /// The weighted taxonomic cost of an atom with these origins.
    #[inline]
    pub fn taxonomic(&self, origins: &[(Class, u32)], class: Class) -> f64 {
        self.weights[2] * self.distance(origins, class)
    }

    /// The cost of a map, from scratch.
    pub fn cost(&self, graph: &Graph, classes: &[Class], stop: Stop) -> Result<Cost> {
        let patches = graph.patches(classes, stop)?;
        let mut cost = Cost::default();
        let mut excess = self.targets.clone();
        for atoms in patches.iter() {
            stop.check()?;
            let size = graph.patch_size(atoms, &patches.of);
            let class = classes[atoms[0] as usize];
            cost.area += self.area(size);
            cost.shape += Self::raggedness(size).map_or(0.0, |(over, full)| (over / full).min(1.0));
            cost.taxonomic +=
                atoms.iter().map(|&atom| self.distance(graph.origins(atom), class)).sum::<f64>();
            excess[usize::from(class)] -= size.area;
            cost.patches += 1;
            cost.small_patches += usize::from(self.is_small(size));
        }
        let total_area = self.targets.iter().sum::<i64>().max(1);
        cost.proportion =
            excess.iter().map(|excess| excess.abs()).sum::<i64>() as f64 / (2 * total_area) as f64;
        let parts = [cost.area, cost.shape, cost.taxonomic, cost.proportion];
        cost.total = parts.iter().zip(self.weights).map(|(part, weight)| part * weight).sum();
        Ok(cost)
    }
}
