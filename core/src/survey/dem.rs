//! From several GPS logs to one DEM: clean, level, krige and fuse.

use super::Fusion;
use super::clean::BYTES_PER_POINT;
use super::level::level as level_all;
use super::log::{Log, Readings};
use crate::geometry::{Cap, Points, Shape, Vec3};
use crate::geostat::fill::{Estimator, fill};
use crate::geostat::krige::Kriger;
use crate::geostat::samples::cells_to_fill;
use crate::geostat::search::Found;
use crate::geostat::solve::{Data, Systems};
use crate::geostat::{Estimate, Kriging, Samples, Variogram};
use crate::grid::Level;
use crate::walk::Batch;
use crate::work::Work;
use crate::{Error, Result, stats};

/// They reach the second pass on either side.
const NEIGHBORS: i32 = 32;
/// A survey has its full weight within so many gaps of its track, which is half way to the next pass.
const REACH_GAPS: f64 = 1.5;
/// From so many gaps off its track to twice that, a survey ceases to carry its slopes and curves on.
const EXTRAPOLATION_GAPS: f64 = 2.5;
/// Fewer readings cannot be told from their own offset.
const LEAST_READINGS: usize = 10;
/// The equations of a point's drift.
const DRIFT_BYTES_PER_POINT: f64 = 600.0;

struct Survey<'a> {
    log: &'a Log,
    kriger: Kriger<'a>,
}

/// Kriges each survey near its own track, and fuses the estimates in turn.
struct Fused<'a> {
    surveys: Vec<Survey<'a>>,
    fusion: Fusion,
}

/// Falls smoothly from 1 within `reach` to 0 at twice that.
fn fade(metres: f64, reach: f64) -> f64 {
    let left = (2.0 - metres / reach).clamp(0.0, 1.0);
    left * left * (3.0 - 2.0 * left)
}

impl Survey<'_> {
    /// It fades beyond its reach. Where no survey is near, the nearest reaches.
    fn weight(&self, metres: f64, nearest: f64) -> f64 {
        fade(metres, (REACH_GAPS * self.log.gap).max(nearest))
    }

    /// At points of its own space, each with the metres to its track.
    fn estimate(&self, targets: &[(Vec3, f64)]) -> Vec<Estimate> {
        let mut estimates = Vec::new();
        self.kriger.estimate(targets.iter().map(|target| (target.0, None)), &mut estimates);
        let reach = EXTRAPOLATION_GAPS * self.log.gap;
        let far: Vec<usize> = (0..targets.len()).filter(|&at| targets[at].1 > reach).collect();
        let all = self.kriger.neighborhoods(far.iter().map(|&at| (targets[at].0, None)));
        let Samples { points, values, .. } = &self.log.samples;
        let mut level = Vec::new();
        Systems::new(&Variogram::of_ground(), points).estimate(&all, &Data::new(values, None), &mut level);
        for (at, level) in far.into_iter().zip(level) {
            estimates[at].value =
                level.value + fade(targets[at].1, reach) * (estimates[at].value - level.value);
        }
        estimates
    }
}

impl Estimator for Fused<'_> {
    fn nanos(&self) -> f64 {
        self.surveys.iter().map(|survey| survey.kriger.nanos()).sum()
    }

    fn may_reach(&self, _: Cap) -> bool {
        true
    }

    fn estimate_places(&self, places: &Points, out: &mut Vec<Estimate>) -> usize {
        let mut found = Found::default();
        let mut locate = |survey: &Survey| -> Vec<(Vec3, f64)> {
            let points = places.iter().map(|p| survey.log.samples.tangent.project(p));
            points.map(|p| (p, survey.kriger.tree.distance(p, &mut found))).collect()
        };
        let located: Vec<_> = self.surveys.iter().map(&mut locate).collect();
        let nearest: Vec<f64> =
            (0..places.len()).map(|at| stats::min_max(located.iter().map(|own| own[at].1)).0).collect();
        let mut fused: Vec<Option<Estimate>> = vec![None; places.len()];
        for (survey, own) in self.surveys.iter().zip(&located) {
            let weighted = (0..places.len()).map(|at| (at, survey.weight(own[at].1, nearest[at])));
            let near: Vec<(usize, f64)> = weighted.filter(|entry| entry.1 > 0.0).collect();
            let estimates = survey.estimate(&near.iter().map(|entry| own[entry.0]).collect::<Vec<_>>());
            for ((at, weight), mut next) in near.into_iter().zip(estimates) {
                next.variance = (next.variance + survey.log.level_variance) / weight;
                fused[at] = Some(fused[at].map_or(next, |before| self.fusion.join(before, next)));
            }
        }
        out.extend(fused.into_iter().map(|estimate| estimate.expect("the nearest survey counts").finished()));
        0
    }
}

