//! Zones that explain as much of some layers as they can, in patches that a machine can follow.

use std::collections::VecDeque;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::clusters::Centres;
use super::counts::{USUAL_MOST, counts};
use super::features::{Features, distance2};
use super::ground::Ground;
use crate::generalize::{CELL_AREA, Class, Labelling, Prices};
use crate::geometry::Shape;
use crate::layer::Layer;
use crate::work::{Stop, Work};
use crate::{Result, check};

/// The default limits, in square metres and metres. On a small field a patch needs only this share of it,
/// but so many square metres.
const MIN_AREA: f64 = 5000.0;
const MIN_WIDTH: f64 = 20.0;
const SMALL_FIELD_PATCHES: f64 = 10.0;
const LEAST_MIN_AREA: f64 = 800.0;
/// Each zone is a round of cuts, so there are at most so many.
const MOST_ZONES: usize = 100;
/// The first centres are fitted to so many cells, from so many starts.
const FITTED: usize = 3000;
const STARTS: usize = 6;
/// Each search has a price of borders, and a start. A metre of border costs as much as the variance within zones on
/// so many square metres, for each metre of the least width. The start is from values that are blurred so many times
/// for each cell of the least patch, which helps where most of the variance is in specks.
const TRIES: [(f64, f64); 10] = [
    (0.04, 0.0),
    (0.12, 0.0),
    (0.06, 0.1),
    (0.02, 0.0),
    (0.12, 0.3),
    (0.25, 0.0),
    (0.04, 0.6),
    (0.2, 0.03),
    (0.01, 0.2),
    (0.09, 1.0),
];
const MOST_BLURS: f64 = 300.0;
/// As many are tried as add up to so many cells, and at least two.
const TRIED_CELLS: usize = 70_000;
/// So many rounds of cuts come before the limits are enforced, and so many between.
const FREE_ROUNDS: usize = 2;
const LIMITED_ROUNDS: usize = 2;
/// About how long a cell takes for one price of borders.
const CELL_NANOS: f64 = 5000.0;

/// All that `dggs_management_zones` may be told.
pub struct ZoneOptions {
    /// By default the chosen count.
    pub zones: Option<i32>,
    /// Square metres.
    pub min_area: Option<f64>,
    /// Metres.
    pub min_width: Option<f64>,
    /// Of each layer's variance.
    pub weights: Option<Vec<f64>>,
    /// For the starts of k-means.
    pub seed: i64,
}

/// A cell pays its squared distance from its zone's centre.
struct Distances<'a> {
    features: &'a Features,
    centres: Centres,
}

impl Prices for Distances<'_> {
    fn classes(&self) -> usize {
        self.centres.len()
    }

    #[inline]
    fn price(&self, atom: u32, class: Class) -> f64 {
        distance2(self.features.of(atom as usize), self.centres.of(class.into()))
    }
}

struct Search<'a> {
    ground: &'a Ground,
    labelling: Labelling<'a, Distances<'a>>,
}

impl<'a> Search<'a> {
    fn new(
        ground: &'a Ground,
        features: &'a Features,
        centres: Centres,
        border_price: f64,
        stop: Stop,
    ) -> Result<Self> {
        let prices = Distances { features, centres };
        let labelling = Labelling { graph: &ground.graph, prices, border_price, classes: Vec::new(), stop };
        let mut search = Self { ground, labelling };
        search.labelling.classes = search.favourites()?;
        Ok(search)
    }

    /// Each cell's nearest centre. A cell without a value has that of the nearest cell with one.
    fn favourites(&self) -> Result<Vec<Class>> {
        let Labelling { graph, prices: Distances { features, centres }, stop, .. } = &self.labelling;
        let nearest = |at: usize| stop.check_at(at).map(|()| centres.nearest(features.of(at)).0 as Class);
        let mut classes = (0..graph.len()).map(nearest).collect::<Result<Vec<_>>>()?;
        let mut is_known: Vec<bool> =
            (0..graph.len()).map(|at| features.of(at).iter().any(|value| !value.is_nan())).collect();
        let mut queue: VecDeque<usize> = (0..graph.len()).filter(|&at| is_known[at]).collect();
        while let Some(at) = queue.pop_front() {
            for next in graph.links(at as u32).iter().map(|link| link.0 as usize) {
                if !std::mem::replace(&mut is_known[next], true) {
                    classes[next] = classes[at];
                    queue.push_back(next);
                }
            }
        }
        Ok(classes)
    }

    fn move_centres(&mut self) {
        let Labelling { prices, classes, .. } = &mut self.labelling;
        let mut sums = prices.centres.sums();
        classes
            .iter()
            .enumerate()
            .for_each(|(at, &class)| sums.add(class.into(), prices.features.of(at), 1.0));
        prices.centres.move_to(&sums);
    }

