//! A map under change. A move gives an atom, or its whole patch, another class, and is judged from its
//! neighbourhood alone.

use super::cost::{Objective, Softening};
use super::graph::{Class, Graph, Size};
use super::split::Splitter;
use crate::Result;
use crate::work::Stop;

#[derive(Clone, Copy, Default)]
struct Patch {
    size: Size,
    /// What [`Objective::patch`] gives for it.
    soft_cost: f64,
    /// The last move that would join it.
    seen: u64,
}

/// What a move would change.
#[derive(Clone, Copy, Default)]
pub struct Change {
    /// In the softened cost, and in its taxonomic part.
    pub soft_cost: f64,
    pub taxonomic: f64,
    pub small_patches: i64,
}

#[derive(Clone)]
pub struct State<'a> {
    pub graph: &'a Graph,
    pub objective: &'a Objective,
    pub classes: Vec<Class>,
    /// The true cost, and its taxonomic part.
    pub energy: f64,
    taxonomic: f64,
    softening: Softening,
    patch_of: Vec<u32>,
    patches: Vec<Patch>,
    free: Vec<u32>,
    /// By how much each class has more area than in the original.
    excess: Vec<i64>,
    splitter: Splitter,
    /// The move that was judged last: its number, its atoms and their size, and their new class.
    number: u64,
    pub group: Vec<u32>,
    area: i64,
    to: Class,
    /// An atom of each patch that the group would join, the size of the whole, and that of what stays behind.
    joined: Vec<u32>,
    whole: Size,
    rest: Size,
    change: Change,
}

impl<'a> State<'a> {
    pub fn new(graph: &'a Graph, objective: &'a Objective, classes: Vec<Class>, stop: Stop) -> Result<Self> {
        let found = graph.patches(&classes, stop)?;
        let patch = |size| Patch { size, soft_cost: objective.patch(size, &Softening::NONE), seen: 0 };
        let patches: Vec<Patch> =
            found.iter().map(|atoms| patch(graph.patch_size(atoms, &found.of))).collect();
        let mut excess: Vec<i64> = objective.targets.iter().map(|target| -target).collect();
        (0..).zip(&classes).for_each(|(atom, &class)| excess[usize::from(class)] += graph.size(atom).area);
        let reclassing = |(atom, &class)| objective.taxonomic(graph.origins(atom), class);
        let taxonomic = (0..).zip(&classes).map(reclassing).sum();
        let mut state = Self {
            energy: 0.0,
            taxonomic,
            softening: Softening::NONE,
            splitter: Splitter::new(graph.len()),
            patch_of: found.of,
            graph,
            objective,
            classes,
            patches,
            excess,
            free: Vec::new(),
            number: 0,
            group: Vec::new(),
            area: 0,
            to: 0,
            joined: Vec::new(),
            whole: Size::default(),
            rest: Size::default(),
            change: Change::default(),
        };
        state.energy = state.soft_cost();
        Ok(state)
    }

    pub fn class_count(&self) -> usize {
        self.excess.len()
    }

    #[inline]
    pub fn patch_size(&self, atom: u32) -> Size {
        self.patches[self.patch_of[atom as usize] as usize].size
    }

    /// The cost of the whole map, as it is softened.
    pub fn soft_cost(&self) -> f64 {
        let classes =
            (0..).zip(&self.excess).map(|(class, &by)| self.objective.proportion(class, by, &self.softening));
        self.taxonomic + self.patches.iter().map(|patch| patch.soft_cost).chain(classes).sum::<f64>()
    }

    pub fn soften(&mut self, softening: Softening) {
        self.softening = softening;
        self.patches
            .iter_mut()
            .for_each(|patch| patch.soft_cost = self.objective.patch(patch.size, &softening));
    }

    /// Whether an atom's patch has a cost that the loss of a piece could lower.
    #[inline]
    pub fn may_gain_by_split(&self, atom: u32) -> bool {
        let soft_cost = self.patches[self.patch_of[atom as usize] as usize].soft_cost;
        soft_cost > 0.0 && !self.objective.is_capped(soft_cost, &self.softening)
    }

