//! Brings surveys to one level. Machines carry their antennas at different heights, and datums differ.

use super::log::Log;
use crate::geometry::Vec3;
use crate::geostat::Variogram;
use crate::geostat::cholesky::Band;
use crate::geostat::search::{Found, Query, Tree};
use crate::work::Work;
use crate::{Error, Result, stats};

/// Surveys further apart than this many metres do not touch.
const APART: f64 = 50.0;
/// They overlap where they are within so many gaps, which is a little over half the way between passes.
const OVERLAP_GAPS: f64 = 1.6;
const LEAST_OVERLAP: usize = 5;
/// The step between them is measured at so many places, from so many stations of each.
const PLACES: usize = 400;
const NEIGHBORS: usize = 14;
/// Any slope up to about this is taken for the ground's, and no height as more exact than so many metres.
const ANY_SLOPE: f64 = 0.5;
const LEAST_NOISE: f64 = 0.01;
/// Between surveys that only abut, a step must be so many times its own uncertainty.
const SURE_STEP: f64 = 3.0;
/// How many of each unit make a metre.
const UNITS: [(&str, f64); 5] = [
    ("feet", 1.0 / 0.3048),
    ("decimetres", 10.0),
    ("inches", 1.0 / 0.0254),
    ("centimetres", 100.0),
    ("millimetres", 1000.0),
];
/// Relief shows a unit if it is at least so many metres, is correlated so well, and has the unit's ratio within this share.
const LEAST_RELIEF: f64 = 0.2;
const SAME_SHAPE: f64 = 0.9;
const RELIEF_TOLERANCE: f64 = 0.15;
/// Levels show one if they are further apart than any two datums, and have its ratio within this share.
const DATUM_METRES: f64 = 120.0;
const LEVEL_TOLERANCE: f64 = 0.03;

/// A station of a survey, in the space of a reference, and the nearest station of that.
struct Contact {
    own: usize,
    other: usize,
    metres: f64,
}

/// By how much a survey lies above a reference.
struct Step {
    shift: f64,
    spread: f64,
    /// Of one place's step, if the two surveys differed in nothing else.
    deviation: f64,
    is_overlap: bool,
}

/// Refuses two surveys whose heights at the same places differ by the factor between two units.
fn check_units(log: &Log, reference: &Log, contacts: &[Contact]) -> Result<()> {
    let own: Vec<f64> = contacts.iter().map(|contact| log.samples.values[contact.own]).collect();
    let other: Vec<f64> = contacts.iter().map(|contact| reference.samples.values[contact.other]).collect();
    let levels = [stats::mean(&own), stats::mean(&other)];
    let reliefs = [stats::variance(&own).sqrt(), stats::variance(&other).sqrt()];
    let products = own.iter().zip(&other).map(|(a, b)| (a - levels[0]) * (b - levels[1]));
    let correlation = products.sum::<f64>() / (own.len() as f64 * reliefs[0] * reliefs[1]);
    let numbers = [log.number, reference.number];
    for ((unit, factor), [odd, metric]) in UNITS.into_iter().flat_map(|unit| [(unit, [0, 1]), (unit, [1, 0])])
    {
        let is_near =
            |of: [f64; 2], tolerance: f64| (of[odd] / (factor * of[metric]) - 1.0).abs() < tolerance;
        let by_relief = own.len() >= 2 * LEAST_OVERLAP
            && reliefs[metric] > LEAST_RELIEF
            && correlation > SAME_SHAPE
            && is_near(reliefs, RELIEF_TOLERANCE);
        if by_relief || ((levels[0] - levels[1]).abs() > DATUM_METRES && is_near(levels, LEVEL_TOLERANCE)) {
            return Err(Error::invalid(
                format!(
                    "the heights of survey {} seem to be in {unit}: they are {factor:.2} times those of survey {}",
                    numbers[odd], numbers[metric]
                ),
                format!("Heights must be metres. Use ST_Scale(track, 1, 1, {:.4}).", 1.0 / factor),
            ));
        }
    }
    Ok(())
}

/// The step between the `own` stations and the `others` around a place, and its deviation: by generalized least
/// squares, with the ground's slope and shape unknown. Each station is its offset from the place and its height.
fn local_step(own: &[(Vec3, f64)], others: &[(Vec3, f64)], variogram: &Variogram) -> Option<[f64; 2]> {
    let all = [own, others].concat();
    let covariance = |a: usize, b: usize| {
        let shared = variogram.sill() - variogram.semivariance((all[a].0 - all[b].0).norm());
        let noise = if a == b { variogram.nugget + LEAST_NOISE * LEAST_NOISE } else { 0.0 };
        shared + noise + ANY_SLOPE * ANY_SLOPE * all[a].0.dot(all[b].0)
    };
    let factor = Band::dense(all.len(), covariance).factor()?;
    let whiten = |value: &dyn Fn(usize) -> f64| {
        let mut column: Vec<f64> = (0..all.len()).map(value).collect();
        factor.whiten(&mut column);
        column
    };
    let heights = whiten(&|at| all[at].1 - others[0].1);
    let design = [whiten(&|_| 1.0), whiten(&|at| f64::from(at < own.len()))];
    let normal = Band::dense(2, |row, column| stats::dot(&design[row], &design[column])).factor()?;
    let mut coefficients = design.map(|column| stats::dot(&column, &heights));
    let mut of_step = [0.0, 1.0];
    normal.solve(&mut coefficients);
    normal.solve(&mut of_step);
    Some([coefficients[1], of_step[1].sqrt()])
}

