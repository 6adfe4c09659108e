//! WGS84: ground distances, and the authalic latitude that keeps areas.

use std::sync::LazyLock;

use geographiclib_rs::{Geodesic, InverseGeodesic};

use super::{Points, Vec3};
use crate::simd::{polynomial, vectorized};

const A: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const E2: f64 = FLATTENING * (2.0 - FLATTENING);

/// The radius of the sphere with the ellipsoid's area.
pub const AUTHALIC_RADIUS: f64 = 6_371_007.180_918_474;
/// The radius of the sphere that PostGIS uses when `use_spheroid` is false.
pub const MEAN_RADIUS: f64 = A * (3.0 - FLATTENING) / 3.0;
/// No angle of one radian is shorter than this on the ground.
pub const LEAST_RADIUS: f64 = A * (1.0 - E2);
/// Square metres of WGS84.
pub const EARTH_AREA: f64 = 4.0 * std::f64::consts::PI * AUTHALIC_RADIUS * AUTHALIC_RADIUS;

/// The change of latitude divided by sin * cos, as a polynomial in sin^2. These are Chebyshev fits to
/// the closed form of the authalic latitude, good to 1e-18 radians.
const TO_AUTHALIC: [f64; 6] = [
    -0.004_469_911_563_383_121,
    -1.696_525_783_541_772_7e-5,
    -8.125_229_286_406_712e-8,
    -4.266_363_455_570_832e-10,
    -2.355_604_429_296_008_5e-12,
    -1.367_303_839_844_922_3e-14,
];
const FROM_AUTHALIC: [f64; 6] = [
    0.004_489_981_383_086_755_6,
    -2.322_916_117_254_218e-5,
    1.647_326_469_899_568_5e-7,
    -1.328_530_819_831_991_2e-9,
    1.148_832_754_890_177_2e-11,
    -1.010_226_565_312_402_6e-13,
];

/// Turns `p` along its meridian by the angle-sum formulas, with no trigonometric call.
#[inline(always)]
fn shift_latitude(p: Vec3, series: &[f64; 6]) -> Vec3 {
    let sin2 = p.z * p.z;
    let cos2 = p.x * p.x + p.y * p.y;
    let rate = polynomial(sin2, series);
    let shift2 = rate * rate * sin2 * cos2;
    let cos = polynomial(shift2, &[1.0, -0.5, 1.0 / 24.0]);
    let sin_rate = rate * polynomial(shift2, &[1.0, -1.0 / 6.0, 1.0 / 120.0]);
    let across = cos - sin2 * sin_rate;
    Vec3::new(p.x * across, p.y * across, p.z * (cos + cos2 * sin_rate))
}

/// The point of the equal-area sphere for a geodetic position.
#[inline(always)]
pub fn to_authalic(p: Vec3) -> Vec3 {
    shift_latitude(p, &TO_AUTHALIC)
}

/// Undoes [`to_authalic`].
#[inline(always)]
pub fn from_authalic(p: Vec3) -> Vec3 {
    shift_latitude(p, &FROM_AUTHALIC)
}

/// Earth-centred coordinates, in metres, of the point of the ellipsoid at `p`.
#[inline(always)]
pub fn to_metres(p: Vec3) -> Vec3 {
    // The series of 1 / sqrt(1 - x), whose first omitted term is below 2e-16.
    let series = [1.0, 0.5, 0.375, 0.3125, 0.273_437_5, 0.246_093_75, 0.225_585_937_5];
    let radius = A * polynomial(E2 * p.z * p.z, &series);
    Vec3::new(p.x * radius, p.y * radius, p.z * radius * (1.0 - E2))
}

/// The inverse of [`to_metres`], for points within metres of the ellipsoid.
pub fn from_metres(p: Vec3) -> Vec3 {
    Vec3::new(p.x, p.y, p.z / (1.0 - E2)).unit()
}

