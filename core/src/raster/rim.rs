//! Stand-ins for the void pixels beside valid ones, so that sampling keeps a slope up to a raster's rim.
//!
//! Each is exact on a plane. It depends on its pixel alone, so the sampled surface has no steps.

use super::mosaic::Window;

/// A stand-in reads pixels up to so far away.
pub(super) const REACH: i64 = 3;
/// With their opposites, these are the steps to the eight neighbours.
const DIRECTIONS: [[i64; 2]; 4] = [[1, 0], [0, 1], [1, 1], [1, -1]];
/// Keeps a plane's fit solvable where the pixels lie in a line. It is then level across that line.
const RIDGE: f64 = 1e-9;

/// The gentler of two slopes, or none if they disagree. So a step or a peak is not carried on.
fn gentler(a: f64, b: f64) -> f64 {
    if a * b <= 0.0 { 0.0 } else { a.abs().min(b.abs()).copysign(a) }
}

impl Window {
    /// The stand-in for the void at `at`, less `base`, which is a valid value nearby.
    pub(super) fn stand_in(&self, at: usize, base: f64) -> f64 {
        let value = |[x, y]: [i64; 2]| {
            self.values[at.wrapping_add_signed((y * self.width as i64 + x) as isize)] - base
        };
        let mut sum = 0.0;
        let mut weights = 0.0;
        for [x, y] in DIRECTIONS {
            let [ahead, behind] =
                [1, -1].map(|side| [1, 2, 3].map(|steps| value([side * steps * x, side * steps * y])));
            let continued = |[first, second, third]: [f64; 3]| {
                let is_whole = !(second + third).is_nan();
                if is_whole { first + gentler(first - second, second - third) } else { f64::NAN }
            };
            let estimates = [f64::midpoint(ahead[0], behind[0]), continued(ahead), continued(behind)];
            if let Some(estimate) = estimates.into_iter().find(|estimate| !estimate.is_nan()) {
                let weight = 1.0 / (x * x + y * y) as f64;
                sum += weight * estimate;
                weights += weight;
            }
        }
        if weights > 0.0 { sum / weights } else { plane_at_origin(value) }
    }
}

/// Where no three valid pixels line up: the plane that fits those around, the nearest best.
fn plane_at_origin(value: impl Fn([i64; 2]) -> f64) -> f64 {
    let around = (-REACH..=REACH).flat_map(|y| (-REACH..=REACH).map(move |x| [x, y]));
    let valid: Vec<[f64; 3]> =
        around.map(|[x, y]| [x as f64, y as f64, value([x, y])]).filter(|p| !p[2].is_nan()).collect();
    let weight = |[x, y, _]: [f64; 3]| (x * x + y * y).powi(-2);
    let total: f64 = valid.iter().copied().map(weight).sum();
    let mean =
        |term: &dyn Fn([f64; 3]) -> f64| valid.iter().map(|&p| weight(p) * term(p)).sum::<f64>() / total;
    let middle = [0, 1, 2].map(|axis| mean(&|p| p[axis]));
    let moment = |a: usize, b: usize| mean(&|p| (p[a] - middle[a]) * (p[b] - middle[b]));
    let [xx, xy, yy] = [moment(0, 0) + RIDGE, moment(0, 1), moment(1, 1) + RIDGE];
    let [xz, yz] = [moment(0, 2), moment(1, 2)];
    let rise = [yy * xz - xy * yz, xx * yz - xy * xz].map(|rise| rise / (xx * yy - xy * xy));
    middle[2] - rise[0] * middle[0] - rise[1] * middle[1]
}
