//! Cuts an area along the borders, and tells the class of each piece.

use std::collections::BTreeMap;

use geo::{InteriorPoint, LineString};
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay::{IntOverlayOptions, Overlay};
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::core::solver::Solver;
use i_overlay::i_float::int::point::IntPoint;
use i_overlay::i_shape::int::shape::{IntContour, IntShape};
use i_overlay::string::overlay::StringOverlay;
use i_overlay::string::rule::StringRule;
use rustc_hash::FxHashMap;

use super::Sheet;
use super::arcs::{Arc, key};
use crate::Result;
use crate::geometry::{PartKind, Shape};
use crate::groups::Groups;
use crate::layer::ABSENT;
use crate::work::Work;

/// A piece of under so many cells joins a neighbour, unless it is the largest of its patch.
const SLIVER_CELLS: f64 = 3.0;

/// A directed edge.
type Segment = [[i32; 2]; 2];

fn segments(ring: &IntContour) -> impl Iterator<Item = Segment> {
    ring.iter().zip(ring.iter().cycle().skip(1)).map(|(&a, &b)| [key(a), key(b)])
}

fn length([a, b]: Segment) -> f64 {
    f64::from(b[0] - a[0]).hypot(f64::from(b[1] - a[1]))
}

/// Positive if the inside is to the left.
fn area(ring: &IntContour) -> f64 {
    let cross = |[a, b]: Segment| i128::from(a[0]) * i128::from(b[1]) - i128::from(a[1]) * i128::from(b[0]);
    0.5 * segments(ring).map(cross).sum::<i128>() as f64
}

/// The key with the greatest sum of lengths.
fn longest<K: Ord>(parts: impl Iterator<Item = (K, f64)>) -> Option<K> {
    let mut sums = BTreeMap::new();
    parts.for_each(|(key, length)| *sums.entry(key).or_insert(0.0) += length);
    sums.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
}

/// The rings of a field, with its inside to their left.
pub fn field_rings(field: &Shape, sheet: &Sheet) -> Vec<IntContour> {
    let ring = |part: &crate::geometry::Part| {
        let mut ring: IntContour =
            field.vertices[part.vertices.clone()].iter().map(|&p| sheet.place(p)).collect();
        if (area(&ring) > 0.0) != (part.kind == PartKind::Shell) {
            ring.reverse();
        }
        ring
    };
    field.parts.iter().filter(|part| part.is_ring()).map(ring).collect()
}

pub struct Cutter<'a> {
    pub arcs: &'a [Arc],
    pub value_of: &'a dyn Fn(u32) -> f64,
    /// The patch of the cell at a point.
    pub patch_at: &'a dyn Fn(IntPoint) -> Option<u32>,
    pub cell_area: f64,
}

