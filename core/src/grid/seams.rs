//! The great circles along which a grid's projection may have a kink: the 15 mirrors of its icosahedron.

use crate::geometry::{Cap, Vec3};

/// The cosine between neighbouring vertices is 0.447, and between all others it is negative.
const NEIGHBORING: f64 = 0.4;
/// Two mirrors are one if the cosine between them is above this.
const SAME_MIRROR: f64 = 0.99;
/// Authalic latitudes stretch a cap by less than this factor.
const STRETCH: f64 = 1.01;

pub struct Seams(Vec<Vec3>);

/// The pairs of vertices that an edge joins.
pub fn edges(vertices: &[Vec3]) -> impl Iterator<Item = [usize; 2]> {
    let pairs = (0..vertices.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
    pairs.filter(|&[a, b]| vertices[a].dot(vertices[b]) > NEIGHBORING)
}

impl Seams {
    pub fn new(vertices: &[Vec3]) -> Self {
        let mut normals: Vec<Vec3> = Vec::new();
        for [a, b] in edges(vertices) {
            let normal = vertices[a].cross(vertices[b]).unit();
            if normals.iter().all(|known| known.dot(normal).abs() < SAME_MIRROR) {
                normals.push(normal);
            }
        }
        Self(normals)
    }

    /// Whether none of them crosses a cap, whose centre is on the grid's sphere.
    pub fn miss(&self, cap: Cap) -> bool {
        self.0.iter().all(|normal| normal.dot(cap.center).abs() > STRETCH * cap.radius)
    }
}