fn measure(log: &Log, reference: &Log, variogram: &Variogram, work: &Work) -> Result<Option<Step>> {
    let points: Vec<Vec3> = log.samples.places().map(|p| reference.samples.tangent.project(p)).collect();
    let other_tree = Tree::new(reference.samples.points.iter().copied(), work.stop)?;
    let mut found = Found::default();
    let mut contacts = Vec::new();
    for (own, &p) in points.iter().enumerate() {
        work.stop.check_at(own)?;
        let nearest = other_tree.nearest(&Query { max_distance: APART, ..Query::any(p, 1) }, &mut found);
        contacts.extend(nearest.iter().map(|entry| Contact {
            own,
            other: entry.1 as usize,
            metres: entry.0.sqrt(),
        }));
    }
    let Some(closest) = contacts.iter().map(|contact| contact.metres).reduce(f64::min) else {
        return Ok(None);
    };
    let overlap = OVERLAP_GAPS * log.gap.max(reference.gap);
    let is_overlap = contacts.iter().filter(|contact| contact.metres <= overlap).count() >= LEAST_OVERLAP;
    contacts.retain(|contact| contact.metres <= overlap + if is_overlap { 0.0 } else { closest });
    check_units(log, reference, &contacts)?;

    let own_tree = Tree::new(points.iter().copied(), work.stop)?;
    let mut steps: Vec<[f64; 2]> = Vec::new();
    for contact in contacts.iter().step_by(contacts.len().div_ceil(PLACES)) {
        work.stop.check()?;
        let place = (points[contact.own] + reference.samples.points[contact.other]) * 0.5;
        let mut around = |tree: &Tree, points: &[Vec3], heights: &[f64]| -> Vec<(Vec3, f64)> {
            let near = tree.nearest(&Query::any(place, NEIGHBORS), &mut found).iter();
            near.map(|entry| (points[entry.1 as usize] - place, heights[entry.1 as usize])).collect()
        };
        let own = around(&own_tree, &points, &log.samples.values);
        let others = around(&other_tree, &reference.samples.points, &reference.samples.values);
        steps.extend(local_step(&own, &others, variogram));
    }
    let Some(deviation) = stats::median_of(steps.iter().map(|step| step[1])) else { return Ok(None) };
    let (shift, spread) = stats::median_and_spread(&mut steps.iter().map(|step| step[0]).collect::<Vec<_>>());
    Ok(Some(Step { shift, spread, deviation, is_overlap }))
}

/// Two surveys differ from place to place by more than either one knows. If that were left out of their
/// variances, each would win along its own track, and the DEM would have stripes.
fn share_disagreement(logs: [&mut Log; 2], variance: f64, ground: &Variogram) {
    let usual = logs.each_ref().map(|log| log.usual_variance(ground) + LEAST_NOISE * LEAST_NOISE);
    for (log, own) in logs.into_iter().zip(usual) {
        log.level_variance = log.level_variance.max(variance * own / (usual[0] + usual[1]));
    }
}

/// Levels a survey to the first of `done` that it overlaps, or else abuts. Returns what was done, for a message.
fn level_one(log: &mut Log, done: &mut [Log], ground: &Variogram, work: &Work) -> Result<Option<String>> {
    let mut best = None;
    for reference in done {
        let Some(step) = measure(log, reference, ground, work)? else { continue };
        if step.is_overlap {
            best = Some((step, reference));
            break;
        }
        best = best.or(Some((step, reference)));
    }
    let Some((Step { shift, spread, deviation, is_overlap }, reference)) = best else { return Ok(None) };
    if log.variogram.is_none() {
        log.level_variance = spread * spread;
    } else if is_overlap {
        share_disagreement([log, reference], spread * spread, ground);
    }
    if !is_overlap && shift.abs() < SURE_STEP * deviation.max(spread) {
        return Ok(Some(
            "only abuts the others, with no step beyond the slope, so it keeps its level".to_owned(),
        ));
    }
    log.samples.values.iter_mut().for_each(|value| *value -= shift);
    Ok(Some(format!("has an offset of {shift:.3} m to the first (spread {spread:.3} m), which is removed")))
}

/// Levels all to the first, through others where they do not touch it, and reports on each.
pub fn level(mut waiting: Vec<Log>, ground: &Variogram, work: &Work) -> Result<Vec<Log>> {
    let mut done: Vec<Log> = Vec::new();
    // Each waiting survey touches none of the first so many that are done.
    let mut tried = vec![0; waiting.len()];
    while !waiting.is_empty() {
        let mut next = None;
        for (at, (log, tried)) in waiting.iter_mut().zip(&mut tried).enumerate() {
            next = level_one(log, &mut done[*tried..], ground, work)?.map(|what| (at, what));
            *tried = done.len();
            if next.is_some() {
                break;
            }
        }
        let alone = if done.is_empty() {
            "is the reference"
        } else {
            "overlaps no earlier survey, so it keeps its level"
        };
        let (at, what) = next.unwrap_or((0, alone.to_owned()));
        tried.remove(at);
        let log = waiting.remove(at);
        work.host.notice(&format!("survey {} {what}; {}", log.number, log.report), "");
        done.push(log);
    }
    done.sort_by_key(|log| log.number);
    Ok(done)
}