impl Cutter<'_> {
    /// The arcs on the layer's edge, joined to rings.
    fn rim(&self) -> Vec<IntContour> {
        let mut starting = BTreeMap::<[i32; 2], Vec<&Arc>>::new();
        for arc in self.arcs.iter().filter(|arc| arc.patches[1] == ABSENT) {
            starting.entry(key(arc.points[0])).or_default().push(arc);
        }
        let mut rings = Vec::new();
        for mut at in starting.keys().copied().collect::<Vec<_>>() {
            let mut ring = Vec::new();
            while let Some(arc) = starting.get_mut(&at).and_then(Vec::pop) {
                ring.extend(&arc.points[1..]);
                at = key(ring[ring.len() - 1]);
            }
            rings.extend((!ring.is_empty()).then_some(ring));
        }
        rings
    }

    /// The patch of each face: that to the left of most of its edges, or else that of a cell within it.
    fn patches(&self, faces: &[IntShape]) -> Vec<Option<u32>> {
        let mut left_of = FxHashMap::<Segment, u32>::default();
        for arc in self.arcs {
            for [a, b] in arc.points.windows(2).map(|pair| [key(pair[0]), key(pair[1])]) {
                left_of.extend([([a, b], arc.patches[0]), ([b, a], arc.patches[1])]);
            }
        }
        let inside = |face: &IntShape| {
            let line = |ring: &IntContour| {
                ring.iter().map(|p| [f64::from(p.x), f64::from(p.y)]).collect::<LineString>()
            };
            let point =
                geo::Polygon::new(line(&face[0]), face[1..].iter().map(line).collect()).interior_point()?;
            (self.patch_at)(IntPoint::new(point.x() as i32, point.y() as i32))
        };
        let patch = |face: &IntShape| {
            let known =
                face.iter().flat_map(segments).filter_map(|edge| Some((*left_of.get(&edge)?, length(edge))));
            longest(known.filter(|entry| entry.0 != ABSENT)).or_else(|| inside(face))
        };
        faces.iter().map(patch).collect()
    }

    /// The connected pieces of each class, within the `field` or the layer's own smooth edge.
    pub fn cut(&self, field: Option<Vec<IntContour>>, work: &Work) -> Result<Vec<(f64, IntShape)>> {
        let options = IntOverlayOptions::keep_all_points();
        let dissolve = |shapes: &[IntShape]| {
            Overlay::with_shapes_options(shapes, &[], options, Solver::default())
                .overlay(OverlayRule::Subject, FillRule::NonZero)
        };
        let least_patch = if field.is_some() { 0.5 * self.cell_area } else { 0.0 };
        let mut overlay = StringOverlay::with_options(0, options);
        for ring in dissolve(&[field.unwrap_or_else(|| self.rim())]).iter().flatten() {
            overlay.add_shape_contour(ring);
        }
        self.arcs
            .iter()
            .filter(|arc| arc.patches[1] != ABSENT)
            .for_each(|arc| overlay.add_string_path(&arc.points));
        let Some(graph) = overlay.build_graph_view(FillRule::NonZero) else { return Ok(Vec::new()) };
        work.stop.check()?;
        let faces = graph.extract_shapes_custom(StringRule::Slice, options);
        work.stop.check()?;

        let edges = |face: usize| faces[face].iter().flat_map(segments);
        let face_of: FxHashMap<Segment, usize> =
            (0..faces.len()).flat_map(|face| edges(face).map(move |edge| (edge, face))).collect();
        let around =
            |face: usize| edges(face).filter_map(|[a, b]| Some((*face_of.get(&[b, a])?, length([a, b]))));
        let areas: Vec<f64> = faces.iter().map(|face| face.iter().map(area).sum()).collect();
        let patches = self.patches(&faces);
        let mut order: Vec<usize> = (0..faces.len()).collect();
        order.sort_by(|&a, &b| areas[b].total_cmp(&areas[a]));
        let mut values: Vec<Option<f64>> = vec![None; faces.len()];
        let mut seen = rustc_hash::FxHashSet::default();
        for face in order {
            work.stop.check()?;
            let is_largest = seen.insert(patches[face]);
            let is_on_edge = around(face).count() < edges(face).count();
            let least =
                if is_largest { f64::from(is_on_edge) * least_patch } else { SLIVER_CELLS * self.cell_area };
            let own = patches[face].map(self.value_of);
            let neighbor = || {
                longest(around(face).filter(|next| values[next.0].is_some())).and_then(|next| values[next])
            };
            values[face] = if areas[face] < least { neighbor().or(own) } else { own.or_else(neighbor) };
        }
        let values = &values;
        let alike = |face: u32| {
            around(face as usize)
                .filter(move |next| values[next.0] == values[face as usize])
                .map(|next| next.0 as u32)
        };
        let mut pieces = Vec::new();
        for members in Groups::connected(faces.len(), alike, work.stop)?.iter() {
            work.stop.check()?;
            let Some(value) = values[members[0] as usize] else { continue };
            let shapes: Vec<IntShape> = members.iter().map(|&face| faces[face as usize].clone()).collect();
            pieces.extend(dissolve(&shapes).into_iter().map(|shape| (value, shape)));
        }
        Ok(pieces)
    }
}
