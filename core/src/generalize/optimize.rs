//! Generalizes a map, or a series of nested ones, and tells what a result costs.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::cost::Objective;
use super::graph::{CELL_AREA, CELL_PERIMETER, Class, Graph};
use super::labelling::{Labelling, Prices};
use super::map::{class_of, distinct};
use super::{ClassMap, Cost, Criteria, Source};
use crate::work::{Stop, Work};
use crate::{Result, check};

/// A pixel's side of border costs so many usual changes of a cell, at a least patch of so many cells. It grows with
/// this power of the least patch.
const BORDER_PRICE: f64 = 0.55;
const AT_CELLS: f64 = 17.0;
const PRICE_POWER: f64 = 0.1;
/// A cell in a strip costs as much as so many sides of border.
const STRIP_SIDES: f64 = 1.2;
/// Classes are much alike if a change between them costs under this share of a usual one.
const ALIKE: f64 = 0.5;
/// A class spreads by at most so many steps in a round of cuts.
const STEPS: usize = 6;
/// The most rounds of cuts before small patches are merged, and after it.
const FIRST_ROUNDS: usize = 3;
const LATER_ROUNDS: usize = 2;
/// The teeth and corners of a clean border are within so many steps of a block.
const TOOTH_STEPS: usize = 3;
/// The classes' areas are steered toward the original's in so many tries.
const BALANCE_TRIES: usize = 12;

/// What to aim for, and how hard to try.
pub struct GeneralizeOptions {
    /// They define the cost.
    pub criteria: Criteria,
    /// The most rounds of cuts. With 0, only what is enforced changes.
    pub iterations: Option<i64>,
    /// It orders the classes.
    pub seed: i64,
    /// Whether no patch may stay small, whatever that costs. Only an island can.
    pub enforce_min_area: bool,
}

/// The map after one step of the search.
pub struct Step {
    /// 0 is the original.
    pub iteration: u64,
    /// It is 0, since no step is left to chance.
    pub temperature: f64,
    /// The total of its [`Cost`].
    pub energy: f64,
}

/// An atom pays for the distance from its original classes, and for the class that it takes.
struct Changes<'a> {
    graph: &'a Graph,
    objective: &'a Objective,
    tolls: Vec<f64>,
}

impl Prices for Changes<'_> {
    fn classes(&self) -> usize {
        self.tolls.len()
    }

    #[inline]
    fn price(&self, atom: u32, class: Class) -> f64 {
        let toll = self.tolls[usize::from(class)] * self.graph.size(atom).cells as f64;
        self.objective.taxonomic(self.graph.origins(atom), class) + toll
    }
}

struct Search<'a> {
    labelling: Labelling<'a, Changes<'a>>,
    options: &'a GeneralizeOptions,
    rounds: usize,
}

impl<'a> Search<'a> {
    fn new(
        graph: &'a Graph,
        objective: &'a Objective,
        classes: Vec<Class>,
        options: &'a GeneralizeOptions,
        stop: Stop,
    ) -> Result<Self> {
        let rounds = options
            .iterations
            .map_or(Ok(usize::MAX), |given| check::count("iterations", given, 0, 1 << 50))?;
        let per_side = BORDER_PRICE * (objective.min_cells() / AT_CELLS).powf(PRICE_POWER);
        let border_price =
            per_side * objective.usual_change() * objective.shape_factor() / f64::from(CELL_PERIMETER / 4);
        let prices = Changes { graph, objective, tolls: vec![0.0; objective.targets.len()] };
        Ok(Self { labelling: Labelling { graph, prices, border_price, classes, stop }, options, rounds })
    }

    fn merge(&mut self) -> Result<()> {
        let objective = self.labelling.prices.objective;
        match (self.options.enforce_min_area, self.rounds) {
            (true, _) => self.labelling.merge_small(objective.min_area, |_| f64::INFINITY),
            (false, 0) => Ok(()),
            (false, _) => self.labelling.merge_small(objective.min_area, |area| objective.fine(area)),
        }
    }

    /// Hands `watch` the map after each step.
    fn run(
        &mut self,
        map: &ClassMap,
        is_free: &[bool],
        watch: &mut dyn FnMut(&[Class]) -> Result<()>,
    ) -> Result<()> {
        let is_free = |atom: u32| is_free[atom as usize];
        let mut order: Vec<Class> = (0..map.values.len() as Class).collect();
        order.shuffle(&mut ChaCha8Rng::seed_from_u64(self.options.seed as u64));
        let fine = STRIP_SIDES * self.labelling.border_price * f64::from(CELL_PERIMETER / 4);
        for (rounds, favourites) in [(FIRST_ROUNDS, Some(&map.classes[..])), (LATER_ROUNDS, None)] {
            for _ in 0..rounds.min(self.rounds) {
                if self.labelling.expand(&order, favourites, STEPS, is_free)? == 0 {
                    break;
                }
                watch(&self.labelling.classes)?;
            }
            self.merge()?;
        }
        // A speck that has joined a class much like its own stays there, even as a tooth on the border.
        let objective = self.labelling.prices.objective;
        let is_loose = |atom: u32, class: Class| {
            let paid = objective.taxonomic(map.graph.origins(atom), class);
            is_free(atom) && (class == map.classes[atom as usize] || paid >= ALIKE * objective.usual_change())
        };
        for _ in 0..LATER_ROUNDS.min(self.rounds) {
            self.labelling.remove_strips(&map.blocks, fine, is_loose)?;
            self.merge()?;
        }
        watch(&self.labelling.classes)
    }

