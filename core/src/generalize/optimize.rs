//! The schedule of the search: first moves of the original's patches, then moves of boundary cells.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::anneal::{Annealer, Climate};
use super::cost::Objective;
use super::graph::{Class, Graph};
use super::map::{class_of, distinct};
use super::state::State;
use super::{ClassMap, Cost, Criteria, Source};
use crate::work::Work;
use crate::{Result, check};

/// Each stage cools in this many steps.
const STEPS: u64 = 100;

pub struct Options {
    pub criteria: Criteria,
    pub iterations: Option<i64>,
    pub seed: i64,
    pub enforce_min_area: bool,
}

pub struct Step {
    pub iteration: u64,
    pub temperature: f64,
    pub energy: f64,
}

fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}

struct Search<'a> {
    objective: Objective,
    rng: ChaCha8Rng,
    moves: u64,
    enforces: bool,
    work: &'a Work<'a>,
}

impl<'a> Search<'a> {
    fn new(map: &ClassMap, options: &Options, work: &'a Work) -> Result<Self> {
        let objective = Objective::new(&options.criteria, &map.graph, map.cell_area, &map.values)?;
        let moves = match options.iterations {
            Some(given) => check::count("iterations", given, 0, 1 << 50)? as u64,
            // Small maps get more for each patch: it costs little, and one patch weighs more in their cost.
            None => {
                let patches = map.graph.patches(&map.classes, work.stop)?.iter().len() as u64;
                (knob("PER", 500.0) as u64 * patches)
                    .max((500 * map.graph.len() as u64).clamp(50_000, knob("MIN", 4e6) as u64))
            }
        };
        Ok(Self {
            objective,
            rng: ChaCha8Rng::seed_from_u64(options.seed as u64),
            moves,
            enforces: options.enforce_min_area,
            work,
        })
    }

    /// The best map that the search finds from `classes`, and its course.
    fn anneal(&mut self, graph: &Graph, classes: Vec<Class>) -> Result<(Vec<Class>, Vec<Step>)> {
        let (stop, worst) = (self.work.stop, self.objective.worst_patch());
        let mut annealer = Annealer::new(State::new(graph, &self.objective, classes, stop)?, &mut self.rng);
        let usual = annealer.usual_change().unwrap_or(0.01 * worst + 1e-9);
        let climate = |share: f64| Climate {
            temperature: usual * knob("H", 0.5) * (knob("C", 0.05) / knob("H", 0.5)).powf(share),
            form: (knob("R", 2.0) * usual / worst).min(1.0).powf((1.0 - share / knob("RE", 0.6)).max(0.0)),
            raggedness: knob("G", 1.0) * ((knob("GE", 0.8) - share) / 0.15).clamp(0.0, 1.0),
        };
        let mut trace =
            vec![Step { iteration: 0, temperature: climate(0.0).temperature, energy: annealer.state.energy }];
        for step in 0..STEPS {
            if self.enforces && step == 2 * STEPS / 3 {
                annealer.remove_small_patches(stop)?;
            }
            let (share, [from, to]) =
                (step as f64 / (STEPS - 1) as f64, [step, step + 1].map(|k| self.moves * k / STEPS));
            annealer.run(to - from, climate(share), stop)?;
            self.work.host.progress(step as f64 / STEPS as f64);
            if to > from {
                trace.push(Step {
                    iteration: to,
                    temperature: climate(share).temperature,
                    energy: annealer.state.energy,
                });
            }
        }
        trace.last_mut().expect("the trace has its start").energy = annealer.best_energy;
        Ok((annealer.into_best(), trace))
    }

    /// A search whose atoms are the patches of `classes`, so that it can only merge them.
    fn merge_patches(&mut self, cells: &Graph, classes: &[Class]) -> Result<Vec<Class>> {
        let patches = cells.patches(classes, self.work.stop)?;
        let start = patches.iter().map(|atoms| classes[atoms[0] as usize]).collect();
        let merged = self.anneal(&cells.contract(&patches, self.work.stop)?, start)?.0;
        Ok(patches.of.iter().map(|&patch| merged[patch as usize]).collect())
    }
}

/// The class of each cell, and the course of the search.
pub fn generalize(map: &ClassMap, options: &Options, work: &Work) -> Result<(Vec<Class>, Vec<Step>)> {
    Search::new(map, options, work)?.anneal(&map.graph, map.classes.clone())
}

/// Hands `emit` a map for each area, the smallest first. Each only merges patches of the one before.
pub fn generalize_levels(
    map: &ClassMap,
    min_areas: &[f64],
    mut options: Options,
    work: &Work,
    mut emit: impl FnMut(f64, &[Class]) -> Result<()>,
) -> Result<()> {
    let mut areas =
        min_areas.iter().map(|&area| check::non_negative("min_area", area)).collect::<Result<Vec<_>>>()?;
    areas.sort_by(f64::total_cmp);
    areas.dedup();
    let mut before: Option<Vec<Class>> = None;
    for area in areas {
        options.criteria.min_area = area;
        let classes = match before {
            None => generalize(map, &options, work)?.0,
            Some(classes) => {
                let mut search = Search::new(map, &options, work)?;
                search.moves /= if options.iterations.is_none() { 8 } else { 1 };
                search.merge_patches(&map.graph, &classes)?
            }
        };
        emit(area, &classes)?;
        before = Some(classes);
    }
    Ok(())
}

/// The cost of `result`, which may have classes that the original lacks.
pub fn cost(map: &ClassMap, result: &Source, criteria: &Criteria, work: &Work) -> Result<Cost> {
    let given = map.source.values_of(result, work)?;
    let mut values = map.values.clone();
    values.extend(distinct(given.iter().copied())?.iter().filter(|value| !map.values.contains(value)));
    let mut order: Vec<Class> = (0..values.len() as Class).collect();
    order.sort_by(|&a, &b| values[usize::from(a)].total_cmp(&values[usize::from(b)]));
    let sorted: Vec<f64> = order.iter().map(|&class| values[usize::from(class)]).collect();
    let classes: Vec<Class> =
        given.iter().map(|&value| order[usize::from(class_of(&sorted, value))]).collect();
    Objective::new(criteria, &map.graph, map.cell_area, &values)?.cost(&map.graph, &classes, work.stop)
}

/// For tests and benchmarks: the running energy after so many moves at a temperature, and the energy from
/// scratch. The atoms are patches or cells.
pub fn random_moves(
    map: &ClassMap,
    options: &Options,
    of_patches: bool,
    temperature: f64,
) -> Result<(f64, f64)> {
    let work = Work::default();
    let (mut search, patches) =
        (Search::new(map, options, &work)?, map.graph.patches(&map.classes, work.stop)?);
    let contracted = map.graph.contract(&patches, work.stop)?;
    let (graph, start) = match of_patches {
        true => (&contracted, patches.iter().map(|atoms| map.classes[atoms[0] as usize]).collect()),
        false => (&map.graph, map.classes.clone()),
    };
    let mut annealer =
        Annealer::new(State::new(graph, &search.objective, start, work.stop)?, &mut search.rng);
    annealer.run(search.moves, Climate { temperature, form: 1.0, raggedness: 0.0 }, work.stop)?;
    let State { mut classes, energy, .. } = annealer.state;
    if of_patches {
        classes = patches.of.iter().map(|&patch| classes[patch as usize]).collect();
    }
    Ok((energy, search.objective.cost(&map.graph, &classes, work.stop)?.total))
}
