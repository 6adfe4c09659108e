//! From wanted rates to a few polygons with allowed rates, which spend the right total.

use super::balance::{Misses, RateMap, add_patch, move_borders, round_patches};
use super::levels::{Levels, allowed, limits, usual_step};
use crate::check::{self, show};
use crate::generalize::{CELL_AREA, Class, Labelling};
use crate::geometry::Shape;
use crate::layer::{Layer, Outline, fill_from_nearest, outlines};
use crate::units::SQUARE_METRES_PER_HECTARE;
use crate::work::Work;
use crate::zones::{self, Ground, ZoneMethod, explain_coverage, field_cells};
use crate::{Error, Result, stats};

/// The cuts choose among at most so many rates. Each patch then gets its own.
const MOST_CUT_RATES: usize = 8;
const ROUNDS: usize = 3;
/// A metre of border costs as much as the usual squared miss on this share of the least width, in square metres.
const BORDER_WIDTHS: f64 = 0.12;
/// Borders are moved toward the total at so many times their price, so that they stay smooth.
const STIFFNESS: f64 = 4.0;
/// The total is met within the first share, in at most so many tries. Beyond the second share the user is told.
const EXACT: f64 = 0.002;
const MOST_TRIES: usize = 24;
const NEAR: f64 = 0.01;
/// A move that falls short again grows by the first factor, up to the second.
const PUSH: f64 = 1.4;
const MOST_PUSH: f64 = 6.0;
/// Rates are scaled by up to this factor. A rate of zero counts as this share of the mean for that.
const MOST_SCALE: f64 = 1e15;
const LEAST_SHARE: f64 = 1e-9;

/// All that `dggs_prescription` may be told. Rates are for a hectare.
pub struct PrescriptionOptions {
    /// Rates are its multiples. By default it makes some five round levels.
    pub step: Option<f64>,
    /// By default 0.
    pub min_rate: Option<f64>,
    /// By default there is none.
    pub max_rate: Option<f64>,
    /// The amount to spend. By default that of the wanted rates.
    pub total: Option<f64>,
    /// As for zones.
    pub min_area: Option<f64>,
    /// As for zones.
    pub min_width: Option<f64>,
    /// What the controller takes.
    pub max_polygons: Option<i32>,
}

/// The wanted rates on all cells of the field.
fn wanted_rates(rates: &Layer, field: &Shape, work: &Work) -> Result<Option<Layer>> {
    let cells = field_cells(field, rates.level(), 1, work)?;
    let known = cells.with_values(rates.values_at(&cells)?);
    if known.is_empty() {
        work.host.notice(
            "rates has no cell in the field, so there is no prescription",
            "Check that they overlap.",
        );
        return Ok(None);
    }
    explain_coverage(
        "rates",
        known.len() as f64 / cells.len() as f64,
        "the rest takes the nearest rate",
        work,
    );
    fill_from_nearest(&cells, &known, work).map(Some)
}

/// The rates times the factor with which, cut off at the `allowed` ones, they have this mean.
fn scaled(rates: &[f64], areas: &[f64], mean: f64, allowed: [f64; 2], work: &Work) -> Result<Vec<f64>> {
    let size = stats::min_max(rates.iter().copied()).1.max(f64::MIN_POSITIVE);
    let with = |factor: f64| {
        rates
            .iter()
            .map(move |rate| ((rate / size).max(LEAST_SHARE) * factor * mean).clamp(allowed[0], allowed[1]))
    };
    let total = mean * areas.iter().sum::<f64>();
    let mut factors = [1.0 / MOST_SCALE, MOST_SCALE];
    while factors[1] > factors[0] * (1.0 + LEAST_SHARE) {
        work.stop.check()?;
        let middle = (factors[0] * factors[1]).sqrt();
        factors[usize::from(with(middle).zip(areas).map(|(rate, area)| rate * area).sum::<f64>() >= total)] =
            middle;
    }
    Ok(with(factors[1]).collect())
}

/// The mean rate to apply on so many `hectares`.
fn mean_rate(total: Option<f64>, wanted: f64, hectares: f64, allowed: [f64; 2], work: &Work) -> Result<f64> {
    let Some(total) = total else {
        let mean = wanted.clamp(allowed[0], allowed[1]);
        if (mean - wanted).abs() > NEAR * wanted.abs() {
            let message = format!(
                "the wanted rates come to {:.1}, and the limits allow {:.1}",
                wanted * hectares,
                mean * hectares
            );
            work.host.notice(&message, "");
        }
        return Ok(mean);
    };
    let [least, most] = allowed.map(|rate| rate * hectares);
    if !(least * (1.0 - EXACT)..=most * (1.0 + EXACT)).contains(&check::non_negative("total", total)?) {
        return Err(Error::invalid(
            format!(
                "the total {} is out of reach: on {hectares:.2} ha the allowed rates come to between {least:.1} and {most:.1}",
                show(total)
            ),
            "Change the total, min_rate or max_rate.",
        ));
    }
    Ok((total / hectares).clamp(allowed[0], allowed[1]))
}

