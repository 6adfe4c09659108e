//! How each site compares with the other feasible cells of its zone, as in the thesis's Tables 6.2 to 6.6.

use super::Plan;
use super::select::MAXIMIZE;
use crate::stats;

const OBJECTIVES: [&str; 4] = ["performance_gap", "zone_distance", "previous_distance", "slope"];

/// One objective of one site, beside that of its zone's feasible cells.
pub struct ReportRow {
    /// Its number.
    pub zone: i32,
    /// The name of its column in `dggs_select_sites`.
    pub objective: &'static str,
    /// The site's own value.
    pub at_site: f64,
    /// Over the feasible cells.
    pub mean: f64,
    /// By how many percent the site is better than the mean. `None` if the mean is zero.
    pub improvement: Option<f64>,
    /// The least or the greatest, whichever is wanted.
    pub best: f64,
    /// Over the feasible cells.
    pub min: f64,
    /// Over the feasible cells.
    pub max: f64,
}

/// One row for each zone with a site, and each objective that the zone has.
pub fn report(plan: &Plan) -> Vec<ReportRow> {
    let mut rows = Vec::new();
    for (zone, site) in plan.ranked.iter().filter_map(|zone| Some((zone, zone.site?))) {
        let feasible = plan.feasible(zone);
        for (k, objective) in
            plan.objectives.iter().enumerate().filter(|(_, objective)| !objective[site].is_nan())
        {
            let values: Vec<f64> = feasible.iter().map(|&at| objective[at]).collect();
            let at_site = objective[site];
            let mean = stats::mean(&values);
            let (min, max) = stats::min_max(values);
            let (gain, best) = if MAXIMIZE[k] { (at_site - mean, max) } else { (mean - at_site, min) };
            let improvement = (mean > 0.0).then(|| 100.0 * gain / mean);
            rows.push(ReportRow {
                zone: zone.number,
                objective: OBJECTIVES[k],
                at_site,
                mean,
                improvement,
                best,
                min,
                max,
            });
        }
    }
    rows.sort_by_key(|row| row.zone);
    rows
}
