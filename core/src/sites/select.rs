//! Scores every cell of a field, and picks the best feasible one in each zone.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::score::add_errors;
use crate::distance::{distances_to_edges, nearest_distance};
use crate::geometry::{Edge, PartKind, Points, Region, Shape, Vec3, diameter, ellipsoid};
use crate::grid::CellSet;
use crate::layer::Layer;
use crate::walk::{Mode, Selection, cover_set};
use crate::work::Work;
use crate::zones::{ZoneMethod, explain_coverage, zone_distance, zones};
use crate::{Error, Result, check, stats, terrain};

/// Which of the objectives is to be large.
pub const MAXIMIZE: [bool; 4] = [false, true, false, false];
/// Covers the rounding of a chord.
const CHORD_MARGIN: f64 = 1.001;
/// Its centre, its four objectives, its error, and the work of the distances.
const BYTES_PER_CELL: f64 = 200.0;
/// About how long a cell's gap and centre take.
const DESCRIBE_NANOS: f64 = 100.0;
/// By default sites are this share of the field's diameter apart, as in the thesis.
const SPACING_SHARE: f64 = 0.15;
/// A field of up to so many cells' area may be a sliver that holds no centre.
const SMALL_FIELD_CELLS: f64 = 100.0;

/// All layers must have one level.
pub struct SiteOptions {
    /// Only cells whose centre is in it count.
    pub field: Shape,
    /// A site should be typical of its zone in this.
    pub performance: Layer,
    /// Metres. A site should be on level ground.
    pub elevation: Option<Layer>,
    /// Whole numbers. By default they are cut from the performance.
    pub zones: Option<Layer>,
    /// How many to cut.
    pub zone_count: i32,
    /// Metres that a site keeps from the field's boundary.
    pub headland: f64,
    /// Metres between sites. By default a share of the field's diameter.
    pub spacing: Option<f64>,
    /// Earlier sites, to which new ones should be near.
    pub previous: Option<Shape>,
    /// Where no site may be.
    pub avoid: Option<Shape>,
    /// One for each objective of a [`Plan`].
    pub weights: Vec<f64>,
    /// Which value of its zone is typical: 0.5 is the median.
    pub quantile: f64,
}

/// Why a cell cannot be a site. The first reason that applies is kept.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exclusion {
    /// It is too near the field's boundary.
    Headland,
    /// The user has ruled it out.
    Avoid,
    /// That layer lacks it.
    NoPerformance,
    /// It has no slope.
    NoElevation,
    /// It is too near a site that was picked earlier.
    Spacing,
}

impl Exclusion {
    /// As SQL shows it.
    pub fn name(self) -> &'static str {
        ["headland", "avoid", "no performance", "no elevation", "spacing"][self as usize]
    }
}

/// All cells of the field with one zone number.
pub struct Zone {
    /// As in the layer.
    pub number: i32,
    /// Positions in the plan's layer.
    pub members: Vec<usize>,
    /// The position of its best feasible cell, if it has one.
    pub site: Option<usize>,
}

/// All that is known of the field's cells, by their position in `zones`. NaN stands for a missing value.
pub struct Plan {
    /// Clipped to the field.
    pub zones: Layer,
    /// Of its cells.
    pub centers: Points,
    /// The performance gap, the distance to the zone's edge, the distance to a previous site, and the slope.
    pub objectives: [Vec<f64>; 4],
    /// The weighted sum of a feasible cell's squared misses, within its zone.
    pub errors: Vec<f64>,
    /// Metres from the field's boundary.
    pub(super) to_boundary: Vec<f64>,
    /// `None` for a feasible cell.
    pub excluded: Vec<Option<Exclusion>>,
    /// The zones in the order in which they were served.
    pub ranked: Vec<Zone>,
}

impl Plan {
    /// The positions of the zone's cells that could be its site.
    pub fn feasible(&self, zone: &Zone) -> Vec<usize> {
        zone.members.iter().copied().filter(|&at| self.excluded[at].is_none()).collect()
    }

