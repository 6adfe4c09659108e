//! A sampling plan: sites in every zone, with limits eased where they must be, in the order of a short walk.

use geo::InteriorPoint;

use super::route::route;
use super::score::add_errors;
use super::select::{MAXIMIZE, Plan, SiteOptions, Zone, around, avoided, default_spacing, describe};
use crate::geometry::{Plane, Region, Shape, Vec3, ellipsoid};
use crate::groups::Groups;
use crate::layer::{Adjacency, Layer};
use crate::work::Work;
use crate::zones::explain_coverage;
use crate::{Result, check, stats, terrain};

/// The most sites of a plan.
const MOST_SITES: usize = 5000;
/// A limit is eased to these shares of itself, in turn.
const EASED: [f64; 6] = [1.0, 0.8, 0.6, 0.4, 0.2, 0.0];
/// The spacing takes so many of them before the headland is touched.
const FIRST_EASINGS: usize = 5;
/// The default spacing suits so many sites, and shrinks for more.
const SPACED_SITES: f64 = 6.0;
/// A site keeps so many metres from its zone's edge if it can, or half as far as the zone allows.
const EDGE_METRES: f64 = 10.0;
/// A patch with this share of its zone gets a site before any other gets a second.
const NOTABLE_PATCH: f64 = 0.05;
/// The median is typical of a zone.
const TYPICAL: f64 = 0.5;

/// All layers must have one level.
pub struct SamplingOptions {
    /// Every site lies in it.
    pub field: Shape,
    /// Whole numbers.
    pub zones: Layer,
    /// A site should be typical of its zone in this.
    pub performance: Layer,
    /// Metres. A site should be on level ground.
    pub elevation: Option<Layer>,
    /// How many sites each zone gets.
    pub per_zone: i32,
    /// Metres that a site keeps from the field's boundary, if it can.
    pub headland: f64,
    /// Earlier sites, to which new ones should be near.
    pub previous: Option<Shape>,
    /// Where no site may be.
    pub avoid: Option<Shape>,
    /// Where the walk starts.
    pub start: Option<Shape>,
}

/// One row of a plan. A site that cannot be had has only its zone and a note.
#[derive(Default)]
pub struct SamplingStop {
    /// From 1.
    pub stop: Option<i32>,
    /// As in the layer.
    pub zone: i32,
    /// On the sphere.
    pub position: Option<Vec3>,
    /// Metres from the stop before, or from the start.
    pub walk: Option<f64>,
    /// What was eased, or why there is no site.
    pub note: Option<String>,
}

struct Chooser<'a> {
    plan: &'a Plan,
    patches: Groups,
    /// The sites in each patch.
    served: Vec<usize>,
    is_avoided: Vec<bool>,
    /// Metres from each cell to the nearest site.
    to_site: Vec<f64>,
    headland: f64,
    spacing: f64,
}

