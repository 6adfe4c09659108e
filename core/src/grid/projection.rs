//! The slice-and-dice equal-area projection of van Leeuwen and Strebe, over the 120 triangles.
//!
//! Great circles through one corner A, the radial vertex, map to straight lines through it. The circle
//! through a point meets the far side BC at P. The area of ABP fixes the line, and the ratio of the chords
//! from A to the point and to P fixes the place on it. With the icosahedron's face centres as A this is
//! Snyder's ISEA, and with its edge midpoints it is RTEA.
//!
//! In terms of `u = tan(BP / 2)`, the area has `tan(area / 2) = volume u / (1 + A.B + u A.D)`, where D is
//! the direction of BC at B and `volume = |A.(B x D)|`. Half the area is at most 3 degrees, so both
//! directions need only short polynomials, divisions and square roots.

use std::f64::consts::PI;

use super::icosahedron::{Icosahedron, Orientation, Triangle};
use super::seams::Seams;
use crate::geometry::{Cap, Points, Vec3, ellipsoid};
use crate::simd::{polynomial, vectorized};

const HALF_AREA: f64 = PI / 60.0;
/// Nearer to A than this, a point has no direction.
const AT_CORNER: f64 = 1e-100;
/// Keeps the corner A from dividing by zero.
const TINY: f64 = 1e-300;

pub struct Projection {
    icosahedron: Icosahedron,
    seams: Seams,
    authalic: bool,
    /// A, B and C of each triangle.
    corners: Vec<[Vec3; 3]>,
    /// For each triangle, the vectors whose dot products with a point are its parts of B and of C.
    duals: Vec<[Vec3; 2]>,
    shape: TriangleShape,
}

/// What all the triangles have in common.
#[derive(Clone, Copy)]
struct TriangleShape {
    ab: f64,
    ac: f64,
    bc: f64,
    sin_bc: f64,
    ad: f64,
    volume: f64,
}

impl Projection {
    /// `roles` lists a triangle's corners as A, B and C.
    pub fn new(orientation: Orientation, roles: fn(Triangle) -> [Vec3; 3]) -> Self {
        let icosahedron = Icosahedron::new(orientation);
        let corners: Vec<[Vec3; 3]> = (0..120).map(|t| roles(icosahedron.triangle(t))).collect();
        let dual = |&[a, b, c]: &[Vec3; 3]| [c.cross(a), a.cross(b)].map(|v| v * (1.0 / a.dot(b.cross(c))));
        let [a, b, c] = corners[0];
        let d = (c - b * b.dot(c)).unit();
        let shape = TriangleShape {
            ab: a.dot(b),
            ac: a.dot(c),
            bc: b.dot(c),
            sin_bc: d.dot(c),
            ad: a.dot(d),
            volume: a.dot(b.cross(d)).abs(),
        };
        Self {
            seams: Seams::new(&icosahedron.vertices),
            icosahedron,
            authalic: orientation.authalic,
            duals: corners.iter().map(dual).collect(),
            corners,
            shape,
        }
    }

    pub fn corners(&self, triangle: usize) -> [Vec3; 3] {
        self.corners[triangle]
    }

    pub fn is_seamless(&self, cap: Cap) -> bool {
        let center = if self.authalic { ellipsoid::to_authalic(cap.center) } else { cap.center };
        self.seams.miss(Cap { center, ..cap })
    }

    /// The triangle that holds `p`, and its barycentric weights of A, B and C in the plane.
    #[inline]
    pub fn forward(&self, p: Vec3) -> (usize, [f64; 3]) {
        let p = if self.authalic { ellipsoid::to_authalic(p) } else { p };
        let triangle = self.icosahedron.triangle_at(p);
        let from_a = p - self.corners[triangle][0];
        let [b, c] = self.duals[triangle].map(|dual| dual.dot(from_a).max(0.0));
        let s = &self.shape;
        let length = (b * b + c * c + 2.0 * b * c * s.bc).sqrt();
        if length < AT_CORNER {
            return (triangle, [1.0, 0.0, 0.0]);
        }
        let rise = c * s.sin_bc;
        let tan = s.volume * rise / ((1.0 + s.ab) * (length + b + c * s.bc) + rise * s.ad);
        let atan = tan
            * polynomial(tan * tan, &[1.0, -1.0 / 3.0, 0.2, -1.0 / 7.0, 1.0 / 9.0, -1.0 / 11.0, 1.0 / 13.0]);
        let slice = (atan / HALF_AREA).min(1.0);
        let reach = (from_a.dot(from_a) * length / (2.0 * (length - b * s.ab - c * s.ac))).sqrt().min(1.0);
        (triangle, [1.0 - reach, reach * (1.0 - slice), reach * slice])
    }

