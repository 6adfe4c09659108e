//! Scattered values, made fit for kriging: strays are left out and repeated positions merged.

use super::screen::explain_wild_values;
use crate::geometry::ellipsoid::MEAN_RADIUS;
use crate::geometry::{PartKind, Shape, Tangent, Vec3, convex_hull, middle};
use crate::grid::Level;
use crate::walk::{Mode, Selection};
use crate::work::Work;
use crate::{Error, Result, stats};

/// Points nearer than this many metres are one point.
pub const SAME_PLACE: f64 = 0.005;
/// A stray lies so many times as far from the middle as most points do, and at least so many metres.
const STRAY_FACTOR: f64 = 50.0;
const STRAY_METRES: f64 = 1e5;
/// The point, its sorted copies and its place in a tree.
const BYTES_PER_POINT: f64 = 300.0;
/// This share of the points on each side may lie far outside the others.
const OUTLYING_SHARE: f64 = 0.01;
/// The cosine of 87 degrees. Further from the middle, the gnomonic plane is of no use.
const LEAST_HEIGHT: f64 = 0.05;
/// A hull with fewer square metres for each metre of outline is a line.
const LEAST_HULL_WIDTH: f64 = 0.02;

/// Replicates at fewer places, or at under one in so many, may be a standing machine or a slip.
const LEAST_REPLICATED: usize = 5;
const PLACES_PER_REPLICATED: usize = 20;

/// Distinct places, each with one value. Their order does not depend on that of the input.
#[derive(Clone)]
pub struct Samples {
    /// Touches the ellipsoid amid the points.
    pub tangent: Tangent,
    /// Metres to the east, north and up. Distances are chords, which suit any covariance of space.
    pub points: Vec<Vec3>,
    /// Of a repeated position, the mean.
    pub values: Vec<f64>,
    /// For each point that was given, the sample that it went into.
    pub sources: Vec<Option<u32>>,
    /// How far the readings at one place disagree.
    pub replicates: Replicates,
}

/// What repeated readings tell of the nugget, which their means hide.
#[derive(Clone, Copy, Default)]
pub struct Replicates {
    /// By how much a reading varies more than a place's mean, on average over all places.
    hidden: f64,
    /// The variance of readings at one place, if enough places show it.
    pooled: f64,
}

impl Replicates {
    /// The nugget of single readings, from that of the places' means.
    pub fn nugget(self, of_means: f64) -> f64 {
        (of_means + self.hidden).max(self.pooled)
    }
}

/// Which of `places` lie over 100 km from their `middle`, and 50 times as far as three quarters of them do.
pub fn strays(places: &[Vec3], middle: Vec3) -> Vec<bool> {
    let reach: Vec<f64> = places.iter().map(|&p| (p - middle).norm() * MEAN_RADIUS).collect();
    let usual = *reach.clone().select_nth_unstable_by(3 * (places.len() - 1) / 4, f64::total_cmp).1;
    reach.iter().map(|&reach| places.len() > 2 && reach > (STRAY_FACTOR * usual).max(STRAY_METRES)).collect()
}

impl Samples {
    /// The vertices of `shape`, whose Z is the value, with a NOTICE of wild values. `None` if it is empty.
    pub fn read(shape: &Shape, name: &str, work: &Work) -> Result<Option<Self>> {
        let values = shape.heights(name)?;
        if values.is_empty() {
            return Ok(None);
        }
        explain_wild_values(values, work);
        Self::new(&shape.vertices, values, work).map(Some)
    }

    /// There must be a point.
    pub fn new(places: &[Vec3], values: &[f64], work: &Work) -> Result<Self> {
        work.check_memory(BYTES_PER_POINT * places.len() as f64)?;
        let middle = middle(places);
        let strays = strays(places, middle);
        if let Some(first) = strays.iter().position(|&is_stray| is_stray) {
            let [lon, lat] = places[first].to_degrees();
            let count = strays.iter().filter(|&&is| is).count();
            work.host.notice(
                &format!(
                    "left out {count} stray point(s) over 100 km from the others, such as point {} at \
                     longitude {lon:.5}, latitude {lat:.5}",
                    first + 1
                ),
                "A receiver without a fix often logs 0, 0.",
            );
        }
        let tangent = Tangent::at(middle);
        // Sweep in a direction that no pass follows exactly. That also undoes the order of the input.
        let along = |p: Vec3| 0.796_083_798_549 * p.x + 0.605_186_405_736 * p.y;
        let kept = (0..places.len()).filter(|&i| !strays[i]);
        let mut sorted: Vec<(Vec3, usize)> = kept.map(|i| (tangent.project(places[i]), i)).collect();
        work.sort_by(&mut sorted, |a, b| {
            along(a.0).total_cmp(&along(b.0)).then_with(|| values[a.1].total_cmp(&values[b.1]))
        })?;
        let mut samples = Self::of_distinct(tangent, Vec::new(), Vec::new());
        samples.sources = vec![None; places.len()];
        for (p, source) in sorted {
            work.stop.check()?;
            let points = &samples.points;
            let mut window = (0..points.len()).rev().take_while(|&i| along(p - points[i]) < SAME_PLACE);
            let at = window.find(|&i| p.chord2(points[i]) < SAME_PLACE * SAME_PLACE).unwrap_or(points.len());
            if at == points.len() {
                samples.points.push(p);
            }
            samples.sources[source] = Some(at as u32);
        }
        samples.pool(values);
        Ok(samples)
    }

