//! The course of one search.
//!
//! The costs of form are hundreds of times those of changing one cell. Felt in full from the start, they
//! would wipe out every small or ragged patch before its outline could adapt. So the temperature follows
//! the sampled cost of one change, and the costs of form fade in.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::anneal::{Annealer, Climate};
use super::cost::Objective;
use super::graph::{Class, Graph};
use super::state::State;
use crate::Result;
use crate::work::Stop;

const STEPS: u64 = 100;

#[derive(Clone, Copy)]
pub struct Step {
    pub iteration: u64,
    pub temperature: f64,
    pub energy: f64,
}

/// The best map seen. The last step of the trace has its energy.
pub struct Outcome {
    pub classes: Vec<Class>,
    pub trace: Vec<Step>,
}

impl Outcome {
    pub fn energy(&self) -> f64 {
        self.trace[self.trace.len() - 1].energy
    }
}

#[derive(Clone, Copy)]
pub struct Schedule {
    pub moves: u64,
    pub seed: i64,
    pub stream: u64,
    /// Whether to start from a good map: cool, and with all costs felt in full.
    pub is_polish: bool,
    /// How strongly raggedness is felt, until it fades out near the end.
    pub guidance: f64,
    pub enforces: bool,
}

impl Schedule {
    pub fn rng(self) -> ChaCha8Rng {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed as u64);
        rng.set_stream(self.stream);
        rng
    }

    pub fn run(
        self,
        graph: &Graph,
        objective: &Objective,
        classes: Vec<Class>,
        stop: Stop,
        progress: impl Fn(f64),
    ) -> Result<Outcome> {
        let mut annealer = Annealer::new(State::new(graph, objective, classes, stop)?, self.rng());
        let usual = annealer.usual_change().unwrap_or(0.01 * objective.worst_patch() + 1e-9);
        let faintest = if self.is_polish { 1.0 } else { (5.0 * usual / objective.worst_patch()).min(1.0) };
        let (hot, cold) = (if self.is_polish { 0.22 } else { 0.5 }, 0.1_f64);
        let climate = |step: u64| {
            let share = step as f64 / (STEPS - 1) as f64;
            Climate {
                temperature: usual * hot * (cold / hot).powf(share),
                form: faintest.powf((1.0 - share / 0.7).max(0.0)),
                raggedness: self.guidance * ((0.9 - share) / 0.15).clamp(0.0, 1.0),
            }
        };
        let mut trace =
            vec![Step { iteration: 0, temperature: climate(0).temperature, energy: annealer.state.energy }];
        for step in 0..STEPS {
            if self.enforces && step == if self.is_polish { 0 } else { 3 * STEPS / 4 } {
                annealer.remove_small_patches(stop)?;
            }
            let [from, to] = [step, step + 1].map(|step| self.moves * step / STEPS);
            annealer.run(to - from, climate(step), stop)?;
            progress(step as f64 / STEPS as f64);
            if to > from {
                trace.push(Step {
                    iteration: to,
                    temperature: climate(step).temperature,
                    energy: annealer.state.energy,
                });
            }
        }
        trace.last_mut().expect("the trace has its start").energy = annealer.best_energy;
        Ok(Outcome { classes: annealer.into_best(), trace })
    }
}
