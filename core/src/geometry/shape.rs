//! Any geometry, flattened to points, lines and rings.

use std::ops::Range;

use super::ellipsoid::MEAN_RADIUS;
use super::{Edge, Vec3, world};
use crate::check::show;
use crate::work::Work;
use crate::{Error, Result};

/// Ends that miss being opposite by fewer radians, 6 mm, leave the arc's way undefined.
const ANTIPODAL: f64 = 1e-9;
/// Degrees by which a transformation may overshoot a pole.
const POLE_ROUNDING: f64 = 1e-9;

/// The pieces of which every geometry type is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PartKind {
    /// One vertex.
    Point,
    /// An open path.
    Line,
    /// The outer ring of a polygon.
    Shell,
    /// An inner ring of the shell before it.
    Hole,
}

/// One point, line or ring of a shape.
#[derive(Debug, Clone)]
pub struct Part {
    /// Decides whether it has an inside.
    pub kind: PartKind,
    /// Which of the shape's vertices it has. A ring repeats its first vertex.
    pub vertices: Range<usize>,
    /// Whether it is a ring that spans all longitudes, and has been followed on the flat map.
    pub spans_world: bool,
}

impl Part {
    /// Whether it is a shell or a hole.
    pub fn is_ring(&self) -> bool {
        matches!(self.kind, PartKind::Shell | PartKind::Hole)
    }
}

/// Positions are checked: finite, and degrees on Earth.
#[derive(Debug, Clone, Default)]
pub struct Shape {
    /// In the order of the input. None is empty.
    pub parts: Vec<Part>,
    /// Those of all parts in turn.
    pub vertices: Vec<Vec3>,
    /// The longitude and latitude of each vertex, as given.
    pub degrees: Vec<[f64; 2]>,
    /// The Z of each vertex, or fewer if some have none.
    heights: Vec<f64>,
    /// The same for M.
    pub(super) measures: Vec<f64>,
}

impl Shape {
    /// Adds a part from longitudes, latitudes and optional Z. An empty part is left out.
    pub fn push(
        &mut self,
        kind: PartKind,
        points: impl IntoIterator<Item = ([f64; 2], Option<f64>)>,
    ) -> Result<()> {
        let start = self.vertices.len();
        for ([lon, lat], height) in points {
            check_position(lon, lat)?;
            self.vertices.push(Vec3::from_degrees(lon, lat));
            self.degrees.push([lon, lat]);
            self.heights.extend(height);
        }
        if self.vertices.len() == start {
            return Ok(());
        }
        let mut part = Part { kind, vertices: start..self.vertices.len(), spans_world: false };
        if let Some(dense) = part.is_ring().then(|| world::followed_on_map(&self.degrees[start..])).flatten()
        {
            self.vertices.splice(start.., dense.iter().map(|&[lon, lat]| Vec3::from_degrees(lon, lat)));
            self.degrees.splice(start.., dense);
            part = Part { kind, vertices: start..self.vertices.len(), spans_world: true };
        }
        self.parts.push(part);
        Ok(())
    }

    /// Tells the user if a box is wider than 180 degrees on a flat map, and so is the narrow one behind it.
    pub fn explain_wide_boxes(&self, work: &Work) {
        let mut rings = self.parts.iter().filter(|part| part.is_ring());
        if let Some((west, east)) =
            rings.find_map(|ring| world::wide_box(&self.degrees[ring.vertices.clone()]))
        {
            work.host.notice(
                &format!(
                    "the box from longitude {} to {} is taken the short way round, {} degrees wide",
                    show(west),
                    show(east),
                    show(360.0 - (east - west))
                ),
                "Edges are great-circle arcs. For the box that a flat map shows, use ST_Segmentize(geom, 1).",
            );
        }
    }

    /// Its one point, which may be repeated. `None` if it is empty.
    pub fn only_point(&self) -> Result<Option<Vec3>> {
        self.require_points("the geometry")?;
        if self.vertices.windows(2).all(|pair| pair[0] == pair[1]) {
            return Ok(self.vertices.first().copied());
        }
        Err(Error::invalid(
            format!("the geometry has {} points, not one", self.vertices.len()),
            "Use ST_Dump, or dggs_cover with the mode 'overlap'.",
        ))
    }

    /// An empty shape mostly stands for NULL.
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Its rings as lines.
    pub fn boundary(&self) -> Self {
        let lines = self
            .parts
            .iter()
            .filter(|part| part.is_ring())
            .map(|ring| Part { kind: PartKind::Line, ..ring.clone() });
        Self { parts: lines.collect(), ..self.clone() }
    }

    /// Whether it is made of polygons and nothing else.
    pub fn is_polygonal(&self) -> bool {
        self.parts.iter().all(Part::is_ring)
    }

