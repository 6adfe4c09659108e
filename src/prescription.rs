//! Rate maps and task files.

use dggs_core::geometry::{Shape, wkb};
use dggs_core::layer::{Layer, Outline};
use dggs_core::prescription::{self, PrescriptionOptions, Task, Unit};

use crate::pg::{Reply, Rows, work};

parsed_from_text!(Unit);
arguments!(PrescriptionOptions {
    step: Option<f64>,
    min_rate: Option<f64>,
    max_rate: Option<f64>,
    total: Option<f64>,
    min_area: Option<f64>,
    min_width: Option<f64>,
    max_polygons: Option<i32>,
});
arguments!(Task {
    zones: Vec<Option<Shape>>,
    rates: Vec<f64>,
    unit: Unit,
    product: Option<String>,
    field_name: Option<String>,
    cell_size: Option<f64>,
    default_rate: Option<f64>,
});

#[apply(columns)]
struct Treatment {
    rate: f64,
    area: f64,
    geom: Vec<u8>,
}

#[apply(sql_function)]
fn prescription(
    mut rows: Rows<Treatment>,
    rates: Layer,
    field: Shape,
    options: PrescriptionOptions,
) -> Reply<()> {
    let row =
        |Outline { value, area, polygon }| Treatment { rate: value, area, geom: wkb::polygons(&[polygon]) };
    Ok(rows.extend(prescription::prescription(&rates, &field, &options, &work())?.into_iter().map(row))?)
}

#[apply(sql_function)]
fn as_isoxml(task: Task) -> Reply<Option<Vec<u8>>> {
    Ok(prescription::as_isoxml(&task, &work())?)
}
