//! Simulated annealing on one graph of atoms.

use rand::{Rng, RngCore};
use rand_chacha::ChaCha8Rng;

use super::cooling::Stage;
use super::cost::Softening;
use super::graph::Class;
use super::necks;
use super::state::{Change, State};
use super::turns::Turns;
use crate::work::Stop;
use crate::{Result, stats};

/// Of 64 proposals, one is for any class, and so many are for the atom's original class.
const RESTORING: usize = 6;
/// The links that a search for pieces may follow. Now and then it gets many times more.
const SPLIT_BUDGET: usize = 200;
/// The links that gathering a patch may always follow.
const LEAST_PATCH_BUDGET: usize = 1024;
/// A move that costs more than so many temperatures has a chance under 5%. Its atom then sits out rounds.
const HOPELESS: f64 = 3.0;
const MOST_ROUNDS_OUT: f64 = 12.0;
/// A smaller change of energy is rounding.
pub(super) const ROUNDING: f64 = 1e-9;
/// A smaller taxonomic change is none.
const NO_CHANGE: f64 = 1e-12;

pub struct Annealer<'a> {
    pub state: State<'a>,
    pub rng: ChaCha8Rng,
    pub turns: Turns,
    /// The best map seen, its energy, and the atoms that may differ from it.
    best: Vec<Class>,
    pub best_energy: f64,
    changed: Vec<u32>,
    is_changed: Vec<bool>,
    /// Whether a move may not add a small patch.
    pub is_strict: bool,
}

/// The next `bits` bits of `random`.
#[inline]
fn take(random: &mut u64, bits: u32) -> usize {
    let taken = *random & ((1 << bits) - 1);
    *random >>= bits;
    taken as usize
}

impl<'a> Annealer<'a> {
    pub fn new(state: State<'a>, rng: ChaCha8Rng) -> Self {
        let atoms = state.classes.len();
        let best = state.classes.clone();
        let best_energy = state.energy;
        Self {
            state,
            rng,
            turns: Turns::new(atoms),
            best,
            best_energy,
            changed: Vec::new(),
            is_changed: vec![false; atoms],
            is_strict: false,
        }
    }

    /// The next atom and a class for it: mostly a neighbour's, at times its original one, rarely any.
    #[inline]
    fn propose(&mut self) -> Option<(u32, Class)> {
        loop {
            let atom = self.turns.next()?;
            let mut random = self.rng.next_u32().into();
            let state = &self.state;
            let own = state.classes[atom as usize];
            let links = state.graph.links(atom);
            let origins = state.graph.origins(atom);
            let kind = take(&mut random, 6);
            let pick = take(&mut random, 24);
            let origin = origins[(pick * origins.len()) >> 24].0;
            let mut at = (pick * links.len()) >> 24;
            let mut other = own;
            for _ in 0..links.len().min(8) {
                let class = state.classes[links[at].0 as usize];
                other = if class == own { other } else { class };
                at = if at + 1 < links.len() { at + 1 } else { 0 };
            }
            let to = if other == own {
                // A patch that was absorbed can only come back from within.
                if origin == own && origins.len() == 1 && links.len() <= 8 {
                    self.turns.sleep(atom);
                }
                self.turns.sit_out(atom, 8);
                origin
            } else if kind == 0 {
                ((pick * state.class_count()) >> 24) as Class
            } else if kind <= RESTORING && origin != own {
                origin
            } else {
                other
            };
            if to != own {
                return Some((atom, to));
            }
        }
    }

    /// Tries a move, and makes it if its softened cost is `allowed`.
    #[inline]
    fn attempt(&mut self, atom: u32, to: Class, temperature: f64) {
        let mut random = self.rng.next_u64();
        let allowed = -temperature * f64::from(((take(&mut random, 20) + 1) as f32 / (1 << 20) as f32).ln());
        let is_strict = self.is_strict;
        let accepts =
            |change: Change| change.soft_cost <= allowed && !(is_strict && change.small_patches > 0);
        let cells = self.state.patch_size(atom).cells;
        let own = self.state.graph.size(atom).cells;
        let chance = take(&mut random, 20) as i64;
        let budget = |random: u64, state: &State| {
            let doublings = random.trailing_zeros().min(20);
            SPLIT_BUDGET << if state.may_gain_by_split(atom) { doublings } else { doublings / 2 }
        };
        // A whole patch moves about as often as one of its atoms.
        let change = if cells > own && 2 * chance * cells < own << 20 {
            let budget = budget(random, &self.state).max(LEAST_PATCH_BUDGET).max(8 * (cells / own) as usize);
            self.state.gather_patch(atom, budget).then(|| self.state.judge_patch(to))
        } else {
            let (whole, may_split) = self.state.judge_atom(atom, to);
            // The further a move is out of reach, the longer its atom waits.
            self.turns
                .sit_out(atom, (2.0 * (whole.soft_cost / temperature - HOPELESS)).min(MOST_ROUNDS_OUT) as u8);
            if !may_split {
                Some(whole)
            } else if accepts(whole) || take(&mut random, 4) == 0 {
                // A split seldom turns a bad move into a good one, so few of those are looked into.
                let budget = budget(random, &self.state);
                self.state.judge_split(budget)
            } else {
                None
            }
        };
        if change.is_some_and(accepts) {
            self.commit();
        }
    }