    /// Why a zone has no site.
    pub fn note(&self, zone: &Zone) -> Option<String> {
        let mut counts = BTreeMap::<_, usize>::new();
        zone.members
            .iter()
            .filter_map(|&at| self.excluded[at])
            .for_each(|reason| *counts.entry(reason).or_default() += 1);
        let reasons: Vec<String> =
            counts.iter().map(|(reason, count)| format!("{count} {}", reason.name())).collect();
        zone.site.is_none().then(|| format!("no feasible cell; excluded: {}", reasons.join(", ")))
    }

    fn exclude(&mut self, reason: Exclusion, applies: impl Fn(usize) -> bool) {
        for (at, excluded) in self.excluded.iter_mut().enumerate() {
            *excluded = excluded.or_else(|| applies(at).then_some(reason));
        }
    }

    /// Picks each zone's site in turn, more than `spacing` from those before it.
    fn serve(&mut self, weights: [f64; 4], spacing: f64, work: &Work) -> Result<()> {
        let mut sites: Vec<Vec3> = Vec::new();
        // No longer chord is within the spacing.
        let reach = CHORD_MARGIN * spacing / ellipsoid::LEAST_RADIUS;
        for rank in 0..self.ranked.len() {
            for at in self.feasible(&self.ranked[rank]) {
                work.stop.check()?;
                let center = self.centers.get(at);
                let is_near = |&site: &Vec3| {
                    site.chord2(center) <= reach * reach && ellipsoid::distance(site, center) <= spacing
                };
                if sites.iter().any(is_near) {
                    self.excluded[at] = Some(Exclusion::Spacing);
                }
            }
            let feasible = self.feasible(&self.ranked[rank]);
            let mut errors = vec![0.0; feasible.len()];
            for (k, objective) in self.objectives.iter().enumerate() {
                add_errors(&mut errors, feasible.iter().map(|&at| objective[at]), weights[k], MAXIMIZE[k]);
            }
            feasible.iter().zip(errors).for_each(|(&at, error)| self.errors[at] = error);
            let site = feasible.into_iter().min_by(|&a, &b| self.errors[a].total_cmp(&self.errors[b]));
            sites.extend(site.map(|at| self.centers.get(at)));
            self.ranked[rank].site = site;
        }
        Ok(())
    }
}

/// The plan, or `None` if the field holds no cell.
pub fn plan(options: &SiteOptions, work: &Work) -> Result<Option<Plan>> {
    if options.field.is_empty() {
        return Ok(None);
    }
    let weights = check::four_weights(
        &options.weights,
        "the performance gap, zone distance, previous distance and slope",
    )?;
    check::non_negative("headland", options.headland)?;
    check::between("quantile", options.quantile, 0.0, 1.0)?;
    check::count("zone_count", options.zone_count.into(), 1, check::MAX_ZONES)?;
    let spacing = options.spacing.map(|spacing| check::non_negative("spacing", spacing)).transpose()?;
    let Some(zones) = zones_in_field(options, work)? else { return Ok(None) };
    let mut plan = describe(options, zones, work)?;
    let area = Region::new(&options.field)?.area;
    let covered = plan.objectives[0].iter().filter(|gap| !gap.is_nan()).count() as f64;
    let cells = area / plan.zones.areas(work)?.iter().sum::<f64>() * plan.zones.len() as f64;
    explain_coverage("performance", (covered + cells.sqrt()) / cells, "no site lies in the rest", work);
    plan.serve(weights, spacing.map_or_else(|| default_spacing(&options.field, work), Ok)?, work)?;
    Ok(Some(plan))
}

/// A share of the field's diameter. Parts that lie apart count as if they lay side by side.
pub(super) fn default_spacing(field: &Shape, work: &Work) -> Result<f64> {
    let shells = field.parts.iter().filter(|part| part.kind == PartKind::Shell);
    let squares = shells.map(|part| {
        diameter(&field.vertices[part.vertices.clone()], work.stop).map(|metres| metres * metres)
    });
    Ok(SPACING_SHARE * diameter(&field.vertices, work.stop)?.min(squares.sum::<Result<f64>>()?.sqrt()))
}

