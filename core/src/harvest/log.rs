//! A combine's readings in the order driven, each with its speed, its pass and its flow.

use std::ops::Range;
use std::str::FromStr;

use super::sessions::{explain_sparse, is_scattered, sessions};
use crate::geometry::{Shape, Tangent, Vec3, middle};
use crate::geostat::samples::strays;
use crate::survey::passes::{passes, usual_step};
use crate::work::Work;
use crate::{Error, Result, check, stats};

/// A reading, its place in trees, and its results.
const BYTES_PER_READING: f64 = 400.0;
/// Metres. A greater swath is in inches or centimetres.
const SWATHS: [f64; 2] = [0.1, 60.0];
/// No delay has more seconds.
const LONGEST_DELAY: f64 = 120.0;
/// A kilogram on a square metre is so many tonnes on a hectare.
const TONNES_PER_HECTARE: f64 = 10.0;
/// The log has a gap where a step takes so many times the usual time, or is so many times the usual length.
const GAP_INTERVALS: f64 = 3.5;
const GAP_STEPS: f64 = 5.0;
const LEAST_GAP_METRES: f64 = 8.0;
/// A speed is taken over enough readings that the positions' noise is this share of it, but over at most so many
/// on either side.
const SPEED_NOISE: f64 = 0.02;
const MOST_SPEED_REACH: f64 = 6.0;
/// The deviation of the third difference of white noise, the root of 20.
const THIRD_DIFFERENCE: f64 = 4.472;
/// Readings that are at most so many seconds apart are not interpolated, which would smear a spike.
const DENSE_INTERVAL: f64 = 1.5;

/// What Z holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// A yield in any unit, which the results keep.
    Yield,
    /// Kilograms a second, which give tonnes a hectare.
    Flow,
}

impl FromStr for Reading {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("reading", name, &[("yield", Self::Yield), ("flow", Self::Flow)])
    }
}

/// What all functions on a harvest are told.
pub struct HarvestOptions {
    /// Points in the order logged. Z is the reading, and M the time in seconds.
    pub track: Shape,
    /// The header's width in metres.
    pub swath: f64,
    /// What Z holds.
    pub reading: Reading,
}

#[derive(Clone, Copy, Default)]
pub struct Entry {
    /// Its position in the track.
    pub source: usize,
    /// Metres.
    pub point: Vec3,
    /// Seconds since its session began.
    pub time: f64,
    /// Metres a second.
    pub speed: f64,
    pub heading: Vec3,
    /// The yield times the speed, at this moment. NaN if there is no reading.
    pub flow: f64,
    pub session: u32,
    /// Which stretch without a gap, and which pass, it is in.
    pub stretch: u32,
    pub pass: u32,
}

pub struct Log {
    pub swath: f64,
    /// If not, each entry is a pass by itself at a speed of 1, and only its place and its yield are known.
    pub is_in_order: bool,
    /// Without the readings whose position is wrong.
    pub entries: Vec<Entry>,
    pub sessions: Vec<Range<usize>>,
    pub stretches: Vec<Range<usize>>,
    pub passes: Vec<Range<usize>>,
}

/// The ranges within `whole` between which `is_cut` holds of the first position of the next.
fn split(whole: Range<usize>, is_cut: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let cuts = (whole.start + 1..whole.end).filter(|&at| is_cut(at));
    let ends: Vec<usize> = [whole.start].into_iter().chain(cuts).chain([whole.end]).collect();
    ends.windows(2).map(|pair| pair[0]..pair[1]).collect()
}

/// Whether a reading lies far off the way between its two neighbours, which lie close together.
fn is_jump(three: &[Vec3], gap: f64) -> bool {
    (three[1] - three[0]).norm().min((three[2] - three[1]).norm()) > gap && (three[2] - three[0]).norm() < gap
}

fn explain_scattered(reading: Reading, work: &Work) -> Result<()> {
    let hint = "Order the points as they were logged, or give their times as M.";
    if reading == Reading::Flow {
        return Err(Error::invalid("the points are not in the order driven, so a flow gives no yield", hint));
    }
    work.host.notice(
        "the points are not in the order driven, so only positions, zeros and outliers are cleaned",
        hint,
    );
    Ok(())
}

pub fn checked_delay(delay: Option<f64>) -> Result<Option<f64>> {
    delay.map(|delay| check::between("delay", delay, -LONGEST_DELAY, LONGEST_DELAY)).transpose()
}

