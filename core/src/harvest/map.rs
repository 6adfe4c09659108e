//! A yield map: the kept readings are joined to stations about a swath long, and those are kriged.

use super::clean::{Filter, Harvest, explain};
use super::log::HarvestOptions;
use crate::geometry::{Cap, Points, Shape, Vec3, ellipsoid};
use crate::geostat::fill::{Estimator, fill};
use crate::geostat::fit::fit;
use crate::geostat::krige::Kriger;
use crate::geostat::search::{Found, Query, Tree};
use crate::geostat::{Estimate, Kriging, Model, Samples, Search};
use crate::grid::{GridKind, Level};
use crate::layer::{Layer, LayerBuilder};
use crate::units::SQUARE_METRES_PER_HECTARE;
use crate::walk::Selection;
use crate::work::Work;
use crate::zones::explain_coverage;
use crate::{Error, Result, check};

/// A station is this share of a swath long, and at least so many metres.
const STATION_SWATHS: f64 = 0.8;
const LEAST_STATION: f64 = 4.0;
/// By default a cell has at most the area of a square swath, but may have between so many square metres.
const CELL_AREAS: [f64; 2] = [16.0, 100.0];
const NEIGHBORS: i32 = 16;
/// The map reaches so many swaths from where grain was cut: by itself, and within a field.
const BARE_REACH: f64 = 0.8;
const FIELD_REACH: f64 = 3.0;
/// The nugget is at least the variogram at this share of a swath, since a whole pass may read a little high or low.
const PASS_ERROR_SWATHS: f64 = 0.5;

/// What a map is told beside its log.
pub struct MapOptions {
    /// Readings outside it are dropped, and the map fills it as far as it was harvested.
    pub field: Option<Shape>,
    /// By default one that suits the swath.
    pub resolution: Option<i32>,
    /// Seconds. By default it is estimated.
    pub delay: Option<f64>,
    /// Tonnes. A map in tonnes a hectare is scaled to that.
    pub harvested: Option<f64>,
    /// Of the cells.
    pub grid: GridKind,
}

struct NearTrack<'a> {
    kriger: Kriger<'a>,
    /// Where grain was cut, in the samples' space.
    cut: Tree,
    reach: f64,
}

impl NearTrack<'_> {
    fn is_within(&self, p: Vec3, metres: f64, found: &mut Found) -> bool {
        !self.cut.nearest(&Query { max_distance: metres, ..Query::any(p, 1) }, found).is_empty()
    }
}

impl Estimator for NearTrack<'_> {
    fn nanos(&self) -> f64 {
        self.kriger.nanos()
    }

    fn may_reach(&self, cap: Cap) -> bool {
        let metres = self.reach + 1.01 * cap.radius * ellipsoid::MEAN_RADIUS;
        self.is_within(self.kriger.samples.tangent.project(cap.center), metres, &mut Found::default())
    }

    fn estimate_places(&self, places: &Points, out: &mut Vec<Estimate>) -> usize {
        let mut found = Found::default();
        let points = places.iter().map(|p| self.kriger.samples.tangent.project(p)).enumerate();
        let near: Vec<(usize, Vec3)> =
            points.filter(|entry| self.is_within(entry.1, self.reach, &mut found)).collect();
        let mut estimates = Vec::new();
        self.kriger.estimate(near.iter().map(|entry| (entry.1, None)), &mut estimates);
        let start = out.len();
        out.resize(start + places.len(), Estimate { value: f64::NAN, variance: f64::NAN });
        near.iter().zip(estimates).for_each(|(entry, estimate)| out[start + entry.0] = estimate);
        0
    }
}

/// Each has the mass of some readings in a row over their area.
fn stations(harvest: &Harvest, track: &Shape, work: &Work) -> Result<Option<Samples>> {
    let entries = &harvest.log.entries;
    let length = (STATION_SWATHS * harvest.log.swath).max(LEAST_STATION);
    let kept = harvest.kept();
    let mut rest = &kept[..];
    let mut places = Vec::new();
    let mut values = Vec::new();
    while let Some(first) = rest.first().map(|&at| &entries[at]) {
        let is_in = |&&at: &&usize| {
            entries[at].pass == first.pass && (entries[at].point - first.point).norm() < length
        };
        let station = rest.split_off(..rest.iter().take_while(is_in).count()).expect("it is no longer");
        let area: f64 = station.iter().map(|&at| entries[at].speed).sum();
        values.push(station.iter().map(|&at| harvest.values[at] * entries[at].speed).sum::<f64>() / area);
        places.push(Vec3::mean(station.iter().map(|&at| track.vertices[entries[at].source])).unit());
    }
    (!places.is_empty()).then(|| Samples::new(&places, &values, work)).transpose()
}