struct Planner<'a> {
    field: &'a Shape,
    cells: &'a Layer,
    ground: &'a Ground,
    map: RateMap<'a>,
    most_polygons: usize,
}

impl Planner<'_> {
    /// Finds the patches, among a few of the levels.
    fn cut(&mut self, scale: f64, work: &Work) -> Result<()> {
        let Misses { levels, wanted } = self.map.prices;
        let mut order: Vec<Class> = wanted.iter().map(|&rate| levels.nearest(rate)).collect();
        work.sort_by(&mut order, Class::cmp)?;
        order.dedup();
        if order.len() > MOST_CUT_RATES {
            let rates = self.cells.with_values(wanted.to_vec());
            let groups = zones::zones(&rates, MOST_CUT_RATES as i32, ZoneMethod::KMeans, work)?;
            order.clear();
            crate::layer::statistics::zonal(&rates, &groups, work, |_, group, _| {
                order.push(levels.nearest(group.mean));
                Ok(())
            })?;
            order.dedup();
        }
        let miss = |rate: f64, class: Class| ((rate - levels.rate(class)) / levels.step).powi(2);
        let nearest = |&rate: &f64| {
            order
                .iter()
                .copied()
                .min_by(|&a, &b| miss(rate, a).total_cmp(&miss(rate, b)))
                .expect("there is a level")
        };
        let favourites: Vec<Class> = wanted.iter().map(nearest).collect();
        let usual = wanted.iter().zip(&favourites).map(|(&rate, &class)| miss(rate, class)).sum::<f64>()
            / wanted.len() as f64;
        // Rounding to a step misses by a twelfth of its square.
        self.map.border_price = self.ground.border_price(BORDER_WIDTHS * scale * usual.max(1.0 / 12.0));
        self.map.classes.clone_from(&favourites);
        for _ in 0..ROUNDS {
            self.map.expand(&order, Some(&favourites), self.ground.steps(), |_| true)?;
            self.ground.enforce(&mut self.map, &favourites)?;
        }
        self.map.border_price *= STIFFNESS;
        Ok(())
    }

    /// The polygons, after the smallest patches have been merged until there are few enough.
    fn polygons(&mut self, work: &Work) -> Result<Vec<Outline>> {
        let mut min_area = self.ground.min_area;
        loop {
            let mut classes = self.map.classes.clone();
            self.ground.join_tips(self.cells, &mut classes, work)?;
            let rates = classes.iter().map(|&class| f64::from(class)).collect();
            let polygons = outlines(&self.cells.with_values(rates), Some(self.field), None, work)?;
            if polygons.len() <= self.most_polygons {
                return Ok(polygons);
            } else if min_area > 2 * CELL_AREA * self.cells.len() as i64 {
                return Err(Error::invalid(
                    format!(
                        "the field has {} separate parts, and max_polygons is {}",
                        polygons.len(),
                        self.most_polygons
                    ),
                    "Allow more polygons, or make a prescription for each part.",
                ));
            }
            let mut areas: Vec<f64> = polygons.iter().map(|polygon| polygon.area).collect();
            areas.sort_by(f64::total_cmp);
            let share = areas[(polygons.len() - self.most_polygons - 1) / 2] / areas.iter().sum::<f64>();
            min_area = ((share * self.cells.len() as f64 + 1.0) as i64 * CELL_AREA)
                .max(min_area + min_area / 16 + 1);
            self.map.merge_small(min_area, |_| f64::INFINITY)?;
        }
    }

    /// The polygons whose mean rate is nearest to `mean`, with their rates, and the share by which they miss it.
    fn balance(&mut self, mean: f64, is_demanded: bool, work: &Work) -> Result<(f64, Vec<Outline>)> {
        let levels = self.map.prices.levels;
        self.polygons(work)?;
        round_patches(&mut self.map)?;
        let mut best = (f64::INFINITY, Vec::new());
        let (mut push, mut was_short) = (1.0, 0.0);
        for _ in 0..MOST_TRIES {
            let mut polygons = self.polygons(work)?;
            polygons.iter_mut().for_each(|polygon| polygon.value = levels.shown(polygon.value as Class));
            let area: f64 = polygons.iter().map(|polygon| polygon.area).sum();
            let short =
                mean - polygons.iter().map(|polygon| polygon.value * polygon.area).sum::<f64>() / area;
            let miss = if short == 0.0 || polygons.is_empty() {
                0.0
            } else {
                short.abs() / mean.max(f64::MIN_POSITIVE)
            };
            if miss < best.0 || best.1.is_empty() {
                best = (miss, polygons);
            }
            if miss <= EXACT {
                break;
            }
            // Tidying takes back a part of each move, so the push grows until the total is passed, and then shrinks.
            push = match short * was_short {
                ..0.0 => f64::min(push / PUSH, 1.0),
                0.0 => 1.0,
                _ => f64::min(push * PUSH, MOST_PUSH),
            };
            was_short = short;
            let left = move_borders(&mut self.map, push * short / levels.step * self.cells.len() as f64)?;
            if left != 0.0 && (is_demanded || miss > NEAR) {
                add_patch(&mut self.map, left);
            }
            self.ground.tidy(&mut self.map)?;
        }
        Ok(best)
    }
}

