//! Generalizes a map, or a series of nested ones, and tells what a result costs.

use super::cooling::Stage;
use super::cost::{Objective, Softening};
use super::graph::{Class, Graph};
use super::map::{class_of, distinct};
use super::schedule::{Outcome, Problem, Schedule};
use super::state::State;
use super::{ClassMap, Cost, Criteria, Source};
use crate::work::{Stop, Work};
use crate::{Result, check};

/// A map of up to this many cells is searched several times over. In a large map luck evens out.
const SMALL: usize = 40_000;
/// The default length of a search. More moves gained little on soil and land cover maps.
const MOVES_PER_PATCH: usize = 400;
const LEAST_MOVES: usize = 50_000;

/// What to aim for, and how hard to try.
pub struct GeneralizeOptions {
    /// They define the cost.
    pub criteria: Criteria,
    /// The moves of one search. By default they follow the map, and a small map gets several searches.
    pub iterations: Option<i64>,
    /// The same seed gives the same map.
    pub seed: i64,
    /// Whether no patch may stay small, whatever that costs. Only an island can.
    pub enforce_min_area: bool,
}

impl GeneralizeOptions {
    fn objective(&self, map: &ClassMap) -> Result<Objective> {
        Objective::new(&self.criteria, &map.graph, map.cell_area, &map.values)
    }

    fn problem<'a>(
        &self,
        graph: &'a Graph,
        objective: &'a Objective,
        start: &[Class],
        stop: Stop,
    ) -> Result<Problem<'a>> {
        Problem::new(graph, objective, start, self.seed, self.enforce_min_area, stop)
    }

    /// The schedule of a single search, whose moves follow the patches that it starts with.
    fn schedule(&self, patches: usize) -> Result<Schedule> {
        let moves = match self.iterations {
            Some(given) => check::count("iterations", given, 0, 1 << 50)?,
            None => (MOVES_PER_PATCH * patches).max(LEAST_MOVES),
        };
        Ok(Schedule { moves: moves as u64, stream: 0, from: 0.0, cap: 1.0 })
    }
}

/// The class of each cell, and the course of the search that led to it.
pub fn generalize(map: &ClassMap, options: &GeneralizeOptions, work: &Work) -> Result<Outcome> {
    let objective = options.objective(map)?;
    let problem = options.problem(&map.graph, &objective, &map.classes, work.stop)?;
    if options.iterations.is_none() && (1..=SMALL).contains(&map.graph.len()) {
        return problem.refine(&map.classes, work);
    }
    let schedule = options.schedule(map.graph.patches(&map.classes, work.stop)?.count())?;
    problem.search(&map.classes, schedule, |share| work.host.progress(share))
}

/// A search whose atoms are the patches of `classes`, so that it can only merge them.
fn merge_patches(
    map: &ClassMap,
    classes: &[Class],
    options: &GeneralizeOptions,
    work: &Work,
) -> Result<Vec<Class>> {
    let patches = map.graph.patches(classes, work.stop)?;
    let graph = map.graph.contract(&patches, work.stop)?;
    let objective = options.objective(map)?;
    let start: Vec<Class> = patches.iter().map(|atoms| classes[atoms[0] as usize]).collect();
    let problem = options.problem(&graph, &objective, &start, work.stop)?;
    let merged = problem.search(&start, options.schedule(graph.len())?, |share| work.host.progress(share))?;
    Ok(patches.of.iter().map(|&patch| merged.classes[patch as usize]).collect())
}

/// Hands `emit` a map for each area, the smallest first. Each only merges patches of the one before.
pub fn generalize_levels(
    map: &ClassMap,
    min_areas: &[f64],
    mut options: GeneralizeOptions,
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
            None => generalize(map, &options, work)?.classes,
            Some(classes) => merge_patches(map, &classes, &options, work)?,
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

/// For tests: the running energy after the moves of `options` at one temperature, and the energy from
/// scratch. The atoms are patches or cells.
pub fn random_moves(
    map: &ClassMap,
    options: &GeneralizeOptions,
    of_patches: bool,
    temperature: f64,
) -> Result<(f64, f64)> {
    let objective = options.objective(map)?;
    let patches = map.graph.patches(&map.classes, Stop::NEVER)?;
    let contracted = map.graph.contract(&patches, Stop::NEVER)?;
    let schedule = options.schedule(0)?;
    let (graph, start): (_, Vec<Class>) = if of_patches {
        (&contracted, patches.iter().map(|atoms| map.classes[atoms[0] as usize]).collect())
    } else {
        (&map.graph, map.classes.clone())
    };
    let problem = options.problem(graph, &objective, &start, Stop::NEVER)?;
    let mut annealer = problem.annealer(&start, 0)?;
    for softening in [
        problem.cooling.at(0.0).softening,
        problem.cooling.at(super::schedule::SETTLING_FROM).softening,
        Softening::NONE,
    ] {
        annealer.run(schedule.moves / 3, Stage { temperature, softening }, Stop::NEVER)?;
        annealer.cut_necks(Stop::NEVER)?;
    }
    let State { mut classes, energy, .. } = annealer.state;
    if of_patches {
        classes = patches.of.iter().map(|&patch| classes[patch as usize]).collect();
    }
    Ok((energy, objective.cost(&map.graph, &classes, Stop::NEVER)?.total))
}
