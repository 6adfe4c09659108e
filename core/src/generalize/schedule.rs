//! One search, from a start to the end of the cooling.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::anneal::Annealer;
use super::cooling::Cooling;
use super::cost::Objective;
use super::graph::{Class, Graph};
use super::state::State;
use crate::Result;
use crate::work::Stop;

const STEPS: u64 = 100;
/// The steps after which necks are cut. They are early, so that a bad cut can heal.
const CUTS: [u64; 5] = [5, 17, 29, 41, 53];
/// The share of the cooling from which a minimum area is enforced, and the shape cost has its true cap.
pub(super) const SETTLING_FROM: f64 = 0.7;
/// Where no change of class costs anything, the usual change is this share of the worst patch.
const FALLBACK_CHANGE: f64 = 0.01;

/// A point of a search's trace.
#[derive(Clone, Copy)]
pub struct Step {
    /// The moves so far.
    pub iteration: u64,
    /// In units of the cost.
    pub temperature: f64,
    /// The true cost of the map at that point.
    pub energy: f64,
}

/// The best map seen. The last step of the trace has its energy.
pub struct Outcome {
    /// Of each atom.
    pub classes: Vec<Class>,
    /// It starts with the map as it was given.
    pub trace: Vec<Step>,
}

impl Outcome {
    /// The true cost of the map.
    pub fn energy(&self) -> f64 {
        self.trace[self.trace.len() - 1].energy
    }
}

/// What all searches on one graph share.
pub struct Problem<'a> {
    pub graph: &'a Graph,
    pub objective: &'a Objective,
    pub cooling: Cooling,
    pub enforces: bool,
    seed: i64,
    pub stop: Stop,
}

#[derive(Clone, Copy)]
pub struct Schedule {
    pub moves: u64,
    /// Which of the seed's streams of random numbers to use.
    pub stream: u64,
    /// The share of the cooling at which to begin.
    pub from: f64,
    /// The cap on the shape cost that holds before [`SETTLING_FROM`], as a multiple of the true one.
    pub cap: f64,
}

impl<'a> Problem<'a> {
    /// Calibrates the cooling on `start`.
    pub fn new(
        graph: &'a Graph,
        objective: &'a Objective,
        start: &[Class],
        seed: i64,
        enforces: bool,
        stop: Stop,
    ) -> Result<Self> {
        let cooling =
            Cooling::new(objective, FALLBACK_CHANGE * objective.worst_patch() + super::anneal::ROUNDING);
        let problem = Self { graph, objective, cooling, enforces, seed, stop };
        let usual = problem.annealer(start, u64::MAX)?.usual_change();
        Ok(Self { cooling: usual.map_or(cooling, |usual| Cooling::new(objective, usual)), ..problem })
    }

    pub fn state(&self, classes: &[Class]) -> Result<State<'a>> {
        State::new(self.graph, self.objective, classes.to_vec(), self.stop)
    }

    pub fn annealer(&self, classes: &[Class], stream: u64) -> Result<Annealer<'a>> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed as u64);
        rng.set_stream(stream);
        Ok(Annealer::new(self.state(classes)?, rng))
    }

    pub fn search(&self, start: &[Class], schedule: Schedule, progress: impl Fn(f64)) -> Result<Outcome> {
        let Schedule { moves, stream, from, cap } = schedule;
        let mut annealer = self.annealer(start, stream)?;
        let temperature = self.cooling.at(from).temperature;
        let mut trace = vec![Step { iteration: 0, temperature, energy: annealer.state.energy }];
        for step in 0..STEPS {
            let share = from + (1.0 - from) * step as f64 / (STEPS - 1) as f64;
            if self.enforces && share >= SETTLING_FROM && !annealer.is_strict {
                annealer.remove_small_patches(self.stop)?;
            }
            let mut stage = self.cooling.at(share);
            let iteration = moves * (step + 1) / STEPS;
            stage.softening.cap = if share < SETTLING_FROM { cap } else { 1.0 };
            let count = iteration - moves * step / STEPS;
            if count > 0 {
                annealer.run(count, stage, self.stop)?;
                if from == 0.0 && CUTS.contains(&step) {
                    annealer.cut_necks(self.stop)?;
                }
                trace.push(Step { iteration, temperature: stage.temperature, energy: annealer.state.energy });
            }
            progress(step as f64 / STEPS as f64);
        }
        trace.last_mut().expect("the trace has its start").energy = annealer.best_energy;
        Ok(Outcome { classes: annealer.into_best(), trace })
    }
}