    pub fn is_in_small_patch(&self, atom: u32) -> bool {
        self.objective.is_small(self.patch_size(atom))
    }

    #[inline]
    fn count(&self, change: &mut Change, size: Size, soft_cost: f64, sign: i64) {
        change.soft_cost += sign as f64 * soft_cost;
        change.small_patches += sign * i64::from(self.objective.is_small(size));
    }

    #[inline]
    fn count_new(&self, change: &mut Change, size: Size) {
        self.count(change, size, self.objective.patch(size, &self.softening), 1);
    }

    /// Judges all of the group's move but what stays behind.
    #[inline]
    fn judge_group(&mut self, size: Size, to: Class) -> Change {
        let first = self.group[0] as usize;
        let from = self.classes[first];
        let old = self.patches[self.patch_of[first] as usize];
        let mut change = Change::default();
        self.count(&mut change, old.size, old.soft_cost, -1);
        self.number += 1;
        self.area = size.area;
        self.to = to;
        self.whole = size;
        self.joined.clear();
        self.splitter.clear();
        for &atom in &self.group {
            let taxonomic = |class| self.objective.taxonomic(self.graph.origins(atom), class);
            change.taxonomic += taxonomic(to) - taxonomic(from);
            for &(next, length) in
                self.graph.links(atom).iter().filter(|link| self.classes[link.0 as usize] == to)
            {
                self.whole = self.whole.less_outline(2 * i64::from(length));
                let patch = &mut self.patches[self.patch_of[next as usize] as usize];
                if std::mem::replace(&mut patch.seen, self.number) != self.number {
                    let Patch { size, soft_cost, .. } = *patch;
                    self.count(&mut change, size, soft_cost, -1);
                    self.whole = self.whole + size;
                    self.joined.push(next);
                }
            }
        }
        self.count_new(&mut change, self.whole);
        let lost = self.excess[usize::from(from)];
        let won = self.excess[usize::from(to)];
        let soft_cost = |class, excess| self.objective.proportion(class, excess, &self.softening);
        change.soft_cost += change.taxonomic + soft_cost(from, lost - size.area) - soft_cost(from, lost)
            + soft_cost(to, won + size.area)
            - soft_cost(to, won);
        change
    }

    /// Judges giving one atom another class as if its patch stayed whole, and tells whether it may not. Only
    /// after [`Self::judge_split`] can such a move be made.
    #[inline]
    pub fn judge_atom(&mut self, atom: u32, to: Class) -> (Change, bool) {
        let size = self.graph.size(atom);
        let own = self.classes[atom as usize];
        self.group.clear();
        self.group.push(atom);
        self.change = self.judge_group(size, to);
        let (contacts, shared) = self.graph.links(atom).iter().fold((0, 0), |(count, sum), link| {
            let stays = i64::from(self.classes[link.0 as usize] == own);
            (count + stays, sum + stays * i64::from(link.1))
        });
        self.rest = (self.patch_size(atom) - size).less_outline(-2 * shared);
        let mut change = self.change;
        self.count_new(&mut change, self.rest);
        (change, contacts > 1)
    }

    /// Judges the last atom's move with the pieces that it leaves. `None` if a `budget` of links does not
    /// settle those.
    #[inline]
    pub fn judge_split(&mut self, budget: usize) -> Option<Change> {
        let mut change = self.change;
        self.splitter.search(self.graph, &self.patch_of, self.group[0], budget).then_some(())?;
        for (_, piece) in self.splitter.pieces() {
            self.count_new(&mut change, piece);
            self.rest = self.rest - piece;
        }
        self.count_new(&mut change, self.rest);
        Some(change)
    }

