//! A great-circle arc, and the point of it nearest to another point.

use super::Vec3;

/// The square of a shorter normal would underflow.
const NO_LENGTH: f64 = 1e-100;

/// An arc shorter than half a turn, or a single point if its ends are equal.
#[derive(Debug, Clone, Copy)]
pub struct Edge {
    /// The start.
    pub a: Vec3,
    /// The end.
    pub b: Vec3,
    /// The unit normal of the circle, to the left of the way from `a` to `b`. Zero for a point.
    pub normal: Vec3,
    /// The directions into the arc at each end.
    inward: [Vec3; 2],
}

impl Edge {
    /// The ends must not be opposite.
    pub fn new(a: Vec3, b: Vec3) -> Self {
        let normal = a.normal_to(b);
        let normal = if normal.norm() > NO_LENGTH { normal.unit() } else { Vec3::default() };
        Self { a, b, normal, inward: [normal.cross(a), b.cross(normal)] }
    }

    /// The squared chord from `p` to the arc, and the nearest point, not yet of unit length.
    ///
    /// The foot of `p` is on the arc when `p` is ahead of both ends. Unlike a test of angles, that fails
    /// for the antipode, as it must. There is no branch, so loops over `p` vectorize.
    #[inline(always)]
    pub fn nearest(&self, p: Vec3) -> (f64, Vec3) {
        let from_a = p - self.a;
        let from_b = p - self.b;
        let to_a = from_a.dot(from_a);
        let to_b = from_b.dot(from_b);
        let on_arc = (from_a.dot(self.inward[0]) > 0.0) & (from_b.dot(self.inward[1]) > 0.0);
        let sin = from_a.dot(self.normal);
        let sin2 = sin * sin;
        let to_foot = 2.0 * sin2 / (1.0 + (1.0 - sin2).abs().sqrt());
        let foot = p - self.normal * sin;
        let pick = |foot: f64, a: f64, b: f64| {
            let end = if to_a <= to_b { a } else { b };
            if on_arc { foot } else { end }
        };
        let a = self.a;
        let b = self.b;
        (
            pick(to_foot, to_a, to_b),
            Vec3::new(pick(foot.x, a.x, b.x), pick(foot.y, a.y, b.y), pick(foot.z, a.z, b.z)),
        )
    }

    /// The chord of [`Self::nearest`], for one point. Most are beyond an end, which is quickly told.
    #[inline(always)]
    pub fn chord2(&self, p: Vec3) -> f64 {
        let from_a = p - self.a;
        let from_b = p - self.b;
        if (from_a.dot(self.inward[0]) > 0.0) & (from_b.dot(self.inward[1]) > 0.0) {
            return self.nearest(p).0;
        }
        let to_a = from_a.dot(from_a);
        let to_b = from_b.dot(from_b);
        if to_a <= to_b { to_a } else { to_b }
    }

    /// +1 if the arc from `from` to `to`, with normal `path`, crosses to this edge's left, -1 if it
    /// crosses to its right, else 0.
    ///
    /// Each side test depends on one point and one circle only, and flips exactly with the edge. So two
    /// edges agree about their shared vertex, and two polygons about their shared edge.
    #[inline]
    pub fn crossing(&self, from: Vec3, to: Vec3, path: Vec3) -> i32 {
        let starts_left = self.normal.dot(from) > 0.0;
        let ends_left = self.normal.dot(to) > 0.0;
        let a_left = path.dot(self.a) > 0.0;
        let b_left = path.dot(self.b) > 0.0;
        let crosses = (starts_left != ends_left) & (a_left != b_left) & (a_left == ends_left);
        i32::from(crosses) * if ends_left { 1 } else { -1 }
    }
}