    /// Raises the toll of each class that has too much area, and lowers that of the others.
    fn adjust_tolls(&mut self, step: f64) {
        let Labelling { graph, prices, classes, .. } = &mut self.labelling;
        let mut excess: Vec<i64> = prices.objective.targets.iter().map(|target| -target).collect();
        (0..).zip(classes).for_each(|(atom, class)| excess[usize::from(*class)] += graph.size(atom).area);
        let most = prices.objective.excess_price();
        for (toll, excess) in prices.tolls.iter_mut().zip(excess) {
            *toll = (*toll + step * (excess / CELL_AREA).signum() as f64).clamp(-most, most);
        }
    }
}

/// Marks the atoms within so many `steps` of marked ones, over links for which `is_open` holds.
fn widen(
    graph: &Graph,
    marks: &mut [bool],
    steps: usize,
    is_open: impl Fn(u32, u32) -> bool,
    stop: Stop,
) -> Result<()> {
    let mut front: Vec<u32> = (0..graph.len() as u32).filter(|&atom| marks[atom as usize]).collect();
    for _ in 0..steps {
        for (step, atom) in std::mem::take(&mut front).into_iter().enumerate() {
            stop.check_at(step)?;
            let open = graph.links(atom).iter().map(|link| link.0).filter(|&next| is_open(atom, next));
            front.extend(open.filter(|&next| !std::mem::replace(&mut marks[next as usize], true)));
        }
    }
    Ok(())
}

/// The atoms that may change: those near a small patch or a strip. So a clean map stays as it is.
fn near_flaws(map: &ClassMap, objective: &Objective, stop: Stop) -> Result<Vec<bool>> {
    let ClassMap { graph, classes, blocks, .. } = map;
    if objective.min_area == 0 {
        return Ok(vec![false; graph.len()]);
    }
    let is_thick = |atom: u32| stop.check_at(atom as usize).map(|()| !blocks.is_thin(atom, classes));
    let mut marks = (0..graph.len() as u32).map(is_thick).collect::<Result<Vec<bool>>>()?;
    widen(graph, &mut marks, TOOTH_STEPS, |a, b| classes[a as usize] == classes[b as usize], stop)?;
    marks.iter_mut().for_each(|mark| *mark = !*mark);
    let patches = graph.patches(classes, stop)?;
    for atoms in patches.iter() {
        let has_neighbor = |&atom: &u32| {
            graph.links(atom).iter().any(|link| classes[link.0 as usize] != classes[atom as usize])
        };
        if objective.is_small(graph.patch_size(atoms, &patches.of)) && atoms.iter().any(has_neighbor) {
            atoms.iter().for_each(|&atom| marks[atom as usize] = true);
        }
    }
    let steps = 2 * objective.min_cells().min(graph.len() as f64).sqrt().ceil() as usize;
    widen(graph, &mut marks, steps, |_, _| true, stop)?;
    Ok(marks)
}

fn objective(map: &ClassMap, options: &GeneralizeOptions) -> Result<Objective> {
    Objective::new(&options.criteria, &map.graph, map.cell_area, &map.values)
}

fn search(
    map: &ClassMap,
    options: &GeneralizeOptions,
    work: &Work,
    watch: &mut dyn FnMut(&[Class]) -> Result<()>,
) -> Result<Vec<Class>> {
    let objective = objective(map, options)?;
    let is_free = near_flaws(map, &objective, work.stop)?;
    let mut search = Search::new(&map.graph, &objective, map.classes.clone(), options, work.stop)?;
    search.run(map, &is_free, watch)?;
    let mut best = search.labelling.classes.clone();
    let imbalance =
        |classes: &[Class]| objective.cost(&map.graph, classes, work.stop).map(|cost| cost.proportion);
    for done in (0..BALANCE_TRIES).filter(|_| objective.excess_price() > 0.0) {
        search.adjust_tolls(objective.usual_change() / (2 + done) as f64);
        search.labelling.classes.clone_from(&map.classes);
        search.run(map, &is_free, &mut |_| Ok(()))?;
        if imbalance(&search.labelling.classes)? < imbalance(&best)? {
            best.clone_from(&search.labelling.classes);
            watch(&best)?;
        }
    }
    Ok(best)
}

/// The class of each cell.
pub fn generalize(map: &ClassMap, options: &GeneralizeOptions, work: &Work) -> Result<Vec<Class>> {
    search(map, options, work, &mut |_| Ok(()))
}

/// The course of [`generalize`], from the original to its result.
pub fn trace(map: &ClassMap, options: &GeneralizeOptions, work: &Work) -> Result<Vec<Step>> {
    let objective = objective(map, options)?;
    let mut steps = Vec::new();
    let mut watch = |classes: &[Class]| {
        let energy = objective.cost(&map.graph, classes, work.stop)?.total;
        steps.push(Step { iteration: steps.len() as u64, temperature: 0.0, energy });
        Ok(())
    };
    watch(&map.classes)?;
    search(map, options, work, &mut watch)?;
    Ok(steps)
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
    let objective = objective(map, options)?;
    let start = patches.iter().map(|atoms| classes[atoms[0] as usize]).collect();
    let mut search = Search::new(&graph, &objective, start, options, work.stop)?;
    search.merge()?;
    Ok(patches.of.iter().map(|&patch| search.labelling.classes[patch as usize]).collect())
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
            None => generalize(map, &options, work)?,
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