impl Chooser<'_> {
    /// The best of some cells, in the patch that has most area for each of its sites.
    fn best(&self, cells: impl Iterator<Item = usize> + Clone) -> Option<usize> {
        let patch = |at: usize| self.patches.of[at] as usize;
        let claim =
            |at: &usize| (self.patches.members(patch(*at)).len() / (1 + self.served[patch(*at)]), patch(*at));
        let chosen = patch(cells.clone().max_by_key(claim)?);
        let cells: Vec<usize> = cells.filter(|&at| patch(at) == chosen).collect();
        let mut errors = vec![0.0; cells.len()];
        for (objective, is_maximized) in self.plan.objectives.iter().zip(MAXIMIZE) {
            add_errors(&mut errors, cells.iter().map(|&at| objective[at]), 1.0, is_maximized);
        }
        cells.into_iter().zip(errors).min_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
    }

    /// The next site of a zone. The spacing is eased first, then the headland, and last the rest of the spacing.
    fn choose(&self, zone: &Zone) -> Option<usize> {
        let mut tries = [&EASED[..FIRST_EASINGS], &EASED]
            .into_iter()
            .flat_map(|spacings| EASED.map(|headland| (headland, spacings)));
        tries.find_map(|(headland, spacings)| self.choose_within(zone, headland * self.headland, spacings))
    }

    /// The best site that keeps `headland` metres from the boundary, at the first of some shares of the spacing.
    fn choose_within(&self, zone: &Zone, headland: f64, spacings: &[f64]) -> Option<usize> {
        let [gaps, to_edge, ..] = &self.plan.objectives;
        let mut open: Vec<usize> = zone
            .members
            .iter()
            .copied()
            .filter(|&at| !self.is_avoided[at] && self.to_site[at] > 0.0)
            .collect();
        if open.iter().any(|&at| !gaps[at].is_nan()) {
            open.retain(|&at| !gaps[at].is_nan());
        }
        open.retain(|&at| self.plan.to_boundary[at] >= headland);
        let depth = EDGE_METRES.min(0.5 * stats::min_max(open.iter().map(|&at| to_edge[at])).1);
        open.retain(|&at| to_edge[at] >= depth);
        let is_waiting = |&at: &usize| {
            let patch = self.patches.of[at] as usize;
            self.served[patch] == 0
                && self.patches.members(patch).len() as f64 >= NOTABLE_PATCH * zone.members.len() as f64
        };
        if open.iter().any(is_waiting) {
            open.retain(is_waiting);
        }
        spacings.iter().find_map(|share| {
            self.best(open.iter().copied().filter(|&at| self.to_site[at] > share * self.spacing))
        })
    }

    fn note(&self, at: usize, has_elevation: bool) -> Option<String> {
        let eased = |name: &str, limit: f64, found: f64| {
            (found < limit).then(|| format!("{name} eased from {limit:.0} m to {:.0} m", found.floor()))
        };
        let [gaps, .., slopes] = &self.plan.objectives;
        let notes = [
            eased("spacing", self.spacing, self.to_site[at]),
            eased("headland", self.headland, self.plan.to_boundary[at]),
            gaps[at].is_nan().then(|| "no performance here".to_owned()),
            (has_elevation && slopes[at].is_nan()).then(|| "no elevation here".to_owned()),
        ];
        Some(notes.into_iter().flatten().collect::<Vec<_>>().join("; ")).filter(|note| !note.is_empty())
    }

    fn take(&mut self, at: usize) {
        self.served[self.patches.of[at] as usize] += 1;
        let site = ellipsoid::to_metres(self.plan.centers.get(at));
        for (metres, center) in self.to_site.iter_mut().zip(self.plan.centers.iter()) {
            *metres = metres.min((ellipsoid::to_metres(center) - site).norm());
        }
    }
}

fn unserved(zone: i32, why: &str) -> SamplingStop {
    SamplingStop { zone, note: Some(format!("no site: {why}")), ..SamplingStop::default() }
}

/// The one site of a field that holds the centre of no cell of the zones, if it lies in one.
fn middle_of_sliver(options: &SamplingOptions, work: &Work) -> Result<Option<SamplingStop>> {
    let plane = Plane::around(&options.field.vertices);
    let middle =
        plane.and_then(|plane| Some(plane.unproject(plane.dissolve(&options.field).interior_point()?.0)));
    let zone = middle.and_then(|p| options.zones.get(options.zones.level().locate(p)));
    let Some((middle, zone)) = middle.zip(zone) else {
        work.host
            .notice("the zones have no cell in the field, so it has no plan", "Check that they overlap.");
        return Ok(None);
    };
    let avoid = options.avoid.as_ref().map(Region::new).transpose()?;
    if avoid.is_some_and(|avoid| avoid.contains(&avoid.everywhere(), middle)) {
        return Ok(Some(unserved(zone as i32, "the field is to be avoided")));
    }
    let note =
        Some("the field is narrower than a cell, so its one site is its middle, with no headland".to_owned());
    Ok(Some(SamplingStop { zone: zone as i32, position: Some(middle), note, ..SamplingStop::default() }))
}

