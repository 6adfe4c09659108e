//! The cells of a field as a graph with true lengths, and the limits that a machine sets on patches.

use crate::Result;
use crate::generalize::{CELL_AREA, Class, Graph, Labelling, Prices, Size};
use crate::geometry::{Cap, Region, Shape, Vec3, ellipsoid};
use crate::layer::{ABSENT, Adjacency, Layer};
use crate::walk::{Mode, Selection, cover_set};
use crate::work::Work;

/// The side of a square cell has so many units of length.
const UNITS_PER_SIDE: f64 = 1024.0;
/// A patch is this much larger than the least area, since its smooth outline may be a little smaller.
const AREA_MARGIN: f64 = 1.04;
/// A disc must be centred on a cell. So it needs this share of a cell's side less room, and reaches so much further.
const DISC_SLACK: f64 = 0.3;
/// A class spreads by so many widths in a round of cuts, and by at least so many steps.
const REACH_WIDTHS: f64 = 1.5;
const LEAST_STEPS: usize = 4;
/// Merging and widening can undo each other, so they take turns so many times.
const TURNS: usize = 2;
/// So many cells' corners are found together.
const BATCH: usize = 4096;

type Neighbors = arrayvec::ArrayVec<u32, 6>;

pub struct Ground {
    pub graph: Graph,
    /// In metres.
    centers: Vec<Vec3>,
    /// The middle of each side on the field's edge, with its cell.
    rim: Vec<(u32, Vec3)>,
    /// The root of the mean cell's square metres.
    side: f64,
    /// In the graph's units.
    pub min_area: i64,
    width: f64,
}

impl Ground {
    /// The limits are in square metres and metres.
    pub fn new(field: &Shape, cells: &Layer, min_area: f64, width: f64, work: &Work) -> Result<Self> {
        let level = cells.level();
        let adjacency = Adjacency::new(cells, work)?;
        let areas = cells.areas(work)?;
        let side = crate::stats::mean(&areas).sqrt();
        let units = |area: f64| (area / (side * side)).min(f64::from(u32::MAX)) * CELL_AREA as f64;
        let positions = cells.centers(work)?;
        let region = Region::new(field)?;
        let everywhere = region.everywhere();
        let on_edge = cover_set(&Selection::shape(level, &field.boundary(), Mode::Overlap)?, work)?;
        // A ditch that is narrower than a cell parts the cells on its two sides.
        let is_parted = |at: usize, next: usize| {
            let [from, to] = [at.min(next), at.max(next)].map(|cell| positions.get(cell));
            [at, next].iter().any(|&cell| on_edge.position(cells.cells().index_at(cell)).is_some())
                && region.separates(
                    &region.narrow(&everywhere, Cap { center: from, radius: from.angle(to) }),
                    from,
                    to,
                )
        };
        let mut graph = Graph::default();
        let mut rim = Vec::new();
        for start in (0..cells.len()).step_by(BATCH) {
            work.stop.check()?;
            let mesh =
                level.mesh(&cells.cells().slice(start..cells.len().min(start + BATCH)).collect::<Vec<_>>());
            let corners: Vec<Vec3> = mesh.points.iter().map(ellipsoid::to_metres).collect();
            for (at, ring) in (start..).zip(mesh.rings()) {
                let ends = |k: usize| [k, k + 1].map(|k| corners[ring[k % ring.len()] as usize]);
                let length =
                    |k: usize| (UNITS_PER_SIDE * (ends(k)[0] - ends(k)[1]).norm() / side).round() as u32;
                let open =
                    |&next: &u32| if next == ABSENT || is_parted(at, next as usize) { ABSENT } else { next };
                let across: Neighbors = adjacency.across(at).iter().map(open).collect();
                let sides = across.iter().copied().enumerate();
                let outer = sides.clone().filter(|side| side.1 == ABSENT);
                rim.extend(outer.map(|(k, _)| (at as u32, (ends(k)[0] + ends(k)[1]) * 0.5)));
                let links = sides.filter(|side| side.1 != ABSENT).map(|(k, next)| (next, length(k)));
                graph.push(Size { area: units(areas[at]) as i64, perimeter: 0, cells: 1 }, links, []);
            }
        }
        let centers = positions.iter().map(ellipsoid::to_metres).collect();
        // No field is wider than its cells in a row.
        let width = width.min(2.0 * side * cells.len() as f64);
        Ok(Self { graph, centers, rim, side, min_area: units(AREA_MARGIN * min_area) as i64, width })
    }

    /// The price of a unit of border, if a metre costs as much as a cost of 1 on so many square metres.
    pub fn border_price(&self, metres: f64) -> f64 {
        metres / self.side / UNITS_PER_SIDE
    }

    /// How far a class may spread in a round of cuts.
    pub fn steps(&self) -> usize {
        ((REACH_WIDTHS * self.width / self.side) as usize)
            .clamp(LEAST_STEPS, self.graph.len().max(LEAST_STEPS))
    }

    /// Leaves no patch too small, and hardly a part too narrow.
    pub fn enforce(&self, labelling: &mut Labelling<impl Prices>, favourites: &[Class]) -> Result<()> {
        for turn in 0..TURNS {
            self.widen(labelling)?;
            if turn == 0 && self.radius() > 0.0 {
                labelling.paint_discs(
                    &self.centers,
                    &self.rim,
                    favourites,
                    0.5 * self.width,
                    1 + (0.2 * self.width / self.side).powi(2) as usize,
                )?;
            }
            labelling.grow_small(self.min_area)?;
            labelling.merge_small(self.min_area, |_| f64::INFINITY)?;
        }
        self.tidy(labelling)
    }

    /// Only removes what is too narrow or too small.
    pub fn tidy(&self, labelling: &mut Labelling<impl Prices>) -> Result<()> {
        self.widen(labelling)?;
        labelling.merge_small(self.min_area, |_| f64::INFINITY)
    }

    fn radius(&self) -> f64 {
        (0.5 * self.width - DISC_SLACK * self.side).max(0.0)
    }

    fn widen(&self, labelling: &mut Labelling<impl Prices>) -> Result<()> {
        if self.radius() == 0.0 {
            return Ok(());
        }
        labelling.remove_narrow(&self.centers, &self.rim, self.radius(), 3.0 * DISC_SLACK * self.side)
    }

    /// Cells at a sharp corner of a field may touch the rest only at their own corners. They take its class.
    pub fn join_tips(&self, cells: &Layer, classes: &mut [Class], work: &Work) -> Result<()> {
        let parts = self.graph.patches(&vec![0; classes.len()], work.stop)?;
        let size = |atom: usize| parts.members(parts.of[atom] as usize).len();
        let mut small: Vec<&[u32]> =
            parts.iter().filter(|atoms| (atoms.len() as i64) < self.min_area / CELL_AREA).collect();
        small.sort_by_key(|atoms| std::cmp::Reverse(atoms.len()));
        for atoms in small {
            work.stop.check()?;
            let around =
                atoms.iter().flat_map(|&atom| cells.level().ring(cells.cells().index_at(atom as usize)));
            let largest =
                around.filter_map(|index| cells.cells().position(index)).max_by_key(|&atom| size(atom));
            if let Some(class) = largest.map(|atom| classes[atom]) {
                atoms.iter().for_each(|&atom| classes[atom as usize] = class);
            }
        }
        Ok(())
    }
}
