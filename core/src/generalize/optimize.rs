//! Generalizes a map, or a series of nested ones, and tells what a result costs.

use super::anneal::{Annealer, Climate};
use super::cost::Objective;
use super::graph::{Class, Graph};
use super::map::{class_of, distinct};
use super::schedule::{Outcome, Schedule, Step};
use super::state::State;
use super::{ClassMap, Cost, Criteria, Source};
use crate::work::{Stop, Work};
use crate::{Result, check};

/// A map of up to this many cells is searched several times over. A few large patches decide its cost,
/// and one search may settle them badly. In a large map such luck evens out.
const SMALL: usize = 40_000;
const SEARCHES: usize = 24;

pub struct Options {
    pub criteria: Criteria,
    pub iterations: Option<i64>,
    pub seed: i64,
    pub enforce_min_area: bool,
}

impl Options {
    fn objective(&self, map: &ClassMap) -> Result<Objective> {
        Objective::new(&self.criteria, &map.graph, map.cell_area, &map.values)
    }

    /// The schedule of a single search, whose moves follow the patches that it starts with.
    fn schedule(&self, patches: usize) -> Result<Schedule> {
        let moves = match self.iterations {
            Some(given) => check::count("iterations", given, 0, 1 << 50)?,
            None => (400 * patches).max(50_000),
        };
        Ok(Schedule {
            moves: moves as u64,
            seed: self.seed,
            stream: 0,
            is_polish: false,
            guidance: 2.0,
            enforces: self.enforce_min_area,
        })
    }
}

/// Takes over each connected stretch in which `other` differs from `best`, if that lowers the cost.
fn cross(
    best: &mut [Class],
    other: &[Class],
    graph: &Graph,
    objective: &Objective,
    enforces: bool,
    stop: Stop,
) -> Result<()> {
    let differs: Vec<Class> = best.iter().zip(other).map(|(a, b)| Class::from(a != b)).collect();
    let mut state = State::new(graph, objective, best.to_vec(), stop)?;
    for atoms in graph.patches(&differs, stop)?.iter().filter(|atoms| differs[atoms[0] as usize] == 1) {
        stop.check()?;
        let mut paint = |classes: &[Class]| {
            let changes = atoms.iter().map(|&atom| state.force(atom, classes[atom as usize]));
            changes.fold((0.0, 0), |sum, change| (sum.0 + change.energy(), sum.1 + change.small_patches))
        };
        match paint(other) {
            (energy, small_patches) if energy < -1e-9 && !(enforces && small_patches > 0) => {}
            _ => drop(paint(best)),
        }
    }
    best.copy_from_slice(&state.classes);
    Ok(())
}

/// The class of each cell, and the course of the search that led to it.
pub fn generalize(map: &ClassMap, options: &Options, work: &Work) -> Result<Outcome> {
    let (graph, objective, stop) = (&map.graph, options.objective(map)?, work.stop);
    let mut schedule = options.schedule(graph.patches(&map.classes, stop)?.count())?;
    if options.iterations.is_some() || graph.len() > SMALL {
        return schedule.run(graph, &objective, map.classes.clone(), stop, |share| work.host.progress(share));
    }
    schedule.moves = (20 * graph.len() as u64).max(3000);
    let mut outcomes = work.map_chunks(SEARCHES, 200.0 * schedule.moves as f64, |range| {
        let vary =
            |run: usize| Schedule { stream: run as u64, guidance: [1.0, 8.0, 2.0, 4.0][run % 4], ..schedule };
        range.map(|run| vary(run).run(graph, &objective, map.classes.clone(), stop, drop)).collect()
    })?;
    outcomes.sort_by(|a, b| a.energy().total_cmp(&b.energy()));
    let mut best = outcomes.remove(0);
    for other in outcomes {
        cross(&mut best.classes, &other.classes, graph, &objective, schedule.enforces, stop)?;
    }
    let polish = Schedule { stream: SEARCHES as u64, is_polish: true, guidance: 0.0, ..schedule };
    let last = polish.run(graph, &objective, best.classes, stop, drop)?;
    let later = |step: &Step| Step { iteration: step.iteration + schedule.moves, ..*step };
    best.trace.extend(last.trace[1..].iter().map(later));
    Ok(Outcome { classes: last.classes, trace: best.trace })
}

/// A search whose atoms are the patches of `classes`, so that it can only merge them.
fn merge_patches(map: &ClassMap, classes: &[Class], options: &Options, work: &Work) -> Result<Vec<Class>> {
    let patches = map.graph.patches(classes, work.stop)?;
    let (graph, start) =
        (map.graph.contract(&patches, work.stop)?, patches.iter().map(|atoms| classes[atoms[0] as usize]));
    let progress = |share| work.host.progress(share);
    let merged = options.schedule(graph.len())?.run(
        &graph,
        &options.objective(map)?,
        start.collect(),
        work.stop,
        progress,
    )?;
    Ok(patches.of.iter().map(|&patch| merged.classes[patch as usize]).collect())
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
    options: &Options,
    of_patches: bool,
    temperature: f64,
) -> Result<(f64, f64)> {
    let (objective, patches) = (options.objective(map)?, map.graph.patches(&map.classes, Stop::NEVER)?);
    let (contracted, schedule) = (map.graph.contract(&patches, Stop::NEVER)?, options.schedule(0)?);
    let (graph, start) = match of_patches {
        true => (&contracted, patches.iter().map(|atoms| map.classes[atoms[0] as usize]).collect()),
        false => (&map.graph, map.classes.clone()),
    };
    let mut annealer = Annealer::new(State::new(graph, &objective, start, Stop::NEVER)?, schedule.rng());
    annealer.run(schedule.moves, Climate { temperature, form: 1.0, raggedness: 0.0 }, Stop::NEVER)?;
    let State { mut classes, energy, .. } = annealer.state;
    if of_patches {
        classes = patches.of.iter().map(|&patch| classes[patch as usize]).collect();
    }
    Ok((energy, objective.cost(&map.graph, &classes, Stop::NEVER)?.total))
}