    /// Gives an atom another class, whatever that costs.
    pub fn force(&mut self, atom: u32, to: Class) -> Change {
        self.judge_atom(atom, to);
        let change = self.judge_split(usize::MAX).expect("there is no budget to pass");
        self.commit();
        change
    }

    /// Lists the atoms of a patch in `group`, and gives them the id `to`. False if `budget` links do not do.
    fn flood(&mut self, group: &mut Vec<u32>, first: u32, to: u32, mut budget: usize) -> bool {
        let from = std::mem::replace(&mut self.patch_of[first as usize], to);
        let mut done = 0;
        group.clear();
        group.push(first);
        while let Some(&atom) = group.get(done) {
            let Some(left) = budget.checked_sub(self.graph.links(atom).len()) else { return false };
            for &(next, _) in self.graph.links(atom) {
                if self.patch_of[next as usize] == from {
                    self.patch_of[next as usize] = to;
                    group.push(next);
                }
            }
            budget = left;
            done += 1;
        }
        true
    }

    /// Makes an atom's patch the group. False if it has more than a `budget` of links.
    pub fn gather_patch(&mut self, atom: u32, budget: usize) -> bool {
        let mut group = std::mem::take(&mut self.group);
        let patch = self.patch_of[atom as usize];
        let is_whole = self.flood(&mut group, atom, u32::MAX, budget);
        group.iter().for_each(|&atom| self.patch_of[atom as usize] = patch);
        self.group = group;
        is_whole
    }

    /// Judges giving the gathered patch another class.
    pub fn judge_patch(&mut self, to: Class) -> Change {
        self.change = self.judge_group(self.patch_size(self.group[0]), to);
        self.rest = Size::default();
        self.change
    }

    fn set_patch(&mut self, id: Option<u32>, size: Size) -> u32 {
        let patch = Patch { size, soft_cost: self.objective.patch(size, &self.softening), seen: 0 };
        self.energy += self.objective.patch(size, &Softening::NONE);
        let id = id.or_else(|| self.free.pop()).unwrap_or_else(|| {
            self.patches.push(patch);
            self.patches.len() as u32 - 1
        });
        self.patches[id as usize] = patch;
        id
    }

    fn release(&mut self, id: u32) {
        self.patches[id as usize] = Patch::default();
        self.free.push(id);
    }

    /// Makes the move that was judged last.
    pub fn commit(&mut self) {
        let first = self.group[0] as usize;
        for (class, area) in [(self.classes[first], -self.area), (self.to, self.area)] {
            let excess = &mut self.excess[usize::from(class)];
            self.energy += self.objective.per_excess * ((*excess + area).abs() - excess.abs()) as f64;
            *excess += area;
        }
        let gone = self
            .joined
            .iter()
            .chain(&self.group[..1])
            .map(|&atom| self.objective.patch(self.patch_size(atom), &Softening::NONE));
        self.energy += self.change.taxonomic - gone.sum::<f64>();
        self.taxonomic += self.change.taxonomic;
        if self.rest.cells > 0 {
            self.set_patch(Some(self.patch_of[first]), self.rest);
        } else {
            self.release(self.patch_of[first]);
        }
        for (piece, size) in self.splitter.pieces().collect::<Vec<_>>() {
            let id = self.set_patch(None, size);
            self.splitter.atoms(piece).for_each(|atom| self.patch_of[atom as usize] = id);
        }
        // The largest patch keeps its id, so that no atom changes its id more than a few times.
        let largest = self.joined.iter().copied().max_by_key(|&atom| self.patch_size(atom).cells);
        let id = self.set_patch(largest.map(|atom| self.patch_of[atom as usize]), self.whole);
        while let Some(atom) = self.joined.pop() {
            if Some(atom) != largest {
                self.release(self.patch_of[atom as usize]);
                self.flood(&mut Vec::new(), atom, id, usize::MAX);
            }
        }
        for &atom in &self.group {
            self.classes[atom as usize] = self.to;
            self.patch_of[atom as usize] = id;
        }
    }
}
