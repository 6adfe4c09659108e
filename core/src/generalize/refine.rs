//! The best parts of many searches.
//!
//! A few large patches decide the cost of a small map, and one search may settle them badly. So several
//! searches are crossed, and then windows of the map are searched anew, and kept where they came out better.

use rand::Rng;

use super::anneal::Annealer;
use super::cooling::Stage;
use super::graph::Class;
use super::schedule::{Outcome, Problem, Schedule, Step};
use crate::Result;
use crate::work::Work;

/// The cap on the shape cost in each of the first searches. No single move helps a patch that is at the cap,
/// so only a search with a higher one finds out whether smoothing it pays.
const CAPS: [f64; 6] = [1.0, 2.0, 1.0, 3.0, 1.0, 2.0];
const ROUNDS: usize = 9;
/// In each round, this many copies of the map have their windows searched, and are then crossed.
const COPIES: usize = 2;
/// Moves for each cell: in one of the first searches, in a window, and in the last polish.
const SEARCH_MOVES: u64 = 30;
const WINDOW_MOVES: u64 = 12;
const POLISH_MOVES: u64 = 20;
/// The share of the cooling at which windows end and are judged. The true energy would mostly judge the
/// luck of their last cells, which the polish settles anyway.
const JUDGED_AT: f64 = 0.8;
const POLISHED_FROM: f64 = 0.7;
/// In a map of up to this many cells, one cell can matter as much as a patch, and the cooling may mislead.
const TINY: usize = 100;
/// A window has room for so many of the least patches, and at least so many cells.
const WINDOW_PATCHES: f64 = 8.0;
const LEAST_WINDOW: usize = 150;
/// After reheating, each step has this share of the temperature before it.
const REHEAT_COOLING: f64 = 0.8;
/// No step or search has fewer moves, however small the map.
const LEAST_MOVES: u64 = 3000;
/// About how long one move takes.
const MOVE_NANOS: f64 = 200.0;

