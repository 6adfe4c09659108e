//! Alpha expansion: each class in turn takes the set of atoms near it that lowers the cost most.

use super::cut::Cut;
use super::graph::Class;
use super::labelling::{Labelling, Prices};
use crate::Result;

/// An atom that is no node of the cut, and one that has been found unable to change.
const UNSEEN: u32 = u32::MAX;
const FIXED: u32 = UNSEEN - 1;
/// A change must gain this share of the price of its sides, so that rounding settles no tie.
const LEAST_GAIN: f64 = 1e-6;
/// A band grows from so many seeds at a time, so that the atoms around them stay in the cache.
const SEEDS_AT_A_TIME: usize = 16_384;

/// The buffers of one expansion after another.
struct Band {
    /// The node of each atom.
    nodes: Vec<u32>,
    atoms: Vec<u32>,
    fixed: Vec<u32>,
    cut: Cut,
}

impl<P: Prices> Labelling<'_, P> {
    /// Each class of `order` may spread by so many `steps`: from its own atoms, and from those whose `favourite` it
    /// is, if there are such. Only atoms that are `free` change. Returns how many did.
    pub fn expand(
        &mut self,
        order: &[Class],
        favourites: Option<&[Class]>,
        steps: usize,
        is_free: impl Fn(u32) -> bool,
    ) -> Result<usize> {
        let mut seeds = vec![Vec::new(); self.prices.classes()];
        for atom in 0..self.graph.len() as u32 {
            self.stop.check_at(atom as usize)?;
            let own = self.class(atom);
            let around = self.graph.links(atom).iter().map(|link| self.class(link.0));
            for class in around.chain(favourites.map(|all| all[atom as usize])).filter(|&class| class != own)
            {
                seeds[usize::from(class)].push(atom);
            }
        }
        let mut band = Band {
            nodes: vec![UNSEEN; self.graph.len()],
            atoms: Vec::new(),
            fixed: Vec::new(),
            cut: Cut::default(),
        };
        let mut changed = 0;
        for &class in order {
            self.gather(&mut band, class, &seeds[usize::from(class)], steps, &is_free)?;
            self.solve(&mut band, class)?;
            for (node, atom) in band.atoms.drain(..).enumerate() {
                band.nodes[atom as usize] = UNSEEN;
                if band.cut.is_taken(node) {
                    self.classes[atom as usize] = class;
                    changed += 1;
                }
            }
            band.fixed.drain(..).for_each(|atom| band.nodes[atom as usize] = UNSEEN);
        }
        Ok(changed)
    }

    /// Lists the atoms near the seeds that could gain by the class.
    fn gather(
        &self,
        band: &mut Band,
        class: Class,
        seeds: &[u32],
        steps: usize,
        is_free: impl Fn(u32) -> bool,
    ) -> Result<()> {
        let may_gain = |atom: u32| {
            let most_gain =
                self.border_price * self.graph.links(atom).iter().map(|link| f64::from(link.1)).sum::<f64>();
            is_free(atom)
                && self.prices.price(atom, class) - self.prices.price(atom, self.class(atom)) < most_gain
        };
        // Until the atoms are numbered, `nodes` holds their steps from a seed.
        let visit = |band: &mut Band, front: &mut Vec<u32>, atom: u32, step: u32| {
            let known = band.nodes[atom as usize];
            if known <= step || known == FIXED || self.class(atom) == class {
                return;
            } else if known == UNSEEN && !may_gain(atom) {
                band.nodes[atom as usize] = FIXED;
                return band.fixed.push(atom);
            }
            band.atoms.extend((known == UNSEEN).then_some(atom));
            band.nodes[atom as usize] = step;
            front.push(atom);
        };
        let mut front = Vec::new();
        for near in seeds.chunks(SEEDS_AT_A_TIME) {
            self.stop.check()?;
            let first = band.atoms.len();
            front.clear();
            near.iter().for_each(|&atom| visit(band, &mut front, atom, 0));
            let mut done = 0;
            for step in 1..steps as u32 {
                for at in std::mem::replace(&mut done, front.len())..front.len() {
                    self.stop.check_at(at)?;
                    self.graph.links(front[at]).iter().for_each(|link| visit(band, &mut front, link.0, step));
                }
            }
            band.atoms[first..].sort_unstable();
        }
        (0..).zip(&band.atoms).for_each(|(node, &atom)| band.nodes[atom as usize] = node);
        Ok(())
    }

    fn solve(&self, band: &mut Band, class: Class) -> Result<()> {
        band.cut.clear();
        for (node, &atom) in (0..).zip(&band.atoms) {
            self.stop.check_at(node as usize)?;
            let own = self.class(atom);
            // A border between two nodes goes only if both change. Each gains half, and a cut takes it back.
            let saved = |&(next, length): &(u32, u32)| {
                let share = match (band.nodes[next as usize] < FIXED, self.class(next) == own) {
                    (true, true) => 0.0,
                    (true, false) => 0.5,
                    (false, true) => -1.0,
                    (false, false) => f64::from(self.class(next) == class),
                };
                f64::from(length) * (share - LEAST_GAIN)
            };
            let links = self.graph.links(atom);
            let border: f64 = links.iter().map(saved).sum();
            band.cut.push(
                self.prices.price(atom, own) - self.prices.price(atom, class) + self.border_price * border,
            );
            for &(next, length) in links.iter().filter(|link| band.nodes[link.0 as usize] < node) {
                let share = if self.class(next) == own { 1.0 } else { 0.5 };
                band.cut.link(node, band.nodes[next as usize], share * self.border_price * f64::from(length));
            }
        }
        band.cut.solve(self.stop)
    }
}