fn scaled_to(map: &Layer, tonnes: f64, work: &Work) -> Result<Layer> {
    let mapped = crate::stats::dot(map.values(), &map.areas(work)?) / SQUARE_METRES_PER_HECTARE;
    let factor = tonnes / mapped;
    if !factor.is_finite() {
        return Err(Error::invalid(
            "the map is too small to be scaled to the harvested tonnes",
            "Check the log's unit.",
        ));
    }
    let hint = if (0.5..2.0).contains(&factor) {
        ""
    } else {
        "Check that the readings are in t/ha or kg/s, and harvested in tonnes."
    };
    work.host.notice(
        &format!("the map held {mapped:.1} t, and is scaled by {factor:.3} to {} t", check::show(tonnes)),
        hint,
    );
    Ok(map.map(|value| value * factor))
}

/// `None` if no reading is left.
pub fn yield_map(log: &HarvestOptions, options: &MapOptions, work: &Work) -> Result<Option<Layer>> {
    let harvested = options.harvested.map(|tonnes| check::positive("harvested", tonnes)).transpose()?;
    let field = options.field.as_ref().filter(|field| !field.is_empty());
    let Some(harvest) = Harvest::new(log, field, options.delay, &[], work)? else { return Ok(None) };
    let usual = || options.grid.resolution_for((log.swath * log.swath).clamp(CELL_AREAS[0], CELL_AREAS[1]));
    let level = Level::new(options.grid, options.resolution.unwrap_or_else(usual))?;
    explain(&harvest.readings(log.track.vertices.len()), work);
    let Some(samples) = stations(&harvest, &log.track, work)? else {
        work.host.notice("no reading is left, so there is no map", "dggs_clean_yield tells why.");
        return Ok(None);
    };
    let was_cut = |&at: &usize| harvest.values[at] > 0.0 && harvest.removed[at] != Some(Filter::Position);
    let entries = &harvest.log.entries;
    let cut: Vec<usize> = (0..entries.len()).filter(was_cut).collect();
    let path: Vec<Vec3> = cut.iter().map(|&at| entries[at].point).collect();
    let step = if harvest.log.is_in_order { crate::survey::passes::usual_step(&path) } else { log.swath };
    let reach = (if field.is_some() { FIELD_REACH } else { BARE_REACH } * log.swath).max(step);
    let mut selection = Selection::region(level, field)?;
    let in_field = selection.estimate;
    selection.estimate = in_field.min(cut.len() as f64 * step * log.swath / level.typical_area());
    work.check_layer(selection.estimate, level)?;

    let mut variogram = fit(
        &samples,
        &Tree::new(samples.points.iter().copied(), work.stop)?,
        Some(Model::Exponential),
        work,
    )?;
    variogram.nugget =
        variogram.nugget.max(variogram.semivariance(PASS_ERROR_SWATHS * log.swath) - variogram.nugget);
    let kriging = Kriging {
        variogram: Some(variogram),
        neighbors: NEIGHBORS,
        search: Search::Nearest,
        ..Kriging::default()
    };
    let places = cut.iter().map(|&at| samples.tangent.project(log.track.vertices[entries[at].source]));
    let estimator = NearTrack {
        kriger: Kriger::new(&samples, &kriging, work)?,
        cut: Tree::new(places, work.stop)?,
        reach,
    };
    let mut builder = LayerBuilder::new(level);
    fill(&selection, &estimator, work, |batch| {
        batch.iter().for_each(|(index, estimate)| builder.push(index, estimate.value.max(0.0)));
        work.check_layer(builder.count() as f64, level)
    })?;
    let map = builder.finish();
    if field.is_some() {
        let area: f64 = map.areas(work)?.iter().sum();
        explain_coverage(
            "the harvest",
            area / (in_field * level.typical_area()),
            "the rest has no yield",
            work,
        );
    }
    harvested
        .filter(|_| !map.is_empty())
        .map_or(Ok(map.clone()), |tonnes| scaled_to(&map, tonnes, work))
        .map(Some)
}