/// Up to this length [`short_distance`] is within 0.1 mm of the geodesic.
const SHORT: f64 = 800_000.0;

/// The geodesic as a circular arc over the chord through the ellipsoid.
///
/// A geodesic's curvature is the normal curvature `w (1 + e'^2 t_z^2) / a`, where `w^2 = 1 - e^2 sin^2(lat)`
/// and `t` is its direction, and along one geodesic it varies as `w^3` (Joachimsthal). The excess of arc
/// over chord depends on that curvature weighted by a parabola, which is 4/5 of the middle and 1/5 of the
/// ends. For an angle `s`, what is left is of order `e^4 s^2 + e^2 s^4` times the excess `a s^3 / 24`.
#[inline(always)]
fn short_distance(p: Vec3, q: Vec3) -> f64 {
    let step = to_metres(q) - to_metres(p);
    let chord2 = step.dot(step);
    let middle = p + q;
    let middle_sin2 = middle.z * middle.z / (middle.dot(middle) + f64::MIN_POSITIVE);
    let w2 = 1.0 - E2 * middle_sin2;
    let ends = 1.0 - 0.3 * E2 * (0.5 * (p.z * p.z + q.z * q.z) - middle_sin2);
    let bent = chord2 + E2 / (1.0 - E2) * step.z * step.z;
    let angle2 = w2 * ends * ends * bent * bent / (A * A * chord2 + f64::MIN_POSITIVE);
    chord2.sqrt() * polynomial(angle2, &[1.0, 1.0 / 24.0, 3.0 / 640.0, 5.0 / 7168.0])
}

fn geodesic_distance(p: Vec3, q: Vec3) -> f64 {
    static WGS84: LazyLock<Geodesic> = LazyLock::new(Geodesic::wgs84);
    let [lon1, lat1] = p.to_degrees();
    let [lon2, lat2] = q.to_degrees();
    WGS84.inverse(lat1, lon1, lat2, lon2)
}

/// Metres along the geodesic.
pub fn distance(p: Vec3, q: Vec3) -> f64 {
    let short = short_distance(p, q);
    if short <= SHORT { short } else { geodesic_distance(p, q) }
}

/// [`distance`] for each pair.
pub fn distances(from: &Points, to: &Points, out: &mut [f64]) {
    vectorized(
        #[inline(always)]
        || {
            for ((out, p), q) in out.iter_mut().zip(from.iter()).zip(to.iter()) {
                *out = short_distance(p, q);
            }
        },
    );
    for (i, out) in out.iter_mut().enumerate().filter(|(_, out)| **out > SHORT) {
        *out = geodesic_distance(from.get(i), to.get(i));
    }
}

/// A plane that touches the ellipsoid, with axes to the east, north and up, in metres.
#[derive(Debug, Clone, Copy)]
pub struct Tangent {
    origin: Vec3,
    axes: [Vec3; 3],
}

impl Tangent {
    /// At a position. At a pole, north follows longitude 0.
    #[inline(always)]
    pub fn at(p: Vec3) -> Self {
        let (east, north) = p.east_north();
        Self { origin: to_metres(p), axes: [east, north, p] }
    }

    /// A position's metres from the origin. Up is negative, as the ground curves away.
    #[inline(always)]
    pub fn project(&self, p: Vec3) -> Vec3 {
        self.project_metres(to_metres(p))
    }

    /// [`Self::project`] for Earth-centred metres.
    #[inline(always)]
    pub fn project_metres(&self, metres: Vec3) -> Vec3 {
        let step = metres - self.origin;
        Vec3::new(step.dot(self.axes[0]), step.dot(self.axes[1]), step.dot(self.axes[2]))
    }

    /// Undoes [`Self::project`].
    pub fn unproject(&self, p: Vec3) -> Vec3 {
        from_metres(self.origin + self.axes[0] * p.x + self.axes[1] * p.y + self.axes[2] * p.z)
    }
}
