//! Generalization of class maps.

use dggs_core::generalize::{self as optimizer, ClassMap, Criteria, Options, Source};

use crate::pg::{Arg, Call, Postgis, Record, Reply, Rows, work};
use crate::sites::numbers;

export!(generalize, generalize_levels, generalize_trace, generalization_cost);

/// The arguments `is_raster, classes`: a raster's bytes, or a layer.
impl Arg for Source {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(if call.take()? { Self::Raster(call.take()?) } else { Self::Layer(call.take()?) })
    }
}

impl Arg for ClassMap {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(Self::new(call.take()?, &call.take::<Postgis>()?, &work())?)
    }
}

/// The arguments `min_area, distances, weights`.
impl Arg for Criteria {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(Self {
            min_area: call.take()?,
            distances: call.take()?,
            weights: call.take::<Option<_>>()?.map(numbers),
        })
    }
}

/// The criteria, and `iterations, seed, enforce_min_area`.
impl Arg for Options {
    fn take(call: &mut Call) -> Reply<Self> {
        Ok(Self {
            criteria: call.take()?,
            iterations: call.take()?,
            seed: call.take()?,
            enforce_min_area: call.take()?,
        })
    }
}

fn generalize(map: ClassMap, options: Options) -> Reply<Vec<u8>> {
    Ok(map.render(&optimizer::generalize(&map, &options, &work())?.classes)?)
}

fn generalize_levels(
    mut rows: Rows,
    map: ClassMap,
    options: Options,
    min_areas: Vec<Option<f64>>,
) -> Reply<()> {
    let emit = |area: f64, classes: &[_]| rows.push([&area, &map.render(classes)?]);
    Ok(optimizer::generalize_levels(&map, &numbers(min_areas), options, &work(), emit)?)
}

fn generalize_trace(mut rows: Rows, map: ClassMap, options: Options) -> Reply<()> {
    let steps = optimizer::generalize(&map, &options, &work())?.trace;
    Ok(steps
        .iter()
        .try_for_each(|step| rows.push([&(step.iteration as i64), &step.temperature, &step.energy]))?)
}

fn generalization_cost(original: ClassMap, result: Source, criteria: Criteria) -> Reply<Record<7>> {
    let cost = optimizer::cost(&original, &result, &criteria, &work())?;
    let (patches, small_patches) = (cost.patches as i64, cost.small_patches as i64);
    Record::new([
        &cost.total,
        &cost.area,
        &cost.shape,
        &cost.taxonomic,
        &cost.proportion,
        &patches,
        &small_patches,
    ])
}
