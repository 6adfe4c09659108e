//! The share of each cell that a small polygon covers, found in the plane of the grid's projection.
//!
//! There the cells are made of the triangles of one lattice: each unit square has a lower and an upper one. By
//! Green's theorem, a piece of the outline adds to each triangle of its row the area that lies to its left.

use crate::Result;
use crate::geometry::{Cap, PartKind, Shape, Vec3};
use crate::grid::lattice::Basis;
use crate::grid::{Flat, Level};
use crate::work::Stop;

/// A shape whose radius has more of a cell's is quicker to cover by whole subtrees.
const MOST_RADII: f64 = 40.0;
/// An edge is halved until its middle is within this share of a step, or of a smaller shape, from its chord.
const STRAIGHT: f64 = 1e-6;
/// An edge within this squared chord, 0.6 m, bends by less than rounding does.
const SHORTEST_CHORD2: f64 = 1e-14;
const TRIANGLES_PER_HEXAGON: f64 = 6.0;

/// Steps along the two axes of the lattice.
type Point = [f64; 2];

/// What the pieces of the outline within one triangle add up to.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// To its own area.
    area: f64,
    /// To that of each lower and of each upper triangle left of it.
    left: [f64; 2],
}

/// The lattice around one cell.
struct Sheet {
    level: Level,
    facet: usize,
    basis: Basis,
    has_triangles: bool,
}

impl Sheet {
    fn at(level: Level, position: Vec3) -> Self {
        let cell = level.locate(position);
        let mut corners = Vec::new();
        level.corners(cell, &mut corners);
        let has_triangles = corners.len() == 3;
        let origin = if has_triangles { corners[2] } else { level.center(cell) };
        let basis = Basis::through([origin, corners[0], corners[1]].map(|p| level.flatten(p).at));
        Self { level, facet: level.flatten(origin).facet, basis, has_triangles }
    }

    fn point(&self, position: Vec3) -> Point {
        self.basis.steps(self.level.flatten(position).at)
    }

    fn cell(&self, point: Point) -> u64 {
        self.level.locate_flat(Flat { facet: self.facet, at: self.basis.point(point) })
    }

    /// Appends the points after the first of an edge, which a great circle joins.
    fn follow(&self, [from, to]: [(Vec3, Point); 2], tolerance: f64, out: &mut Vec<Point>) {
        if from.0.chord2(to.0) > SHORTEST_CHORD2 {
            let position = (from.0 + to.0).unit();
            let middle = (position, self.point(position));
            let [chord, half] = [to.1, middle.1].map(|end| [end[0] - from.1[0], end[1] - from.1[1]]);
            let bend = chord[0] * half[1] - chord[1] * half[0];
            if bend * bend > tolerance * tolerance * (chord[0] * chord[0] + chord[1] * chord[1]) {
                self.follow([from, middle], tolerance, out);
                return self.follow([middle, to], tolerance, out);
            }
        }
        out.push(to.1);
    }
}

/// The triangles of some rows of squares, from the origin on.
struct Rows {
    columns: usize,
    triangles: Vec<Sums>,
}

impl Rows {
    /// Cuts a straight edge where it passes from one triangle to the next.
    fn add(&mut self, from: Point, to: Point, sign: f64) {
        let step = [to[0] - from[0], to[1] - from[1]];
        let starts = [from[0], from[1], from[0] + from[1]];
        let rates = [step[0], step[1], step[0] + step[1]];
        let periods = rates.map(|rate| 1.0 / rate.abs());
        let mut crossings: [f64; 3] = std::array::from_fn(|k| {
            let past = starts[k] - f64::from(starts[k] as u32);
            periods[k] * if rates[k] < 0.0 { past } else { 1.0 - past }
        });
        let mut done = 0.0;
        while done < 1.0 {
            let line = usize::from(crossings[1] < crossings[0]);
            let line = if crossings[2] < crossings[line] { 2 } else { line };
            let next = if crossings[line] < 1.0 { crossings[line] } else { 1.0 };
            crossings[line] += periods[line];
            let middle = [0, 1].map(|k| from[k] + 0.5 * (done + next) * step[k]);
            let square = middle.map(|steps| steps as u32);
            let [x, y] = [0, 1].map(|k| middle[k] - f64::from(square[k]));
            let is_upper = x + y > 1.0;
            let rise = sign * (next - done) * step[1];
            let at = 2 * (square[1] as usize * self.columns + square[0] as usize) + usize::from(is_upper);
            let sums = &mut self.triangles[at];
            sums.area += rise * (x - f64::from(is_upper) * (1.0 - y));
            sums.left[0] += rise * (1.0 - y);
            sums.left[1] += rise * y;
            done = next;
        }
    }