    /// From points that are projected already, and distinct.
    pub fn of_distinct(tangent: Tangent, points: Vec<Vec3>, values: Vec<f64>) -> Self {
        Self { tangent, points, values, sources: Vec::new(), replicates: Replicates::default() }
    }

    /// Gives each place the mean of its `readings`, of which there is one for each point that was given.
    pub fn pool(&mut self, readings: &[f64]) {
        let mut counts = vec![0.0; self.points.len()];
        let mut squares = vec![0.0; self.points.len()];
        self.values = vec![0.0; self.points.len()];
        for (source, reading) in self.sources.iter().zip(readings) {
            let Some(at) = source.map(|at| at as usize) else { continue };
            let step = reading - self.values[at];
            counts[at] += 1.0;
            self.values[at] += step / counts[at];
            squares[at] += step * (reading - self.values[at]);
        }
        // Equal readings are copies of one, and say nothing.
        let differing: Vec<usize> = (0..squares.len()).filter(|&at| squares[at] > 0.0).collect();
        let sum = |term: &dyn Fn(usize) -> f64| differing.iter().map(|&at| term(at)).sum::<f64>();
        let is_shown = differing.len() >= LEAST_REPLICATED.max(squares.len() / PLACES_PER_REPLICATED);
        self.replicates = Replicates {
            hidden: sum(&|at| squares[at] / counts[at]) / squares.len() as f64,
            pooled: if is_shown { sum(&|at| squares[at]) / sum(&|at| counts[at] - 1.0) } else { 0.0 },
        };
    }

    /// The same places with other values.
    pub fn with_values(&self, values: Vec<f64>) -> Self {
        Self { sources: self.sources.clone(), ..Self::of_distinct(self.tangent, self.points.clone(), values) }
    }

    /// The diagonal of the box that holds the points, but for a few that lie far outside the others.
    pub fn extent(&self) -> f64 {
        let side = |axis: fn(&Vec3) -> f64| {
            let mut values: Vec<f64> = self.points.iter().map(axis).collect();
            let (min, max) = stats::min_max(values.iter().copied());
            (max - min).min(
                2.0 * (stats::quantile(&mut values, 1.0 - OUTLYING_SHARE)
                    - stats::quantile(&mut values, OUTLYING_SHARE)),
            )
        };
        Vec3::new(side(|p| p.x), side(|p| p.y), side(|p| p.z)).norm()
    }

    /// The points as positions on the sphere.
    pub fn places(&self) -> impl Iterator<Item = Vec3> {
        self.points.iter().map(|&p| self.tangent.unproject(p))
    }
}

/// The cells whose centre is in `region`, or else in the hull of the samples. A hull without an inside
/// stands for the cells that it passes through.
pub fn cells_to_fill(
    level: Level,
    region: Option<&Shape>,
    all: &[&Samples],
    work: &Work,
) -> Result<Selection> {
    if region.is_some() {
        return Selection::region(level, region);
    }
    work.stop.check()?;
    let places: Vec<Vec3> = all.iter().flat_map(|samples| samples.places()).collect();
    let center = middle(&places);
    if places.iter().any(|p| p.dot(center) < LEAST_HEIGHT) {
        return Err(Error::invalid(
            "the points spread over more than a hemisphere, so they have no hull",
            "Pass a region, or leave out the points that are misplaced.",
        ));
    }
    // Great circles are straight in the gnomonic plane.
    let (east, north) = center.east_north();
    let flat: Vec<[f64; 2]> =
        places.iter().map(|&p| [east, north].map(|axis| (p - center).dot(axis) / p.dot(center))).collect();
    let corners = convex_hull(&flat);
    let outline = |kind| {
        let mut shape = Shape::default();
        let ring = corners.iter().chain(&corners[..1]);
        shape.push(kind, ring.map(|&at| (places[at].to_degrees(), None))).map(|()| shape)
    };
    let area: f64 =
        corners.windows(2).map(|w| places[corners[0]].triangle_area(places[w[0]], places[w[1]])).sum();
    let line = outline(PartKind::Line)?;
    if area * MEAN_RADIUS * MEAN_RADIUS > LEAST_HULL_WIDTH * line.length() {
        Selection::shape(level, &outline(PartKind::Shell)?, Mode::Center)
    } else {
        Selection::shape(level, &line, Mode::Overlap)
    }
}
