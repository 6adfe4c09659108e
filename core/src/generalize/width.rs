//! Removes the parts of patches that are narrower than a machine: those that no disc within the patch reaches.

use std::collections::VecDeque;

use super::graph::{Class, Graph};
use super::labelling::{Labelling, Prices};
use crate::Result;
use crate::geometry::Vec3;
use crate::work::Stop;

/// A disc is painted only if the map's edge is this share of its radius away, or further.
const RIM_SHARE: f64 = 0.7;

/// A place that has spread to an atom: its squared distance, where it is, and the atom that it came from.
#[derive(Clone, Copy)]
struct Nearest(f64, Vec3, u32);

/// For each atom, the nearest of the `sources` that can reach it within `reach`, over links that are `open`.
fn spread(
    graph: &Graph,
    centers: &[Vec3],
    sources: impl Iterator<Item = (u32, Vec3)>,
    reach: f64,
    is_open: impl Fn(u32, u32) -> bool,
    stop: Stop,
) -> Result<Vec<Nearest>> {
    let mut nearest = vec![Nearest(f64::INFINITY, Vec3::default(), 0); graph.len()];
    let mut queue = VecDeque::new();
    let offer = |nearest: &mut [Nearest], atom: u32, place: Vec3, from: u32| {
        let distance2 = centers[atom as usize].chord2(place);
        let is_nearer = distance2 < nearest[atom as usize].0 && distance2 <= reach * reach;
        is_nearer.then(|| nearest[atom as usize] = Nearest(distance2, place, from)).map(|()| atom)
    };
    queue.extend(sources.filter_map(|(atom, place)| offer(&mut nearest, atom, place, atom)));
    for step in 0.. {
        stop.check_at(step)?;
        let Some(atom) = queue.pop_front() else { break };
        let Nearest(_, place, from) = nearest[atom as usize];
        let open = graph.links(atom).iter().filter(|link| is_open(atom, link.0));
        queue.extend(open.filter_map(|link| offer(&mut nearest, link.0, place, from)));
    }
    Ok(nearest)
}

impl<P: Prices> Labelling<'_, P> {
    /// Paints a disc around every `stride`-th atom with the class that is most wanted in it, where that lowers the cost and the disc fits into the
    /// map. So a strip that is worth it comes back at the full width.
    pub fn paint_discs(
        &mut self,
        centers: &[Vec3],
        rim: &[(u32, Vec3)],
        favourites: &[Class],
        radius: f64,
        stride: usize,
    ) -> Result<()> {
        let Self { graph, stop, .. } = *self;
        let to_rim = spread(graph, centers, rim.iter().copied(), RIM_SHARE * radius, |_, _| true, stop)?;
        let mut seen_from = vec![u32::MAX; graph.len()];
        let mut disc = Vec::new();
        let mut before = Vec::new();
        for middle in
            (0..graph.len() as u32).step_by(stride).filter(|&atom| to_rim[atom as usize].0.is_infinite())
        {
            stop.check()?;
            disc.clear();
            disc.push(middle);
            seen_from[middle as usize] = middle;
            let mut done = 0;
            while let Some(&atom) = disc.get(done) {
                let near = graph.links(atom).iter().map(|link| link.0);
                let inside = near.filter(|&next| {
                    centers[next as usize].chord2(centers[middle as usize]) <= radius * radius
                });
                disc.extend(
                    inside.filter(|&next| std::mem::replace(&mut seen_from[next as usize], middle) != middle),
                );
                done += 1;
            }
            let wish = |&atom: &u32| {
                self.prices.price(atom, self.class(atom)) - self.prices.price(atom, favourites[atom as usize])
            };
            let unhappy = disc.iter().filter(|&&atom| favourites[atom as usize] != self.class(atom));
            let Some((_, &keenest)) =
                unhappy.map(|atom| (wish(atom), atom)).max_by(|a, b| a.0.total_cmp(&b.0))
            else {
                continue;
            };
            let class = favourites[keenest as usize];
            let mut cost = 0.0;
            before.clear();
            for &atom in &disc {
                cost += self.change(atom, class);
                before.push(std::mem::replace(&mut self.classes[atom as usize], class));
            }
            if cost >= 0.0 {
                disc.iter().zip(&before).for_each(|(&atom, &class)| self.classes[atom as usize] = class);
            }
        }
        Ok(())
    }

    /// Each atom of a narrow part takes the class of the nearest wide one. `centers` are in metres, and `rim` has
    /// points on the map's edge, each with its atom. A disc reaches `slack` metres beyond its `radius`.
    pub fn remove_narrow(
        &mut self,
        centers: &[Vec3],
        rim: &[(u32, Vec3)],
        radius: f64,
        slack: f64,
    ) -> Result<()> {
        let Self { graph, stop, .. } = *self;
        let atoms = || (0..graph.len() as u32).map(|atom| (atom, centers[atom as usize]));
        let is_alike = |a: u32, b: u32| self.class(a) == self.class(b);
        let borders = atoms().flat_map(|(atom, center)| {
            let others = graph.links(atom).iter().filter(move |link| !is_alike(atom, link.0));
            others.map(move |link| (atom, (center + centers[link.0 as usize]) * 0.5))
        });
        let edge = spread(graph, centers, borders.chain(rim.iter().copied()), radius, is_alike, stop)?;
        let cores = atoms().filter(|&(atom, _)| edge[atom as usize].0.is_infinite());
        let disc = spread(graph, centers, cores, radius + slack, is_alike, stop)?;
        let is_wide = |atom: u32| disc[atom as usize].0.is_finite();
        let wide = atoms().filter(|&(atom, _)| is_wide(atom));
        let nearest = spread(graph, centers, wide, f64::INFINITY, |_, next| !is_wide(next), stop)?;
        for (atom, Nearest(distance2, _, from)) in nearest.into_iter().enumerate() {
            if distance2.is_finite() {
                self.classes[atom] = self.class(from);
            }
        }
        Ok(())
    }
}
