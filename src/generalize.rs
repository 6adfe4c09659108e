//! Generalization of class maps.

use dggs_core::Result;
use dggs_core::generalize::{self as optimizer, ClassMap, Cost, Criteria, GeneralizeOptions, Source, Step};
use pgrx::pg_sys::Datum;

use crate::pg::{Arg, Call, Postgis, Reply, Reuse, Rows, Signature, Value, work};

/// One binding serves two declarations.
const LAYER_OR_RASTER: &str = "dggs_layer|bytea";

/// A flag, and then a raster's bytes or a layer.
impl Arg for Source {
    const REUSE: Reuse = Reuse::Worthwhile;

    fn take(call: &mut Call) -> Reply<Self> {
        Ok(if call.take()? { Self::Raster(call.take()?) } else { Self::Layer(call.take()?) })
    }

    fn describe(name: &str, signature: &mut Signature) {
        signature.argument(&format!("{name}_is_raster"), "bool");
        signature.argument(name, LAYER_OR_RASTER);
    }
}

/// A class map in the form in which it came.
struct Rendered(Vec<u8>);

impl Value for Rendered {
    const SQL_TYPE: &str = LAYER_OR_RASTER;

    fn datum(&self) -> Result<Option<Datum>> {
        self.0.datum()
    }
}

arguments!(ClassMap { classes: Source, postgis: Postgis } => ClassMap::new(classes, &postgis, &work())?);
arguments!(Criteria { min_area: f64, distances: Option<String>, weights: Option<Vec<f64>> });
arguments!(GeneralizeOptions { criteria: Criteria, iterations: Option<i64>, seed: i64, enforce_min_area: bool });

#[apply(sql_function)]
fn generalize(map: ClassMap, options: GeneralizeOptions) -> Reply<Rendered> {
    Ok(Rendered(map.render(&optimizer::generalize(&map, &options, &work())?)?))
}

#[apply(columns)]
struct Scale {
    min_area: f64,
    result: Rendered,
}

#[apply(sql_function)]
fn generalize_levels(
    mut rows: Rows<Scale>,
    map: ClassMap,
    options: GeneralizeOptions,
    min_areas: Vec<f64>,
) -> Reply<()> {
    let emit =
        |min_area, classes: &[_]| rows.push(Scale { min_area, result: Rendered(map.render(classes)?) });
    Ok(optimizer::generalize_levels(&map, &min_areas, options, &work(), emit)?)
}

columns!(Step { iteration: u64, temperature: f64, energy: f64 });

#[apply(sql_function)]
fn generalize_trace(mut rows: Rows<Step>, map: ClassMap, options: GeneralizeOptions) -> Reply<()> {
    Ok(rows.extend(optimizer::trace(&map, &options, &work())?)?)
}

columns!(Cost {
    total: f64,
    area: f64,
    shape: f64,
    taxonomic: f64,
    proportion: f64,
    patches: usize,
    small_patches: usize
});

#[apply(sql_function)]
fn generalization_cost(original: ClassMap, result: Source, criteria: Criteria) -> Reply<Cost> {
    Ok(optimizer::cost(&original, &result, &criteria, &work())?)
}
