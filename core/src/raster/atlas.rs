//! A fast stand-in for the transformation from the globe to a raster's coordinates.
//!
//! The globe is cut into the squares of a quadtree on a cube. Each square gets a polynomial through 25
//! exactly transformed points, and is split until 16 other points confirm it. The squares do not depend on
//! where the raster lies, so all tiles of a raster agree on where a cell is.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::frame::project;
use super::{Crs, Frame};
use crate::Result;
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{Cap, Points, Vec3};
use crate::simd::{polynomial, vectorized};

/// Squares start at about 200 km.
const FIRST_DEPTH: u32 = 6;
/// The largest cap that a chart serves.
pub const MAX_RADIUS: f64 = 0.03;
/// The Chebyshev nodes of degree 5, and points between and beyond them.
const NODES: [f64; 5] = [
    -0.951_056_516_295_153_5,
    -0.587_785_252_292_473_1,
    0.0,
    0.587_785_252_292_473_1,
    0.951_056_516_295_153_5,
];
const CHECKS: [f64; 4] = [-1.0, -0.309, 0.309, 1.0];
/// Squares reach so far beyond their sides, in half sides, that rounding leaves no gap.
const OVERLAP: f64 = 1e-9;
/// A square narrower than so many cells is not worth its 41 transformations.
const LEAST_SIDE_CELLS: f64 = 32.0;
/// On a face of the cube, whose side is 2.
const ROUNDING: f64 = 1e-12;
/// The error that is allowed in the smallest squares, and in the others.
const LOOSE_PIXELS: f64 = 2e-4;
const TIGHT_PIXELS: f64 = 1e-6;
/// So many fits are kept, 2 MB.
const MOST_FITS: usize = 4096;

/// The cube is turned so that no side of a square follows a meridian, the equator or a cell.
fn cube_axes(face: usize) -> [Vec3; 3] {
    let first = Vec3::new(0.83, 0.41, 0.37).unit();
    let second = first.cross(Vec3::new(0.11, -0.29, 0.95)).unit();
    let axes = [first, second, first.cross(second)];
    [axes[(face + 1) % 3], axes[(face + 2) % 3], if face < 3 { axes[face] } else { -axes[face - 3] }]
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Square {
    face: usize,
    depth: u32,
    at: [i64; 2],
}

struct Fit {
    axes: [Vec3; 3],
    center: [f64; 2],
    scale: f64,
    coefficients: [[[f64; 5]; 5]; 2],
}

impl Fit {
    /// The place of `p` in the square, from -1 to 1.
    #[inline(always)]
    fn local(&self, p: Vec3) -> [f64; 2] {
        let scale = 1.0 / p.dot(self.axes[2]);
        [
            (p.dot(self.axes[0]) * scale - self.center[0]) * self.scale,
            (p.dot(self.axes[1]) * scale - self.center[1]) * self.scale,
        ]
    }

    #[inline(always)]
    fn evaluate(&self, [u, v]: [f64; 2]) -> [f64; 2] {
        #[inline(always)]
        fn surface(u: f64, v: f64, c: &[[f64; 5]; 5]) -> f64 {
            polynomial(
                v,
                &[
                    polynomial(u, &c[0]),
                    polynomial(u, &c[1]),
                    polynomial(u, &c[2]),
                    polynomial(u, &c[3]),
                    polynomial(u, &c[4]),
                ],
            )
        }
        [surface(u, v, &self.coefficients[0]), surface(u, v, &self.coefficients[1])]
    }
}

/// The coefficients of the polynomial through these values at [`NODES`].
fn interpolate(values: [f64; 5]) -> [f64; 5] {
    let near = NODES[3];
    let far = NODES[4];
    let solve = |at_near: f64, at_far: f64| {
        let high = (at_far - at_near) / (far * far - near * near);
        (at_near - high * near * near, high)
    };
    let even = |i: usize| (values[i] - values[2] + (values[4 - i] - values[2])) / (2.0 * NODES[i] * NODES[i]);
    let odd = |i: usize| (values[i] - values[4 - i]) / (2.0 * NODES[i]);
    let (c2, c4) = solve(even(3), even(4));
    let (c1, c3) = solve(odd(3), odd(4));
    [values[2], c1, c2, c3, c4]
}

/// The fits that serve one cap. Workers may use it.
pub struct Chart(Vec<Arc<Fit>>);

impl Chart {
    pub fn project(&self, points: &Points) -> Vec<[f64; 2]> {
        let mut out = vec![[f64::NAN; 2]; points.len()];
        vectorized(
            #[inline(always)]
            || {
                for fit in &self.0 {
                    let holds = |p: Vec3| {
                        let [u, v] = fit.local(p);
                        (u.abs() <= 1.0 + OVERLAP) & (v.abs() <= 1.0 + OVERLAP)
                    };
                    if self.0.len() > 1 && !points.iter().fold(false, |any, p| any | holds(p)) {
                        continue;
                    }
                    for (out, p) in out.iter_mut().zip(points.iter()) {
                        let image = fit.evaluate(fit.local(p));
                        let holds = holds(p);
                        *out = [if holds { image[0] } else { out[0] }, if holds { image[1] } else { out[1] }];
                    }
                }
            },
        );
        out
    }
}

pub struct Atlas<'a> {
    crs: &'a dyn Crs,
    frame: Frame,
    period: Option<f64>,
    last_depth: u32,
    cube: [[Vec3; 3]; 6],
    fits: Rc<Fits>,
}

