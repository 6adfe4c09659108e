//! A map from samples, as an expert would make it: screened, and with a transform, a trend, anisotropy and
//! covariates wherever held-out samples show a gain.

mod choose;
mod predict;
mod terms;
mod transform;

use serde_json::json;

use self::choose::{Choice, choose};
use self::predict::Predictor;
use self::terms::Terms;
pub use self::transform::Transform;
use super::samples::cells_to_fill;
use super::screen::{Reason, name_values, screen};
use super::{Samples, Variogram};
use crate::check::show;
use crate::geometry::{Shape, Vec3};
use crate::grid::Level;
use crate::layer::Layer;
use crate::walk::cover_set;
use crate::work::Work;
use crate::{Error, Result, stats};

/// Fewer places tell nothing of a map's error.
const LEAST_PLACES: usize = 3;
/// Four layers, their rows while they are made, and their stored bytes.
const BYTES_PER_CELL: f64 = 100.0;
/// The model lists so many of the points that were left out.
const LISTED: usize = 100;

/// All that `dggs_surface` may be told.
pub struct SurfaceOptions {
    /// By default the hull of the samples.
    pub region: Option<Shape>,
    /// At the map's level. An empty one keeps its number.
    pub covariates: Vec<Option<Layer>>,
    /// Whether to krige logarithms.
    pub transform: Transform,
    /// The least and the greatest value of the map. They may be infinite.
    pub bounds: [f64; 2],
    /// Whether to leave out what [`screen`] finds.
    pub screen: bool,
    /// Whether to estimate each cell's mean, and not its centre.
    pub block: bool,
    /// Of what the trend leaves. It is of logarithms only if `transform` asks for them.
    pub variogram: Option<Variogram>,
}

/// Four layers of the same cells, and how they were made.
pub struct Surface {
    /// The expected value.
    pub value: Layer,
    /// Of its error.
    pub variance: Layer,
    /// The lower end of a 95% interval.
    pub lower: Layer,
    /// Its upper end.
    pub upper: Layer,
    /// JSON of what was chosen and left out.
    pub model: String,
}

/// The points that are fit for use, and a list of the others.
struct Readings {
    places: Vec<Vec3>,
    values: Vec<f64>,
    left_out: Vec<serde_json::Value>,
}

impl Readings {
    fn new(points: &Shape, is_screened: bool, work: &Work) -> Result<Self> {
        let all = if is_screened { points.raw_heights("points")? } else { points.heights("points")? };
        let reasons = if is_screened { screen(points, work)? } else { vec![None; all.len()] };
        let bad: Vec<(usize, Reason)> = (0..all.len()).filter_map(|at| Some((at, reasons[at]?))).collect();
        if !bad.is_empty() {
            let named = name_values(bad.iter().map(|&(at, _)| (at, all[at])));
            work.host.notice(
                &format!("left out {} of {} values as errors: {named}", bad.len(), all.len()),
                "dggs_screen tells why. To keep them, pass screen => false.",
            );
        }
        let listed = |&(at, reason): &(usize, Reason)| json!({"seq": at + 1, "value": all[at], "reason": reason.name()});
        let good = (0..all.len()).filter(|&at| reasons[at].is_none());
        let (places, values) = good.map(|at| (points.vertices[at], all[at])).unzip();
        Ok(Self { places, values, left_out: bad.iter().take(LISTED).map(listed).collect() })
    }

    /// The user's bounds, narrowed to zero if no value is below it.
    fn limits(&self, [min, max]: [f64; 2], work: &Work) -> Result<[f64; 2]> {
        if min.is_nan() || max.is_nan() || min > max || min == f64::INFINITY || max == f64::NEG_INFINITY {
            return Err(Error::invalid(
                "bounds holds no number",
                "Give a range such as '[0, 100]' or '[0,)'.",
            ));
        }
        let outside = self.values.iter().filter(|value| !(min..=max).contains(value)).count();
        if outside > 0 {
            let message =
                format!("{outside} value(s) are outside the bounds, {} to {}", show(min), show(max));
            work.host.notice(&message, "They are used, and the map is cut off at the bounds.");
        }
        let is_never_negative = stats::min_max(self.values.iter().copied()).0 >= 0.0;
        Ok([if is_never_negative { min.max(0.0).min(max) } else { min }, max])
    }
}

fn too_few(count: usize) -> Error {
    Error::invalid(
        format!("a surface needs values at {LEAST_PLACES} places or more, and there are {count}"),
        "Collect all samples into one geometry, for example with ST_Collect.",
    )
}

/// `None` if there is no point, or no cell to fill.
pub fn surface(
    points: &Shape,
    level: Level,
    options: &SurfaceOptions,
    work: &Work,
) -> Result<Option<Surface>> {
    options.covariates.iter().flatten().try_for_each(|layer| level.require_same(layer.level()))?;
    if points.is_empty() {
        return Ok(None);
    }
    let readings = Readings::new(points, options.screen, work)?;
    let limits = readings.limits(options.bounds, work)?;
    if readings.values.is_empty() {
        return Err(too_few(0));
    }
    let places = Samples::new(&readings.places, &readings.values, work)?;
    let samples = places.without_copies(work)?;
    if samples.points.len() < LEAST_PLACES {
        return Err(too_few(samples.points.len()));
    }
    let selection = cells_to_fill(level, options.region.as_ref(), &[&places], work)?;
    work.check_cells(selection.estimate, level)?;
    work.check_map_memory(BYTES_PER_CELL * selection.estimate, level)?;
    let cells = Layer::zeros(level, cover_set(&selection, work)?);
    if cells.is_empty() {
        selection.explain_no_cells(work);
        return Ok(None);
    }
    let terms = Terms::new(&samples, &options.covariates, work)?;
    let choice = choose(&samples, &readings.values, &terms, options, work)?;
    let [value, variance, lower, upper] =
        Predictor::new(&choice, &terms, limits, options.block, work)?.map(&cells, work)?;
    let model = describe(&choice, &terms, readings.left_out).to_string();
    Ok(Some(Surface { value, variance, lower, upper, model }))
}

fn describe(choice: &Choice, terms: &Terms, left_out: Vec<serde_json::Value>) -> serde_json::Value {
    let coefficient = |column: usize| {
        let at = choice.columns.iter().position(|&used| used == column)?;
        Some(choice.fit.regression.coefficients[at + 1] / terms.columns[column].deviation)
    };
    let covariate =
        |(number, column): (usize, &std::result::Result<usize, &str>)| match column.map(coefficient) {
            Ok(Some(coefficient)) => json!({"covariate": number, "used": true, "coefficient": coefficient}),
            Ok(None) => {
                json!({"covariate": number, "used": false, "reason": "left out: no gain on held-out samples"})
            }
            Err(why) => json!({"covariate": number, "used": false, "reason": format!("left out: {why}")}),
        };
    json!({
        "samples": choice.samples.points.len(),
        "left_out": left_out,
        "transform": if choice.scale.shift.is_some() { "log" } else { "none" },
        "shift": choice.scale.shift,
        "trend": terms.trend.is_some_and(|[east, _]| choice.columns.contains(&east)),
        "anisotropy": choice.variogram.anisotropy.is_some(),
        "covariates": (1..).zip(&terms.covariates).map(covariate).collect::<Vec<_>>(),
        "variogram": choice.variogram.to_json(),
        "rmse": choice.rmse,
        "rmse_of_mean": choice.rmse_of_mean,
    })
}
