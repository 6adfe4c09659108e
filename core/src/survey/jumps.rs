//! Finds where a receiver lost its fix, from the track alone.
//!
//! Each step is compared with the median of the steps around it. That follows any slope. A turn or a gap
//! between passes changes the step on the ground too, and may change its height by as much as the field's
//! steep slopes allow. What is left over is a jump. Bad points lie in a burst of jumps, or between a jump
//! and the one that undoes it. A lone jump, such as a terrace or a new base station, alters nothing.

use std::ops::Range;

use crate::geometry::Vec3;
use crate::work::Work;
use crate::{Result, stats};

/// No change of height under this many metres is a jump.
const LEAST_JUMP: f64 = 0.25;
/// Jumps with fewer points than this between them are one burst.
const BURST_GAP: usize = 12;
/// A loss of the fix lasts for at most this many points.
const LONGEST: usize = 600;
/// About how long the median of nine steps takes.
const MEDIAN_NANOS: f64 = 300.0;
/// A shorter step, in metres, shows no slope.
const LEAST_STEP: f64 = 0.2;
/// The ground may be this much steeper than that quantile of the slopes along the track.
const SLOPE_MARGIN: f64 = 0.02;
const STEEP_QUANTILE: f64 = 0.95;
/// A position this many steps off the track, and at least this far, is a receiver fault.
const POSITION_JUMP_STEPS: f64 = 30.0;
const MIN_POSITION_JUMP_METRES: f64 = 200.0;
/// Some receivers log whole metres, and none larger steps.
const LARGEST_QUANTUM: f64 = 1.01;
/// A jump is so many times the median wobble, and more than two quanta. So the real logs have none.
const JUMP_WOBBLES: f64 = 7.0;
const JUMP_QUANTA: f64 = 2.1;
/// This share of a jump is a lesser one.
const LESSER_JUMP: f64 = 0.4;

/// Steps in a row, from the first jump to the last, and how much higher the track is after them.
struct Burst {
    steps: Range<usize>,
    rise: f64,
}