/// The fits that have been tried, for each map. One raster after another may use them.
#[derive(Default)]
pub struct Fits(RefCell<FxHashMap<Key, Option<Arc<Fit>>>>);

/// All that a fit depends on. Numbers are given by their bits.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    square: Square,
    srid: i32,
    period: Option<u64>,
    tolerance: u64,
}

impl<'a> Atlas<'a> {
    /// Squares stop splitting where transforming each cell, `spacing` metres apart, is as cheap.
    pub fn new(crs: &'a dyn Crs, frame: Frame, period: Option<f64>, spacing: f64) -> Self {
        let last_depth = (2.0 * MEAN_RADIUS / (LEAST_SIDE_CELLS * spacing)).log2() as u32;
        Self { crs, frame, period, last_depth, cube: std::array::from_fn(cube_axes), fits: crs.fits() }
    }

    /// The chart of `cap`, or `None` if its points must be transformed exactly.
    pub fn chart(&self, cap: Cap) -> Result<Option<Chart>> {
        if cap.radius > MAX_RADIUS || self.last_depth < FIRST_DEPTH {
            return Ok(None);
        }
        if self.fits.0.borrow().len() > MOST_FITS {
            self.fits.0.take();
        }
        let mut fits = Vec::new();
        for (face, [u, v, w]) in self.cube.into_iter().enumerate() {
            let height = cap.center.dot(w);
            if height < 0.5 {
                continue;
            }
            let center = [u, v].map(|axis| cap.center.dot(axis) / height);
            let reach = cap.radius / (height - cap.radius).powi(2) + ROUNDING;
            let mut stack = vec![Square { face, depth: 0, at: [0, 0] }];
            while let Some(square) = stack.pop() {
                let half = 0.5_f64.powi(square.depth as i32);
                if (0..2)
                    .any(|k| ((2 * square.at[k] + 1) as f64 * half - 1.0 - center[k]).abs() > half + reach)
                {
                    continue;
                }
                match if square.depth < FIRST_DEPTH { None } else { self.fit(square)? } {
                    Some(fit) => fits.push(fit),
                    None if square.depth >= self.last_depth => return Ok(None),
                    None => stack.extend([[0, 0], [1, 0], [0, 1], [1, 1]].map(|[x, y]| Square {
                        face,
                        depth: square.depth + 1,
                        at: [2 * square.at[0] + x, 2 * square.at[1] + y],
                    })),
                }
            }
        }
        Ok(Some(Chart(fits)))
    }

    fn fit(&self, square: Square) -> Result<Option<Arc<Fit>>> {
        // Smooth maps reach a millionth of a pixel at little cost. Small squares settle for less, since
        // the grids of datum shifts have kinks, and coordinates only so many digits.
        let tolerance = self.frame.pixel_size()
            * if square.depth + 3 > self.last_depth { LOOSE_PIXELS } else { TIGHT_PIXELS };
        let period = self.period.map(f64::to_bits);
        let key = Key { square, srid: self.frame.srid, period, tolerance: tolerance.to_bits() };
        if let Some(known) = self.fits.0.borrow().get(&key) {
            return Ok(known.clone());
        }
        let axes = self.cube[square.face];
        let half = 0.5_f64.powi(square.depth as i32);
        let center = square.at.map(|at| (2 * at + 1) as f64 * half - 1.0);
        let grid =
            |places: &'static [f64]| places.iter().flat_map(move |&v| places.iter().map(move |&u| [u, v]));
        let on_globe = |[u, v]: [f64; 2]| {
            (axes[0] * (center[0] + half * u) + axes[1] * (center[1] + half * v) + axes[2]).unit()
        };
        let mut images = project(self.crs, self.frame.srid, grid(&NODES).chain(grid(&CHECKS)).map(on_globe))?;
        if let Some((period, middle)) = self.period.zip(Some(images[12][0])) {
            images.iter_mut().for_each(|image| image[0] -= period * ((image[0] - middle) / period).round());
        }
        let coefficients = [0, 1].map(|axis| {
            let rows: [[f64; 5]; 5] =
                std::array::from_fn(|v| interpolate(std::array::from_fn(|u| images[5 * v + u][axis])));
            let columns: [[f64; 5]; 5] = std::array::from_fn(|u| interpolate(rows.map(|row| row[u])));
            std::array::from_fn(|v| columns.map(|column| column[v]))
        });
        let fit = Fit { axes, center, scale: 1.0 / half, coefficients };
        let agrees = |(place, image): ([f64; 2], &[f64; 2])| {
            (0..2).all(|k| (fit.evaluate(place)[k] - image[k]).abs() <= tolerance)
        };
        let is_good = grid(&CHECKS).zip(&images[25..]).all(agrees);
        Ok(self.fits.0.borrow_mut().entry(key).or_insert(is_good.then(|| Arc::new(fit))).clone())
    }
}
