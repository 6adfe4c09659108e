//! Estimates how many cells of a table descend from others, from the statistics that a database keeps.

use super::Cell;
use crate::stats;

/// Where nothing is known, an ancestor has so many descendants in the table: four resolutions of triangles.
const USUAL_DESCENDANTS: f64 = 256.0;
/// PostgreSQL's own guess for a range of an unknown column.
const UNKNOWN_RANGE_SHARE: f64 = 0.005;
/// A range that takes this share of the usual bin's width is judged by its width. A narrower one in a sparse
/// table is taken for a field, since users ask for places that they have data for.
const LEAST_TELLING_WIDTH: f64 = 1.0 / 256.0;

/// What sampling has shown of a column of cells.
pub struct Column {
    /// The most common cells, each with its share of the rows.
    pub common: Vec<(Cell, f64)>,
    /// Cells in order, with equally many of the other rows between each two.
    pub bounds: Vec<Cell>,
    /// The share of the rows that have no cell.
    pub null_share: f64,
    /// How many different cells it has.
    pub distinct: f64,
}

/// One side of a test.
pub enum Operand {
    /// The same cell in all rows.
    Constant(Cell),
    /// A column with statistics.
    Column(Column),
    /// Anything else.
    Unknown {
        /// How many it has.
        rows: f64,
    },
}

fn width(first: Cell, last: Cell) -> f64 {
    (i64::from(last) - i64::from(first)) as f64
}

impl Column {
    /// The share of the rows that the bounds stand for.
    fn spread_share(&self) -> f64 {
        (1.0 - self.null_share - self.common.iter().map(|common| common.1).sum::<f64>()).max(0.0)
    }

    /// Cells that stand for the column, each with its share of the rows.
    fn sample(&self) -> impl Iterator<Item = (Cell, f64)> {
        let share = self.spread_share() / self.bounds.len() as f64;
        self.common.iter().copied().chain(self.bounds.iter().map(move |&cell| (cell, share)))
    }

    /// The median, since the order of cells has wide gaps where a map ends.
    fn usual_bin_width(&self) -> f64 {
        let mut widths: Vec<f64> = self.bounds.windows(2).map(|pair| width(pair[0], pair[1])).collect();
        if widths.is_empty() { 1.0 } else { stats::median(&mut widths).max(1.0) }
    }

    fn share_within(&self, ancestor: Cell, bin_width: f64) -> f64 {
        let common: f64 =
            self.common.iter().filter(|common| ancestor.contains(common.0)).map(|common| common.1).sum();
        let last = ancestor.last_descendant();
        let inside = self.bounds.partition_point(|&bound| bound < ancestor)
            ..self.bounds.partition_point(|&bound| bound <= last);
        if self.bounds.len() < 2 || inside.end == 0 || inside.start == self.bounds.len() {
            return common;
        }
        let bins = (self.bounds.len() - 1) as f64;
        let nearby = self.bounds[inside.start].level();
        let room = match nearby.resolution() - ancestor.resolution() {
            levels if levels >= 0 => (nearby.aperture() as f64).powi(levels),
            _ => 0.0,
        };
        let if_full = bins * room / (self.distinct - self.common.len() as f64).max(1.0);
        let by_width = width(ancestor, last) / bin_width;
        let bins_within = match inside.len() {
            2.. => inside.len() as f64,
            bounds if by_width >= LEAST_TELLING_WIDTH => by_width.min(if_full).min(0.5 + bounds as f64),
            bounds => if_full.min(0.5 + bounds as f64),
        };
        common + self.spread_share() * (bins_within / bins).min(1.0)
    }

    /// A cell has one ancestor at each resolution.
    fn share_containing(&self, descendant: Cell) -> f64 {
        let common: f64 =
            self.common.iter().filter(|common| common.0.contains(descendant)).map(|common| common.1).sum();
        let mut resolutions: Vec<i32> = self.bounds.iter().map(|bound| bound.resolution()).collect();
        resolutions.retain(|&resolution| resolution <= descendant.resolution());
        resolutions.sort_unstable();
        resolutions.dedup();
        common + self.spread_share() * resolutions.len() as f64 / self.distinct.max(1.0)
    }
}

/// The share of all pairs in which the one cell is or descends from the other.
pub fn containment_share(descendant: &Operand, ancestor: &Operand) -> f64 {
    let count = |operand: &Operand| match operand {
        Operand::Constant(_) => 1.0,
        Operand::Column(column) => column.distinct.max(1.0),
        Operand::Unknown { rows } => *rows,
    };
    let share = match (descendant, ancestor) {
        (Operand::Column(cells), &Operand::Constant(ancestor)) => {
            cells.share_within(ancestor, cells.usual_bin_width())
        }
        (Operand::Column(cells), Operand::Column(ancestors)) => {
            let bin_width = cells.usual_bin_width();
            ancestors.sample().map(|(ancestor, share)| share * cells.share_within(ancestor, bin_width)).sum()
        }
        (&Operand::Constant(cell), Operand::Column(ancestors)) => ancestors.share_containing(cell),
        (Operand::Unknown { .. }, Operand::Constant(_)) => UNKNOWN_RANGE_SHARE,
        _ => (1.0 / count(ancestor)).min(USUAL_DESCENDANTS / count(descendant)),
    };
    share.clamp(0.0, 1.0)
}
