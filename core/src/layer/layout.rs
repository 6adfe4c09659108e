//! How the cells of a patch touch. Most blocks of a grid are laid out alike, so that is worked out once.

use rustc_hash::FxHashMap;

use crate::grid::lattice::Lattice;
use crate::grid::probes::{LINEAR, Probes};
use crate::grid::{Level, MAX_RING};

/// Places of a lattice that are nearer than this are one.
const SAME_PLACE: f64 = 1e-9;

/// The first `own` places are the patch's own, and the others surround them.
#[derive(Default, Clone)]
pub(super) struct Layout {
    pub own: usize,
    /// The length of the longest ring.
    pub stride: usize,
    /// The ring of each own place in turn. A short one is filled up with the place itself.
    pub links: Vec<u16>,
    /// For each surrounding place: an own place, and which member of its ring it is.
    rim: Vec<(u16, u8)>,
}

impl Layout {
    /// The layout of `indexes`, to which it appends the surrounding cells.
    pub fn discover(level: Level, indexes: &mut Vec<u64>) -> Self {
        // A block's cells and all around them are fewer than a `u16` counts, since each ring shares most of its cells.
        let own = indexes.len();
        let mut places: FxHashMap<u64, u16> = indexes.iter().copied().zip(0..).collect();
        let mut rings = Vec::with_capacity(own);
        let mut rim = Vec::new();
        let mut stride = 0;
        for place in 0..own {
            let mut ring = [place as u16; MAX_RING];
            for (member, next) in level.ring(indexes[place]).into_iter().enumerate() {
                stride = stride.max(member + 1);
                ring[member] = *places.entry(next).or_insert_with(|| {
                    rim.push((place as u16, member as u8));
                    indexes.push(next);
                    indexes.len() as u16 - 1
                });
            }
            rings.push(ring);
        }
        Self { own, stride, links: rings.iter().flat_map(|ring| &ring[..stride]).copied().collect(), rim }
    }

    #[inline(always)]
    pub fn ring(&self, place: usize) -> &[u16] {
        &self.links[place * self.stride..][..self.stride]
    }

    /// Appends the cells around those of a whole block.
    pub fn surround(&self, level: Level, indexes: &mut Vec<u64>) {
        for members in self.rim.chunk_by(|a, b| a.0 == b.0) {
            let ring = level.ring(indexes[usize::from(members[0].0)]);
            indexes.extend(members.iter().map(|member| ring[usize::from(member.1)]));
        }
    }
}

/// What the blocks with one lattice have in common, beyond their layout.
pub struct Stencil {
    /// Its places are those of the block's own cells.
    pub lattice: &'static Lattice,
    /// The rings of places of one kind have one shape. Triangles have two kinds, and hexagons one.
    pub kinds: Vec<u8>,
    /// Some places of each kind.
    pub probes: Vec<Probes<LINEAR>>,
    /// For each block around: the places that lie in it, each with its slot there.
    borders: Vec<Vec<(usize, u64)>>,
}

impl Stencil {
    pub(super) fn learn(level: Level, block: u64, layout: &Layout, lattice: &'static Lattice) -> Self {
        let span = layout.own as u64;
        let mut indexes: Vec<u64> = level.blocks().below(block, level).collect();
        layout.surround(level, &mut indexes);
        let places = lattice.places_of(level, block, indexes.iter().map(|&index| level.center(index)));
        let shape = |place: usize| {
            let places = &places;
            let step = move |&next: &u16| [0, 1].map(|k| places[usize::from(next)][k] - places[place][k]);
            layout.ring(place).iter().flat_map(step)
        };
        let mut examples: Vec<usize> = Vec::new();
        let kind_of = |place: usize| {
            let is_alike =
                |&other: &usize| shape(place).zip(shape(other)).all(|(a, b)| (a - b).abs() < SAME_PLACE);
            let kind = examples.iter().position(is_alike).unwrap_or(examples.len());
            examples.extend((kind == examples.len()).then_some(place));
            kind as u8
        };
        let kinds: Vec<u8> = (0..layout.own).map(kind_of).collect();
        let of_kind = |kind: u8| {
            Probes::spread(lattice.places.iter().copied().enumerate().filter(|entry| kinds[entry.0] == kind))
        };
        let probes = (0..examples.len() as u8).map(of_kind).collect();
        let mut around: Vec<usize> = (layout.own..indexes.len()).collect();
        around.sort_by_key(|&place| indexes[place]);
        let borders = around
            .chunk_by(|&a, &b| indexes[a] / span == indexes[b] / span)
            .map(|border| border.iter().map(|&place| (place, indexes[place] % span)).collect())
            .collect();
        Self { lattice, kinds, probes, borders }
    }

    /// [`Layout::surround`], which asks the grid for only two cells of each block around. If both are in the slots
    /// that were learnt, then that block is not turned, and all others are too.
    pub(super) fn surround(&self, layout: &Layout, level: Level, indexes: &mut Vec<u64>) {
        let first = indexes[0];
        let ask = |place: usize| {
            let (own, member) = layout.rim[place - layout.own];
            level.ring(first + u64::from(own))[usize::from(member)]
        };
        indexes.resize(layout.own + layout.rim.len(), 0);
        for border in &self.borders {
            let (place, slot) = border[0];
            let start = ask(place).wrapping_sub(slot);
            let (last, last_slot) = border[border.len() - 1];
            let is_as_learnt = start.is_multiple_of(layout.own as u64)
                && (last == place || ask(last).wrapping_sub(last_slot) == start);
            for &(place, slot) in border {
                indexes[place] = if is_as_learnt { start.wrapping_add(slot) } else { ask(place) };
            }
        }
    }
}
