//! Removes small patches: each joins the neighbour that costs least, or grows if that costs less.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::graph::Class;
use super::labelling::{Labelling, Prices};
use crate::Result;

/// A patch with a smaller share of the least area is not worth growing.
const LEAST_GROWN: f64 = 0.3;

/// Patches that can be joined. A patch is named by the first of those that it is made of.
struct Patches {
    of: Vec<u32>,
    joined_to: Vec<u32>,
    areas: Vec<i64>,
    /// Only those of small patches.
    atoms: Vec<Vec<u32>>,
}

impl Patches {
    fn find(&mut self, atom: u32) -> usize {
        let mut patch = self.of[atom as usize] as usize;
        while self.joined_to[patch] as usize != patch {
            self.joined_to[patch] = self.joined_to[self.joined_to[patch] as usize];
            patch = self.joined_to[patch] as usize;
        }
        patch
    }

    fn join(&mut self, kept: usize, other: usize, min_area: i64) {
        self.joined_to[other] = kept as u32;
        self.areas[kept] += self.areas[other];
        let mut atoms = std::mem::take(&mut self.atoms[other]);
        if self.areas[kept] >= min_area {
            self.atoms[kept] = Vec::new();
        } else {
            if atoms.len() > self.atoms[kept].len() {
                std::mem::swap(&mut atoms, &mut self.atoms[kept]);
            }
            self.atoms[kept].extend(atoms);
        }
    }
}

impl<P: Prices> Labelling<'_, P> {
    fn area_of(&self, atoms: &[u32]) -> i64 {
        atoms.iter().map(|&atom| self.graph.size(atom).area).sum()
    }

    /// The class beside a patch that it takes at the least cost, and that cost.
    fn cheapest_neighbor(&self, atoms: &[u32]) -> Result<Option<(Class, f64)>> {
        let own = self.class(atoms[0]);
        let mut borders = BTreeMap::<Class, f64>::new();
        for &(next, length) in atoms.iter().flat_map(|&atom| self.graph.links(atom)) {
            if self.class(next) != own {
                *borders.entry(self.class(next)).or_default() += f64::from(length);
            }
        }
        let price = |class| atoms.iter().map(|&atom| self.prices.price(atom, class)).sum::<f64>();
        let mut best: Option<(Class, f64)> = None;
        for (class, length) in borders {
            self.stop.check()?;
            let cost = price(class) - self.border_price * length;
            best = best.filter(|best| best.1 <= cost).or(Some((class, cost)));
        }
        Ok(best.map(|(class, cost)| (class, cost - price(own))))
    }

    /// Merges the patches under `min_area`, the smallest first. One stays if it is an island, or if merging it costs
    /// more than the `fine` for its area.
    pub fn merge_small(&mut self, min_area: i64, fine: impl Fn(i64) -> f64) -> Result<()> {
        let groups = self.graph.patches(&self.classes, self.stop)?;
        let areas: Vec<i64> = groups.iter().map(|atoms| self.area_of(atoms)).collect();
        let if_small =
            |(atoms, &area): (&[u32], &i64)| if area < min_area { atoms.to_vec() } else { Vec::new() };
        let atoms = groups.iter().zip(&areas).map(if_small).collect();
        let mut queue: BinaryHeap<_> =
            areas.iter().copied().zip(0..).filter(|entry| entry.0 < min_area).map(Reverse).collect();
        let mut patches =
            Patches { joined_to: (0..areas.len() as u32).collect(), of: groups.of, areas, atoms };
        while let Some(Reverse((area, patch))) = queue.pop() {
            if patches.joined_to[patch] as usize != patch || patches.areas[patch] != area {
                continue;
            }
            let atoms = patches.atoms[patch].clone();
            let Some((class, _)) = self.cheapest_neighbor(&atoms)?.filter(|best| best.1 < fine(area)) else {
                continue;
            };
            atoms.iter().for_each(|&atom| self.classes[atom as usize] = class);
            for &(next, _) in atoms.iter().flat_map(|&atom| self.graph.links(atom)) {
                let other = patches.find(next);
                if other != patch && self.class(next) == class {
                    patches.join(patch, other, min_area);
                }
            }
            queue.extend((patches.areas[patch] < min_area).then_some(Reverse((patches.areas[patch], patch))));
        }
        Ok(())
    }

    /// Grows the small patches to `min_area`, the largest first, where that costs less than merging them.
    pub fn grow_small(&mut self, min_area: i64) -> Result<()> {
        let groups = self.graph.patches(&self.classes, self.stop)?;
        let is_worth_it =
            |entry: &(i64, &[u32])| ((LEAST_GROWN * min_area as f64) as i64..min_area).contains(&entry.0);
        let mut small: Vec<_> =
            groups.iter().map(|atoms| (self.area_of(atoms), atoms)).filter(is_worth_it).collect();
        small.sort_by_key(|entry| Reverse(entry.0));
        let mut is_kept = vec![false; self.graph.len()];
        for (area, atoms) in small {
            // One that another has grown into is left to be merged.
            let is_whole = atoms.iter().all(|&atom| !is_kept[atom as usize]);
            let Some((_, budget)) = self.cheapest_neighbor(atoms)?.filter(|_| is_whole) else { continue };
            let taken = self.grow(atoms, min_area - area, budget, &is_kept)?;
            if !taken.is_empty() {
                atoms.iter().chain(&taken).for_each(|&atom| is_kept[atom as usize] = true);
            }
        }
        Ok(())
    }

    /// Adds the cheapest atoms around a patch. Returns them, or none if the `budget` does not pay for the `area`.
    fn grow(&mut self, atoms: &[u32], mut area: i64, mut budget: f64, is_kept: &[bool]) -> Result<Vec<u32>> {
        let class = self.class(atoms[0]);
        let graph = self.graph;
        let mut rim: Vec<u32> = atoms.iter().flat_map(|&atom| graph.links(atom)).map(|link| link.0).collect();
        let mut taken = Vec::new();
        while area > 0 {
            self.stop.check()?;
            rim.retain(|&atom| self.class(atom) != class && !is_kept[atom as usize]);
            let costs = rim.iter().map(|&atom| (self.change(atom, class), atom));
            let Some((cost, atom)) = costs.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
            taken.push((atom, std::mem::replace(&mut self.classes[atom as usize], class)));
            rim.extend(graph.links(atom).iter().map(|link| link.0));
            area -= graph.size(atom).area;
            budget -= cost;
        }
        if area > 0 || budget < 0.0 {
            taken.drain(..).for_each(|(atom, before)| self.classes[atom as usize] = before);
        }
        Ok(taken.into_iter().map(|entry| entry.0).collect())
    }
}