    /// Hands `visit` each triangle's square, whether it is the upper one, and its covered share.
    fn scan(&self, mut visit: impl FnMut([usize; 2], usize, f64)) {
        for (row, triangles) in self.triangles.chunks(2 * self.columns).enumerate() {
            let mut from_right = [0.0; 2];
            for (at, sums) in triangles.iter().enumerate().rev() {
                visit([at / 2, row], at % 2, 2.0 * (sums.area + from_right[at % 2]));
                from_right = [0, 1].map(|k| from_right[k] + sums.left[k]);
            }
        }
    }
}

fn signed_area(ring: &[Point]) -> f64 {
    let [x, y] = ring[0];
    0.5 * ring.windows(2).map(|p| (p[0][0] - x) * (p[1][1] - y) - (p[1][0] - x) * (p[0][1] - y)).sum::<f64>()
}

/// The cells that polygons cover, in order and with their shares, but for those under the `sliver` for the sum of all
/// shares. `None` if the shape is large, or near a seam. No two polygons may overlap.
pub fn shares(
    level: Level,
    shape: &Shape,
    sliver: fn(f64) -> f64,
    stop: Stop,
) -> Result<Option<Vec<(u64, f64)>>> {
    let cap = Cap::around(&shape.vertices);
    let radius = level.cell_radius();
    if cap.radius > MOST_RADII * radius || !level.is_seamless(cap.grown(2.0 * radius)) {
        return Ok(None);
    }
    let sheet = Sheet::at(level, cap.center);
    let tolerance = STRAIGHT * (cap.radius / radius).min(1.0);
    let mut rings = Vec::new();
    for part in shape.parts.iter().filter(|part| part.is_ring()) {
        let vertices = &shape.vertices[part.vertices.clone()];
        let mut last = (vertices[0], sheet.point(vertices[0]));
        let mut ring = vec![last.1];
        let closing = Some(&vertices[0]).filter(|&first| Some(first) != vertices.last());
        for (step, &vertex) in vertices[1..].iter().chain(closing).enumerate() {
            stop.check_at(step)?;
            let next = (vertex, sheet.point(vertex));
            sheet.follow([std::mem::replace(&mut last, next), next], tolerance, &mut ring);
        }
        rings.push((ring, if part.kind == PartKind::Shell { 1.0 } else { -1.0 }));
    }
    // With a free square on every side, no rounding leads outside.
    let along =
        |k: usize| crate::stats::min_max(rings.iter().flat_map(|ring| &ring.0).map(move |point| point[k]));
    let reach = [along(0), along(1)];
    let origin = reach.map(|(least, _)| least.floor() - 1.0);
    let [columns, height] = [0, 1].map(|k| (reach[k].1 - origin[k]) as usize + 2);
    let mut rows = Rows { columns, triangles: vec![Sums::default(); 2 * columns * height] };
    let mut triangles = 0.0;
    for (ring, side) in &rings {
        let area = signed_area(ring);
        triangles += 2.0 * side * area.abs();
        for (step, edge) in ring.windows(2).enumerate() {
            stop.check_at(step)?;
            let [from, to] = [edge[0], edge[1]].map(|point| [point[0] - origin[0], point[1] - origin[1]]);
            rows.add(from, to, side * area.signum());
        }
    }
    let least = sliver(if sheet.has_triangles { triangles } else { triangles / TRIANGLES_PER_HEXAGON });
    let mut cells = Vec::with_capacity(columns * height);
    let mut add = |point: Point, share: f64| {
        if share.abs() > least {
            cells.push((sheet.cell([point[0] + origin[0], point[1] + origin[1]]), share.abs().min(1.0)));
        }
    };
    if sheet.has_triangles {
        rows.scan(|square, upper, share| {
            add(square.map(|at| f64::from(at as u32) + [1.0 / 3.0, 2.0 / 3.0][upper]), share);
        });
    } else {
        // Of a triangle's three corners, the one whose steps differ by a multiple of 3 is its hexagon's centre.
        let shift = (origin[0] - origin[1]).rem_euclid(3.0) as usize + 3 * height;
        let mut hexagons = vec![0.0; (columns + 1) * (height + 1)];
        rows.scan(|[column, row], upper, share| {
            let corner = [[upper, upper], [0, 1], [1, 0]][(column + shift - row) % 3];
            hexagons[(row + corner[1]) * (columns + 1) + column + corner[0]] += share / TRIANGLES_PER_HEXAGON;
        });
        for (row, shares) in (0..).zip(hexagons.chunks(columns + 1)) {
            (0..).zip(shares).for_each(|(column, &share)| add([f64::from(column), f64::from(row)], share));
        }
    }
    cells.sort_unstable_by_key(|cell| cell.0);
    Ok(Some(cells))
}
