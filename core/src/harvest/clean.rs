//! Gives each reading the yield of its place, and names the first filter that drops it.

use std::str::FromStr;

use super::delay::of_sessions;
use super::level::{level_sessions, make_up_for_overlap};
use super::log::{HarvestOptions, Log, Reading, checked_delay};
use super::outliers::{global_limit, local_outliers};
use super::overlap::overlaps;
use crate::geometry::{Cap, Region, Shape};
use crate::work::Work;
use crate::{Error, Result, check, stats};

/// The machine is still filling or emptying while the usual yield is further than this share from that within.
const SETTLED: f64 = 0.04;
/// That is looked at for up to so many seconds from an end, against the yields of as many seconds more.
const LONGEST_RAMP: usize = 18;
/// At least so many seconds go at each end, and so many where too few passes show a ramp.
const LEAST_RAMP: f64 = 1.0;
const USUAL_RAMP: f64 = 4.0;
const LEAST_ENDS: usize = 6;
/// No grain for so many seconds ends a run.
const EMPTY_SECONDS: f64 = 2.5;
/// Speeds outside these shares of the usual are dropped.
const SPEEDS: [f64; 2] = [0.45, 2.2];
/// A change of speed by this factor within so many seconds is sudden. It drops at most this share of a log.
const SUDDEN: f64 = 1.2;
const CHANGE_SECONDS: f64 = 4.0;
const MOST_SUDDEN: f64 = 0.2;
/// A swath of which this share was cut already is dropped.
const MOSTLY_CUT: f64 = 0.5;
/// So many readings are tested against the field together.
const FIELD_BATCH: usize = 64;

/// Why a reading is dropped, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Filter {
    /// It lies far off the track, or outside the field.
    Position,
    /// No grain came from its place.
    Zero,
    /// The machine was filling or emptying, or the log ended before its grain came.
    PassEnd,
    /// It was far slower or faster than usual.
    Speed,
    /// The speed changed suddenly.
    SpeedChange,
    /// Most of its swath had been cut.
    Overlap,
    /// It is far above nearly all others.
    Global,
    /// It is far from those around it.
    Local,
}

const NAMES: [(&str, Filter); 8] = [
    ("position", Filter::Position),
    ("zero", Filter::Zero),
    ("pass_end", Filter::PassEnd),
    ("speed", Filter::Speed),
    ("speed_change", Filter::SpeedChange),
    ("overlap", Filter::Overlap),
    ("global_outlier", Filter::Global),
    ("local_outlier", Filter::Local),
];

impl Filter {
    /// As SQL shows it.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("filter", name, &NAMES)
    }
}

/// One reading of the track.
#[derive(Clone, Copy)]
pub struct Cleaned {
    /// The yield at its place, or NaN.
    pub value: f64,
    /// From 1.
    pub pass: Option<i32>,
    /// `None` if it is kept.
    pub removed: Option<Filter>,
}

/// A log with the yield and the fate of each entry.
pub struct Harvest<'a> {
    pub log: Log,
    pub values: Vec<f64>,
    pub removed: Vec<Option<Filter>>,
    skip: &'a [Filter],
}

/// The seconds from an end of a run until the yield is that within. Each run is its seconds from there, and its values.
fn ramp(runs: impl Iterator<Item = Vec<(f64, f64)>>) -> f64 {
    let mut shares = vec![Vec::new(); LONGEST_RAMP];
    let mut count = 0;
    for run in runs {
        let within = run.iter().filter(|entry| entry.0 >= LONGEST_RAMP as f64).map(|entry| entry.1);
        let Some(usual) = stats::median_of(within) else { continue };
        count += 1;
        run.iter().for_each(|&(seconds, value)| {
            shares.get_mut(seconds as usize).into_iter().for_each(|all| all.push(value / usual));
        });
    }
    if count < LEAST_ENDS {
        return USUAL_RAMP;
    }
    let profile: Vec<(usize, f64)> = shares
        .into_iter()
        .enumerate()
        .filter_map(|(second, all)| Some((second, stats::median_of(all)?)))
        .collect();
    // The ramp ends where it has arrived, or rises no more: a headland may truly yield less.
    let is_settled = |at: &usize| {
        let later = profile[*at..]
            .iter()
            .take_while(|entry| entry.0 <= profile[*at].0 + 4)
            .last()
            .map_or(1.0, |entry| entry.1);
        (profile[*at].1 - 1.0).abs() < SETTLED || (profile[*at].1 / later - 1.0).abs() < 0.5 * SETTLED
    };
    (0..profile.len()).find(is_settled).map_or(LONGEST_RAMP as f64, |at| profile[at].0 as f64).max(LEAST_RAMP)
}