/// The objectives and exclusions of the cells of `zones`, with no site chosen yet.
pub(super) fn describe(options: &SiteOptions, zones: Layer, work: &Work) -> Result<Plan> {
    zones.check_memory(BYTES_PER_CELL, work)?;

    let performance = options.performance.values_at(&zones)?;
    let describe = |work: &Work| {
        let (ranked, gaps) = rank_zones(&zones, &performance, options.quantile)?;
        let centers = zones.centers(work)?;
        let previous = previous_distances(options.previous.as_ref(), &zones, &ranked, &centers, work)?;
        Ok((ranked, gaps, centers, previous))
    };
    let measure = || {
        // This has the most to do on one thread, so it comes while `describe` keeps another busy.
        let to_edge = zone_distance(&zones, work)?.into_values();
        let slopes = slopes(options.elevation.as_ref(), &zones, work)?;
        let to_boundary = distances_to_edges(zones.level(), zones.cells(), options.field.edges()?, work)?;
        Ok((slopes, to_boundary, to_edge))
    };
    let ((ranked, gaps, centers, previous), (slopes, to_boundary, to_edge)) =
        work.beside(DESCRIBE_NANOS * zones.len() as f64, describe, measure)?;
    let mut plan = Plan {
        centers,
        objectives: [gaps, to_edge, previous, slopes.clone()],
        errors: vec![f64::NAN; zones.len()],
        excluded: vec![None; zones.len()],
        to_boundary: to_boundary.clone(),
        ranked,
        zones,
    };
    plan.exclude(Exclusion::Headland, |at| to_boundary[at] < options.headland);
    if let Some(avoid) = options.avoid.as_ref().filter(|avoid| !avoid.is_empty()) {
        let avoided = avoided(avoid, &plan.zones, work)?;
        plan.exclude(Exclusion::Avoid, |at| avoided[at]);
    }
    plan.exclude(Exclusion::NoPerformance, |at| performance[at].is_nan());
    plan.exclude(Exclusion::NoElevation, |at| options.elevation.is_some() && slopes[at].is_nan());
    Ok(plan)
}

fn misses_field(name: &str) -> Error {
    Error::invalid(
        format!("{name} has no cell in the field"),
        "Check that both have the right SRID, and that they overlap.",
    )
}

fn zones_in_field(options: &SiteOptions, work: &Work) -> Result<Option<Layer>> {
    let SiteOptions { field, performance, .. } = options;
    field.require_area("field")?;
    [&options.elevation, &options.zones]
        .into_iter()
        .flatten()
        .try_for_each(|layer| performance.level().require_same(layer.level()))?;
    let clipped = performance.clip(field, work)?;
    if clipped.is_empty() {
        let selection = Selection::shape(performance.level(), field, Mode::Center)?;
        return if selection.estimate < SMALL_FIELD_CELLS && cover_set(&selection, work)?.is_empty() {
            Ok(None)
        } else {
            Err(misses_field("performance"))
        };
    }
    match &options.zones {
        None => zones(&clipped, options.zone_count, ZoneMethod::Normal, work).map(Some),
        Some(given) => Some(given.clip(field, work)?)
            .filter(|zones| !zones.is_empty())
            .ok_or_else(|| misses_field("zones"))
            .map(Some),
    }
}

fn slopes(elevation: Option<&Layer>, zones: &Layer, work: &Work) -> Result<Vec<f64>> {
    let Some(elevation) = elevation else { return Ok(vec![f64::NAN; zones.len()]) };
    let slopes = terrain::slope(&around(elevation, zones), work)?.values_at(zones)?;
    if slopes.iter().all(|slope| slope.is_nan()) { Err(misses_field("elevation")) } else { Ok(slopes) }
}

/// A large elevation layer, cut down to what the slope of the field's cells needs.
pub(super) fn around(elevation: &Layer, field: &Layer) -> Layer {
    if elevation.len() < 8 * field.len() {
        return elevation.clone();
    }
    let mut indexes: Vec<u64> =
        field.cells().iter().flat_map(|index| field.level().ring(index).into_iter().chain([index])).collect();
    indexes.sort_unstable();
    indexes.dedup();
    Layer::from_sorted(
        elevation.level(),
        indexes.into_iter().filter_map(|index| Some((index, elevation.get(index)?))),
    )
}