    /// Refuses a shape that is not empty but has no polygon. `name` is the argument's in SQL.
    pub fn require_area(&self, name: &str) -> Result<()> {
        if self.is_empty() || self.parts.iter().any(Part::is_ring) {
            return Ok(());
        }
        Err(Error::invalid(
            format!("{name} has no area: it holds only points or lines"),
            "Pass a polygon. ST_Buffer on geography makes one around points and lines.",
        ))
    }

    /// Refuses lines and polygons. `name` is the argument's in SQL.
    pub fn require_points(&self, name: &str) -> Result<()> {
        if self.parts.iter().all(|part| part.kind == PartKind::Point) {
            return Ok(());
        }
        Err(Error::invalid(
            format!("{name} must hold only points, not lines or polygons"),
            "Use ST_Points or ST_PointOnSurface to make points.",
        ))
    }

    /// The M of every vertex, if all have a finite one.
    pub fn times(&self) -> Option<&[f64]> {
        let is_whole = self.measures.len() == self.vertices.len();
        (is_whole && self.measures.iter().all(|time| time.abs() < crate::check::MAX_VALUE))
            .then_some(&self.measures)
    }

    /// The Z of every vertex, which may be NaN or of any size.
    pub fn raw_heights(&self, name: &str) -> Result<&[f64]> {
        if self.heights.len() < self.vertices.len() {
            return Err(Error::invalid(
                format!("{name} has no Z coordinate"),
                "Put each value in its point's Z, for example with ST_Force3D(geom, value).",
            ));
        }
        Ok(&self.heights)
    }

    /// The Z of every vertex.
    pub fn heights(&self, name: &str) -> Result<&[f64]> {
        match self.raw_heights(name)?.iter().position(|z| z.is_nan() || z.abs() > crate::check::MAX_VALUE) {
            None => Ok(&self.heights),
            Some(i) => Err(Error::invalid(
                format!("point {} of {name} has the Z value {}", i + 1, show(self.heights[i])),
                "Leave out the points that have no value.",
            )),
        }
    }

    /// The edges of one part. A part with no length gives one edge that is a point.
    pub fn edges_of(&self, part: &Part) -> Result<Vec<Edge>> {
        let vertices = &self.vertices[part.vertices.clone()];
        let closing = part.is_ring().then(|| (vertices[vertices.len() - 1], vertices[0]));
        let mut edges = Vec::with_capacity(vertices.len());
        for (a, b) in vertices.windows(2).map(|pair| (pair[0], pair[1])).chain(closing) {
            if (a + b).norm() < ANTIPODAL {
                let [lon, lat] = a.to_degrees();
                return Err(Error::invalid(
                    format!("the edge from longitude {lon:.4}, latitude {lat:.4} is 180 degrees long"),
                    "Edges are great-circle arcs. Add vertices with ST_Segmentize.",
                ));
            }
            if a != b {
                edges.push(Edge::new(a, b));
            }
        }
        if edges.is_empty() {
            edges.push(Edge::new(vertices[0], vertices[0]));
        }
        Ok(edges)
    }

    /// Those of all parts in turn. A point is an edge of no length.
    pub fn edges(&self) -> Result<Vec<Edge>> {
        let mut edges = Vec::with_capacity(self.vertices.len());
        for part in &self.parts {
            edges.extend(self.edges_of(part)?);
        }
        Ok(edges)
    }

    /// The length of its lines and rings, in metres on the mean sphere.
    pub fn length(&self) -> f64 {
        let steps = self.parts.iter().flat_map(|part| self.vertices[part.vertices.clone()].windows(2));
        steps.map(|pair| pair[0].angle(pair[1])).sum::<f64>() * MEAN_RADIUS
    }
}

fn check_position(lon: f64, lat: f64) -> Result<()> {
    let position = || format!("({}, {})", show(lon), show(lat));
    if !(lon.is_finite() && lat.is_finite()) {
        Err(Error::invalid(
            format!("the coordinates {} are not finite numbers", position()),
            "Remove the vertices that are NaN or infinite.",
        ))
    } else if lon.abs() > 360.0 {
        Err(Error::invalid(
            format!("the coordinates {} are not a longitude and latitude in degrees", position()),
            "If they are metres or feet, give the geometry its true SRID with ST_SetSRID.",
        ))
    } else if lat.abs() > 90.0 + POLE_ROUNDING {
        Err(Error::invalid(
            format!("the latitude of {} is beyond 90 degrees", position()),
            "If the axes are swapped, use ST_FlipCoordinates. If the SRID is wrong, use ST_SetSRID.",
        ))
    } else {
        Ok(())
    }
}
