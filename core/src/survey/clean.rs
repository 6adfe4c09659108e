//! Corrects the stretches of a GPS track where the receiver lost its fix.

use super::faults::{Fault, frozen, no_data, parked};
use super::jumps::find_bad_points;
use crate::geometry::{Shape, Tangent, Vec3, middle};
use crate::geostat::Samples;
use crate::geostat::krige::Kriger;
use crate::geostat::samples::strays;
use crate::work::Work;
use crate::{Error, Result};

/// A stretch that keeps within this many metres of a straight line was driven straight.
const STRAIGHT: f64 = 4.0;
/// A point further than this from where its neighbours put it has no position of its own.
const LOST: f64 = 200.0;
/// Its fix, its steps, and its sample in a tree.
pub(super) const BYTES_PER_POINT: f64 = 400.0;
/// About how long it takes to krige one height.
const KRIGE_NANOS: f64 = 2000.0;

/// One point of a track.
#[derive(Clone, Copy)]
pub struct Fix {
    /// On the sphere.
    pub place: Vec3,
    /// The same as longitude and latitude, exactly as given unless it has moved.
    pub degrees: [f64; 2],
    /// Metres.
    pub height: f64,
    /// Whether the receiver's own numbers were judged to be bad.
    pub corrected: bool,
}

impl Fix {
    fn move_to(&mut self, place: Vec3) {
        self.place = place;
        self.degrees = place.to_degrees();
    }
}

/// Finds one kind of fault from points in metres and their heights.
type Test<'a> = &'a dyn Fn(&[Vec3], &[f64]) -> Result<Vec<bool>>;

/// The first fault of each reading, as the track itself shows it. There must be a reading.
pub(super) fn find_faults(places: &[Vec3], heights: &[f64], work: &Work) -> Result<Vec<Option<Fault>>> {
    let middle = middle(places);
    let tangent = Tangent::at(middle);
    let mut faults: Vec<_> =
        strays(places, middle).into_iter().map(|is| is.then_some(Fault::Stray)).collect();
    let jumps = |points: &[Vec3], heights: &[f64]| {
        find_bad_points(&points.iter().zip(heights).map(|(&p, &z)| Vec3 { z, ..p }).collect::<Vec<_>>(), work)
    };
    let tests: [(Fault, Test); 4] = [
        (Fault::NoData, &|_, heights| no_data(heights, work)),
        (Fault::Parked, &|points, _| Ok(parked(points))),
        (Fault::Frozen, &|points, heights| frozen(points, heights, work)),
        (Fault::Jump, &jumps),
    ];
    for (fault, test) in tests {
        work.stop.check()?;
        let kept: Vec<usize> = (0..places.len()).filter(|&at| faults[at].is_none()).collect();
        let (points, heights): (Vec<Vec3>, Vec<f64>) =
            kept.iter().map(|&at| (tangent.project(places[at]), heights[at])).unzip();
        kept.iter()
            .zip(test(&points, &heights)?)
            .for_each(|(&at, is_bad)| faults[at] = is_bad.then_some(fault));
    }
    Ok(faults)
}

/// The track's vertices as they are, with those marked that need correcting.
fn mark(track: &Shape, fixed: Option<&[bool]>, work: &Work) -> Result<Vec<Fix>> {
    let places = &track.vertices;
    let heights = track.heights("the track")?;
    if let Some(fixed) = fixed.filter(|fixed| fixed.len() != places.len()) {
        return Err(Error::invalid(
            format!("the track has {} points, but fixed has {} elements", places.len(), fixed.len()),
            "Give one flag for each point, in the same order.",
        ));
    }
    if places.is_empty() {
        return Ok(Vec::new());
    }
    work.check_memory(BYTES_PER_POINT * places.len() as f64)?;
    let bad: Vec<bool> = match fixed {
        Some(fixed) => strays(places, middle(places))
            .into_iter()
            .zip(fixed)
            .map(|(is_stray, fixed)| is_stray || !fixed)
            .collect(),
        // A parked machine's heights are right. They only weigh too much in a DEM.
        None => find_faults(places, heights, work)?
            .iter()
            .map(|fault| fault.is_some_and(|fault| fault != Fault::Parked))
            .collect(),
    };
    if !bad.contains(&false) {
        return Err(Error::invalid(
            "no point of the track has a fix, so there is nothing to correct it by",
            "Pass NULL for fixed, to judge the points by the track itself.",
        ));
    }
    let fix =
        |i: usize| Fix { place: places[i], degrees: track.degrees[i], height: heights[i], corrected: bad[i] };
    Ok((0..places.len()).map(fix).collect())
}

fn good_samples(fixes: &[Fix], work: &Work) -> Result<Samples> {
    let (places, heights): (Vec<Vec3>, Vec<f64>) =
        fixes.iter().filter(|fix| !fix.corrected).map(|fix| (fix.place, fix.height)).unzip();
    Samples::new(&places, &heights, work)
}

/// Moves bad points onto the path between the good ones around them, and gives them heights from the good
/// points nearby. Abd Aziz takes the mean of the nearest eight, which on a slope is off by decimetres
/// when they lie to one side. This kriges from all sides.
pub fn clean_survey(track: &Shape, fixed: Option<&[bool]>, work: &Work) -> Result<Vec<Fix>> {
    let mut fixes = mark(track, fixed, work)?;
    let bad: Vec<usize> = (0..fixes.len()).filter(|&i| fixes[i].corrected).collect();
    if bad.is_empty() {
        return Ok(fixes);
    }
    let samples = good_samples(&fixes, work)?;
    let kriger = Kriger::of_ground(&samples, work)?;
    let strays = strays(&track.vertices, middle(&track.vertices));
    for stretch in bad.chunk_by(|a, b| a + 1 == *b) {
        work.stop.check()?;
        let project = |i: usize| samples.tangent.project(track.vertices[i]);
        let before = stretch[0].checked_sub(1);
        let after = Some(stretch[stretch.len() - 1] + 1).filter(|&i| i < fixes.len());
        let [from, to] =
            [before.or(after), after.or(before)].map(|end| project(end.expect("some point is good")));
        let way = to - from;
        let on_path =
            |p: Vec3| from + way * ((p - from).dot(way) / (way.dot(way) + f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        let off = |i: usize| (on_path(project(i)) - project(i)).norm();
        let is_straight = before.and(after).is_some() && stretch.iter().all(|&i| off(i) < STRAIGHT);
        for (k, &i) in stretch.iter().enumerate() {
            let p = if strays[i] || (off(i) > LOST && !kriger.reaches(fixes[i].place, LOST)) {
                from + way * ((k + 1) as f64 / (stretch.len() + 1) as f64)
            } else if is_straight {
                on_path(project(i))
            } else {
                continue;
            };
            fixes[i].move_to(samples.tangent.unproject(p));
        }
    }
    let estimates = work.map_chunks(bad.len(), KRIGE_NANOS, |range| {
        let mut out = Vec::new();
        kriger
            .estimate(bad[range].iter().map(|&i| (samples.tangent.project(fixes[i].place), None)), &mut out);
        Ok(out)
    })?;
    bad.iter().zip(estimates).for_each(|(&i, estimate)| fixes[i].height = estimate.value);
    Ok(fixes)
}