    /// The point with these weights, which need not add up to one.
    ///
    /// A weight of zero gives that corner no part at all, so the triangles on either side of an edge put
    /// its points on the same bits.
    #[inline]
    pub fn inverse(&self, triangle: usize, [a, b, c]: [f64; 3]) -> Vec3 {
        let p = self.shape.unproject(&self.corners[triangle], Vec3::new(a, b, c));
        if self.authalic { ellipsoid::from_authalic(p) } else { p }
    }

    /// [`Self::inverse`] of four points side by side, which takes hardly longer than one.
    pub fn inverse_four(&self, triangle: usize, weights: [[f64; 3]; 4]) -> [Vec3; 4] {
        let [mut x, mut y, mut z] = [0, 1, 2].map(|axis| weights.map(|point| point[axis]));
        let shape = self.shape;
        let corners = self.corners[triangle];
        vectorized(
            #[inline(always)]
            || {
                for k in 0..4 {
                    Vec3 { x: x[k], y: y[k], z: z[k] } =
                        shape.unproject(&corners, Vec3::new(x[k], y[k], z[k]));
                }
                if self.authalic {
                    for k in 0..4 {
                        Vec3 { x: x[k], y: y[k], z: z[k] } =
                            ellipsoid::from_authalic(Vec3::new(x[k], y[k], z[k]));
                    }
                }
            },
        );
        std::array::from_fn(|k| Vec3::new(x[k], y[k], z[k]))
    }

    /// Replaces the weights from position `from` on, all in one triangle, by their points.
    pub fn inverse_all(&self, triangle: usize, points: &mut Points, from: usize) {
        let shape = self.shape;
        let corners = self.corners[triangle];
        vectorized(
            #[inline(always)]
            || {
                points.update(
                    from,
                    #[inline(always)]
                    |weights| shape.unproject(&corners, weights),
                );
                if self.authalic {
                    points.update(from, ellipsoid::from_authalic);
                }
            },
        );
    }

    /// Replaces `out` by the points at these triangles and weights.
    #[inline(always)]
    pub fn inverse_each(&self, places: impl Iterator<Item = (usize, [i64; 3])>, out: &mut Points) {
        out.resize(0);
        let mut current = 0;
        let mut from = 0;
        places.for_each(|(triangle, [a, b, c])| {
            if triangle != current && from < out.len() {
                self.inverse_all(current, out, from);
                from = out.len();
            }
            current = triangle;
            out.push(Vec3::new(a as f64, b as f64, c as f64));
        });
        self.inverse_all(current, out, from);
    }
}

impl TriangleShape {
    #[inline(always)]
    fn unproject(&self, corners: &[Vec3; 3], weights: Vec3) -> Vec3 {
        let far = weights.y + weights.z;
        let reach = far / (weights.x + far);
        let half = HALF_AREA * (weights.z / (far + TINY));
        let series = [1.0, 1.0 / 3.0, 2.0 / 15.0, 17.0 / 315.0, 62.0 / 2835.0, 1382.0 / 155_925.0];
        let tan = half * polynomial(half * half, &series);
        // u is rise / run.
        let rise = tan * (1.0 + self.ab);
        let run = self.volume - tan * self.ad;
        let scale = 1.0 / (run * run + rise * rise);
        let c = 2.0 * rise * run * scale * (1.0 / self.sin_bc);
        let b = (run * run - rise * rise) * scale - c * self.bc;
        let b = if weights.y == 0.0 { 0.0 } else { b };
        let cos_ap = b * self.ab + c * self.ac;
        let cos = 1.0 - reach * reach * (1.0 - cos_ap);
        let along = reach * ((1.0 + cos) / (1.0 + cos_ap)).sqrt();
        let a = if weights.x == 0.0 { 0.0 } else { cos - along * cos_ap };
        corners[0] * a + corners[1] * (along * b) + corners[2] * (along * c)
    }
}
