//! Simulated annealing on one graph of atoms.

use rand::RngCore;
use rand_chacha::ChaCha8Rng;

use super::graph::Class;
use super::state::{Change, State};
use crate::work::Stop;
use crate::{Result, stats};

/// The temperature, and how much the search feels of the costs of form and of raggedness.
#[derive(Clone, Copy)]
pub struct Climate {
    pub temperature: f64,
    pub form: f64,
    pub raggedness: f64,
}

pub struct Annealer<'a> {
    pub state: State<'a>,
    rng: ChaCha8Rng,
    /// Atoms take turns in order, which is kind to the cache. One amid its own class sleeps until woken.
    cursor: usize,
    awake: Vec<bool>,
    /// The best map seen, its energy, and the atoms that may differ from it.
    best: Vec<Class>,
    pub best_energy: f64,
    changed: Vec<u32>,
    is_changed: Vec<bool>,
    /// Whether a move may not add a small patch.
    is_strict: bool,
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
        let (atoms, best, best_energy) = (state.classes.len(), state.classes.clone(), state.energy);
        let (awake, is_changed) = (vec![true; atoms], vec![false; atoms]);
        Self {
            state,
            rng,
            cursor: 0,
            awake,
            best,
            best_energy,
            changed: Vec::new(),
            is_changed,
            is_strict: false,
        }
    }

    /// The next atom and a class for it: mostly a neighbour's, at times its original one, rarely any.
    #[inline]
    fn propose(&mut self, mut random: u64) -> Option<(u32, Class)> {
        let (state, atoms) = (&self.state, self.awake.len());
        for _ in 0..2 * atoms {
            self.cursor = if self.cursor + 1 < atoms { self.cursor + 1 } else { 0 };
            if !self.awake[self.cursor] {
                continue;
            }
            let (atom, own) = (self.cursor as u32, state.classes[self.cursor]);
            let (links, origins) = (state.graph.links(atom), state.graph.origins(atom));
            let (kind, pick) = (take(&mut random, 6), take(&mut random, 24));
            let origin = origins[(pick * origins.len()) >> 24].0;
            let (before, after) = links.split_at((pick * links.len()) >> 24);
            let around = after.iter().chain(before).take(8).map(|link| state.classes[link.0 as usize]);
            let to = match around.into_iter().find(|&class| class != own) {
                Some(_) if kind == 0 => ((pick * state.class_count()) >> 24) as Class,
                Some(class) if kind > 6 || origin == own => class,
                // A whole island, or a patch that was absorbed, can only come back from within.
                _ if origin != own && (kind <= 6 || origins[0].1 > 1) => origin,
                _ => {
                    self.awake[self.cursor] = origin != own || links.len() > 8;
                    own
                }
            };
            if to != own {
                return Some((atom, to));
            }
            random = self.rng.next_u64();
        }
        None
    }

    /// Judges a random move. The outer `None` says that there is no move to make.
    #[inline]
    fn judge(&mut self, promising: impl Fn(Change) -> bool) -> Option<Option<Change>> {
        let (first, mut random) = (self.rng.next_u64(), self.rng.next_u64());
        let (atom, to) = self.propose(first)?;
        // Twice the budget is half as likely, so any split can be reached at a small mean cost. A split
        // gains little where a patch has no shape cost, or one far past the cap, so there it is a quarter.
        let doublings = take(&mut random, 24).trailing_zeros().min(24);
        let budget = 96 << if self.state.may_gain_by_split(atom) { doublings } else { doublings / 2 };
        let (cells, own) = (self.state.patch_size(atom).cells, self.state.graph.size(atom).cells);
        if cells > own && (take(&mut random, 24) as i64 * cells) < own << 22 {
            let budget = budget.max(1024).max(8 * (cells / own) as usize);
            return Some(self.state.gather_patch(atom, budget).then(|| self.state.judge_patch(to)));
        }
        let is_thorough = take(&mut random, 4) == 0;
        Some(self.state.judge_atom(atom, to, budget, |change| is_thorough || promising(change)))
    }

    fn commit(&mut self) {
        self.state.commit();
        for &atom in &self.state.group {
            self.awake[atom as usize] = true;
            self.state.graph.links(atom).iter().for_each(|link| self.awake[link.0 as usize] = true);
            if !std::mem::replace(&mut self.is_changed[atom as usize], true) {
                self.changed.push(atom);
            }
        }
        if self.state.energy < self.best_energy - 1e-9 {
            self.keep();
        }
    }

    /// Takes the present map as the best.
    fn keep(&mut self) {
        self.best_energy = self.state.energy;
        for atom in self.changed.drain(..).map(|atom| atom as usize) {
            (self.best[atom], self.is_changed[atom]) = (self.state.classes[atom], false);
        }
    }

    /// The median size of the changes of fidelity in a sample of moves, none of which is made.
    pub fn usual_change(&mut self) -> Option<f64> {
        let changes = (0..2000).map_while(|_| self.judge(|_| true)).flatten();
        let mut sizes: Vec<f64> =
            changes.map(|change| change.fidelity.abs()).filter(|&size| size > 1e-12).collect();
        (!sizes.is_empty()).then(|| stats::median(&mut sizes))
    }

    pub fn run(&mut self, moves: u64, climate: Climate, stop: Stop) -> Result<()> {
        let Climate { temperature, form, raggedness } = climate;
        for step in 0..moves {
            stop.check_at(step as usize)?;
            let uniform = (self.rng.next_u32() as f32 + 1.0) / u32::MAX as f32;
            let (allowed, is_strict) = (-temperature * f64::from(uniform.ln()), self.is_strict);
            let accepts = |change: Change| {
                let felt = change.fidelity + form * (change.form + raggedness * change.raggedness);
                felt <= allowed && !(is_strict && change.small_patches > 0)
            };
            let Some(change) = self.judge(accepts) else { break };
            if change.is_some_and(accepts) {
                self.commit();
            }
        }
        Ok(())
    }

    /// Merges each small patch into the neighbour that costs least, and lets no later move make another.
    pub fn remove_small_patches(&mut self, stop: Stop) -> Result<()> {
        let mut is_island = vec![false; self.awake.len()];
        for atom in 0..self.awake.len() as u32 {
            while !is_island[atom as usize] && self.state.is_in_small_patch(atom) {
                stop.check()?;
                let state = &mut self.state;
                state.gather_patch(atom, usize::MAX);
                let around = state.group.iter().flat_map(|&member| state.graph.links(member));
                let mut options: Vec<Class> = around.map(|link| state.classes[link.0 as usize]).collect();
                options.retain(|&class| class != state.classes[atom as usize]);
                options.sort_unstable();
                options.dedup();
                let judged = options.into_iter().map(|to| (state.judge_patch(to).energy(), to));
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

    pub fn into_best(self) -> Vec<Class> {
        self.best
    }
}