/// The logs that say something of the ground. Tiny and level ones count only if there are no others.
fn usable_logs(tracks: &[Option<Shape>], work: &Work) -> Result<Vec<Log>> {
    let mut all = Vec::new();
    for (number, track) in (1..).zip(tracks) {
        let Some(track) = track.as_ref().filter(|track| !track.is_empty()) else { continue };
        let readings = Readings::new(number, track, work)?;
        let (lowest, highest) = stats::min_max(readings.heights(track)?);
        let flaw = match readings.len() {
            ..LEAST_READINGS => Some("too few points are left of it"),
            _ if lowest == highest => Some("all its heights are equal, as if frozen"),
            _ => None,
        };
        all.push((readings, track, flaw));
    }
    let has_good = all.iter().any(|entry| entry.2.is_none());
    let mut logs = Vec::new();
    let mut reports = Vec::new();
    for (readings, track, flaw) in all {
        if let Some(flaw) = flaw.filter(|_| has_good || readings.len() == 0) {
            reports
                .push(format!("survey {} is left out, since {flaw}; {}", readings.number, readings.report));
        } else {
            logs.push(Log::new(readings, track, work)?);
        }
    }
    if logs.is_empty() && !reports.is_empty() {
        return Err(Error::invalid(
            reports.swap_remove(0),
            "A DEM needs the heights that a moving machine has logged.",
        ));
    }
    reports.iter().for_each(|report| work.host.notice(report, ""));
    Ok(logs)
}

/// Streams the fused estimates in cell order. Points without a fix are left out, and not corrected, since
/// heights made from the other points would only make the variances too small.
pub fn survey_dem(
    tracks: &[Option<Shape>],
    level: Level,
    region: Option<&Shape>,
    fusion: Fusion,
    work: &Work,
    emit: impl FnMut(&Batch<Estimate>) -> Result<()>,
) -> Result<()> {
    let counts = || tracks.iter().flatten().map(|track| track.vertices.len() as f64);
    work.check_memory(
        BYTES_PER_POINT * counts().sum::<f64>() + DRIFT_BYTES_PER_POINT * counts().fold(0.0, f64::max),
    )?;
    let logs = usable_logs(tracks, work)?;
    let Some(largest) = logs.iter().max_by_key(|log| log.samples.points.len()) else { return Ok(()) };
    // All surveys are of one ground, so the small ones take the variogram of the largest.
    let ground = largest.variogram.clone().map_or_else(|| largest.fit(work), Ok)?;
    let logs = level_all(logs, &ground, work)?;
    let all: Vec<&Samples> = logs.iter().map(|log| &log.samples).collect();
    let selection = cells_to_fill(level, region, &all, work)?;
    work.check_cells(selection.estimate, level)?;
    let mut surveys = Vec::new();
    for log in &logs {
        let variogram = Some(log.variogram.as_ref().unwrap_or(&ground).clone());
        let options = Kriging { variogram, neighbors: NEIGHBORS, ..Kriging::default() };
        surveys.push(Survey { log, kriger: Kriger::new(&log.samples, &options, work)? });
    }
    fill(&selection, &Fused { surveys, fusion }, work, emit).map(|_| ())
}
