//! The gradient of a surface, and slope, aspect and hillshade from it.
//!
//! A plane through the cell is fitted to the cells that share a side or a corner with it, in the cell's
//! own tangent plane. Each has the weight 1 / distance^3. On triangles, where a near and a far neighbour
//! face each other at distances 1 and 2, that cancels the surface's curvature, which would otherwise
//! show as a checkerboard. A cell whose neighbours do not span a plane has no gradient.

use super::stencil;
use crate::geometry::{Points, Vec3};
use crate::layer::{ABSENT, Layer, Patch};
use crate::simd::{arctangent, vectorized};
use crate::work::Work;
use crate::{Result, check};

const NANOS: f64 = 30.0;
/// How many cells are fitted side by side.
const LANES: usize = 8;
/// Neighbours span a plane if the fit's determinant is this share of its squared trace: about 2 degrees.
const LEAST_SPREAD: f64 = 1e-3;
/// The layer and the result, each also in its stored form.
const BYTES_PER_CELL: f64 = 32.0;
/// As in gdaldem.
const WHITE: f64 = 255.0;

/// The weighted sums of a fit, for neighbours at `(x, y)` that are higher by `z`.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    xx: f64,
    xy: f64,
    yy: f64,
    pub xz: f64,
    pub yz: f64,
}

#[inline(always)]
pub fn weight(x: f64, y: f64) -> f64 {
    let squared = x * x + y * y;
    1.0 / (squared * squared.sqrt())
}

impl Sums {
    #[inline(always)]
    pub fn plus(self, x: f64, y: f64, z: f64) -> Self {
        let is_neighbor = !z.is_nan() & (x * x + y * y > 0.0);
        let w = if is_neighbor { weight(x, y) } else { 0.0 };
        let z = if is_neighbor { z } else { 0.0 };
        let wx = w * x;
        let wy = w * y;
        Self {
            xx: self.xx + wx * x,
            xy: self.xy + wx * y,
            yy: self.yy + wy * y,
            xz: self.xz + wx * z,
            yz: self.yz + wy * z,
        }
    }

    /// Applies the inverse of the fit's matrix, or gives NaN if the neighbours lie in a line.
    #[inline(always)]
    pub fn solve(self, x: f64, y: f64) -> [f64; 2] {
        let determinant = self.xx * self.yy - self.xy * self.xy;
        let spans = determinant > LEAST_SPREAD * (self.xx + self.yy) * (self.xx + self.yy);
        let scale = if spans { 1.0 / determinant } else { f64::NAN };
        [(self.yy * x - self.xy * y) * scale, (self.xx * y - self.xy * x) * scale]
    }
}

/// The rise per metre to the east and to the north at each own place of `patch`, or NaN.
pub fn gradients(patch: &Patch) -> Vec<[f64; 2]> {
    let mut all = stencil::gradients(patch).unwrap_or_else(|| vec![[f64::NAN; 2]; patch.own()]);
    let left: Vec<usize> =
        (0..all.len()).filter(|&place| all[place][0].is_nan() && patch.positions[place] != ABSENT).collect();
    if !left.is_empty() {
        left.iter().zip(fit_each(patch, &left)).for_each(|(&place, gradient)| all[place] = gradient);
    }
    all
}

/// The gradients of some places, each from the true shape of its ring.
pub(super) fn fit_each(patch: &Patch, wanted: &[usize]) -> Vec<[f64; 2]> {
    let centers = patch.centers_around(wanted);
    let count = wanted.len();
    let mut out = vec![[0.0; 2]; count.next_multiple_of(LANES)];
    let nodes: Vec<[f64; 4]> =
        centers.metres.iter().zip(&patch.values).map(|(p, &z)| [p.x, p.y, p.z, z]).collect();
    vectorized(
        #[inline(always)]
        || {
            for (group, out) in out.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                let places: [usize; LANES] =
                    std::array::from_fn(|lane| wanted[(LANES * group + lane).min(count - 1)]);
                *out = fit_lanes(patch, &nodes, &centers.positions, places);
            }
        },
    );
    out.truncate(count);
    out
}

