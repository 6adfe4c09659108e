//! A k-d tree that finds the nearest points, overall or in each quadrant. No crate searches quadrants.
//!
//! It splits on x and y alone. The third coordinate, the Earth's curve, only adds to distances.

use crate::Result;
use crate::geometry::Vec3;
use crate::work::Stop;

pub const LEAF: usize = 16;
/// About how long it takes to put one point into a tree.
pub const BUILD_NANOS: f64 = 200.0;

#[derive(Clone, Copy, Default)]
struct Node {
    low: [f64; 2],
    high: [f64; 2],
    least_id: u32,
}

/// Node `i` has the children `2i` and `2i + 1`, and each has half of its points.
pub struct Tree {
    nodes: Vec<Node>,
    points: Vec<(Vec3, u32)>,
}

/// What to look for. A point's id is its position in the list from which the tree was built.
pub struct Query<F> {
    pub at: Vec3,
    pub count: usize,
    pub max_distance: f64,
    /// Only smaller ids count.
    pub before: u32,
    pub keep: F,
}

impl Query<fn(u32) -> bool> {
    pub fn any(at: Vec3, count: usize) -> Self {
        Self { at, count, max_distance: f64::INFINITY, before: u32::MAX, keep: |_| true }
    }
}

impl<F> Query<F> {
    pub fn keeping<G>(self, keep: G) -> Query<G> {
        Query { at: self.at, count: self.count, max_distance: self.max_distance, before: self.before, keep }
    }
}

/// The results of a search: squared distances and ids, the nearest first, for each quadrant.
#[derive(Default)]
pub struct Found {
    lists: [Vec<(f64, u32)>; 4],
    /// The squared distance that a point must beat to enter each list.
    limits: [f64; 4],
}

impl Found {
    fn reset(&mut self, max_distance: f64) {
        self.lists.iter_mut().for_each(Vec::clear);
        self.limits = [(max_distance * max_distance).next_up(); 4];
    }

    #[inline]
    fn insert(&mut self, sector: usize, room: usize, entry: (f64, u32)) {
        let list = &mut self.lists[sector];
        if list.len() < room {
            list.push(entry);
        }
        let mut at = list.len() - 1;
        while at > 0 && list[at - 1].0 > entry.0 {
            list[at] = list[at - 1];
            at -= 1;
        }
        list[at] = entry;
        if list.len() == room {
            self.limits[sector] = list[room - 1].0;
        }
    }
}

impl Tree {
    pub fn new(points: impl Iterator<Item = Vec3>, stop: Stop) -> Result<Self> {
        let mut points: Vec<(Vec3, u32)> = points.zip(0..).collect();
        let mut nodes = vec![Node::default(); 2 * points.len().div_ceil(LEAF).next_power_of_two()];
        let mut stack = vec![(1, &mut points[..])];
        while let Some((at, part)) = stack.pop() {
            stop.check()?;
            let mut node = Node { low: [f64::INFINITY; 2], high: [f64::NEG_INFINITY; 2], least_id: u32::MAX };
            for &(p, id) in part.iter() {
                for (axis, at) in [p.x, p.y].into_iter().enumerate() {
                    node.low[axis] = if at < node.low[axis] { at } else { node.low[axis] };
                    node.high[axis] = if at > node.high[axis] { at } else { node.high[axis] };
                }
                node.least_id = node.least_id.min(id);
            }
            nodes[at] = node;
            if part.len() > LEAF {
                let half = part.len() / 2;
                let is_wide = node.high[0] - node.low[0] > node.high[1] - node.low[1];
                let key = |entry: &(Vec3, u32)| if is_wide { entry.0.x } else { entry.0.y };
                part.select_nth_unstable_by(half, |a, b| key(a).total_cmp(&key(b)));
                let (first, second) = part.split_at_mut(half);
                stack.extend([(2 * at, first), (2 * at + 1, second)]);
            }
        }
        Ok(Self { nodes, points })
    }

    /// With their ids, in the order of the leaves.
    #[inline(always)]
    pub fn points(&self) -> &[(Vec3, u32)] {
        &self.points
    }

    /// The least and the greatest x and y of a node's points.
    #[inline(always)]
    pub fn bounds(&self, node: usize) -> [[f64; 2]; 2] {
        [self.nodes[node].low, self.nodes[node].high]
    }