    fn error(&self) -> f64 {
        (0..)
            .zip(&self.labelling.classes)
            .map(|(atom, &class)| self.labelling.prices.price(atom, class))
            .sum()
    }

    fn empty_zones(&self) -> Vec<Class> {
        let mut is_empty = vec![true; self.labelling.prices.classes()];
        self.labelling.classes.iter().for_each(|&class| is_empty[usize::from(class)] = false);
        (0..).zip(is_empty).filter(|zone| zone.1).map(|zone| zone.0).collect()
    }

    /// The atoms that an empty zone should get: the patch that is least like the rest of its zone, or else half of
    /// the largest.
    fn spare_atoms(&self) -> Result<Vec<u32>> {
        let Labelling { graph, prices, classes, stop, .. } = &self.labelling;
        let patches = graph.patches(classes, *stop)?;
        let class = |atoms: &[u32]| classes[atoms[0] as usize];
        let mut cells = vec![0; prices.classes()];
        patches.iter().for_each(|atoms| cells[usize::from(class(atoms))] += atoms.len());
        let gain = |atoms: &[u32]| {
            let mut own =
                Centres::new(prices.centres.of(class(atoms).into()).to_vec(), prices.features.count);
            let mut sums = own.sums();
            atoms.iter().for_each(|&atom| sums.add(0, prices.features.of(atom as usize), 1.0));
            own.move_to(&sums);
            atoms.len() as f64 * distance2(own.of(0), prices.centres.of(class(atoms).into()))
        };
        let is_spare = |atoms: &&[u32]| {
            (self.ground.min_area / CELL_AREA) as usize <= atoms.len()
                && atoms.len() < cells[usize::from(class(atoms))]
        };
        let spare = patches
            .iter()
            .filter(is_spare)
            .map(|atoms| (gain(atoms), atoms))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        // The members of a patch are in the order of their steps from its first.
        let largest = patches.iter().max_by_key(|atoms| atoms.len()).expect("there is a cell");
        Ok(spare.map_or(&largest[..largest.len() / 2], |best| best.1).to_vec())
    }

    fn enforce(&mut self, favourites: &[Class]) -> Result<()> {
        self.ground.enforce(&mut self.labelling, favourites)?;
        self.move_centres();
        let empty = self.empty_zones();
        for &zone in &empty {
            let before = self.labelling.classes.clone();
            let missing = self.empty_zones().len();
            self.spare_atoms()?.into_iter().for_each(|atom| self.labelling.classes[atom as usize] = zone);
            self.move_centres();
            self.ground.enforce(&mut self.labelling, favourites)?;
            let is_gain = self.empty_zones().len() < missing;
            if !is_gain {
                self.labelling.classes = before;
            }
            self.move_centres();
            if !is_gain {
                break;
            }
        }
        Ok(())
    }

    /// The best map that it meets: that with the fewest empty zones, and then the least error.
    fn run(mut self, free_rounds: usize) -> Result<((usize, f64), Vec<Class>)> {
        let order: Vec<Class> = (0..self.labelling.prices.classes() as Class).collect();
        let mut maps = Vec::new();
        for round in 0..=free_rounds + LIMITED_ROUNDS {
            self.move_centres();
            let favourites = self.favourites()?;
            if round > 0 {
                self.labelling.expand(&order, Some(&favourites), self.ground.steps(), |_| true)?;
            }
            self.move_centres();
            if round >= free_rounds {
                self.enforce(&favourites)?;
                maps.push(((self.empty_zones().len(), self.error()), self.labelling.classes.clone()));
            }
        }
        Ok(best_of(maps))
    }
}

fn best_of(maps: Vec<((usize, f64), Vec<Class>)>) -> ((usize, f64), Vec<Class>) {
    maps.into_iter().min_by(|a, b| a.0.0.cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1))).expect("there is a map")
}

