//! Makes a rate map spend its total: by the rates of whole patches, and then by moving their borders.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::levels::Levels;
use crate::Result;
use crate::generalize::{CELL_AREA, Class, Labelling, Prices};

/// A cell pays the square of what it misses its wanted rate by, in steps.
pub struct Misses<'a> {
    pub levels: &'a Levels,
    pub wanted: &'a [f64],
}

impl Prices for Misses<'_> {
    fn classes(&self) -> usize {
        self.levels.count
    }

    #[inline]
    fn price(&self, atom: u32, class: Class) -> f64 {
        ((self.wanted[atom as usize] - self.levels.rate(class)) / self.levels.step).powi(2)
    }
}

pub type RateMap<'a> = Labelling<'a, Misses<'a>>;

/// Costs are compared to this share of themselves.
const COST_UNITS: f64 = 1e6;

/// In mean cells.
fn area(map: &RateMap, atoms: &[u32]) -> f64 {
    atoms.iter().map(|&atom| map.graph.size(atom).area).sum::<i64>() as f64 / CELL_AREA as f64
}

/// Gives each patch the level nearest its mean, and then the other one beside that where it brings the total nearer.
pub fn round_patches(map: &mut RateMap) -> Result<()> {
    let Misses { levels, wanted } = map.prices;
    let patches = map.graph.patches(&map.classes, map.stop)?;
    let mut short = 0.0;
    let mut rounded = Vec::new();
    for atoms in patches.iter() {
        let area = area(map, atoms);
        let mean = atoms.iter().map(|&atom| wanted[atom as usize]).sum::<f64>() / atoms.len() as f64;
        let class = levels.nearest(mean);
        short += area * (mean - levels.rate(class));
        rounded.push(((mean - levels.rate(class)) / levels.step, class, area, atoms));
    }
    rounded.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
    for (rest, mut class, area, atoms) in rounded {
        let other = levels.nearest(levels.rate(class) + levels.step.copysign(rest));
        let more = area * (levels.rate(other) - levels.rate(class));
        // A patch near a level keeps it, and leaves the rest to the borders.
        if rest.abs() > 0.3 && (short - more).abs() < short.abs() {
            short -= more;
            class = other;
        }
        atoms.iter().for_each(|&atom| map.classes[atom as usize] = class);
    }
    Ok(())
}

/// Spends `short` more, in cells times steps, or less if it is negative, by moving borders where that costs least.
/// Returns what is left of it.
pub fn move_borders(map: &mut RateMap, mut short: f64) -> Result<f64> {
    let way = short.signum();
    let offer = |map: &RateMap, atom: u32| {
        let gain = |class: Class| way * (f64::from(class) - f64::from(map.classes[atom as usize]));
        let around = map.graph.links(atom).iter().map(|link| map.classes[link.0 as usize]);
        let offers = around
            .filter(|&class| gain(class) > 0.0)
            .map(|class| ((COST_UNITS * map.change(atom, class) / gain(class)) as i64, atom, class));
        offers.min().map(Reverse)
    };
    let mut queue: BinaryHeap<_> = (0..map.graph.len() as u32).filter_map(|atom| offer(map, atom)).collect();
    while let Some(best @ Reverse((_, atom, class))) = queue.pop().filter(|_| way * short > 0.0) {
        map.stop.check()?;
        let present = offer(map, atom);
        if present != Some(best) {
            queue.extend(present);
            continue;
        }
        short -= area(map, &[atom]) * (f64::from(class) - f64::from(map.classes[atom as usize]));
        map.classes[atom as usize] = class;
        queue.extend(map.graph.links(atom).iter().filter_map(|link| offer(map, link.0)));
    }
    Ok(if way * short > 0.0 { short } else { 0.0 })
}

/// The same where no border is left to move: a new patch, a step higher or lower, grows from the cell that wants it most.
pub fn add_patch(map: &mut RateMap, mut short: f64) {
    let Misses { levels, wanted } = map.prices;
    let way = short.signum();
    let next = |class: Class| levels.nearest(levels.rate(class) + way * levels.step);
    let wish = |&atom: &usize| way * (wanted[atom] - levels.rate(map.classes[atom]));
    let free = (0..wanted.len()).filter(|&atom| next(map.classes[atom]) != map.classes[atom]);
    let mut queue: VecDeque<usize> = free.max_by(|a, b| wish(a).total_cmp(&wish(b))).into_iter().collect();
    let Some(own) = queue.front().map(|&atom| map.classes[atom]) else { return };
    while let Some(atom) = queue.pop_front().filter(|_| way * short > 0.0) {
        if map.classes[atom] == own {
            map.classes[atom] = next(own);
            short -= way * area(map, &[atom as u32]);
            queue.extend(map.graph.links(atom as u32).iter().map(|link| link.0 as usize));
        }
    }
}
