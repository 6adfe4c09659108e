//! How long grain takes from the header to the sensor.
//!
//! A delay shifts passes in opposite directions against each other. So it is the shift at which their neighbouring
//! readings agree best.

use std::ops::Range;

use super::log::{HarvestOptions, Log};
use crate::geostat::search::{Found, Query, Tree};
use crate::work::Work;
use crate::{Result, stats};

/// The seconds that are tried.
const SHIFTS: std::ops::RangeInclusive<i32> = -10..=35;
/// So many readings look for a partner within so many swaths, and at least so many must find one.
const PROBES: usize = 4000;
const PARTNER_SWATHS: f64 = 1.6;
const LEAST_PAIRS: usize = 60;
/// The cosine of 154 degrees.
const OPPOSITE: f64 = -0.9;
/// A reading at under this share of the usual speed has no partner.
const SLOW: f64 = 0.5;
/// Yields are cut off at so many deviations from their median, so that spikes decide nothing.
const CUT_OFF: f64 = 3.0;
/// A correlation must be so many times the inverse root of the pairs, which are not independent.
const BEYOND_CHANCE: f64 = 5.0;
/// The peak is the middle of the shifts within this share of its height above the least correlation.
const PEAK_DEPTH: f64 = 0.06;
/// About how long a pair takes at one shift.
const PAIR_NANOS: f64 = 150.0;

/// All are NaN if passes in opposite directions show no delay.
#[derive(Clone, Copy)]
pub struct Delay {
    /// Seconds.
    pub delay: f64,
    /// The correlation of neighbouring passes as logged.
    pub before: f64,
    /// The same with the delay removed.
    pub after: f64,
}

const UNKNOWN: Delay = Delay { delay: f64::NAN, before: f64::NAN, after: f64::NAN };

fn pairs(log: &Log, range: Range<usize>, work: &Work) -> Result<Vec<[usize; 2]>> {
    let least = SLOW * log.usual_speed(range.clone());
    let moving: Vec<usize> = range.filter(|&at| log.entries[at].speed > least).collect();
    let tree = Tree::new(moving.iter().map(|&at| log.entries[at].point), work.stop)?;
    let mut found = Found::default();
    let mut pairs = Vec::new();
    for &at in moving.iter().step_by(moving.len().div_ceil(PROBES).max(1)) {
        work.stop.check()?;
        let own = &log.entries[at];
        let query = Query { max_distance: PARTNER_SWATHS * log.swath, ..Query::any(own.point, 1) }
            .keeping(|other: u32| log.entries[moving[other as usize]].heading.dot(own.heading) < OPPOSITE);
        pairs.extend(tree.nearest(&query, &mut found).iter().map(|hit| [at, moving[hit.1 as usize]]));
    }
    Ok(pairs)
}

/// Of the pairs whose two readings have grain at this shift.
fn correlation(log: &Log, pairs: &[[usize; 2]], delay: f64, limits: [f64; 2]) -> f64 {
    let value = |at: usize| {
        let (flow, is_logged) = log.flow_after(at, delay);
        (is_logged && flow > 0.0).then(|| (flow / log.entries[at].speed).clamp(limits[0], limits[1]))
    };
    let (a, b): (Vec<f64>, Vec<f64>) = pairs.iter().filter_map(|&[a, b]| value(a).zip(value(b))).unzip();
    if a.len() < LEAST_PAIRS.max(pairs.len() / 4) {
        return f64::NAN;
    }
    let means = [stats::mean(&a), stats::mean(&b)];
    let product: f64 = a.iter().zip(&b).map(|(a, b)| (a - means[0]) * (b - means[1])).sum();
    product / (a.len() as f64 * (stats::variance(&a) * stats::variance(&b)).sqrt())
}

/// From the readings of a range.
pub fn estimate(log: &Log, range: Range<usize>, work: &Work) -> Result<Delay> {
    let pairs = pairs(log, range, work)?;
    let yields = pairs.iter().map(|pair| &log.entries[pair[0]]).map(|entry| entry.flow / entry.speed);
    let mut yields: Vec<f64> = yields.filter(|&value| value > 0.0).collect();
    if yields.len() < LEAST_PAIRS {
        return Ok(UNKNOWN);
    }
    let (median, spread) = stats::median_and_spread(&mut yields);
    let limits = [median - CUT_OFF * spread, median + CUT_OFF * spread];
    let shifts: Vec<f64> = SHIFTS.map(f64::from).collect();
    let scores = work.map_chunks(shifts.len(), PAIR_NANOS * pairs.len() as f64, |range| {
        Ok(shifts[range].iter().map(|&shift| correlation(log, &pairs, shift, limits)).collect())
    })?;
    let (least, after) = stats::min_max(scores.iter().copied());
    let before = correlation(log, &pairs, 0.0, limits);
    let peak = scores.iter().position(|&score| score == after);
    let Some(peak) = peak.filter(|_| after > BEYOND_CHANCE / (pairs.len() as f64).sqrt() && after > least)
    else {
        return Ok(Delay { before, ..UNKNOWN });
    };
    let height = |at: usize| scores[at] - (after - PEAK_DEPTH * (after - least));
    let is_on_peak = |&at: &usize| height(at) > 0.0;
    let top = (0..peak).rev().take_while(is_on_peak).chain((peak..scores.len()).take_while(is_on_peak));
    let delay = top.clone().map(|at| height(at) * shifts[at]).sum::<f64>() / top.map(height).sum::<f64>();
    Ok(Delay { delay: (10.0 * delay).round() / 10.0 + 0.0, before, after })
}

fn explain_unknown(fate: &str, work: &Work) {
    work.host.notice(
        &format!("passes in opposite directions show no delay{fate}"),
        "If you know the delay, pass it. It is mostly 8 to 15 s, or 0 if the export has corrected it.",
    );
}

/// The delay of each session, with a NOTICE. One that shows none takes the median of the others.
pub fn of_sessions(log: &Log, work: &Work) -> Result<Vec<f64>> {
    let own = log.sessions.iter().map(|session| Ok(estimate(log, session.clone(), work)?.delay));
    let own = own.collect::<Result<Vec<f64>>>()?;
    let mut known: Vec<f64> = own.iter().copied().filter(|delay| !delay.is_nan()).collect();
    if known.is_empty() && own.len() > 1 {
        known.extend(Some(estimate(log, 0..log.entries.len(), work)?.delay).filter(|delay| !delay.is_nan()));
    }
    if known.is_empty() {
        explain_unknown(", so none is removed", work);
    } else {
        let listed: Vec<String> = known.iter().map(|delay| format!("{delay} s")).collect();
        let whose = if known.len() > 1 { ", one for each machine or day" } else { "" };
        work.host.notice(&format!("removed a flow delay of {}{whose}", listed.join(", ")), "");
    }
    let usual = stats::median_of(known).unwrap_or(0.0);
    Ok(own.into_iter().map(|delay| if delay.is_nan() { usual } else { delay }).collect())
}

/// Of a whole log. `None` if it is empty.
pub fn flow_delay(options: &HarvestOptions, work: &Work) -> Result<Option<Delay>> {
    let Some(log) = Log::new(options, work)? else { return Ok(None) };
    let found = estimate(&log, 0..log.entries.len(), work)?;
    if found.delay.is_nan() {
        explain_unknown("", work);
    } else if log.sessions.len() > 1 {
        let message = format!(
            "the log has {} machines or days, and this delay is that of all together",
            log.sessions.len()
        );
        work.host.notice(&message, "dggs_clean_yield finds one for each.");
    }
    Ok(Some(found))
}
