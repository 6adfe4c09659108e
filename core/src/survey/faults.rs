//! Readings that are no heights of the ground: codes for "no data", a frozen height, and a parked machine.

use std::ops::Range;

use crate::geometry::Vec3;
use crate::geostat::Variogram;
use crate::geostat::screen::no_data_test;
use crate::geostat::search::{Found, Query, Tree};
use crate::geostat::solve::{Data, Neighborhoods, Systems};
use crate::work::Work;
use crate::{Result, stats};

/// No ground is so many metres from every other height of its log, and so many times the usual difference.
const LONELY_METRES: f64 = 5.0;
const LONELY_STEPS: f64 = 20.0;
/// Zeros are no heights if the track reaches them by a greater step, in metres and in usual differences.
const ZERO_JUMP_METRES: f64 = 0.3;
const ZERO_JUMP_STEPS: f64 = 2.5;
/// A machine is parked if it logs at least so many points within so many metres, and so many times as many as
/// when it drives.
const LEAST_PARKED: usize = 10;
const PARKED_METRES: f64 = 1.5;
const PARKED_FACTOR: f64 = 6.0;
/// A height may be frozen if it lasts for so many points, and so many times as long as most.
const LEAST_FROZEN: usize = 8;
const FROZEN_FACTOR: f64 = 4.0;
/// It is, if the ground beside it varies by more than so many metres, and by more than so many times the least
/// difference between heights. So many of its points are looked at.
const FROZEN_METRES: f64 = 0.03;
const FROZEN_QUANTA: f64 = 1.0;
const FROZEN_PROBES: usize = 12;

/// Why a reading is left out.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Fault {
    Stray,
    NoData,
    Frozen,
    Parked,
    Jump,
}

impl Fault {
    /// With the words that follow a count of them.
    pub const ALL: [(Self, &str); 5] = [
        (Self::Stray, "strays"),
        (Self::NoData, "zeros or codes for no data"),
        (Self::Frozen, "frozen heights"),
        (Self::Parked, "of a parked machine"),
        (Self::Jump, "jumps"),
    ];
}

/// The stretches of equal values.
fn runs(heights: &[f64]) -> Vec<Range<usize>> {
    let mut end = 0;
    let range = |run: &[f64]| {
        end += run.len();
        end - run.len()..end
    };
    heights.chunk_by(|a, b| a == b).map(range).collect()
}

/// The distinct heights in order, and the usual difference between two in a row. It is 0 if there is none.
fn levels(heights: &[f64], work: &Work) -> Result<(Vec<f64>, f64)> {
    let mut levels = heights.to_vec();
    work.sort_by(&mut levels, f64::total_cmp)?;
    levels.dedup();
    let quantum = stats::median_of(levels.windows(2).map(|pair| pair[1] - pair[0])).unwrap_or(0.0);
    Ok((levels, quantum))
}

/// Whether each height is a code for "no data": a usual one, one that stands alone, or a zero out of the blue.
pub fn no_data(heights: &[f64], work: &Work) -> Result<Vec<bool>> {
    let is_code = no_data_test(heights);
    let others: Vec<f64> =
        heights.iter().copied().filter(|&height| !is_code(height) && height != 0.0).collect();
    let (levels, quantum) = levels(&others, work)?;
    let limit = LONELY_METRES.max(LONELY_STEPS * quantum);
    let is_lonely = |at: usize| {
        let near =
            [at.checked_sub(1), Some(at + 1)].into_iter().flatten().filter_map(|near| levels.get(near));
        levels.len() > 1 && near.into_iter().all(|near| (near - levels[at]).abs() > limit)
    };
    let lonely: Vec<f64> = (0..levels.len()).filter(|&at| is_lonely(at)).map(|at| levels[at]).collect();
    let beside_zero = heights.windows(2).filter(|pair| (pair[0] == 0.0) != (pair[1] == 0.0));
    let jump =
        stats::median_of(beside_zero.map(|pair| (pair[0] - pair[1]).abs()).filter(|jump| jump.is_finite()));
    let usual =
        stats::median_of(others.windows(2).map(|pair| (pair[1] - pair[0]).abs())).unwrap_or(0.0).max(quantum);
    let is_zero_a_code = jump.is_some_and(|jump| jump > ZERO_JUMP_METRES.max(ZERO_JUMP_STEPS * usual));
    let is_no_data = |&height: &f64| {
        is_code(height)
            || (height == 0.0 && is_zero_a_code)
            || lonely.binary_search_by(|other| other.total_cmp(&height)).is_ok()
    };
    Ok(heights.iter().map(is_no_data).collect())
}

/// Whether the machine stood at each point.
pub fn parked(points: &[Vec3]) -> Vec<bool> {
    let mut stays: Vec<Range<usize>> = Vec::new();
    for at in 0..points.len() {
        match stays.last_mut() {
            Some(stay) if (points[at] - points[stay.start]).norm() < PARKED_METRES => stay.end = at + 1,
            _ => stays.push(at..at + 1),
        }
    }
    let driving =
        stats::median_of(stays.iter().map(|stay| stay.len() as f64)).filter(|_| stays.len() >= LEAST_PARKED);
    let limit = LEAST_PARKED.max((PARKED_FACTOR * driving.unwrap_or(0.0)) as usize);
    stays.into_iter().flat_map(|stay| std::iter::repeat_n(stay.len() >= limit, stay.len())).collect()
}

/// Whether each height only repeats the one before, while the ground beside it rises or falls.
pub fn frozen(points: &[Vec3], heights: &[f64], work: &Work) -> Result<Vec<bool>> {
    let mut is_frozen = vec![false; points.len()];
    let mut runs = runs(heights);
    let usual = stats::median_of(runs.iter().map(|run| run.len() as f64)).unwrap_or(0.0);
    runs.retain(|run| run.len() >= LEAST_FROZEN.max((FROZEN_FACTOR * usual) as usize));
    if runs.is_empty() {
        return Ok(is_frozen);
    }
    let limit = FROZEN_METRES.max(FROZEN_QUANTA * levels(heights, work)?.1);
    let tree = Tree::new(points.iter().copied(), work.stop)?;
    let variogram = Variogram::of_ground();
    let data = Data::new(heights, None);
    let mut found = Found::default();
    for run in runs {
        let mut all = Neighborhoods::default();
        for &p in points[run.clone()].iter().step_by(run.len().div_ceil(FROZEN_PROBES)) {
            work.stop.check()?;
            tree.spread(
                &Query::any(p, 8).keeping(|id| !run.contains(&(id as usize))),
                &mut found,
                &mut all.ids,
            );
            all.close(p);
        }
        let mut beside = Vec::new();
        Systems::new(&variogram, points).estimate(&all, &data, &mut beside);
        if stats::rms(beside.iter().map(|ground| ground.value - heights[run.start])) > limit {
            is_frozen[run].fill(true);
        }
    }
    Ok(is_frozen)
}
