//! From several GPS logs to one DEM: clean, level, krige and fuse.

use super::Fusion;
use super::clean::{good_samples, mark};
use super::delay::remove_delay;
use crate::geometry::{Shape, Vec3};
use crate::geostat::krige::{Kriger, fill};
use crate::geostat::samples::cells_to_fill;
use crate::geostat::search::{Found, Query};
use crate::geostat::{Estimate, Kriging, Samples};
use crate::grid::Level;
use crate::walk::Batch;
use crate::work::Work;
use crate::{Result, stats};

/// Surveys further apart than this many metres do not overlap.
const APART: f64 = 50.0;

/// By how much `survey` lies above `reference`, and the spread of that, where their tracks are closest.
fn offset(survey: &Samples, reference: &Samples, work: &Work) -> Result<Option<(f64, f64)>> {
    let kriger = Kriger::of_ground(reference, work)?;
    let mut found = Found::default();
    let mut near: Vec<(f64, Vec3, f64)> = Vec::new();
    for (place, &value) in survey.places().zip(&survey.values).step_by(survey.values.len().div_ceil(20_000)) {
        let query = Query { max_distance: APART, ..Query::any(reference.tangent.project(place), 1) };
        near.extend(kriger.tree.nearest(&query, &mut found).first().map(|entry| (entry.0, query.at, value)));
    }
    near.sort_by(|a, b| a.0.total_cmp(&b.0));
    near.truncate((near.len() / 4).max(30));
    let mut estimates = Vec::new();
    kriger.estimate(near.iter().map(|entry| (entry.1, None)), &mut estimates);
    let mut differences: Vec<f64> =
        near.iter().zip(estimates).map(|(own, other)| own.2 - other.value).collect();
    Ok((!differences.is_empty()).then(|| stats::median_and_spread(&mut differences)))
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
    work.check_memory(400.0 * tracks.iter().flatten().map(|track| track.vertices.len() as f64).sum::<f64>())?;
    let mut surveys: Vec<Samples> = Vec::new();
    for (number, track) in (1..).zip(tracks) {
        let Some(track) = track.as_ref().filter(|track| !track.is_empty()) else { continue };
        let mut fixes = mark(track, None, work)?;
        fixes.retain(|fix| !fix.corrected);
        if let Some(delay) = remove_delay(&mut fixes, work)? {
            let way = format!("{:.1} m {}", delay.abs(), if delay > 0.0 { "ahead of" } else { "behind" });
            work.host.notice(
                &format!("the heights of survey {number} belong {way} their positions, and are moved there"),
                "",
            );
        }
        let mut samples = good_samples(&fixes, work)?;
        let mut levelled = if surveys.is_empty() {
            "is the reference".to_owned()
        } else {
            "overlaps no earlier survey, so it keeps its level".to_owned()
        };
        // A survey that misses the first is levelled to another, which is level with the first by now.
        for reference in &surveys {
            if let Some((shift, spread)) = offset(&samples, reference, work)? {
                samples.values.iter_mut().for_each(|value| *value -= shift);
                levelled = format!(
                    "has an offset of {shift:.3} m to the first (spread {spread:.3} m), which is removed"
                );
                break;
            }
        }
        let bad = track.vertices.len() - fixes.len();
        work.host.notice(
            &format!(
                "survey {number} {levelled}; left out {bad} of {} points as jumps or strays",
                track.vertices.len()
            ),
            "",
        );
        surveys.push(samples);
    }
    let all: Vec<&Samples> = surveys.iter().collect();
    if all.is_empty() {
        return Ok(());
    }
    let selection = cells_to_fill(level, region, &all, work)?;
    work.check_cells(selection.estimate, level)?;
    let krigers: Result<Vec<Kriger>> =
        all.iter().map(|samples| Kriger::new(samples, &Kriging::default(), work)).collect();
    fill(&selection, &krigers?, &|a, b| fusion.join(a, b), work, emit)
}
