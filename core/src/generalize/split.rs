//! Finds the pieces into which a patch falls when an atom leaves it, without walking the largest.
//!
//! A search starts from each neighbour in the patch, and all advance in step. Searches that meet are one
//! piece. A search that runs out has measured a piece. Once only one is still open, it has the rest.

use super::graph::{Graph, Size};

#[derive(Clone)]
struct Front {
    /// The front that it has merged into, or itself.
    leader: u32,
    /// How many of its atoms wait to be expanded.
    open: u32,
    size: Size,
}

#[derive(Clone)]
pub struct Splitter {
    /// For each atom: the search that reached it last, and its front there.
    marks: Vec<(u32, u32)>,
    search: u32,
    reached: Vec<u32>,
    fronts: Vec<Front>,
}

impl Splitter {
    pub fn new(atoms: usize) -> Self {
        Self { marks: vec![(0, 0); atoms], search: 0, reached: Vec::new(), fronts: Vec::new() }
    }

    /// Forgets the pieces of the last search.
    pub fn clear(&mut self) {
        self.fronts.clear();
        self.reached.clear();
    }

    fn leader(&self, atom: u32) -> usize {
        let mut front = self.marks[atom as usize].1 as usize;
        while self.fronts[front].leader as usize != front {
            front = self.fronts[front].leader as usize;
        }
        front
    }

    /// Whether it found the pieces within a `budget` of links.
    pub fn search(&mut self, graph: &Graph, patch_of: &[u32], leaving: u32, mut budget: usize) -> bool {
        self.clear();
        self.search = self.search.checked_add(1).unwrap_or_else(|| {
            self.marks.fill((0, 0));
            1
        });
        let stays = |atom: u32| patch_of[atom as usize] == patch_of[leaving as usize] && atom != leaving;
        for &(next, _) in graph.links(leaving).iter().filter(|link| stays(link.0)) {
            let leader = self.fronts.len() as u32;
            self.marks[next as usize] = (self.search, leader);
            self.fronts.push(Front { leader, open: 1, size: Size::default() });
            self.reached.push(next);
        }
        let mut open = self.fronts.len();
        let mut done = 0;
        while open > 1 {
            let Some(&atom) = self.reached.get(done) else { return false };
            done += 1;
            // An atom with too many links stays open, which will do if it is in the rest.
            let Some(left) = budget.checked_sub(graph.links(atom).len()) else { continue };
            budget = left;
            let own = self.leader(atom);
            let mut size = graph.size(atom);
            for &(next, length) in graph.links(atom).iter().filter(|link| stays(link.0)) {
                size = size.less_outline(length.into());
                if self.marks[next as usize].0 != self.search {
                    self.marks[next as usize] = (self.search, own as u32);
                    self.fronts[own].open += 1;
                    self.reached.push(next);
                } else if self.leader(next) != own {
                    let other = self.leader(next);
                    self.fronts[other].leader = own as u32;
                    self.fronts[own].open += self.fronts[other].open;
                    size = size + self.fronts[other].size;
                    open -= 1;
                }
            }
            let front = &mut self.fronts[own];
            front.size = front.size + size;
            front.open -= 1;
            open -= usize::from(front.open == 0);
        }
        true
    }

    /// Each piece but the rest, with its size.
    pub fn pieces(&self) -> impl Iterator<Item = (usize, Size)> {
        let is_piece = |(at, front): &(usize, &Front)| front.leader as usize == *at && front.open == 0;
        self.fronts.iter().enumerate().filter(is_piece).map(|(at, front)| (at, front.size))
    }

    pub fn atoms(&self, piece: usize) -> impl Iterator<Item = u32> {
        self.reached.iter().copied().filter(move |&atom| self.leader(atom) == piece)
    }
}