    /// All ids, with near points together.
    pub fn ids(&self) -> impl Iterator<Item = u32> {
        self.points.iter().map(|entry| entry.1)
    }

    /// The metres to the nearest point.
    pub fn distance(&self, at: Vec3, found: &mut Found) -> f64 {
        self.nearest(&Query::any(at, 1), found).first().map_or(f64::INFINITY, |entry| entry.0.sqrt())
    }

    /// The nearest points, the nearest first, each with its squared distance.
    pub fn nearest<'a>(&self, query: &Query<impl Fn(u32) -> bool>, found: &'a mut Found) -> &'a [(f64, u32)] {
        found.reset(query.max_distance);
        self.descend::<false>(1, &self.points, query, found);
        &found.lists[0]
    }

    /// Appends a quarter of the count from each quadrant, and makes up what is missing with the nearest.
    pub fn spread(&self, query: &Query<impl Fn(u32) -> bool>, found: &mut Found, ids: &mut Vec<u32>) {
        let start = ids.len();
        if query.count >= 4 {
            found.reset(query.max_distance);
            self.descend::<true>(1, &self.points, query, found);
            ids.extend(found.lists.iter().flatten().map(|entry| entry.1));
        }
        self.make_up(query, found, ids, start);
    }

    /// Appends the nearest points that `ids` lacks from `start` on, until it has the count there.
    pub fn make_up(
        &self,
        query: &Query<impl Fn(u32) -> bool>,
        found: &mut Found,
        ids: &mut Vec<u32>,
        start: usize,
    ) {
        if ids.len() < start + query.count {
            for &(_, id) in self.nearest(query, found) {
                if ids.len() < start + query.count && !ids[start..].contains(&id) {
                    ids.push(id);
                }
            }
        }
    }

    /// The squared distance to a node, or infinity if it holds nothing of use.
    #[inline(always)]
    fn reach<const SECTORS: bool, F>(&self, at: usize, query: &Query<F>, found: &Found) -> f64 {
        let node = &self.nodes[at];
        let p = [query.at.x, query.at.y];
        let gap = |axis: usize| {
            let before = node.low[axis] - p[axis];
            let after = p[axis] - node.high[axis];
            let gap = if before > after { before } else { after };
            if gap > 0.0 { gap * gap } else { 0.0 }
        };
        let limit = if SECTORS {
            let west = node.low[0] < p[0];
            let east = node.high[0] >= p[0];
            let south = node.low[1] < p[1];
            let north = node.high[1] >= p[1];
            let touched = [east & north, west & north, east & south, west & south];
            (0..4).fold(
                0.0,
                |most, k| if touched[k] & (found.limits[k] > most) { found.limits[k] } else { most },
            )
        } else {
            found.limits[0]
        };
        let square = gap(0) + gap(1);
        if square < limit && node.least_id < query.before { square } else { f64::INFINITY }
    }

    fn descend<const SECTORS: bool>(
        &self,
        at: usize,
        points: &[(Vec3, u32)],
        query: &Query<impl Fn(u32) -> bool>,
        found: &mut Found,
    ) {
        if points.len() <= LEAF {
            let room = if SECTORS { query.count / 4 } else { query.count };
            for &(p, id) in points {
                let step = p - query.at;
                let sector =
                    if SECTORS { usize::from(step.x < 0.0) + 2 * usize::from(step.y < 0.0) } else { 0 };
                if (step.dot(step) < found.limits[sector]) & (id < query.before) && (query.keep)(id) {
                    found.insert(sector, room, (step.dot(step), id));
                }
            }
            return;
        }
        let halves: [_; 2] = points.split_at(points.len() / 2).into();
        let reaches = [
            self.reach::<SECTORS, _>(2 * at, query, found),
            self.reach::<SECTORS, _>(2 * at + 1, query, found),
        ];
        let near = usize::from(reaches[1] < reaches[0]);
        if reaches[near].is_finite() {
            self.descend::<SECTORS>(2 * at + near, halves[near], query, found);
        }
        let far = 1 - near;
        if reaches[far].is_finite() && self.reach::<SECTORS, _>(2 * at + far, query, found).is_finite() {
            self.descend::<SECTORS>(2 * at + far, halves[far], query, found);
        }
    }
}