impl<'a> Harvest<'a> {
    /// `None` if the track is empty.
    pub fn new(
        options: &HarvestOptions,
        field: Option<&Shape>,
        delay: Option<f64>,
        skip: &'a [Filter],
        work: &Work,
    ) -> Result<Option<Self>> {
        let delay = checked_delay(delay)?;
        let Some(log) = Log::new(options, work)? else { return Ok(None) };
        let delay = if log.is_in_order { delay } else { Some(0.0) };
        let delays =
            delay.map_or_else(|| of_sessions(&log, work), |delay| Ok(vec![delay; log.sessions.len()]))?;
        let count = log.entries.len();
        let shifted = |at: usize| {
            work.stop.check_at(at).map(|()| log.flow_after(at, delays[log.entries[at].session as usize]))
        };
        let flows = (0..count).map(shifted).collect::<Result<Vec<_>>>()?;
        let value = |(flow, entry): (&(f64, bool), &super::log::Entry)| {
            Some(flow.0 / entry.speed).filter(|value| value.abs() <= check::MAX_VALUE)
        };
        let values = flows.iter().zip(&log.entries).map(|pair| value(pair).unwrap_or(f64::NAN)).collect();
        let mut harvest = Self { log, values, removed: vec![None; count], skip };
        if let Some(field) = field.filter(|field| !field.is_empty()) {
            harvest.drop_outside(field, &options.track, work)?;
        }
        let has_grain = |at: usize| flows[at].0 > 0.0;
        harvest.drop(Filter::Zero, (0..count).filter(|&at| flows[at].1 && !has_grain(at)));
        harvest.drop(Filter::PassEnd, (0..count).filter(|&at| !flows[at].1));
        let driven = if harvest.log.is_in_order { harvest.log.sessions.clone() } else { Vec::new() };
        for (session, &delay) in driven.into_iter().zip(&delays) {
            work.stop.check()?;
            harvest.drop_pass_ends(session.clone().filter(|&at| flows[at].1 && has_grain(at)).collect());
            harvest.drop_odd_speeds(session, (options.reading == Reading::Yield).then_some(delay));
        }
        if harvest.log.is_in_order && !skip.contains(&Filter::Overlap) {
            let cut = overlaps(&harvest.log, has_grain, work)?;
            harvest.drop(Filter::Overlap, (0..count).filter(|&at| cut[at] > MOSTLY_CUT));
            make_up_for_overlap(&harvest.log, &harvest.kept(), &cut, &mut harvest.values, work)?;
        }
        level_sessions(&harvest.log, &harvest.kept(), &mut harvest.values, work)?;
        let kept = harvest.kept();
        let limit = global_limit(&kept.iter().map(|&at| harvest.values[at]).collect::<Vec<_>>());
        let too_high: Vec<usize> = kept.into_iter().filter(|&at| harvest.values[at] > limit).collect();
        harvest.drop(Filter::Global, too_high);
        harvest.drop(Filter::Local, local_outliers(&harvest.log, &harvest.kept(), &harvest.values, work)?);
        Ok(Some(harvest))
    }

    /// The entries that no filter has dropped, and that have a value.
    pub fn kept(&self) -> Vec<usize> {
        (0..self.values.len()).filter(|&at| self.removed[at].is_none() && !self.values[at].is_nan()).collect()
    }

    fn drop(&mut self, filter: Filter, entries: impl IntoIterator<Item = usize>) {
        if !self.skip.contains(&filter) {
            entries.into_iter().for_each(|at| self.removed[at] = self.removed[at].or(Some(filter)));
        }
    }

    fn drop_outside(&mut self, field: &Shape, track: &Shape, work: &Work) -> Result<()> {
        field.require_area("field")?;
        let region = Region::new(field)?;
        let everywhere = region.everywhere();
        let mut outside = Vec::new();
        for (batch, entries) in self.log.entries.chunks(FIELD_BATCH).enumerate() {
            work.stop.check()?;
            let places: Vec<_> = entries.iter().map(|entry| track.vertices[entry.source]).collect();
            let locus = region.narrow(&everywhere, Cap::around(&places));
            outside.extend(
                (0..places.len())
                    .filter(|&k| !region.contains(&locus, places[k]))
                    .map(|k| batch * FIELD_BATCH + k),
            );
        }
        self.drop(Filter::Position, outside);
        Ok(())
    }