/// The zones, those whose median is nearest the field's first, and each cell's gap to its zone's quantile.
fn rank_zones(zones: &Layer, performance: &[f64], quantile: f64) -> Result<(Vec<Zone>, Vec<f64>)> {
    let mut members = BTreeMap::<i32, Vec<usize>>::new();
    for (at, &zone) in zones.values().iter().enumerate() {
        if f64::from(zone as i32) != zone {
            return Err(Error::invalid(
                format!("zone {zone} is not a whole number"),
                "Make zones with dggs_zones, or quantize a zone map with 'nearest'.",
            ));
        }
        members.entry(zone as i32).or_default().push(at);
    }
    let known = |cells: &mut dyn Iterator<Item = usize>| {
        cells.map(|at| performance[at]).filter(|value| !value.is_nan()).collect::<Vec<f64>>()
    };
    let mut field = known(&mut (0..zones.len()));
    if field.is_empty() {
        return Err(Error::invalid(
            "zones and performance share no cell in the field",
            "Check that they overlap.",
        ));
    }
    let median = stats::median(&mut field);
    let mut gaps = vec![f64::NAN; zones.len()];
    let mut ranked = Vec::new();
    for (number, members) in members {
        let mut values = known(&mut members.iter().copied());
        let mut off = f64::INFINITY;
        if !values.is_empty() {
            let target = stats::quantile(&mut values, quantile);
            members.iter().for_each(|&at| gaps[at] = (performance[at] - target).abs());
            off = (stats::median(&mut values) - median).abs();
        }
        ranked.push((off, Zone { number, members, site: None }));
    }
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok((ranked.into_iter().map(|(_, zone)| zone).collect(), gaps))
}

/// Metres to the nearest previous site in the cell's own zone.
fn previous_distances(
    previous: Option<&Shape>,
    zones: &Layer,
    ranked: &[Zone],
    centers: &Points,
    work: &Work,
) -> Result<Vec<f64>> {
    let mut distances = vec![f64::NAN; zones.len()];
    let Some(previous) = previous else { return Ok(distances) };
    previous.require_points("previous")?;
    let located: Vec<(Option<f64>, Vec3)> =
        previous.vertices.iter().map(|&p| (zones.get(zones.level().locate(p)), p)).collect();
    for zone in ranked {
        let sites: Vec<Edge> = located
            .iter()
            .filter(|site| site.0 == Some(zone.number.into()))
            .map(|site| Edge::new(site.1, site.1))
            .collect();
        let found = if sites.len() <= 4 {
            zone.members.iter().filter_map(|&at| nearest_distance(centers.get(at), &sites)).collect()
        } else {
            let cells: CellSet = zone.members.iter().map(|&at| zones.cells().index_at(at)).collect();
            distances_to_edges(zones.level(), &Arc::new(cells), sites, work)?
        };
        zone.members.iter().zip(found).for_each(|(&at, distance)| distances[at] = distance);
    }
    Ok(distances)
}

/// The cells whose centre is in a polygon of `avoid`, or through which one of its lines or points passes.
pub(super) fn avoided(avoid: &Shape, zones: &Layer, work: &Work) -> Result<Vec<bool>> {
    let mut avoided = vec![false; zones.len()];
    let mut mark = |cells: &CellSet| {
        cells.iter().filter_map(|index| zones.cells().position(index)).for_each(|at| avoided[at] = true);
    };
    let mut thin = avoid.clone();
    thin.parts.retain(|part| !part.is_ring());
    if thin.parts.len() < avoid.parts.len() {
        mark(zones.clip(avoid, work)?.cells());
    }
    if !thin.is_empty() {
        mark(&cover_set(&Selection::shape(zones.level(), &thin, Mode::Overlap)?, work)?);
    }
    Ok(avoided)
}
