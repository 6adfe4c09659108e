//! The icosahedron, and the 120 triangles into which its mirror planes cut the sphere.
//!
//! Vertices 0 to 9 zigzag around the middle, the even ones nearer to `NORTH`. Rhombus `d` has its origin
//! at vertex `d`, its far corner at vertex `d + 2`, and is made of faces `2d` and `2d + 1`. This is the
//! layout of the OGC zone ids.

use crate::geometry::Vec3;

pub const NORTH: usize = 10;
pub const SOUTH: usize = 11;

/// The orders in which a face's three vertices can be ranked. Triangle `6 * face + k` is the part of the
/// face that is nearest to vertex `ORDERS[k][0]`, and next nearest to vertex `ORDERS[k][1]`.
pub const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [1, 2, 0], [2, 1, 0], [2, 0, 1], [0, 2, 1]];

/// The vertices of each face: the rhombus's origin, its corner on the x or y axis, and its far corner.
pub const FACES: [[usize; 3]; 20] = {
    let mut faces = [[0; 3]; 20];
    let mut d = 0;
    while d < 10 {
        let (x, y) = if d % 2 == 0 { (NORTH, d + 1) } else { ((d + 1) % 10, SOUTH) };
        faces[2 * d] = [d, x, (d + 2) % 10];
        faces[2 * d + 1] = [d, y, (d + 2) % 10];
        d += 1;
    }
    faces
};

/// Which of [`ORDERS`] ranks these weights from the greatest down.
#[inline(always)]
pub fn order_of<T: PartialOrd>(w: [T; 3]) -> usize {
    let pattern = usize::from(w[0] >= w[1]) | usize::from(w[1] >= w[2]) << 1 | usize::from(w[0] >= w[2]) << 2;
    [3, 4, 2, 0, 0, 5, 1, 0][pattern]
}

/// Where the icosahedron sits: its vertex `NORTH`, and the azimuth from there to vertex 0, in degrees.
#[derive(Clone, Copy)]
pub struct Orientation {
    pub lat: f64,
    pub lon: f64,
    pub azimuth: f64,
    /// Whether the grid's sphere has authalic latitudes, or takes geodetic ones as they are.
    pub authalic: bool,
}

impl Orientation {
    /// The latitude is the arctangent of the golden ratio.
    pub const OGC: Self = Self { lat: 58.282_525_588_538_995, lon: 11.2, azimuth: 0.0, authalic: true };
    pub const DGGRID: Self = Self { lat: 58.282_525_59, lon: 11.25, azimuth: 0.0, authalic: false };
    pub const CANADA: Self = Self { lat: 37.6895, lon: -51.6218, azimuth: 287.3518, authalic: false };
}

/// The corners of one of the 120 triangles. Triangles that share a corner hold the same bits for it.
#[derive(Clone, Copy)]
pub struct Triangle {
    pub vertex: Vec3,
    pub edge_middle: Vec3,
    pub face_center: Vec3,
}

pub struct Icosahedron {
    pub vertices: [Vec3; 12],
    centers: [Vec3; 20],
}

impl Icosahedron {
    pub fn new(orientation: Orientation) -> Self {
        let top = Vec3::from_degrees(orientation.lon, orientation.lat);
        let (east, north) = top.east_north();
        let vertices: [Vec3; 12] = std::array::from_fn(|v| match v {
            NORTH => top,
            SOUTH => -top,
            _ => {
                let (sin, cos) = (orientation.azimuth - 36.0 * v as f64).to_radians().sin_cos();
                (top * if v % 2 == 0 { 1.0 } else { -1.0 } + (north * cos + east * sin) * 2.0).unit()
            }
        });
        let centers = FACES.map(|[a, b, c]| (vertices[a] + vertices[b] + vertices[c]).unit());
        Self { vertices, centers }
    }

    pub fn triangle(&self, triangle: usize) -> Triangle {
        let face = triangle / 6;
        let [first, second, _] = ORDERS[triangle % 6].map(|k| self.vertices[FACES[face][k]]);
        Triangle { vertex: first, edge_middle: (first + second).unit(), face_center: self.centers[face] }
    }

    /// The triangle that holds `p`.
    #[inline]
    pub fn triangle_at(&self, p: Vec3) -> usize {
        let mut face = 0;
        let mut nearest = f64::MIN;
        for (candidate, center) in self.centers.iter().enumerate() {
            let nearness = center.dot(p);
            if nearness > nearest {
                face = candidate;
                nearest = nearness;
            }
        }
        6 * face + order_of(FACES[face].map(|v| self.vertices[v].dot(p)))
    }
}
