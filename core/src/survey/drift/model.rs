//! The likeliest variograms of the ground and of the drift, fitted together.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::geometry::Vec3;
use crate::geostat::probes::Probes;
use crate::geostat::regression::Regression;
use crate::geostat::simplex::{Axis, minimize};
use crate::geostat::solve::Systems;
use crate::geostat::trial::NUGGETS;
use crate::geostat::{Model, Variogram};
use crate::survey::stations::Stations;
use crate::work::{Stop, Work};
use crate::{Result, stats};

/// The likelihood is that of about so many stations, and of the ends of so many passes.
const PROBES: usize = 700;
const TURNS: usize = 60;
/// About how long one search takes.
const SEARCH_NANOS: f64 = 3e8;
/// Ground has a slope everywhere, but no smooth curvature.
const SMOOTHNESS: f64 = 1.5;
/// Where each search starts, and its limits: the ground's range in metres; the nugget and the drift's variance
/// over the ground's; and the drift's range in passes.
const GROUND_RANGE: [f64; 3] = [300.0, 30.0, 5000.0];
const NUGGET: [f64; 3] = [1e-4, NUGGETS[1], 10.0];
const DRIFT_SHARE: [f64; 3] = [0.01, 1e-8, 100.0];
const DRIFT_RANGE: [f64; 3] = [3.0, 0.1, 300.0];
/// The time that a turn takes beyond what the log shows, in passes. With the last, each pass has its own level.
const TURN_TIMES: [f64; 3] = [0.0, 0.25, 1e4];
/// A longer turn has to lower the loss by so much.
const CLEARLY_BETTER: f64 = 4.0;
/// The fit adds noise of up to so many metres. Heights that a filter has smoothed would let fractions of a
/// millimetre choose the model.
const DITHER: f64 = 0.005;

#[derive(Clone)]
pub struct DriftModel {
    /// With the noise as its nugget.
    pub ground: Variogram,
    /// Its range is in passes.
    pub drift: Variogram,
    /// See [`Stations::timed`].
    pub turn: f64,
    loss: f64,
}

impl DriftModel {
    /// `sequence` has all the stations.
    pub fn fit(stations: &Stations, sequence: &Probes, work: &Work) -> Result<Self> {
        let mut is_end = vec![false; stations.len()];
        for pass in stations.pass_ranges().step_by(stations.pass_ranges().count().div_ceil(TURNS)) {
            is_end[pass.start.saturating_sub(2)..pass.end.min(pass.start + 2)].fill(true);
        }
        let stride = stations.len().div_ceil(PROBES);
        let which =
            || (0..stations.len()).filter(|&at| at % stride == 0 || is_end[sequence.ids[at] as usize]);
        let stop = work.stop;
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let heights: Vec<f64> =
            stations.heights.iter().map(|z| z + rng.random_range(-DITHER..DITHER)).collect();
        let best_of = |starts: &[Self]| {
            let tune = |start: &Self| {
                let points = stations.timed(start.turn);
                start.tune(&sequence.subset(which(), &points), &points, &heights, stop)
            };
            work.map_chunks(starts.len(), SEARCH_NANOS, |range| starts[range].iter().map(tune).collect())
        };
        // Receivers wander roughly, and those that filter their heights smoothly.
        let start = |model| Self {
            ground: Variogram::unit(Model::Matern, SMOOTHNESS, 1.0).with(GROUND_RANGE[0], NUGGET[0]),
            drift: Variogram::unit(model, SMOOTHNESS, DRIFT_RANGE[0]).scaled(DRIFT_SHARE[0]),
            turn: TURN_TIMES[0],
            loss: f64::INFINITY,
        };
        let mut fits = best_of(&[start(Model::Exponential), start(Model::Matern)])?;
        let with_turn = |turn: f64| fits.iter().map(move |fit| Self { turn, ..fit.clone() });
        let starts: Vec<Self> = TURN_TIMES[1..].iter().copied().flat_map(with_turn).collect();
        fits.extend(best_of(&starts)?);
        let best = fits
            .into_iter()
            .reduce(|best, next| if next.loss < best.loss - CLEARLY_BETTER { next } else { best });
        Ok(best.expect("there are fits"))
    }

    /// Whether the level of a pass says nothing of the next one's, even where they join.
    pub fn steps_at_turns(&self) -> bool {
        self.turn == TURN_TIMES[TURN_TIMES.len() - 1]
    }

    fn tune(&self, probes: &Probes, points: &[Vec3], heights: &[f64], stop: Stop) -> Result<Self> {
        let axis = |start: f64, [_, min, max]: [f64; 3]| Axis::logarithmic(start, min, max);
        let axes = [
            axis(self.ground.range, GROUND_RANGE),
            axis(self.ground.nugget / self.ground.psill, NUGGET),
            axis(self.drift.psill / self.ground.psill, DRIFT_SHARE),
            axis(self.drift.range, DRIFT_RANGE),
        ];
        let judge = |point: &[f64]| {
            let ground = self.ground.with(point[0].exp(), 1.0 / (1.0 + (-point[1]).exp()));
            let drift = self.drift.with(point[3].exp(), 0.0).scaled(point[2].exp() * ground.psill);
            let weights = probes.weigh(&Systems { variogram: &ground, drift: Some(&drift), points });
            let (scale, loss) = Regression::new(&weights, heights, &[])
                .map_or_else(|| (stats::variance(heights), f64::INFINITY), |fit| (fit.scale, fit.loss));
            Self { ground: ground.scaled(scale), drift: drift.scaled(scale), turn: self.turn, loss }
        };
        Ok(judge(&minimize(&axes, &|point| judge(point).loss, stop)?))
    }
}
