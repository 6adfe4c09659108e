//! Zones and sampling sites.

use dggs_core::Cell;
use dggs_core::geometry::Shape;
use dggs_core::layer::{Layer, LayerList};
use dggs_core::sites::{self, Candidates, Exclusion, Options, Plan, ZoneMethod};

use crate::pg::{Arg, Call, Halt, Parsed, Record, Reply, Rows, State, work};

export!(ndvi, fertility_final, zones, zone_distance, select_sites, site_scores, site_report);
export!(best_site_step, best_site_combine, best_site_serialize, best_site_deserialize, best_site_final);

fn ndvi(red: f64, nir: f64) -> Reply<Option<f64>> {
    Ok(sites::ndvi(red, nir))
}

fn fertility_final(state: State<LayerList>) -> Reply<Option<Layer>> {
    Ok(sites::fertility_index(&state.layers, &work())?)
}

fn zones(performance: Layer, count: i32, Parsed(method): Parsed<ZoneMethod>) -> Reply<Layer> {
    Ok(sites::zones(&performance, count, method, &work())?)
}

fn zone_distance(zones: Layer) -> Reply<Layer> {
    Ok(sites::zone_distance(&zones, &work())?)
}

/// An array of numbers, with NaN for NULL.
pub fn numbers(array: Vec<Option<f64>>) -> Vec<f64> {
    array.into_iter().map(|number| number.unwrap_or(f64::NAN)).collect()
}

/// The eleven arguments of site selection, and its outcome.
impl Arg for Plan {
    fn take(call: &mut Call) -> Reply<Self> {
        let options = Options {
            field: Some(call.take::<Shape>()?).filter(|field| !field.is_empty()).ok_or(Halt::Null)?,
            performance: call.take()?,
            elevation: call.take()?,
            zones: call.take()?,
            zone_count: call.take()?,
            headland: call.take()?,
            spacing: call.take()?,
            previous: call.take()?,
            avoid: call.take()?,
            weights: numbers(call.take()?),
            quantile: call.take()?,
        };
        sites::plan(&options, &work())?.ok_or(Halt::Null)
    }
}

fn cell_at(plan: &Plan, position: usize) -> Cell {
    plan.zones.level.cell(plan.zones.cells.index_at(position))
}

fn select_sites(mut rows: Rows, plan: Plan) -> Reply<()> {
    let mut zones: Vec<_> = plan.ranked.iter().zip(1_i32..).collect();
    zones.sort_by_key(|(zone, _)| zone.number);
    for (zone, rank) in zones {
        let [gap, edge, previous, slope] =
            plan.objectives.each_ref().map(|objective| zone.site.map(|at| objective[at]));
        let (cell, error) = zone.site.map(|at| (cell_at(&plan, at), plan.errors[at])).unzip();
        rows.push([&zone.number, &rank, &cell, &error, &gap, &edge, &previous, &slope, &plan.note(zone)])?;
    }
    Ok(())
}

fn site_scores(mut rows: Rows, plan: Plan) -> Reply<()> {
    for (at, (index, zone)) in plan.zones.iter().enumerate() {
        let [gap, edge, previous, slope] = plan.objectives.each_ref().map(|objective| objective[at]);
        let (cell, excluded) = (plan.zones.level.cell(index), plan.excluded[at].map(Exclusion::name));
        rows.push([&cell, &(zone as i32), &plan.errors[at], &gap, &edge, &previous, &slope, &excluded])?;
    }
    Ok(())
}

fn site_report(mut rows: Rows, plan: Plan) -> Reply<()> {
    for r in sites::report(&plan) {
        rows.push([&r.zone, &r.objective, &r.at_site, &r.mean, &r.improvement, &r.best, &r.min, &r.max])?;
    }
    Ok(())
}

type Array<T> = Option<Vec<Option<T>>>;

fn best_site_step(
    mut state: State<Candidates>,
    cell: Option<Cell>,
    objectives: Array<f64>,
    weights: Array<f64>,
    maximize: Array<bool>,
) -> Reply<State<Candidates>> {
    if let (Some(cell), Some(objectives), Some(weights), Some(maximize)) =
        (cell, objectives, weights, maximize)
    {
        let maximize: Vec<bool> = maximize.into_iter().flatten().collect();
        state.push(cell, &numbers(objectives), &numbers(weights), &maximize, &work())?;
    }
    Ok(state)
}

fn best_site_combine(mut state: State<Candidates>, other: State<Candidates>) -> Reply<State<Candidates>> {
    state.merge(&other, &work())?;
    Ok(state)
}

fn best_site_serialize(state: State<Candidates>) -> Reply<Vec<u8>> {
    Ok(state.to_bytes())
}

fn best_site_deserialize(bytes: Box<[u8]>) -> Reply<State<Candidates>> {
    Ok(State::temporary(Candidates::from_bytes(&bytes)))
}

fn best_site_final(state: State<Candidates>) -> Reply<Record<2>> {
    let (cell, error) = state.best().ok_or(Halt::Null)?;
    Record::new([&cell, &error])
}
