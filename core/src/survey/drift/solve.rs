//! Finds the likeliest drift at all stations at once, in a time that grows with their number.
//!
//! Each station gives two equations with an error of 1. Its height less its drift is what its neighbours on
//! the ground make of it, and its drift is what the stations before it make of that. Conjugate gradients solve
//! them by least squares. The parts of the equations that lie close together in time form a band, which is
//! solved directly and guides the steps.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::model::DriftModel;
use crate::Result;
use crate::geometry::Vec3;
use crate::geostat::cholesky::Band;
use crate::geostat::probes::Probes;
use crate::geostat::solve::Systems;
use crate::stats::{self, dot};
use crate::survey::stations::Stations;
use crate::work::Work;

/// A station's drift follows from that of so many before it.
const MEMORY: usize = 3;
const BAND_WIDTH: usize = 8;
/// No height is taken as more exact than so many metres, and no drift than this share of its variance. That
/// bounds the steps that are needed.
const LEAST_NOISE: f64 = 0.003;
const LEAST_DRIFT_NUGGET: f64 = 1e-8;
/// The steps end when so many of them have moved the drift by less than so many metres, or after the most.
const STEPS_PER_LOOK: usize = 20;
const SETTLED: f64 = 1e-3;
const MOST_STEPS: usize = 600;
/// An equation that is missed by more is a step in the receiver's level, as on a new day, or a wrong height.
/// It gets less weight, so many times.
const OUTLYING: f64 = 3.0;
const REWEIGHTINGS: usize = 3;
/// The error of the drift is that of so many solutions for random errors.
const DRAWS: usize = 2;
/// About how long the weights of one equation take.
const EQUATION_NANOS: f64 = 2000.0;

/// A sum of some stations' values, each with its factor, in the order of the stations.
type Terms = [(u32, f64)];

#[derive(Default)]
struct Rows {
    terms: Vec<(u32, f64)>,
    ends: Vec<usize>,
}

impl Rows {
    /// One for each probe: its value less its estimate, in standard deviations.
    fn of(probes: &Probes, systems: &Systems, work: &Work) -> Result<Self> {
        let part = |range: std::ops::Range<usize>| {
            let probes = probes.subset(range, systems.points);
            let weights = probes.weigh(systems);
            let row = |(at, &id): (usize, &u32)| {
                let others = weights.of(at).map(|(other, weight)| (other as u32, -weight));
                let mut row: Vec<(u32, f64)> = others.chain([(id, 1.0)]).collect();
                row.iter_mut().for_each(|term| term.1 /= weights.deviations[at]);
                row.sort_by_key(|term| term.0);
                row
            };
            Ok(probes.ids.iter().enumerate().map(row).collect::<Vec<_>>())
        };
        let mut rows = Self::default();
        work.for_chunks(probes.ids.len(), EQUATION_NANOS, part, |part| {
            part.iter().for_each(|row| rows.push(row));
        })?;
        Ok(rows)
    }

    fn push(&mut self, row: &Terms) {
        self.terms.extend(row);
        self.ends.push(self.terms.len());
    }

    fn iter(&self) -> impl Iterator<Item = &Terms> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.terms[start..end])
    }
}

fn apply(row: &Terms, values: &[f64]) -> f64 {
    row.iter().map(|&(id, factor)| factor * values[id as usize]).sum()
}

fn add(row: &Terms, times: f64, sums: &mut [f64]) {
    row.iter().for_each(|&(id, factor)| sums[id as usize] += times * factor);
}

pub struct Equations {
    /// Those of the ground, then those of the drift.
    rows: Rows,
    of_ground: usize,
    weights: Vec<f64>,
    stations: usize,
}

impl Equations {
    /// Stations that `sequence` lacks get a drift from those before and after them.
    pub fn new(stations: &Stations, sequence: &Probes, model: &DriftModel, work: &Work) -> Result<Self> {
        let mut ground = model.ground.clone();
        ground.nugget = ground.nugget.max(LEAST_NOISE * LEAST_NOISE);
        let mut rows = Rows::of(sequence, &Systems::new(&ground, &stations.points), work)?;
        let of_ground = rows.ends.len();
        let times: Vec<Vec3> = stations.timed(model.turn).iter().map(|p| Vec3::new(p.z, 0.0, 0.0)).collect();
        let mut in_time = Probes::default();
        for id in 0..stations.len() as u32 {
            in_time.sets.ids.extend(id.saturating_sub(MEMORY as u32)..id);
            in_time.close(id, &times);
        }
        let mut drift = model.drift.clone();
        drift.nugget = LEAST_DRIFT_NUGGET * drift.psill;
        Rows::of(&in_time, &Systems::new(&drift, &times), work)?.iter().for_each(|row| rows.push(row));
        Ok(Self { weights: vec![1.0; rows.ends.len()], rows, of_ground, stations: stations.len() })
    }

