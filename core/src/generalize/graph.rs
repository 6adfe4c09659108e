//! A map as a graph of atoms: its cells or pixels, or patches of them.

use std::ops::Add;

use crate::Result;
use crate::groups::Groups;
use crate::work::Stop;

/// The area of the map's mean cell. Sizes are whole numbers, so that running sums never drift.
pub const CELL_AREA: i64 = 1 << 20;
/// The perimeter of one cell, shared equally among its three, four or six sides.
pub const CELL_PERIMETER: u32 = 12;

pub type Class = u16;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Size {
    pub area: i64,
    pub perimeter: i64,
    pub cells: i64,
}

impl Size {
    /// Less a stretch of outline that has become inner.
    #[inline]
    pub fn less_outline(self, length: i64) -> Self {
        Self { perimeter: self.perimeter - length, ..self }
    }
}

impl Add for Size {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            area: self.area + other.area,
            perimeter: self.perimeter + other.perimeter,
            cells: self.cells + other.cells,
        }
    }
}

#[derive(Clone, Copy)]
struct Atom {
    size: Size,
    links: [u32; 2],
    origins: [u32; 2],
}

#[derive(Default)]
pub struct Graph {
    atoms: Vec<Atom>,
    /// Neighbours, each with the length of the shared outline.
    links: Vec<(u32, u32)>,
    /// Original classes, each with its count of cells.
    origins: Vec<(Class, u32)>,
}

impl Graph {
    pub fn push(
        &mut self,
        size: Size,
        links: impl Iterator<Item = (u32, u32)>,
        origins: impl IntoIterator<Item = (Class, u32)>,
    ) {
        let first_link = self.links.len() as u32;
        let first_origin = self.origins.len() as u32;
        self.links.extend(links);
        self.origins.extend(origins);
        let links = [first_link, self.links.len() as u32];
        let origins = [first_origin, self.origins.len() as u32];
        self.atoms.push(Atom { size, links, origins });
    }

    pub fn len(&self) -> usize {
        self.atoms.len()
    }

    #[inline]
    pub fn size(&self, atom: u32) -> Size {
        self.atoms[atom as usize].size
    }

    #[inline]
    pub fn links(&self, atom: u32) -> &[(u32, u32)] {
        let [start, end] = self.atoms[atom as usize].links;
        &self.links[start as usize..end as usize]
    }

    #[inline]
    pub fn origins(&self, atom: u32) -> &[(Class, u32)] {
        let [start, end] = self.atoms[atom as usize].origins;
        &self.origins[start as usize..end as usize]
    }

    pub fn patches(&self, classes: &[Class], stop: Stop) -> Result<Groups> {
        let alike = |atom: u32| {
            let around = self.links(atom).iter().map(|link| link.0);
            around.filter(move |&next| classes[next as usize] == classes[atom as usize])
        };
        Groups::connected(self.len(), alike, stop)
    }

    /// The size of the patch that has these atoms.
    pub fn patch_size(&self, atoms: &[u32], of: &[u32]) -> Size {
        atoms.iter().fold(Size::default(), |size, &atom| {
            let inner = self.links(atom).iter().filter(|link| of[link.0 as usize] == of[atom as usize]);
            (size + self.size(atom)).less_outline(inner.map(|link| i64::from(link.1)).sum())
        })
    }

    /// The graph whose atoms are these patches.
    pub fn contract(&self, patches: &Groups, stop: Stop) -> Result<Self> {
        fn summed<K: Ord + Copy>(mut pairs: Vec<(K, u32)>) -> Vec<(K, u32)> {
            pairs.sort_unstable_by_key(|pair| pair.0);
            pairs
                .chunk_by(|a, b| a.0 == b.0)
                .map(|same| (same[0].0, same.iter().map(|pair| pair.1).sum()))
                .collect()
        }
        let mut graph = Self::default();
        for (patch, atoms) in (0..).zip(patches.iter()) {
            stop.check()?;
            let links = atoms
                .iter()
                .flat_map(|&atom| self.links(atom))
                .map(|link| (patches.of[link.0 as usize], link.1));
            let origins = atoms.iter().flat_map(|&atom| self.origins(atom)).copied().collect();
            let links = summed(links.filter(|link| link.0 != patch).collect());
            graph.push(self.patch_size(atoms, &patches.of), links.into_iter(), summed(origins));
        }
        Ok(graph)
    }
}
