//! A short walk through some stops. It need not come back.

use crate::Result;
use crate::geometry::Vec3;
use crate::work::Stop;

/// Up to so many stops the walk is the shortest.
const EXACT: usize = 13;
/// Beyond that, about so many stops in all are tried as the first, over the count of stops.
const START_BUDGET: usize = 600;
/// A stretch of up to so many stops may move to another place.
const LONGEST_MOVE: usize = 3;
/// Metres that a change must save.
const LEAST_SAVING: f64 = 1e-6;

struct Ways<'a> {
    /// In metres.
    stops: &'a [Vec3],
    start: Option<Vec3>,
}

impl Ways<'_> {
    /// From `None` is from the start, and to `None` is to the end.
    fn metres(&self, from: Option<usize>, to: Option<usize>) -> f64 {
        let from = from.map(|from| self.stops[from]).or(self.start);
        from.zip(to).map_or(0.0, |(from, to)| (self.stops[to] - from).norm())
    }

    fn length(&self, order: &[usize]) -> f64 {
        (0..order.len()).map(|at| self.metres(at.checked_sub(1).map(|at| order[at]), Some(order[at]))).sum()
    }

    /// By Held and Karp's method.
    fn shortest(&self) -> Vec<usize> {
        let count = self.stops.len();
        // For each set of stops and its last one: the least length, and the stop before.
        let mut best = vec![[(f64::INFINITY, None); EXACT]; 1 << count];
        for set in 1..best.len() {
            let members = |set: usize| (0..count).filter(move |stop| set >> stop & 1 == 1);
            for last in members(set) {
                let rest = set ^ 1 << last;
                let by = |before: usize| {
                    (best[rest][before].0 + self.metres(Some(before), Some(last)), Some(before))
                };
                let shortest = members(rest).map(by).min_by(|a, b| a.0.total_cmp(&b.0));
                best[set][last] = shortest.unwrap_or((self.metres(None, Some(last)), None));
            }
        }
        let mut set = best.len() - 1;
        let mut next = (0..count).min_by(|&a, &b| best[set][a].0.total_cmp(&best[set][b].0));
        let mut order = Vec::new();
        while let Some(last) = next {
            order.insert(0, last);
            next = best[set][last].1;
            set ^= 1 << last;
        }
        order
    }

    fn nearest_first(&self, first: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.stops.len()).collect();
        order.swap(0, first);
        for at in 1..order.len() {
            let metres = |next: usize| self.metres(Some(order[at - 1]), Some(order[next]));
            let nearest = (at..order.len()).min_by(|&a, &b| metres(a).total_cmp(&metres(b)));
            order.swap(at, nearest.expect("a stop is left"));
        }
        order
    }

    /// Reverses the stretch from `first` to `last`, or moves its head or its tail to its other end, if that is shorter.
    fn improve(&self, order: &mut [usize], first: usize, last: usize) -> bool {
        let at = |place: usize| order.get(place).copied();
        let way = |from: usize, to: usize| self.metres(at(from), at(to));
        let before = first.wrapping_sub(1);
        let outer = way(before, first) + way(last, last + 1);
        if way(before, last) + way(first, last + 1) < outer - LEAST_SAVING {
            order[first..=last].reverse();
            return true;
        }
        let len = last - first + 1;
        let is_shorter = |&split: &usize| {
            let [end, next] = [first + split - 1, first + split];
            way(before, next) + way(last, first) + way(end, last + 1) < outer + way(end, next) - LEAST_SAVING
        };
        let splits = (1..len.min(LONGEST_MOVE + 1)).flat_map(|split| [split, len - split]);
        splits.into_iter().find(is_shorter).map(|split| order[first..=last].rotate_left(split)).is_some()
    }
}

/// The order in which to visit `stops`, which are in metres, from `start` if there is one.
pub fn route(stops: &[Vec3], start: Option<Vec3>, stop: Stop) -> Result<Vec<usize>> {
    let ways = Ways { stops, start };
    if stops.len() <= EXACT {
        return Ok(ways.shortest());
    }
    let mut walks = Vec::new();
    for first in (0..stops.len()).step_by((stops.len() * stops.len()).div_ceil(START_BUDGET)) {
        let mut order = ways.nearest_first(first);
        let mut is_improved = true;
        while std::mem::take(&mut is_improved) {
            for first in 0..order.len() {
                stop.check()?;
                (first + 1..order.len())
                    .for_each(|last| is_improved |= ways.improve(&mut order, first, last));
            }
        }
        walks.push((ways.length(&order), order));
    }
    Ok(walks.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a first stop").1)
}
