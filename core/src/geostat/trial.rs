//! Tries variograms on held-out points.
//!
//! Leaving out one point of a log flatters smooth models: its neighbours on the pass are near, and share
//! its errors. Cells lie between the passes. So a point of a log is held out with a stretch of its pass.
//!
//! Passes also differ in ways that no trial on one log can show, such as a delay that flips with the
//! heading. So between passes no model may promise more than a straight line through the sample variogram.

use super::search::{Found, Query, Tree};
use super::solve::{Data, Neighborhoods, Systems};
use super::{Estimate, Lag, Samples, Variogram};
use crate::geometry::{Vec3, convex_hull};
use crate::work::Work;
use crate::{Result, stats};

const PROBES: usize = 800;
const NEIGHBORS: usize = 16;

pub struct Trial<'a> {
    samples: &'a Samples,
    data: Data<'a>,
    probes: Neighborhoods,
    observed: Vec<f64>,
    /// For a log: half the way between passes, and the least variance that a model may promise there.
    floor: Option<(f64, f64)>,
}

/// The distance to the nearest point that three quarters of the places in the points' hull do not exceed.
fn usual_gap(samples: &Samples, tree: &Tree) -> f64 {
    let points = &samples.points;
    let mut found = Found::default();
    let some: Vec<Vec3> = points.iter().copied().step_by(points.len().div_ceil(20_000)).collect();
    let hull = convex_hull(&some.iter().map(|p| [p.x, p.y]).collect::<Vec<_>>());
    let sides = || (0..hull.len()).map(|k| (some[hull[k]], some[hull[(k + 1) % hull.len()]]));
    let mut gaps = Vec::new();
    for (k, &p) in points.iter().step_by(points.len().div_ceil(PROBES)).enumerate() {
        // Look near the points, so that a pond or the land between two fields does not count as a gap.
        let (sin, cos) = (2.399_963 * k as f64).sin_cos();
        let reach = tree.nearest(&Query::any(p, 100), &mut found).last().map_or(0.0, |entry| entry.0.sqrt());
        let place = p + Vec3::new(cos, sin, 0.0) * reach;
        if sides().all(|(a, b)| (b - a).cross(place - a).z >= 0.0) {
            gaps.push(tree.nearest(&Query::any(place, 1), &mut found)[0].0.sqrt());
        }
    }
    if gaps.is_empty() { 0.0 } else { stats::quantile(&mut gaps, 0.75) }
}

/// The direction of a point's pass and its step, if its two nearest points lie on either side and stand out.
fn pass_at(points: &[Vec3], p: Vec3, tree: &Tree, found: &mut Found) -> Option<(Vec3, f64)> {
    let &[_, first, second, third] = tree.nearest(&Query::any(p, 4), found) else { return None };
    let [a, b, c] = [first, second, third].map(|entry| (points[entry.1 as usize] - p).unit());
    let is_in_line = |other: Vec3| a.dot(other).abs() > 0.9;
    (is_in_line(b) && (is_in_line(c) || second.0 < 0.8 * third.0)).then_some((a, second.0.sqrt()))
}

impl<'a> Trial<'a> {
    pub fn new(samples: &'a Samples, tree: &Tree, lags: &[Lag], work: &Work) -> Result<Self> {
        let points = &samples.points;
        let values = &samples.values;
        let mut found = Found::default();
        let ids: Vec<usize> = (0..points.len()).step_by(points.len().div_ceil(PROBES)).collect();
        let passes: Vec<_> = ids.iter().map(|&id| pass_at(points, points[id], tree, &mut found)).collect();
        let mut steps: Vec<f64> = passes.iter().flatten().map(|pass| pass.1).collect();
        let is_log = 5 * steps.len() > 2 * ids.len() && points.len() > 50;
        let gap = if is_log { usual_gap(samples, tree).max(stats::median(&mut steps)) } else { 1e-6 };
        let mut probes = Neighborhoods::default();
        for (k, (&id, pass)) in ids.iter().zip(passes).enumerate() {
            work.stop.check()?;
            let p = points[id];
            let before = probes.ids.len();
            // Mostly the pass goes, at times only the way to a cell, and at times the passes beside it too.
            let (along, stretch) =
                pass.filter(|_| k % 4 > 0).map_or((Vec3::default(), 1.0), |pass| (pass.0, 8.0));
            let width = if k % 4 == 3 { 3.0 * gap } else { gap };
            let is_apart = |other: u32| {
                let step = points[other as usize] - p;
                (step - along * (step.dot(along) * (1.0 - 1.0 / stretch))).norm() > width
            };
            tree.spread(&Query::any(p, NEIGHBORS).keeping(is_apart), &mut found, &mut probes.ids);
            if probes.ids.len() == before {
                let others = Query::any(p, NEIGHBORS).keeping(|other| other as usize != id);
                tree.spread(&others, &mut found, &mut probes.ids);
            }
            probes.close(p);
        }
        let across = lags.iter().find(|lag| lag.distance > 5.0 * gap).or(lags.last()).filter(|_| is_log);
        Ok(Self {
            samples,
            data: Data::new(values, None),
            probes,
            observed: ids.iter().map(|&id| values[id]).collect(),
            floor: across.map(|lag| (1.3 * gap, 1.3 * gap * lag.semivariance / lag.distance)),
        })
    }

