//! Removes strips: cells that lie in no block of their own class. A block is all the cells around one corner.

use super::graph::Class;
use super::labelling::{Labelling, Prices};
use crate::Result;
use crate::layer::{ABSENT, Adjacency};
use crate::work::Stop;

/// The most cells around a corner: ten triangles at a vertex of the icosahedron.
const MOST_AROUND: usize = 10;
/// Painting a block may leave new strips beside it, so they are sought so many times.
const SWEEPS: usize = 4;

/// Lists of numbers, one after another.
#[derive(Default)]
struct Lists {
    items: Vec<u32>,
    ends: Vec<u32>,
}

impl Lists {
    fn get(&self, list: u32) -> &[u32] {
        let start = list.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.items[start as usize..self.ends[list as usize] as usize]
    }
}

/// Only whole blocks count, so there is none across the map's edge.
#[derive(Default)]
pub struct Blocks {
    atoms: Lists,
    of_atom: Lists,
}

impl Blocks {
    pub fn push(&mut self, atoms: &[u32]) {
        self.atoms.items.extend(atoms);
        self.atoms.ends.push(self.atoms.items.len() as u32);
    }

    /// Adds the blocks at a cell's corners of which it is the first cell.
    pub fn push_corners(&mut self, adjacency: &Adjacency, first: u32) {
        for mut side in 0..adjacency.across(first as usize).len() {
            let mut around = arrayvec::ArrayVec::<u32, MOST_AROUND>::from_iter([first]);
            loop {
                let at = around[around.len() - 1];
                let next = adjacency.across(at as usize)[side];
                if next == first {
                    self.push(&around);
                }
                if next == ABSENT || next <= first || around.try_push(next).is_err() {
                    break;
                }
                let across = adjacency.across(next as usize);
                side = (across.iter().position(|&back| back == at).expect("neighbours are mutual") + 1)
                    % across.len();
            }
        }
    }

    /// Notes the blocks of each of so many atoms, once all are there.
    pub fn index(&mut self, atoms: usize, stop: Stop) -> Result<()> {
        let mut places = vec![0_u32; atoms];
        self.atoms.items.iter().for_each(|&atom| places[atom as usize] += 1);
        let mut total = 0;
        for place in &mut places {
            total += std::mem::replace(place, total);
        }
        let mut items = vec![0; total as usize];
        for block in 0..self.atoms.ends.len() as u32 {
            stop.check_at(block as usize)?;
            for &atom in self.atoms.get(block) {
                items[places[atom as usize] as usize] = block;
                places[atom as usize] += 1;
            }
        }
        self.of_atom = Lists { items, ends: places };
        Ok(())
    }

    /// An atom that lies in no block at all is not.
    pub fn is_thin(&self, atom: u32, classes: &[Class]) -> bool {
        let own = classes[atom as usize];
        let is_mixed =
            |&block: &u32| self.atoms.get(block).iter().any(|&other| classes[other as usize] != own);
        let blocks = self.of_atom.get(atom);
        !blocks.is_empty() && blocks.iter().all(is_mixed)
    }
}

impl<P: Prices> Labelling<'_, P> {
    /// By how much the cost rises if some atoms take a class. `fine` tells what the thin atoms add.
    fn trial(&mut self, atoms: &[u32], class: Class, fine: impl Fn(&[Class]) -> f64) -> f64 {
        let mut before = arrayvec::ArrayVec::<Class, MOST_AROUND>::new();
        let mut cost = 0.0;
        for &atom in atoms {
            cost += self.change(atom, class);
            before.push(std::mem::replace(&mut self.classes[atom as usize], class));
        }
        cost += fine(&self.classes);
        atoms.iter().zip(before).for_each(|(&atom, class)| self.classes[atom as usize] = class);
        cost
    }

    /// Gives each thin atom that is free, or a block around it, the class that costs least. A thin atom pays the `fine`.
    pub fn remove_strips(
        &mut self,
        blocks: &Blocks,
        fine: f64,
        is_free: impl Fn(u32, Class) -> bool,
    ) -> Result<()> {
        let mut near = Vec::new();
        let mut choices = Vec::new();
        for atom in (0..SWEEPS).flat_map(|_| 0..self.graph.len() as u32) {
            self.stop.check_at(atom as usize)?;
            if !(is_free(atom, self.class(atom)) && blocks.is_thin(atom, &self.classes)) {
                continue;
            }
            let alone = [atom];
            let around = blocks.of_atom.get(atom).iter().map(|&block| blocks.atoms.get(block));
            choices.clear();
            choices.extend(around.clone().flatten().map(|&other| self.class(other)));
            choices.sort_unstable();
            choices.dedup();
            let mut best = (0.0, &alone[..], self.class(atom));
            for painted in around.chain([&alone[..]]) {
                near.clear();
                let touched = painted.iter().flat_map(|&atom| blocks.of_atom.get(atom));
                near.extend(touched.flat_map(|&block| blocks.atoms.get(block)));
                near.sort_unstable();
                near.dedup();
                let thin = |classes: &[Class]| {
                    near.iter().filter(|&&atom| blocks.is_thin(atom, classes)).count() as f64
                };
                let before = thin(&self.classes);
                for &class in &choices {
                    let cost = self.trial(painted, class, |classes| fine * (thin(classes) - before));
                    best = if cost < best.0 { (cost, painted, class) } else { best };
                }
            }
            best.1.iter().for_each(|&atom| self.classes[atom as usize] = best.2);
        }
        Ok(())
    }
}
