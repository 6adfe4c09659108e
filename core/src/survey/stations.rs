//! A log, averaged along its passes to stations that are about a third as far apart as the passes are.
//!
//! Among the raw readings a cell's neighbours would all come from one or two passes, and be too close
//! together to tell a slope.

use std::ops::Range;

use super::passes::{passes, usual_step};
use crate::geometry::Vec3;
use crate::work::Stop;
use crate::{Result, stats};

/// A station is this share of the usual gap long, and at most so many metres, so that ditches survive.
const LENGTH_PER_GAP: f64 = 0.9;
const MOST_METRES: f64 = 6.0;
/// A shorter pass is a part of a turn.
const LEAST_PASS_STATIONS: usize = 6;
/// Two stations are at least this share of the usual time apart, even if their readings have the same.
const LEAST_TIME_SHARE: f64 = 0.2;
/// No implement is so many metres wide, so a longer step is no step to the next pass.
const LONG_STEP_METRES: f64 = 60.0;

/// In the order driven.
#[derive(Clone, Default)]
pub struct Stations {
    pub points: Vec<Vec3>,
    pub heights: Vec<f64>,
    /// They rise, in units of the time that a usual pass takes.
    pub times: Vec<f64>,
    /// They never fall. A turn counts with the pass before it.
    pub passes: Vec<u32>,
}

/// The time of each reading: as logged, or else counted in readings, of which a long step stands for as many as it
/// takes to drive it. `numbers` are the readings' positions in the whole log.
pub fn clock(points: &[Vec3], numbers: &[usize], logged: Option<&[f64]>) -> Vec<f64> {
    let step = usual_step(points);
    let moves =
        |times: &&[f64]| times.windows(2).filter(|pair| pair[0] != pair[1]).count() * 20 > times.len();
    let logged = logged.filter(moves);
    let mut now = 0.0;
    let time = |at: usize| {
        let before = at.saturating_sub(1);
        let metres = (points[at] - points[before]).norm();
        let driving = if metres > LONG_STEP_METRES { metres / step } else { 0.0 };
        now += match logged {
            Some(times) => (times[numbers[at]] - times[numbers[before]]).abs(),
            None => (numbers[at].abs_diff(numbers[before]) as f64).max(driving),
        };
        now
    };
    (0..points.len()).map(time).collect()
}

impl Stations {
    /// `gap` is that of the points' layout.
    pub fn new(points: &[Vec3], heights: &[f64], times: &[f64], gap: f64, stop: Stop) -> Result<Self> {
        let length = (LENGTH_PER_GAP * gap).min(MOST_METRES) - 0.5 * usual_step(points);
        let mut stations = Self::default();
        let mut number = 0;
        for pass in passes(points) {
            stop.check()?;
            let before = stations.len();
            let mut first = pass.start;
            while first < pass.end {
                let end = (first + 1..pass.end)
                    .find(|&at| (points[at] - points[first]).norm() > length)
                    .unwrap_or(pass.end);
                stations.points.push(Vec3::mean(points[first..end].iter().copied()));
                stations.heights.push(stats::mean(&heights[first..end]));
                stations.times.push(stats::mean(&times[first..end]));
                first = end;
            }
            number += u32::from(stations.len() - before >= LEAST_PASS_STATIONS);
            stations.passes.resize(stations.len(), number);
        }
        stations.count_time_in_passes();
        Ok(stations)
    }

    fn count_time_in_passes(&mut self) {
        let steps: Vec<f64> = self.times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let usual = stats::median_of(steps.iter().copied().filter(|&step| step > 0.0)).unwrap_or(1.0);
        let pass = stats::median_of(self.pass_ranges().map(|pass| pass.len() as f64)).unwrap_or(1.0);
        self.times[0] = 0.0;
        for (before, step) in steps.iter().enumerate() {
            self.times[before + 1] = self.times[before] + (step / usual).max(LEAST_TIME_SHARE) / pass;
        }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn pass_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        self.passes.chunk_by(|a, b| a == b).map(move |pass| {
            end += pass.len();
            end - pass.len()..end
        })
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        Self {
            points: self.points[range.clone()].to_vec(),
            heights: self.heights[range.clone()].to_vec(),
            times: self.times[range.clone()].to_vec(),
            passes: self.passes[range].to_vec(),
        }
    }

    /// The points with their time as z, if each turn takes `turn` longer than the log shows.
    pub fn timed(&self, turn: f64) -> Vec<Vec3> {
        (0..self.len())
            .map(|at| Vec3 { z: self.times[at] + turn * f64::from(self.passes[at]), ..self.points[at] })
            .collect()
    }
}