/// Whether each point is bad. `points` are in metres, with the height as z.
pub fn find_bad_points(points: &[Vec3], work: &Work) -> Result<Vec<bool>> {
    let mut bad = vec![false; points.len()];
    if points.len() < BURST_GAP {
        return Ok(bad);
    }
    let steps: Vec<Vec3> = points.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let usual = work.map_chunks(steps.len(), MEDIAN_NANOS, |range| {
        Ok(range.map(|i| median_step(&steps[i.saturating_sub(4)..steps.len().min(i + 5)])).collect())
    })?;
    let flat = |p: Vec3| p.x.hypot(p.y);
    let mut slopes: Vec<f64> =
        usual.iter().filter(|&&s| flat(s) > LEAST_STEP).map(|&s| s.z.abs() / flat(s)).collect();
    let steep =
        SLOPE_MARGIN + if slopes.is_empty() { 0.0 } else { stats::quantile(&mut slopes, STEEP_QUANTILE) };
    let far = (POSITION_JUMP_STEPS
        * stats::median(&mut steps.iter().map(|&step| flat(step)).collect::<Vec<_>>()))
    .max(MIN_POSITION_JUMP_METRES);
    // Receivers without RTK are noisy throughout, and some log whole metres.
    let mut wobble: Vec<f64> = steps.windows(2).map(|pair| (pair[1].z - pair[0].z).abs()).collect();
    let quantum = steps.iter().map(|step| step.z.abs()).filter(|&rise| rise > 0.0).fold(f64::MAX, f64::min);
    let is_quantized =
        4 * steps.iter().filter(|step| step.z == 0.0).count() > steps.len() && quantum < LARGEST_QUANTUM;
    let limit = (JUMP_WOBBLES * stats::median(&mut wobble)).max(LEAST_JUMP).max(
        if is_quantized && steps.iter().filter(|step| step.z != 0.0).count() > BURST_GAP {
            JUMP_QUANTA * quantum
        } else {
            0.0
        },
    );
    let strength = |i: usize| {
        let off = steps[i] - usual[i];
        if flat(off) > far { f64::INFINITY } else { off.z.abs() / (limit + steep * flat(off)) }
    };

    // Lesser jumps count where they keep company with a full one.
    let lesser: Vec<usize> = (0..steps.len()).filter(|&i| strength(i) > LESSER_JUMP).collect();
    let mut bursts = Vec::new();
    for jumps in
        lesser.chunk_by(|a, b| b - a < BURST_GAP).filter(|jumps| jumps.iter().any(|&i| strength(i) > 1.0))
    {
        work.stop.check()?;
        let span = jumps[0]..jumps[jumps.len() - 1] + 1;
        // The ground's own rise is that of the ordinary steps on both sides.
        let ordinary = |range: Range<usize>| (!range.is_empty()).then(|| median_step(&steps[range]).z);
        let before = ordinary(span.start.saturating_sub(5)..span.start);
        let after = ordinary(span.end..steps.len().min(span.end + 5));
        let ground =
            0.5 * (before.or(after).unwrap_or(0.0) + after.or(before).unwrap_or(0.0)) * span.len() as f64;
        let from = points[span.start];
        let to = points[span.end];
        let off_line =
            |i: usize| points[i] - from - (to - from) * ((i - span.start) as f64 / span.len() as f64);
        // A short bank is steep, but no detour. Nor are a few points between two gaps, unless they are very few.
        let is_detour =
            |off: Vec3| off.z.abs() > limit + steep * flat(off) || (flat(off) > far && span.len() <= 3);
        if span.clone().map(off_line).any(is_detour) {
            bad[span.start + 1..span.end].fill(true);
        }
        let rise = to.z - from.z - ground;
        let gap = flat(to - from - usual[span.start] * span.len() as f64);
        if rise.abs() > limit + steep * gap {
            bursts.push(Burst { rise, steps: span });
        }
    }
    mark_excursions(&bursts, &mut bad);
    // A track that is rough throughout has no good part to judge by.
    if 2 * bad.iter().filter(|&&bad| bad).count() > bad.len() {
        bad.fill(false);
    }
    Ok(bad)
}

fn median_step(steps: &[Vec3]) -> Vec3 {
    let median = |axis: fn(&Vec3) -> f64| {
        stats::median(&mut steps.iter().map(axis).collect::<arrayvec::ArrayVec<_, 9>>())
    };
    Vec3::new(median(|p| p.x), median(|p| p.y), median(|p| p.z))
}

/// Pairs each burst with a neighbour that undoes it, the nearest pairs first, since the good stretch between
/// two excursions also starts with one jump and ends with its opposite.
fn mark_excursions(bursts: &[Burst], bad: &mut [bool]) {
    let between = |k: usize| bursts[k].steps.start + 1..bursts[k + 1].steps.end;
    let undoes = |a: f64, b: f64| (a + b).abs() < 0.5 * a.abs().max(b.abs());
    let mut pairs: Vec<usize> = (1..bursts.len()).map(|k| k - 1).collect();
    pairs.retain(|&k| {
        undoes(bursts[k].rise, bursts[k + 1].rise) && between(k).len() <= LONGEST.min(bad.len() / 3)
    });
    pairs.sort_by_key(|&k| between(k).len());
    let mut paired = vec![false; bursts.len()];
    for k in pairs {
        if !paired[k] && !paired[k + 1] {
            paired[k..k + 2].fill(true);
            bad[between(k)].fill(true);
        }
    }
    // A track may also start or end without its fix.
    let len = bad.len();
    let brief = (bad.len() / 20).min(3 * BURST_GAP);
    for (burst, _) in bursts.iter().zip(paired).filter(|pair| !pair.1) {
        if burst.steps.start < brief {
            bad[..burst.steps.end].fill(true);
        } else if len - burst.steps.end <= brief {
            bad[burst.steps.start + 1..].fill(true);
        }
    }
}