impl Log {
    /// `None` if the track is empty.
    pub fn new(options: &HarvestOptions, work: &Work) -> Result<Option<Self>> {
        let HarvestOptions { track, swath, reading } = options;
        check::between("swath", *swath, SWATHS[0], SWATHS[1]).map_err(|error| {
            Error::invalid(error.message, "Give the header's width in metres, from 0.1 to 60.")
        })?;
        let readings = track.raw_heights("the track")?;
        if readings.is_empty() {
            return Ok(None);
        }
        work.check_memory(BYTES_PER_READING * readings.len() as f64)?;
        let middle = middle(&track.vertices);
        let tangent = Tangent::at(middle);
        let points: Vec<Vec3> =
            track.vertices.iter().map(|&p| Vec3 { z: 0.0, ..tangent.project(p) }).collect();
        let is_stray = strays(&track.vertices, middle);
        let kept: Vec<usize> = (0..points.len()).filter(|&at| !is_stray[at]).collect();
        let mut log = Self {
            swath: *swath,
            is_in_order: true,
            entries: Vec::new(),
            sessions: Vec::new(),
            stretches: Vec::new(),
            passes: Vec::new(),
        };
        let sessions = sessions(&points, track.times(), &kept, work)?;
        let reading_at = |source: usize| {
            Some(readings[source]).filter(|value| value.abs() <= check::MAX_VALUE).unwrap_or(f64::NAN)
        };
        if is_scattered(&sessions, &points) {
            explain_scattered(*reading, work)?;
            log.scatter(kept.iter().map(|&source| (source, points[source], reading_at(source))));
            return Ok(Some(log));
        }
        explain_sparse(&sessions, work);
        for session in sessions {
            let path: Vec<Vec3> = session.iter().map(|entry| points[entry.0]).collect();
            let gap = (GAP_STEPS * usual_step(&path)).max(LEAST_GAP_METRES);
            let is_placed =
                |&at: &usize| !path.get(at.wrapping_sub(1)..at + 2).is_some_and(|three| is_jump(three, gap));
            let entry = |at: usize| {
                let (source, time) = session[at];
                let flow = reading_at(source);
                Entry {
                    source,
                    point: path[at],
                    time,
                    flow,
                    session: log.sessions.len() as u32,
                    ..Entry::default()
                }
            };
            let start = log.entries.len();
            log.entries.extend((0..session.len()).filter(is_placed).map(entry));
            log.add_session(start..log.entries.len(), gap, work)?;
        }
        for entry in &mut log.entries {
            entry.flow *= if *reading == Reading::Flow { TONNES_PER_HECTARE / swath } else { entry.speed };
        }
        Ok(Some(log))
    }

    /// Takes each reading's position in the track, its place and its yield.
    fn scatter(&mut self, readings: impl Iterator<Item = (usize, Vec3, f64)>) {
        self.is_in_order = false;
        for (at, (source, point, flow)) in readings.enumerate() {
            let number = at as u32;
            let entry =
                Entry { source, point, flow, speed: 1.0, stretch: number, pass: number, ..Entry::default() };
            self.entries.push(entry);
            self.passes.push(at..at + 1);
        }
        self.stretches.clone_from(&self.passes);
        self.sessions.push(0..self.entries.len());
    }

    fn add_session(&mut self, session: Range<usize>, gap: f64, work: &Work) -> Result<()> {
        let all = &self.entries;
        let own = &all[session.clone()];
        let interval =
            stats::median_of(own.windows(2).map(|pair| pair[1].time - pair[0].time)).unwrap_or(1.0);
        let thirds =
            own.windows(4).map(|e| (e[3].point - (e[2].point - e[1].point) * 3.0 - e[0].point).norm());
        let noise = stats::median_of(thirds).unwrap_or(0.0) / THIRD_DIFFERENCE;
        let step = usual_step(&own.iter().map(|entry| entry.point).collect::<Vec<_>>());
        let reach = (0.5 * noise / (SPEED_NOISE * step)).ceil().clamp(1.0, MOST_SPEED_REACH) as usize;
        let is_gap = |at: usize| {
            all[at].time - all[at - 1].time > GAP_INTERVALS * interval
                || (all[at].point - all[at - 1].point).norm() > gap
        };
        for stretch in split(session.clone(), is_gap) {
            work.stop.check()?;
            self.add_stretch(stretch, reach);
        }
        self.sessions.push(session);
        Ok(())
    }

    fn add_stretch(&mut self, stretch: Range<usize>, reach: usize) {
        let own = &mut self.entries[stretch.clone()];
        for at in 0..own.len() {
            let [from, to] = [own[at.saturating_sub(reach)], own[(at + reach).min(own.len() - 1)]];
            let way = to.point - from.point;
            if way.norm() > 0.0 {
                own[at].speed = way.norm() / (to.time - from.time);
                own[at].heading = way.unit();
            }
            own[at].stretch = self.stretches.len() as u32;
        }
        for pass in passes(&own.iter().map(|entry| entry.point).collect::<Vec<_>>()) {
            own[pass.clone()].iter_mut().for_each(|entry| entry.pass = self.passes.len() as u32);
            self.passes.push(stretch.start + pass.start..stretch.start + pass.end);
        }
        self.stretches.push(stretch);
    }

    /// The flow that came so many seconds after a reading, and whether its stretch lasts that long. If not, the
    /// flow is that at the stretch's end.
    pub fn flow_after(&self, at: usize, delay: f64) -> (f64, bool) {
        let entry = &self.entries[at];
        let stretch = &self.entries[self.stretches[entry.stretch as usize].clone()];
        let then = entry.time + delay;
        let next = stretch.partition_point(|other| other.time < then);
        let (Some(before), Some(after)) = (stretch.get(next.wrapping_sub(1)), stretch.get(next)) else {
            let end = &stretch[next.min(stretch.len() - 1)];
            return (end.flow, (end.time - then).abs() <= 0.5);
        };
        let interval = after.time - before.time;
        let share = (then - before.time) / interval;
        if interval <= DENSE_INTERVAL || share == 1.0 || before.flow.is_nan() || after.flow.is_nan() {
            return (if share < 0.5 { before.flow } else { after.flow }, true);
        }
        (before.flow + share * (after.flow - before.flow), true)
    }

    /// The median speed of the readings of a range at which grain flows.
    pub fn usual_speed(&self, range: Range<usize>) -> f64 {
        let cutting = self.entries[range].iter().filter(|entry| entry.flow > 0.0 && entry.speed > 0.0);
        stats::median_of(cutting.map(|entry| entry.speed)).unwrap_or(1.0)
    }
}