    fn commit(&mut self) {
        self.state.commit();
        self.note_move();
    }

    /// Follows up the move that was made last.
    fn note_move(&mut self) {
        for &atom in &self.state.group {
            self.turns.wake(atom);
            self.state.graph.links(atom).iter().for_each(|link| self.turns.wake(link.0));
            if !std::mem::replace(&mut self.is_changed[atom as usize], true) {
                self.changed.push(atom);
            }
        }
        if self.state.energy < self.best_energy - ROUNDING {
            self.keep();
        }
    }

    /// Takes the present map as the best.
    fn keep(&mut self) {
        self.best_energy = self.state.energy;
        for atom in self.changed.drain(..).map(|atom| atom as usize) {
            self.best[atom] = self.state.classes[atom];
            self.is_changed[atom] = false;
        }
    }

    /// The median size of the changes of fidelity in a sample of moves, none of which is made.
    pub fn usual_change(&mut self) -> Option<f64> {
        let changes =
            (0..2000).map_while(|_| self.propose().map(|(atom, to)| self.state.judge_atom(atom, to).0));
        let mut sizes: Vec<f64> =
            changes.map(|change| change.taxonomic.abs()).filter(|&size| size > NO_CHANGE).collect();
        (!sizes.is_empty()).then(|| stats::median(&mut sizes))
    }

    pub fn run(&mut self, moves: u64, stage: Stage, stop: Stop) -> Result<()> {
        let Stage { temperature, softening } = stage;
        self.state.soften(softening);
        for step in 0..moves {
            stop.check_at(step as usize)?;
            let Some((atom, to)) = self.propose() else { break };
            self.attempt(atom, to, temperature);
        }
        Ok(())
    }

    /// Tries any class on any atom, against the true energy. Unlike [`Self::run`], it can reach every map.
    pub fn random_moves(&mut self, moves: u64, temperature: f64) {
        self.state.soften(Softening::NONE);
        for _ in 0..moves {
            let atom = self.rng.random_range(0..self.best.len());
            let to = self.rng.random_range(0..self.state.class_count()) as Class;
            if to != self.state.classes[atom] {
                self.attempt(atom as u32, to, temperature);
            }
        }
    }

    /// Merges each small patch into the neighbour that costs least, and lets no later move make another.
    pub fn remove_small_patches(&mut self, stop: Stop) -> Result<()> {
        let mut is_island = vec![false; self.best.len()];
        for atom in 0..self.best.len() as u32 {
            while !is_island[atom as usize] && self.state.is_in_small_patch(atom) {
                stop.check()?;
                let state = &mut self.state;
                state.gather_patch(atom, usize::MAX);
                let around = state.group.iter().flat_map(|&member| state.graph.links(member));
                let mut options: Vec<Class> = around.map(|link| state.classes[link.0 as usize]).collect();
                options.retain(|&class| class != state.classes[atom as usize]);
                options.sort_unstable();
                options.dedup();
                let judged = options.into_iter().map(|to| (state.judge_patch(to).soft_cost, to));
                match judged.min_by(|a, b| a.0.total_cmp(&b.0)) {
                    Some((_, to)) => {
                        state.judge_patch(to);
                        self.commit();
                    }
                    None => state.group.iter().for_each(|&member| is_island[member as usize] = true),
                }
            }
        }
        self.keep();
        self.is_strict = true;
        Ok(())
    }

    /// Cuts ragged patches at their necks, whatever that costs.
    pub fn cut_necks(&mut self, stop: Stop) -> Result<()> {
        for atom in necks::necks(&self.state, stop)? {
            stop.check()?;
            if let Some(to) = necks::filling(&self.state, atom) {
                self.state.force(atom, to);
                self.note_move();
            }
        }
        Ok(())
    }

    pub fn into_best(self) -> Vec<Class> {
        self.best
    }
}
