//! Removes the slow wander of a receiver's heights.
//!
//! A height is the ground, which is smooth in space, plus a drift, which is smooth in time, plus noise.
//! Neighbouring and crossing passes tell the two apart. A ridge along the passes looks much like drift, but
//! has a step at each turn, where drift goes on smoothly.

mod model;
mod solve;

use self::model::DriftModel;
use self::solve::Equations;
use super::stations::Stations;
use crate::geometry::Vec3;
use crate::geostat::Variogram;
use crate::geostat::probes::{Probes, shuffled};
use crate::geostat::search::{Found, Query, Tree};
use crate::geostat::solve::{Data, Neighborhoods, Systems};
use crate::work::Work;
use crate::{Result, stats};

/// Fewer passes or stations cannot show drift.
const LEAST_PASSES: usize = 6;
const LEAST_STATIONS: usize = 100;
/// Each station is set against so many others.
const NEIGHBORS: usize = 20;
/// The trial takes at most so many stations, and holds out every so many-th pass in turn.
const TRIAL_STATIONS: usize = 6000;
const FOLDS: u32 = 4;
/// About how long one of them takes for each station.
const FOLD_NANOS: f64 = 30_000.0;
/// Held-out passes must be missed by no more than this share of the RMSE without drift.
const LEAST_GAIN: f64 = 0.95;
/// Less drift, in metres, is not worth removing.
const LEAST_DRIFT: f64 = 0.005;
/// What looks like drift is ridges if it steps at the turns by this share of its size.
const RIDGE_STEP: f64 = 0.5;

/// What was removed.
pub struct Drift {
    /// Metres.
    pub rms: f64,
    /// The variance of the drift that is left in the heights.
    pub left: f64,
    /// The RMSE at held-out passes before and after.
    pub held_out: [f64; 2],
}

/// The squared misses at the passes of one fold, without drift and with it.
fn try_fold(
    stations: &Stations,
    model: &DriftModel,
    plain: &Variogram,
    fold: u32,
    work: &Work,
) -> Result<Vec<[f64; 2]>> {
    let is_held = |id: u32| stations.passes[id as usize] % FOLDS == fold;
    let (held, known): (Vec<u32>, Vec<u32>) =
        shuffled(stations.len()).into_iter().partition(|&id| is_held(id));
    if known.is_empty() {
        return Ok(Vec::new());
    }
    let sequence = Probes::in_sequence(&known, &stations.points, None, NEIGHBORS, work.stop)?;
    let drift = Equations::new(stations, &sequence, model, work)?.drift(&stations.heights, work)?;
    let tree = Tree::new(known.iter().map(|&id| stations.points[id as usize]), work.stop)?;
    let mut all = Neighborhoods::default();
    let mut found = Found::default();
    for &id in &held {
        let p: Vec3 = stations.points[id as usize];
        tree.spread(&Query::any(p, NEIGHBORS), &mut found, &mut all.ids);
        all.close(p);
    }
    all.ids.iter_mut().for_each(|rank| *rank = known[*rank as usize]);
    let level: Vec<f64> = stations.heights.iter().zip(drift).map(|(height, drift)| height - drift).collect();
    let [before, after] =
        [(plain, &stations.heights), (&model.ground, &level)].map(|(variogram, heights)| {
            let mut estimates = Vec::new();
            Systems::new(variogram, &stations.points).estimate(
                &all,
                &Data::new(heights, None),
                &mut estimates,
            );
            held.iter().zip(estimates).map(|(&id, estimate)| heights[id as usize] - estimate.value)
        });
    Ok(before.zip(after).map(Into::into).collect())
}

/// The RMS of the change from the last station of a pass to the first of the next.
fn step_at_turns(stations: &Stations, drift: &[f64]) -> f64 {
    stats::rms(stations.pass_ranges().skip(1).map(|pass| drift[pass.start] - drift[pass.start - 1]))
}

/// Takes the drift out of the stations' heights, if held-out passes show a gain. Their mean stays.
/// `plain` is the variogram of the heights as they are, and `is_precise` whether the receiver has RTK.
pub fn remove_drift(
    stations: &mut Stations,
    plain: &Variogram,
    is_precise: bool,
    work: &Work,
) -> Result<Option<Drift>> {
    if stations.pass_ranges().count() < LEAST_PASSES || stations.len() < LEAST_STATIONS || plain.sill() == 0.0
    {
        return Ok(None);
    }
    let sequence =
        Probes::in_sequence(&shuffled(stations.len()), &stations.points, None, NEIGHBORS, work.stop)?;
    let model = DriftModel::fit(stations, &sequence, work)?;
    if model.drift.psill.sqrt() < LEAST_DRIFT {
        return Ok(None);
    }
    let first = stations.len().saturating_sub(TRIAL_STATIONS) / 2;
    let some = stations.slice(first..stations.len() - first);
    let alone = work.alone();
    let misses = work.map_chunks(FOLDS as usize, FOLD_NANOS * some.len() as f64, |folds| {
        let folds = folds.map(|fold| try_fold(&some, &model, plain, fold as u32, &alone()));
        Ok(folds.collect::<Result<Vec<_>>>()?.concat())
    })?;
    let held_out = [0, 1].map(|way| stats::rms(misses.iter().map(|pair| pair[way])));
    if misses.is_empty() || held_out[1] > LEAST_GAIN * held_out[0] {
        return Ok(None);
    }
    let mut equations = Equations::new(stations, &sequence, &model, work)?;
    let drift = equations.drift(&stations.heights, work)?;
    let mean = stats::mean(&drift);
    let rms = stats::variance(&drift).sqrt();
    let is_ridges =
        is_precise && model.steps_at_turns() && step_at_turns(stations, &drift) > RIDGE_STEP * rms;
    if rms < LEAST_DRIFT || is_ridges {
        return Ok(None);
    }
    let left = equations.error_variance(work)?;
    stations.heights.iter_mut().zip(drift).for_each(|(height, drift)| *height -= drift - mean);
    Ok(Some(Drift { rms, left, held_out }))
}