    fn estimates(&self, variogram: &Variogram) -> impl Iterator<Item = (Estimate, f64)> {
        let mut estimates = Vec::new();
        Systems { variogram, points: &self.samples.points }.estimate(
            &self.probes,
            &self.data,
            &mut estimates,
        );
        estimates.into_iter().zip(self.observed.iter().copied())
    }

    /// The variogram scaled so that its variances match its errors, and its loss: twice the mean negative
    /// log-likelihood of the errors, less a constant. Logs have outliers, so it is midway between the
    /// losses for Gaussian errors and for Laplace's.
    fn judge(&self, variogram: Variogram) -> (Variogram, f64) {
        let mut misses = Vec::new();
        let mut logs = Vec::new();
        for (estimate, observed) in self.estimates(&variogram) {
            let variance = estimate.variance.max(1e-12 * variogram.sill());
            misses.push((estimate.value - observed).abs() / variance.sqrt());
            logs.push(variance.ln());
        }
        let scale = (stats::variance(&misses) + stats::mean(&misses).powi(2)).clamp(1e-6, 1e6);
        (variogram.scaled(scale), stats::mean(&misses).max(1e-3).ln() + 0.5 * scale.ln() + stats::mean(&logs))
    }

    /// Raises a judged variogram to the floor, and its loss with it.
    fn floored(&self, (variogram, loss): (Variogram, f64)) -> (Variogram, f64) {
        let Some((gap, floor)) = self.floor else { return (variogram, loss) };
        let mut covariances = [gap, 2.0 * gap].map(|distance| (distance / variogram.range).powi(2));
        variogram.correlate(&mut covariances, variogram.psill);
        // The variance of the mean of two points, as an estimate of the place between them. Two whole
        // passes leave a fifth less.
        let promised = 0.8 * (1.5 * variogram.sill() - 2.0 * covariances[0] + 0.5 * covariances[1]);
        let scale = (floor / promised).clamp(1.0, 1e6);
        (variogram.scaled(scale), loss + scale.ln() + 1.0 / scale - 1.0)
    }

    /// By how much a loss must fall for that to be more than chance.
    pub fn margin(&self) -> f64 {
        0.01 + 3.0 / self.observed.len() as f64
    }

    /// Tunes the nugget, which the short lags of a log hide, and then the scale.
    pub fn refine(&self, start: Variogram) -> (Variogram, f64) {
        let with_nugget = |share: f64| {
            let mut variogram = start.clone();
            variogram.nugget = share * start.sill();
            variogram.psill = (1.0 - share) * start.sill();
            self.judge(variogram)
        };
        let shares = (0..14).map(|step| 1.0 / (1.0 + 3_f64.powi(step - 2)));
        let tuned = shares.map(with_nugget).min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are shares");
        let fitted = self.judge(start.clone());
        self.floored(if fitted.1 < tuned.1 + self.margin() { fitted } else { tuned })
    }

    /// Whether kriging does better than the mean. The trials on a log are too hard to tell that.
    pub fn shows_structure(&self, variogram: &Variogram) -> bool {
        let errors: Vec<f64> =
            self.estimates(variogram).map(|(e, observed)| (e.value - observed).powi(2)).collect();
        stats::mean(&errors) < 0.95 * stats::variance(&self.observed)
            || (self.floor.is_some() && variogram.psill > 0.2 * variogram.sill())
    }
}