impl Problem<'_> {
    /// Takes over each connected stretch in which one of `others` differs from `best`, if that lowers the
    /// cost. Returns the map and its cost.
    fn cross<'m>(
        &self,
        best: &[Class],
        others: impl Iterator<Item = &'m [Class]>,
    ) -> Result<(Vec<Class>, f64)> {
        let mut state = self.state(best)?;
        for other in others {
            let own = state.classes.clone();
            let differs: Vec<Class> = own.iter().zip(other).map(|(a, b)| Class::from(a != b)).collect();
            let stretches = self.graph.patches(&differs, self.stop)?;
            for atoms in stretches.iter().filter(|atoms| differs[atoms[0] as usize] == 1) {
                self.stop.check()?;
                let mut paint = |classes: &[Class]| {
                    let changes = atoms.iter().map(|&atom| state.force(atom, classes[atom as usize]));
                    changes.fold((0.0, 0), |sum, change| {
                        (sum.0 + change.soft_cost, sum.1 + change.small_patches)
                    })
                };
                let (energy, small_patches) = paint(other);
                if energy > -super::anneal::ROUNDING || (self.enforces && small_patches > 0) {
                    paint(&own);
                }
            }
        }
        Ok((state.classes, state.energy))
    }

    /// The cells around a random place, which is one that has changed if such is easily found.
    fn window(&self, annealer: &mut Annealer, cells: usize) -> Vec<u32> {
        let places = std::iter::repeat_with(|| annealer.rng.random_range(0..self.graph.len() as u32));
        let has_changed = |atom: u32| self.graph.origins(atom)[0].0 != annealer.state.classes[atom as usize];
        let middle = places.enumerate().find(|&(tries, atom)| tries == 50 || has_changed(atom));
        self.graph.around(middle.expect("there is a last try").1).take(cells).collect()
    }

    /// Searches about as many windows as cover the map. Returns the map and its softened cost.
    fn search_windows(&self, start: &[Class], stream: u64) -> Result<(Vec<Class>, f64)> {
        const STEPS: u64 = 20;
        let mut annealer = self.annealer(start, stream)?;
        let all = self.graph.len();
        let judged = self.cooling.at(JUDGED_AT);
        let quench = Stage { temperature: self.cooling.at(1.0).temperature / 2.0, ..judged };
        annealer.run(3 * all as u64, judged, self.stop)?;
        annealer.run(all as u64, quench, self.stop)?;
        let cells = ((WINDOW_PATCHES * self.objective.min_cells()) as usize).max(LEAST_WINDOW).min(all);
        let moves = WINDOW_MOVES * cells as u64 / STEPS;
        for _ in 0..(7 * all) / (6 * cells) {
            let before = annealer.state.clone();
            let window = self.window(&mut annealer, cells);
            annealer.turns.confine(window.into_iter());
            for step in 0..STEPS - 1 {
                annealer.run(
                    moves,
                    self.cooling.at(JUDGED_AT * step as f64 / (STEPS - 2) as f64),
                    self.stop,
                )?;
            }
            annealer.run(moves, quench, self.stop)?;
            if annealer.state.soft_cost() > before.soft_cost() {
                annealer.state = before;
            }
        }
        let soft_cost = annealer.state.soft_cost();
        Ok((annealer.state.classes, soft_cost))
    }

    /// Anneals the true energy from a heat at which patches come and go. Returns the best map and its cost.
    fn reheat(&self, start: &[Class], stream: u64) -> Result<(Vec<Class>, f64)> {
        const STEPS: i32 = 30;
        let mut annealer = self.annealer(start, stream)?;
        if self.enforces {
            annealer.remove_small_patches(self.stop)?;
        }
        for step in 0..STEPS {
            let temperature =
                (self.objective.worst_patch() + super::anneal::ROUNDING) * REHEAT_COOLING.powi(step);
            annealer.random_moves(LEAST_MOVES, temperature);
        }
        let energy = annealer.best_energy;
        Ok((annealer.into_best(), energy))
    }

    /// The trace has the best of the first searches, a step for each round, and the polish.
    pub fn refine(&self, start: &[Class], work: &Work) -> Result<Outcome> {
        let moves = |each: u64| (each * self.graph.len() as u64).max(LEAST_MOVES);
        let first = Schedule { moves: moves(SEARCH_MOVES), stream: 0, from: 0.0, cap: 1.0 };
        let mut searches = work.map_chunks(CAPS.len(), MOVE_NANOS * first.moves as f64, |runs| {
            runs.map(|run| self.search(start, Schedule { stream: run as u64, cap: CAPS[run], ..first }, drop))
                .collect()
        })?;
        searches.sort_by(|a, b| a.energy().total_cmp(&b.energy()));
        let Outcome { classes, mut trace } = searches.remove(0);
        let crossed = self.cross(&classes, searches.iter().map(|search| &search.classes[..]))?;
        let mut classes = crossed.0.clone();
        let mut iteration = first.moves;
        let mut stream = CAPS.len() as u64;
        for _ in 0..ROUNDS {
            let mut copies = work.map_chunks(COPIES, MOVE_NANOS * moves(WINDOW_MOVES) as f64, |copies| {
                copies.map(|copy| self.search_windows(&classes, stream + copy as u64)).collect()
            })?;
            copies.sort_by(|a, b| a.1.total_cmp(&b.1));
            let energy;
            (classes, energy) = self.cross(&copies[0].0, copies[1..].iter().map(|copy| &copy.0[..]))?;
            iteration += moves(WINDOW_MOVES);
            stream += COPIES as u64;
            trace.push(Step { iteration, temperature: self.cooling.at(JUDGED_AT).temperature, energy });
        }
        let polish = Schedule { moves: moves(POLISH_MOVES), stream, from: POLISHED_FROM, cap: 1.0 };
        let last = self.search(&classes, polish, drop)?;
        trace.extend(
            last.trace[1..].iter().map(|&step| Step { iteration: iteration + step.iteration, ..step }),
        );
        let mut best = (last.classes.clone(), last.energy());
        if crossed.1 < best.1 {
            best = crossed;
        }
        let (classes, energy) =
            if self.graph.len() <= TINY { self.reheat(&best.0, stream + 1)? } else { best };
        trace.last_mut().expect("the trace has its start").energy = energy;
        Ok(Outcome { classes, trace })
    }
}