/// Each polygon with its rate as its value.
pub fn prescription(
    rates: &Layer,
    field: &Shape,
    options: &PrescriptionOptions,
    work: &Work,
) -> Result<Vec<Outline>> {
    field.require_area("field")?;
    let limits = limits(options.min_rate, options.max_rate)?;
    let most = options
        .max_polygons
        .map(|most| check::count("max_polygons", most.into(), 1, i32::MAX as usize))
        .transpose()?;
    let Some(cells) = (!field.is_empty()).then(|| wanted_rates(rates, field, work)).transpose()?.flatten()
    else {
        return Ok(Vec::new());
    };
    let areas = cells.areas(work)?;
    let area: f64 = areas.iter().sum();
    let hectares = field.area()? / SQUARE_METRES_PER_HECTARE;
    let negative = cells.values().iter().filter(|&&rate| rate < 0.0).count();
    if negative > 0 {
        work.host.notice(&format!("{negative} cell(s) want a negative rate, which is taken as 0"), "");
    }
    let given: Vec<f64> = cells.values().iter().map(|rate| rate.clamp(0.0, check::MAX_VALUE)).collect();
    let wanted_mean = stats::dot(&given, &areas) / area;
    let step = if let Some(step) = options.step {
        step
    } else {
        let mean = options.total.map_or(wanted_mean, |total| total / hectares).max(limits[0]).min(limits[1]);
        let rough = usual_step(
            &scaled(&given, &areas, mean, limits, work)?
                .iter()
                .map(|&rate| f64::from(rate as f32))
                .collect::<Vec<_>>(),
        );
        let fits = |step: &f64| {
            allowed(*step, limits).is_ok_and(|allowed| (allowed[0]..=allowed[1]).contains(&mean))
        };
        [1.0, 0.2, 0.1, 0.02, 0.01].map(|share| share * rough).into_iter().find(fits).unwrap_or(rough)
    };
    let allowed = allowed(step, limits)?;
    let mean = mean_rate(options.total, wanted_mean, hectares, allowed, work)?;
    let wanted = scaled(&given, &areas, mean, allowed, work)?;
    let levels = Levels::new(step, allowed, &wanted)?;
    let [min_area, width] = zones::limits(options.min_area, options.min_width, area, 2, work)?;
    let ground = Ground::new(field, &cells, min_area, width, work)?;
    let prices = Misses { levels: &levels, wanted: &wanted };
    let map =
        Labelling { graph: &ground.graph, prices, border_price: 0.0, classes: Vec::new(), stop: work.stop };
    let mut planner =
        Planner { field, cells: &cells, ground: &ground, map, most_polygons: most.unwrap_or(usize::MAX) };
    planner.cut(zones::border_scale(min_area, width, area), work)?;
    let (mut miss, mut polygons) = planner.balance(mean, options.total.is_some(), work)?;
    if miss > NEAR && polygons.len() == planner.most_polygons && polygons.len() > 2 {
        // A moving border may split a patch, whose part is then merged away. One polygon less leaves room for that.
        planner.most_polygons -= 1;
        planner.polygons(work)?;
        planner.most_polygons += 1;
        let second = planner.balance(mean, options.total.is_some(), work)?;
        if second.0 < miss {
            (miss, polygons) = second;
        }
    }
    if miss > NEAR {
        work.host.notice(
            &format!("the amounts miss the total of {:.1} by {:.1}%", mean * hectares, 100.0 * miss),
            "A smaller step or min_area, or more polygons, would come nearer.",
        );
    }
    Ok(polygons)
}