    /// `cutting` are the entries of one session from whose places grain came.
    fn drop_pass_ends(&mut self, cutting: Vec<usize>) {
        let entries = &self.log.entries;
        let goes_on = |&a: &usize, &b: &usize| {
            entries[a].pass == entries[b].pass
                && (b == a + 1 || entries[b].time - entries[a].time <= EMPTY_SECONDS)
        };
        let mut ends = Vec::new();
        for is_start in [true, false] {
            let seconds = |run: &[usize], at: usize| {
                (entries[at].time - entries[run[if is_start { 0 } else { run.len() - 1 }]].time).abs()
            };
            let near_end = |run: &[usize]| {
                let timed = run.iter().map(|&at| (seconds(run, at), self.values[at]));
                timed.filter(|entry| entry.0 < 2.0 * LONGEST_RAMP as f64 && entry.1 > 0.0).collect()
            };
            let ramp = ramp(cutting.chunk_by(goes_on).map(near_end));
            ends.extend(
                cutting
                    .chunk_by(goes_on)
                    .flat_map(|run| run.iter().copied().filter(move |&at| seconds(run, at) < ramp)),
            );
        }
        self.drop(Filter::PassEnd, ends);
    }

    /// The monitor divided a yield by its speed a `delay` later, so a change then counts too, by its root.
    fn drop_odd_speeds(&mut self, session: std::ops::Range<usize>, delay: Option<f64>) {
        let entries = &self.log.entries;
        let usual = self.log.usual_speed(session.clone());
        let odd: Vec<usize> = session
            .clone()
            .filter(|&at| !(SPEEDS[0]..SPEEDS[1]).contains(&(entries[at].speed / usual)))
            .collect();
        let change = |at: usize| {
            let stretch = &self.log.stretches[entries[at].stretch as usize];
            let is_near = |&other: &usize| (entries[other].time - entries[at].time).abs() <= CHANGE_SECONDS;
            let near =
                (stretch.start..at).rev().take_while(is_near).chain((at..stretch.end).take_while(is_near));
            let (slowest, fastest) = stats::min_max(near.map(|other| entries[other].speed));
            fastest / slowest.max(f64::MIN_POSITIVE)
        };
        let later = |at: usize| {
            let stretch = self.log.stretches[entries[at].stretch as usize].clone();
            let then = entries[at].time + delay?;
            let next = stretch.start + entries[stretch.clone()].partition_point(|other| other.time < then);
            stretch.contains(&next).then(|| change(next).sqrt())
        };
        let left = session.filter(|&at| self.removed[at].is_none());
        let changes: Vec<(usize, f64)> =
            left.map(|at| (at, change(at).max(later(at).unwrap_or(1.0)))).collect();
        self.drop(Filter::Speed, odd);
        if !changes.is_empty() {
            let limit = SUDDEN.max(stats::quantile(
                &mut changes.iter().map(|entry| entry.1).collect::<Vec<_>>(),
                1.0 - MOST_SUDDEN,
            ));
            self.drop(
                Filter::SpeedChange,
                changes.into_iter().filter(|entry| entry.1 > limit).map(|entry| entry.0),
            );
        }
    }

    /// One for each of so many readings of the track.
    pub fn readings(&self, count: usize) -> Vec<Cleaned> {
        let stray = Some(Filter::Position).filter(|filter| !self.skip.contains(filter));
        let mut all = vec![Cleaned { value: f64::NAN, pass: None, removed: stray }; count];
        for ((entry, &value), &removed) in self.log.entries.iter().zip(&self.values).zip(&self.removed) {
            all[entry.source] = Cleaned { value, pass: Some(entry.pass as i32 + 1), removed };
        }
        all
    }
}

/// Tells the user how many readings each filter dropped.
pub(super) fn explain(readings: &[Cleaned], work: &Work) {
    let count = |filter: Filter| readings.iter().filter(|reading| reading.removed == Some(filter)).count();
    let counts = NAMES.map(|(name, filter)| (count(filter), name));
    let listed: Vec<String> =
        counts.iter().filter(|entry| entry.0 > 0).map(|(count, name)| format!("{count} {name}")).collect();
    let dropped: usize = counts.iter().map(|entry| entry.0).sum();
    if dropped > 0 {
        let hint = if 2 * dropped > readings.len() {
            "Check the swath, the field and the order of the points."
        } else {
            ""
        };
        work.host.notice(
            &format!("removed {dropped} of {} readings: {}", readings.len(), listed.join(", ")),
            hint,
        );
    }
}

/// One for each reading of the track, in its order. A `delay` of `None` is estimated.
pub fn clean_yield(
    options: &HarvestOptions,
    field: Option<&Shape>,
    delay: Option<f64>,
    skip: &[Filter],
    work: &Work,
) -> Result<Vec<Cleaned>> {
    let harvest = Harvest::new(options, field, delay, skip, work)?;
    let readings = harvest.map_or(Vec::new(), |harvest| harvest.readings(options.track.vertices.len()));
    explain(&readings, work);
    Ok(readings)
}