    /// The drift at each station.
    pub fn drift(&mut self, heights: &[f64], work: &Work) -> Result<Vec<f64>> {
        let mean = stats::mean(heights);
        let heights: Vec<f64> = heights.iter().map(|height| height - mean).collect();
        let mut sides: Vec<f64> =
            self.rows.iter().take(self.of_ground).map(|row| apply(row, &heights)).collect();
        sides.resize(self.weights.len(), 0.0);
        let mut drift = self.solve(&sides, vec![0.0; self.stations], work)?;
        for _ in 0..REWEIGHTINGS {
            let weight =
                |(row, side): (&Terms, &f64)| (OUTLYING / (side - apply(row, &drift))).powi(2).min(1.0);
            self.weights = self.rows.iter().zip(&sides).map(weight).collect();
            drift = self.solve(&sides, drift, work)?;
        }
        Ok(drift)
    }

    /// The mean variance of the drift's error, apart from its mean.
    pub fn error_variance(&self, work: &Work) -> Result<f64> {
        let alone = work.alone();
        let draw = |seed: usize| {
            let mut rng = ChaCha8Rng::seed_from_u64(seed as u64);
            let errors: Vec<f64> = self.weights.iter().map(|_| rng.sample(StandardNormal)).collect();
            self.solve(&errors, vec![0.0; self.stations], &alone()).map(|error| stats::variance(&error))
        };
        let nanos = EQUATION_NANOS * self.weights.len() as f64;
        Ok(stats::mean(&work.map_chunks(DRAWS, nanos, |seeds| seeds.map(draw).collect())?))
    }

    fn band(&self, work: &Work) -> Result<Band> {
        let mut band = Band::zeros(self.stations, BAND_WIDTH);
        for (at, (mut row, weight)) in self.rows.iter().zip(&self.weights).enumerate() {
            work.stop.check_at(at)?;
            while let Some(&(first, _)) = row.first() {
                let (piece, rest) =
                    row.split_at(row.partition_point(|term| ((term.0 - first) as usize) < BAND_WIDTH));
                for (k, &(id, factor)) in piece.iter().enumerate() {
                    piece[..=k]
                        .iter()
                        .for_each(|other| band.add(id as usize, other.0 as usize, weight * factor * other.1));
                }
                row = rest;
            }
        }
        Ok(band)
    }

    /// Improves `drift` until the rows give `sides` as nearly as they can.
    fn solve(&self, sides: &[f64], mut drift: Vec<f64>, work: &Work) -> Result<Vec<f64>> {
        let guide = self.band(work)?.factor();
        let mut rest = vec![0.0; self.stations];
        for ((row, weight), side) in self.rows.iter().zip(&self.weights).zip(sides) {
            add(row, weight * (side - apply(row, &drift)), &mut rest);
        }
        let mut way = vec![0.0; self.stations];
        let mut last_size = f64::INFINITY;
        let mut last_look = drift.clone();
        for step in 1..=MOST_STEPS {
            work.stop.check()?;
            let mut guided = rest.clone();
            guide.iter().for_each(|guide| guide.solve(&mut guided));
            let size = dot(&rest, &guided);
            way.iter_mut().zip(guided).for_each(|(way, guided)| *way = guided + size / last_size * *way);
            last_size = size;
            let mut change = vec![0.0; self.stations];
            self.rows
                .iter()
                .zip(&self.weights)
                .for_each(|(row, weight)| add(row, weight * apply(row, &way), &mut change));
            let length = size / dot(&way, &change);
            if !length.is_normal() {
                break;
            }
            drift.iter_mut().zip(&way).for_each(|(drift, way)| *drift += length * way);
            rest.iter_mut().zip(change).for_each(|(rest, change)| *rest -= length * change);
            if step % STEPS_PER_LOOK == 0 {
                if stats::rms(drift.iter().zip(&last_look).map(|(now, then)| now - then)) < SETTLED {
                    break;
                }
                last_look.clone_from(&drift);
            }
        }
        Ok(drift)
    }
}