/// The best of some searches. `scale` is the width, in metres, by which borders are priced.
fn search(
    features: &Features,
    ground: &Ground,
    zones: usize,
    scale: f64,
    seed: i64,
    work: &Work,
) -> Result<Vec<Class>> {
    let stop = work.stop;
    let k_means = |sample: &[&[f64]], zones: usize| {
        Centres::k_means(sample, zones, STARTS, &mut ChaCha8Rng::seed_from_u64(seed as u64), stop)
    };
    let sample = features.sample(FITTED);
    let centres = k_means(&sample, zones)?;
    let within = centres.error(&sample) / sample.len() as f64;
    let run = |&(widths, blur): &(f64, f64)| {
        let border_price = ground.border_price(widths * scale * within);
        let mut search = Search::new(ground, features, centres.clone(), border_price, stop)?;
        if blur == 0.0 {
            return search.run(FREE_ROUNDS);
        }
        let rounds = (blur * (ground.min_area / CELL_AREA) as f64).min(MOST_BLURS) as usize;
        let blurred = features.blurred(&ground.graph, rounds, stop)?;
        // Blurring makes new values, but the start must have no more zones than the search.
        let start = k_means(&blurred.sample(FITTED), centres.len())?;
        search.labelling.classes = Search::new(ground, &blurred, start, 0.0, stop)?.labelling.classes;
        search.run(0)
    };
    let tries = &TRIES[..(TRIED_CELLS / features.cells.len()).clamp(2, TRIES.len())];
    let nanos = CELL_NANOS * features.cells.len() as f64;
    Ok(best_of(work.map_chunks(tries.len(), nanos, |range| tries[range].iter().map(run).collect())?).1)
}

/// The zones that have cells, numbered from 1 by their mean of `first`.
fn numbered(classes: &[Class], first: &[f64]) -> Vec<f64> {
    let mut zones = vec![(0.0, 0.0, false); classes.iter().max().map_or(0, |&last| usize::from(last) + 1)];
    for (&class, &value) in classes.iter().zip(first) {
        let (mean, count, has_cells) = &mut zones[usize::from(class)];
        *has_cells = true;
        if !value.is_nan() {
            *count += 1.0;
            *mean += value / *count - *mean / *count;
        }
    }
    let mut order: Vec<usize> = (0..zones.len()).filter(|&class| zones[class].2).collect();
    order.sort_by(|&a, &b| f64::total_cmp(&zones[a].0, &zones[b].0));
    let mut numbers = vec![0.0; zones.len()];
    (1..).zip(order).for_each(|(number, class)| numbers[class] = f64::from(number));
    classes.iter().map(|&class| numbers[usize::from(class)]).collect()
}

/// The metres by which borders are priced, under these limits on a field of so many square metres.
pub(crate) fn border_scale(min_area: f64, width: f64, area: f64) -> f64 {
    width.max(MIN_WIDTH * (min_area / MIN_AREA).sqrt()).min(area.sqrt())
}

/// The given limits, or the defaults for a field of so many square metres and patches.
pub(crate) fn limits(
    min_area: Option<f64>,
    min_width: Option<f64>,
    area: f64,
    zones: usize,
    work: &Work,
) -> Result<[f64; 2]> {
    let eased = (area / SMALL_FIELD_PATCHES.max(2.0 * zones as f64)).clamp(LEAST_MIN_AREA, MIN_AREA);
    let least = check::non_negative("min_area", min_area.unwrap_or(eased))?;
    let width = check::non_negative("min_width", min_width.unwrap_or(MIN_WIDTH))?;
    if min_area.is_none() && eased < MIN_AREA && zones > 1 {
        let message =
            format!("the field is small, so the least patch is {eased:.0} m2, and not {MIN_AREA} m2");
        work.host.notice(&message, "Pass min_area to choose it.");
    }
    Ok([least, width])
}

/// A zone for each cell of the field. `None` if no layer has a cell there.
pub fn management_zones(
    field: &Shape,
    layers: &[Option<Layer>],
    options: &ZoneOptions,
    work: &Work,
) -> Result<Option<Layer>> {
    let given = options.zones.map(|zones| check::count("zones", zones.into(), 1, MOST_ZONES)).transpose()?;
    let Some(features) = Features::new(field, layers, options.weights.as_deref(), work)? else {
        return Ok(None);
    };
    let chosen = || {
        Ok(counts(&features, USUAL_MOST, work)?
            .iter()
            .find(|count| count.chosen)
            .map_or(1, |count| count.zones as usize))
    };
    let wanted = given.map_or_else(chosen, Ok)?;
    let area = features.cells.areas(work)?.iter().sum();
    let [min_area, width] = limits(options.min_area, options.min_width, area, wanted, work)?;
    let mut classes = vec![0; features.cells.len()];
    if wanted > 1 && features.count > 0 {
        let ground = Ground::new(field, &features.cells, min_area, width, work)?;
        let scale = border_scale(min_area, width, area);
        classes = search(&features, &ground, wanted, scale, options.seed, work)?;
        ground.join_tips(&features.cells, &mut classes, work)?;
    }
    let numbers = numbered(&classes, &features.first);
    let found = numbers.iter().copied().fold(0.0, f64::max) as usize;
    if found < wanted {
        work.host.notice(
            &format!("the field has {found} zone(s), and not {wanted}: its values and the limits on patches allow no more"),
            "A smaller min_area or min_width may give more.",
        );
    }
    Ok(Some(features.cells.with_values(numbers)))
}