#[inline(always)]
fn fit_lanes(
    patch: &Patch,
    nodes: &[[f64; 4]],
    centers: &Points,
    places: [usize; LANES],
) -> [[f64; 2]; LANES] {
    type Lanes<const N: usize> = [[f64; LANES]; N];
    let (mut own, mut up, mut axes, mut sums): (Lanes<4>, Lanes<3>, Lanes<5>, Lanes<5>) = Default::default();
    for lane in 0..LANES {
        [own[0][lane], own[1][lane], own[2][lane], own[3][lane]] = nodes[places[lane]];
        Vec3 { x: up[0][lane], y: up[1][lane], z: up[2][lane] } = centers.get(places[lane]);
    }
    for lane in 0..LANES {
        let (east, north) = Vec3::new(up[0][lane], up[1][lane], up[2][lane]).east_north();
        [axes[0][lane], axes[1][lane], axes[2][lane], axes[3][lane], axes[4][lane]] =
            [east.x, east.y, north.x, north.y, north.z];
    }
    let read = |sums: &Lanes<5>, lane: usize| Sums {
        xx: sums[0][lane],
        xy: sums[1][lane],
        yy: sums[2][lane],
        xz: sums[3][lane],
        yz: sums[4][lane],
    };
    for member in 0..patch.links(0).len() {
        let mut next: Lanes<4> = Default::default();
        for lane in 0..LANES {
            [next[0][lane], next[1][lane], next[2][lane], next[3][lane]] =
                nodes[usize::from(patch.links(places[lane])[member])];
        }
        for lane in 0..LANES {
            let step = |axis: usize| next[axis][lane] - own[axis][lane];
            let x = step(0) * axes[0][lane] + step(1) * axes[1][lane];
            let y = step(0) * axes[2][lane] + step(1) * axes[3][lane] + step(2) * axes[4][lane];
            Sums {
                xx: sums[0][lane],
                xy: sums[1][lane],
                yy: sums[2][lane],
                xz: sums[3][lane],
                yz: sums[4][lane],
            } = read(&sums, lane).plus(x, y, step(3));
        }
    }
    let mut out = [[0.0; 2]; LANES];
    for (lane, out) in out.iter_mut().enumerate() {
        let sums = read(&sums, lane);
        *out = sums.solve(sums.xz, sums.yz);
    }
    out
}

/// For each cell in a place's ring: its place, and its metres to the east and north.
pub fn offsets(patch: &Patch, place: usize) -> impl Iterator<Item = (usize, [f64; 2])> {
    patch.ring(place).zip(patch.offsets(place))
}

fn from_gradient(elevation: &Layer, work: &Work, value: impl Fn([f64; 2]) -> f64 + Sync) -> Result<Layer> {
    elevation.check_memory(BYTES_PER_CELL, work)?;
    let mut values = Vec::with_capacity(elevation.len());
    let compute = |patch: &Patch, out: &mut Vec<f64>| {
        let gradients = gradients(patch);
        let mut values = vec![0.0; patch.own()];
        vectorized(
            #[inline(always)]
            || {
                for (out, &gradient) in values.iter_mut().zip(&gradients) {
                    *out = value(gradient);
                }
            },
        );
        if patch.positions[..patch.own()].contains(&ABSENT) {
            out.extend(patch.present().map(|place| values[place]));
        } else {
            out.extend(values);
        }
    };
    elevation.patches(NANOS, work, compute, |part| values.extend(part))?;
    Ok(elevation.with_values(values))
}

/// Degrees from the horizontal.
pub fn slope(elevation: &Layer, work: &Work) -> Result<Layer> {
    from_gradient(
        elevation,
        work,
        #[inline(always)]
        |[east, north]| arctangent((east * east + north * north).sqrt()).to_degrees(),
    )
}

/// The compass direction downhill, from 0 to below 360. A level cell has none.
pub fn aspect(elevation: &Layer, work: &Work) -> Result<Layer> {
    from_gradient(elevation, work, |[east, north]| {
        if east == 0.0 && north == 0.0 { f64::NAN } else { (east.atan2(north).to_degrees() + 180.0) % 360.0 }
    })
}

/// The brightness, from 0 to 255, under a light at `azimuth` and `altitude` degrees.
pub fn hillshade(
    elevation: &Layer,
    azimuth: f64,
    altitude: f64,
    z_factor: f64,
    work: &Work,
) -> Result<Layer> {
    let (east, north) = check::between("azimuth", azimuth, -360.0, 360.0)?.to_radians().sin_cos();
    let (up, level) = check::between("altitude", altitude, 0.0, 90.0)?.to_radians().sin_cos();
    check::positive("z_factor", z_factor)?;
    let light = Vec3::new(east * level, north * level, up);
    from_gradient(elevation, work, |[x, y]| {
        WHITE * Vec3::new(-x * z_factor, -y * z_factor, 1.0).unit().dot(light).clamp(0.0, 1.0)
    })
}
