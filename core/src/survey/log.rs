//! One machine's log, made fit for a DEM: without its faults, its delay and its drift.

use super::clean::find_faults;
use super::delay::remove_delay;
use super::drift::remove_drift;
use super::faults::Fault;
use super::passes::usual_step;
use super::stations::{Stations, clock};
use crate::geometry::{Shape, Tangent, Vec3, middle};
use crate::geostat::fit::fit;
use crate::geostat::layout::Layout;
use crate::geostat::search::Tree;
use crate::geostat::{Samples, Variogram};
use crate::work::Work;
use crate::{Result, stats};

/// A log is put in the order of its times if that shortens its path to this share.
const SHORTER_PATH: f64 = 0.5;
/// Receivers with RTK have less noise than so many metres, and others more.
const RTK_NOISE: f64 = 0.04;
/// The deviation of the third difference of white noise, the root of 20.
const THIRD_DIFFERENCE: f64 = 4.472;
/// A log with fewer passes or stations tells too little of the ground to have a variogram of its own.
const LEAST_PASSES: usize = 4;
const LEAST_STATIONS: usize = 100;

/// The good readings of a track, in the order driven.
pub struct Readings {
    /// As users count the surveys.
    pub number: usize,
    /// Positions in the track.
    kept: Vec<usize>,
    /// What was left out, for a message.
    pub report: String,
}

/// The positions of a track's vertices, in the order of their times if that is the way that was driven.
fn driven_order(track: &Shape, work: &Work) -> Result<Vec<usize>> {
    let given: Vec<usize> = (0..track.vertices.len()).collect();
    let Some(times) = track.times() else { return Ok(given) };
    let mut timed = given.clone();
    work.sort_by(&mut timed, |&a, &b| times[a].total_cmp(&times[b]).then(a.cmp(&b)))?;
    let path = |order: &[usize]| {
        order.windows(2).map(|pair| (track.vertices[pair[1]] - track.vertices[pair[0]]).norm()).sum::<f64>()
    };
    Ok(if path(&timed) < SHORTER_PATH * path(&given) { timed } else { given })
}

impl Readings {
    /// `track` must not be empty.
    pub fn new(number: usize, track: &Shape, work: &Work) -> Result<Self> {
        let heights = track.raw_heights("the track")?;
        let order = driven_order(track, work)?;
        let (places, heights): (Vec<Vec3>, Vec<f64>) =
            order.iter().map(|&at| (track.vertices[at], heights[at])).unzip();
        let faults = find_faults(&places, &heights, work)?;
        let kept: Vec<usize> =
            order.iter().zip(&faults).filter(|pair| pair.1.is_none()).map(|pair| *pair.0).collect();
        let counted = Fault::ALL.iter().filter_map(|(kind, words)| {
            let count = faults.iter().filter(|fault| **fault == Some(*kind)).count();
            (count > 0).then(|| format!("{count} {words}"))
        });
        let kinds = counted.collect::<Vec<_>>().join(", ");
        let colon = if kinds.is_empty() { "" } else { ": " };
        let report = format!("left out {} of {} points{colon}{kinds}", order.len() - kept.len(), order.len());
        Ok(Self { number, kept, report })
    }

    pub fn len(&self) -> usize {
        self.kept.len()
    }

    pub fn heights<'a>(&'a self, track: &'a Shape) -> Result<impl Iterator<Item = f64> + 'a> {
        let heights = track.raw_heights("the track")?;
        Ok(self.kept.iter().map(|&at| heights[at]))
    }
}

/// The deviation of the heights' white noise. Third differences are blind to slope and curvature.
fn noise(heights: &[f64]) -> f64 {
    let mut thirds: Vec<f64> = heights.windows(4).map(|z| z[3] - 3.0 * (z[2] - z[1]) - z[0]).collect();
    if thirds.is_empty() { 0.0 } else { stats::median_and_spread(&mut thirds).1 / THIRD_DIFFERENCE }
}

pub struct Log {
    pub number: usize,
    pub report: String,
    /// Of its stations.
    pub samples: Samples,
    /// Most ground between its passes is within so many metres of one.
    pub gap: f64,
    /// `None` if it is too small to have its own.
    pub variogram: Option<Variogram>,
    /// The variance of an error that whole passes share, and that kriging does not know of.
    pub level_variance: f64,
}

impl Log {
    /// There must be a reading.
    pub fn new(readings: Readings, track: &Shape, work: &Work) -> Result<Self> {
        let number = readings.number;
        let places: Vec<Vec3> = readings.kept.iter().map(|&at| track.vertices[at]).collect();
        let tangent = Tangent::at(middle(&places));
        let mut points: Vec<Vec3> = places.into_iter().map(|p| tangent.project(p)).collect();
        let heights: Vec<f64> = readings.heights(track)?.collect();
        // A track that had to be sorted has times, so positions stand for time only where they are in order.
        let times = clock(&points, &readings.kept, track.times());
        if let Some(delay) = remove_delay(&mut points, &heights, work)? {
            let way = format!("{:.1} m {}", delay.abs(), if delay > 0.0 { "ahead of" } else { "behind" });
            let message =
                format!("the heights of survey {number} belong {way} their positions, and are moved there");
            work.host.notice(&message, "");
        }
        let gap = Layout::of(&points, &Tree::new(points.iter().copied(), work.stop)?, work.stop)?.gap;
        let mut stations = Stations::new(&points, &heights, &times, gap, work.stop)?;
        let samples_of = |stations: &Stations| {
            let places: Vec<Vec3> = stations.points.iter().map(|&p| tangent.unproject(p)).collect();
            Samples::new(&places, &stations.heights, work)
        };
        let gap = gap.max(0.5 * usual_step(&stations.points));
        let mut log = Self {
            number,
            report: readings.report,
            samples: samples_of(&stations)?,
            gap,
            variogram: None,
            level_variance: 0.0,
        };
        if stations.pass_ranges().count() < LEAST_PASSES || stations.len() < LEAST_STATIONS {
            return Ok(log);
        }
        let plain = log.fit(work)?;
        let Some(drift) = remove_drift(&mut stations, &plain, noise(&heights) < RTK_NOISE, work)? else {
            return Ok(Self { variogram: Some(plain), ..log });
        };
        let [before, after] = drift.held_out;
        work.host.notice(
            &format!(
                "removed a drift of {:.3} m RMS from the heights of survey {number}; held-out passes are missed by \
                 {after:.3} m, and not by {before:.3} m",
                drift.rms
            ),
            "A receiver without RTK wanders. Passes that cross the others help to measure that.",
        );
        log.samples = samples_of(&stations)?;
        Ok(Self { variogram: Some(log.fit(work)?), level_variance: drift.left, ..log })
    }

    /// The variance of its heights between its passes. `ground` serves if it has no variogram.
    pub fn usual_variance(&self, ground: &Variogram) -> f64 {
        self.variogram.as_ref().unwrap_or(ground).variance_between(self.gap) + self.level_variance
    }

    pub fn fit(&self, work: &Work) -> Result<Variogram> {
        fit(&self.samples, &Tree::new(self.samples.points.iter().copied(), work.stop)?, None, work)
    }
}
