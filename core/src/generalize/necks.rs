//! Finds where large ragged patches are best cut in two.
//!
//! Two compact patches may cost far less than one that joins them, but single moves would have to wear the
//! whole neck through before they gained anything. So patches are parted into the basins of their depth,
//! basins that do not pay for a cut between them are joined, and what borders remain are the necks.

use super::graph::{CELL_PERIMETER, Class};
use super::state::State;
use crate::Result;
use crate::work::Stop;

/// A cut must let the patches have this many more sides free of cost, for each side of its own length.
const PRICE: f64 = 9.0;
/// Parts smaller than this share of the minimum area are hardly worth a cut.
const LEAST: f64 = 0.9;
/// A basin that gains this share of its cells has grown by much.
const MUCH_GROWTH: f64 = 0.1;
/// The bar rises to the price by this factor, so that weak borders go first.
const BAR_GROWTH: f64 = 1.3;
/// So many atoms around a neck are searched for another class.
const FILLING_REACH: usize = 200;

/// Two basins, and the sides between them.
type Border = ([u32; 2], f64);

/// The links of an atom within its patch.
fn inner<'a>(state: &'a State, atom: u32) -> impl Iterator<Item = &'a (u32, u32)> {
    let own = state.classes[atom as usize];
    state.graph.links(atom).iter().filter(move |link| state.classes[link.0 as usize] == own)
}

/// The atoms of ragged patches, from the outlines inward.
fn inward(state: &State, stop: Stop) -> Result<Vec<u32>> {
    let is_rim = |&atom: &u32| {
        state.may_gain_by_split(atom)
            && inner(state, atom).map(|link| i64::from(link.1)).sum::<i64>()
                < state.graph.size(atom).perimeter
    };
    let mut order: Vec<u32> = (0..state.graph.len() as u32).filter(is_rim).collect();
    let mut seen = vec![false; state.graph.len()];
    let mut done = 0;
    order.iter().for_each(|&atom| seen[atom as usize] = true);
    while let Some(&atom) = order.get(done) {
        stop.check_at(done)?;
        let around = inner(state, atom).map(|link| link.0);
        order.extend(around.filter(|&next| !std::mem::replace(&mut seen[next as usize], true)));
        done += 1;
    }
    Ok(order)
}

struct Basins {
    /// The basin of each atom.
    of: Vec<u32>,
    /// For each basin: the one that it has joined, or itself, and its cells.
    leaders: Vec<u32>,
    cells: Vec<f64>,
    borders: Vec<Border>,
}

impl Basins {
    /// Each atom drains to its deepest neighbour.
    fn new(state: &State, inward: &[u32], stop: Stop) -> Result<Self> {
        let mut of = vec![0; state.graph.len()];
        let mut depth = vec![0; state.graph.len()];
        let mut cells = Vec::new();
        let mut borders = Vec::new();
        inward.iter().zip(0_u32..).for_each(|(&atom, at)| depth[atom as usize] = at);
        for (at, &atom) in inward.iter().enumerate().rev() {
            stop.check_at(at)?;
            let deeper = || inner(state, atom).filter(|link| depth[link.0 as usize] > at as u32);
            let deepest = deeper().max_by_key(|link| depth[link.0 as usize]);
            let own = deepest.map_or(cells.len() as u32, |link| of[link.0 as usize]);
            cells.extend(deepest.is_none().then_some(0.0));
            cells[own as usize] += state.graph.size(atom).cells as f64;
            for &(next, length) in deeper().filter(|link| of[link.0 as usize] != own) {
                borders.push(([own, of[next as usize]], f64::from(4 * length) / f64::from(CELL_PERIMETER)));
            }
            of[atom as usize] = own;
        }
        Ok(Self { of, leaders: (0..cells.len() as u32).collect(), cells, borders })
    }

    fn leader(&self, mut basin: u32) -> u32 {
        while self.leaders[basin as usize] != basin {
            basin = self.leaders[basin as usize];
        }
        basin
    }

    /// Leaves one border for each pair of leaders that touch.
    fn tidy(&mut self) {
        let mut borders = std::mem::take(&mut self.borders);
        borders.retain_mut(|(ends, _)| {
            let [a, b] = ends.map(|end| self.leader(end));
            *ends = [a.min(b), a.max(b)];
            a != b
        });
        borders.sort_unstable_by_key(|border| border.0);
        let summed = |same: &[Border]| (same[0].0, same.iter().map(|border| border.1).sum());
        self.borders = borders.chunk_by(|a, b| a.0 == b.0).map(summed).collect();
    }

    /// Joins across borders that are worth less than `bar`, the weakest first. False if there are none.
    fn join_below(&mut self, bar: f64, least: f64) -> bool {
        self.tidy();
        let worth = |&(ends, sides): &Border| {
            let [a, b] = ends.map(|end| self.cells[end as usize]);
            let freed = super::cost::COMPACT_INDEX * (a.sqrt() + b.sqrt() - (a + b).sqrt());
            (freed / sides * (a.min(b) / least).min(1.0).powi(2), ends)
        };
        let mut weak: Vec<_> = self.borders.iter().map(worth).filter(|weak| weak.0 < bar).collect();
        weak.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A basin that has grown by much has to have its borders judged anew.
        let mut is_stale = vec![false; self.cells.len()];
        for (_, ends) in &weak {
            let [a, b] = ends.map(|end| end as usize);
            if !is_stale[a] && !is_stale[b] {
                let (large, small) = if self.cells[a] > self.cells[b] { (a, b) } else { (b, a) };
                is_stale[small] = true;
                is_stale[large] = self.cells[small] > MUCH_GROWTH * self.cells[large];
                self.leaders[small] = large as u32;
                self.cells[large] += self.cells[small];
            }
        }
        !weak.is_empty()
    }
}

/// The atoms that lie across necks, from the outlines inward.
pub fn necks(state: &State, stop: Stop) -> Result<Vec<u32>> {
    let mut atoms = inward(state, stop)?;
    let mut basins = Basins::new(state, &atoms, stop)?;
    let mut bar = 1.0_f64;
    while basins.join_below(bar, LEAST * state.objective.min_cells()) || bar < PRICE {
        stop.check()?;
        bar = (BAR_GROWTH * bar).min(PRICE);
    }
    let part = |atom: u32| basins.leader(basins.of[atom as usize]);
    atoms.retain(|&atom| inner(state, atom).any(|link| part(link.0) < part(atom)));
    Ok(atoms)
}

/// The class that an atom of a neck should take: its original one, or else the nearest other.
pub fn filling(state: &State, atom: u32) -> Option<Class> {
    let is_other = |class: &Class| *class != state.classes[atom as usize];
    Some(state.graph.origins(atom)[0].0).filter(is_other).or_else(|| {
        state.graph.around(atom).take(FILLING_REACH).map(|next| state.classes[next as usize]).find(is_other)
    })
}