/// The sites of a field whose `zones` have been clipped to it.
fn sites(options: SamplingOptions, zones: Layer, work: &Work) -> Result<Vec<SamplingStop>> {
    let SamplingOptions { field, mut performance, mut elevation, headland, previous, avoid, .. } = options;
    let share = |layer: &Layer| -> Result<f64> {
        Ok(layer.values_at(&zones)?.iter().filter(|value| !value.is_nan()).count() as f64
            / zones.len() as f64)
    };
    explain_coverage("performance", share(&performance)?, "sites lie there if they can", work);
    if share(&performance)? == 0.0 {
        performance = zones.clone();
    }
    if let Some(layer) = &elevation
        && share(&terrain::slope(&around(layer, &zones), work)?)? == 0.0
    {
        work.host
            .notice("elevation gives no slope in the field, and is left out", "Check that they overlap.");
        elevation = None;
    }
    let is_avoided =
        avoid.as_ref().map_or(Ok(vec![false; zones.len()]), |avoid| avoided(avoid, &zones, work))?;
    let patches =
        Adjacency::new(&zones, work)?.components(|a, b| zones.values()[a] == zones.values()[b], work)?;
    let spacing = default_spacing(&field, work)?;
    let has_elevation = elevation.is_some();
    let described = SiteOptions {
        field,
        performance,
        elevation,
        zones: None,
        zone_count: 1,
        headland,
        spacing: None,
        previous,
        avoid: None,
        weights: Vec::new(),
        quantile: TYPICAL,
    };
    let plan = describe(&described, zones, work)?;
    let count = check::count(
        "the number of sites",
        i64::from(options.per_zone) * plan.ranked.len() as i64,
        1,
        MOST_SITES,
    )?;
    let spacing = spacing * (SPACED_SITES / count as f64).sqrt().min(1.0);
    let to_site = vec![f64::INFINITY; plan.zones.len()];
    let mut chooser = Chooser {
        plan: &plan,
        served: vec![0; patches.count()],
        patches,
        is_avoided,
        to_site,
        headland,
        spacing,
    };
    // The zones with the least room choose first.
    let mut zones: Vec<&Zone> = plan.ranked.iter().collect();
    zones.sort_by_cached_key(|zone| plan.feasible(zone).len());
    let mut stops = Vec::new();
    for zone in zones.into_iter().cycle().take(count) {
        work.stop.check()?;
        stops.push(match chooser.choose(zone) {
            None if zone.members.iter().all(|&at| chooser.is_avoided[at]) => {
                unserved(zone.number, "all of the zone is to be avoided")
            }
            None => unserved(zone.number, "the zone has no free cell left"),
            Some(at) => {
                let note = chooser.note(at, has_elevation);
                chooser.take(at);
                SamplingStop {
                    zone: zone.number,
                    position: Some(plan.centers.get(at)),
                    note,
                    ..SamplingStop::default()
                }
            }
        });
    }
    Ok(stops)
}

/// The stops in the order of the walk, and then the sites that cannot be had.
pub fn sampling_plan(options: SamplingOptions, work: &Work) -> Result<Vec<SamplingStop>> {
    check::count("per_zone", options.per_zone.into(), 1, MOST_SITES)?;
    check::non_negative("headland", options.headland)?;
    options.field.require_area("field")?;
    [&options.performance]
        .into_iter()
        .chain(&options.elevation)
        .try_for_each(|layer| options.zones.level().require_same(layer.level()))?;
    let start = options.start.as_ref().map(Shape::only_point).transpose()?.flatten();
    if options.field.is_empty() {
        return Ok(Vec::new());
    }
    let zones = options.zones.clip(&options.field, work)?;
    let all = if zones.is_empty() {
        Vec::from_iter(middle_of_sliver(&options, work)?)
    } else {
        sites(options, zones, work)?
    };
    let (mut found, mut missing): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|stop| stop.position.is_some());
    let positions: Vec<Vec3> = found.iter().filter_map(|stop| stop.position).collect();
    let metres: Vec<Vec3> = positions.iter().map(|&p| ellipsoid::to_metres(p)).collect();
    let mut last = start;
    for (number, at) in (1..).zip(route(&metres, start.map(ellipsoid::to_metres), work.stop)?) {
        found[at].stop = Some(number);
        found[at].walk =
            Some(last.replace(positions[at]).map_or(0.0, |last| ellipsoid::distance(last, positions[at])));
    }
    found.sort_by_key(|stop| stop.stop);
    missing.sort_by_key(|stop| stop.zone);
    found.extend(missing);
    Ok(found)
}
