//! Shapes on a plane, for the algorithms of the crate `geo`. Great circles are straight lines there.

use geo::orient::{Direction, Orient};
use geo::{Coord, LineString, MultiPolygon, Polygon};

use super::ellipsoid::{MEAN_RADIUS, to_authalic};
use super::{Cap, PartKind, Region, Shape, Vec3};
use crate::Result;

/// The plane holds shapes of up to so many radians in radius.
const WIDEST: f64 = 1.0;

/// The gnomonic projection about a point, in about metres east and north.
pub struct Plane {
    center: Vec3,
    east: Vec3,
    north: Vec3,
}

impl Plane {
    /// `None` if the points are spread too widely for a plane.
    pub fn around(points: &[Vec3]) -> Option<Self> {
        let Cap { center, radius } = Cap::around(points);
        let (east, north) = center.east_north();
        (radius < WIDEST).then_some(Self { center, east, north })
    }

    /// The point must be on the plane's side of the globe.
    pub fn project(&self, p: Vec3) -> Coord {
        let step = (p - self.center) * (MEAN_RADIUS / p.dot(self.center));
        Coord { x: step.dot(self.east), y: step.dot(self.north) }
    }

    /// The inverse of [`Self::project`].
    pub fn unproject(&self, p: Coord) -> Vec3 {
        (self.center + (self.east * p.x + self.north * p.y) * (1.0 / MEAN_RADIUS)).unit()
    }

    /// The union of a shape's polygons, which is valid whatever they are.
    pub fn dissolve(&self, shape: &Shape) -> MultiPolygon {
        let mut polygons: Vec<Polygon> = Vec::new();
        for part in shape.parts.iter().filter(|part| part.is_ring()) {
            let ring: LineString =
                shape.vertices[part.vertices.clone()].iter().map(|&p| self.project(p)).collect();
            match polygons.last_mut() {
                Some(polygon) if part.kind == PartKind::Hole => polygon.interiors_push(ring),
                _ => polygons.push(Polygon::new(ring, Vec::new())),
            }
        }
        geo::unary_union(&MultiPolygon(polygons).orient(Direction::Default))
    }

    /// A ring in degrees.
    pub fn degrees(&self, ring: &LineString) -> Vec<[f64; 2]> {
        ring.coords().map(|&p| self.unproject(p).to_degrees()).collect()
    }
}

impl Shape {
    /// The square metres of its polygons on WGS84. Where they overlap, they count once.
    pub fn area(&self) -> Result<f64> {
        let mut shape = self.dissolved()?.unwrap_or_else(|| self.clone());
        shape.vertices.iter_mut().for_each(|p| *p = to_authalic(*p));
        Ok(Region::new(&shape)?.area)
    }

    /// The same area as polygons that do not overlap. `None` if it is one polygon, or spans much of the globe.
    pub fn dissolved(&self) -> Result<Option<Self>> {
        let shells = self.parts.iter().filter(|part| part.kind == PartKind::Shell).count();
        let Some(plane) = (shells > 1).then(|| Plane::around(&self.vertices)).flatten() else {
            return Ok(None);
        };
        let mut shape = Self::default();
        for polygon in plane.dissolve(self) {
            let holes = polygon.interiors().iter().map(|ring| (PartKind::Hole, ring));
            for (kind, ring) in std::iter::once((PartKind::Shell, polygon.exterior())).chain(holes) {
                shape.push(kind, plane.degrees(ring).into_iter().map(|position| (position, None)))?;
            }
        }
        Ok(Some(shape))
    }
}
