//! The type `dggs_cell`, and its operators.

use dggs_core::grid::ranges::enclosing_ranges;
use dggs_core::{Cell, Error, ErrorKind};

use crate::pg::{CText, Containment, Estimation, JoinEstimation, Message, Reply, Reused, SupportRequest};

#[apply(sql_function)]
fn cell_in(text: CText) -> Reply<Cell> {
    Ok(text.0.parse()?)
}

#[apply(sql_function)]
fn cell_out(cell: Cell) -> Reply<CText> {
    Ok(CText(cell.to_string()))
}

#[apply(sql_function)]
fn cell_recv(message: Message) -> Reply<Cell> {
    let wrong_length = |bytes: Vec<u8>| {
        Error::invalid(format!("a dggs_cell has 8 bytes, not {}", bytes.len()), "Send it as a bigint.")
    };
    let bytes = message.0.try_into().map_err(wrong_length);
    let cell = bytes.and_then(|bytes| Cell::try_from(i64::from_be_bytes(bytes)));
    Ok(cell.map_err(|error| error.with_kind(ErrorKind::InvalidBytes))?)
}

#[apply(sql_function)]
fn cell_from_bigint(number: i64) -> Reply<Cell> {
    Ok(Cell::try_from(number)?)
}

#[apply(sql_function)]
fn range_max(cell: Cell) -> Reply<Cell> {
    Ok(cell.last_descendant())
}

#[apply(sql_function)]
fn lineage(cell: Cell) -> Reply<Vec<Cell>> {
    Ok(cell.lineage())
}

/// The ends of the ranges are numbered from 0. An index scan asks again for each row of a lossy page.
#[apply(sql_function)]
fn range_bound(ancestors: Reused<Vec<Option<Cell>>>, ranges: i32, bound: i32) -> Reply<Option<Cell>> {
    let ranges = enclosing_ranges(ancestors.0.into_iter().flatten().collect(), ranges as usize);
    Ok(ranges.as_flattened().get(bound as usize).copied())
}

#[apply(sql_function)]
fn contains(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.contains(b))
}

#[apply(sql_function)]
fn within(a: Cell, b: Cell) -> Reply<bool> {
    Ok(b.contains(a))
}

#[apply(sql_function)]
fn overlaps(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.contains(b) || b.contains(a))
}

#[apply(sql_function)]
fn adjacent(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.is_neighbor(b)?)
}

#[apply(sql_function)]
fn cell_distance(a: Cell, b: Cell) -> Reply<f64> {
    Ok(a.distance(b)?)
}

#[apply(sql_function)]
fn contains_support(request: SupportRequest) -> Reply<SupportRequest> {
    Ok(request.containment(Containment::Contains))
}

#[apply(sql_function)]
fn within_support(request: SupportRequest) -> Reply<SupportRequest> {
    Ok(request.containment(Containment::Within))
}

#[apply(sql_function)]
fn overlaps_support(request: SupportRequest) -> Reply<SupportRequest> {
    Ok(request.containment(Containment::Either))
}

#[apply(sql_function)]
fn contains_share(test: Estimation, _table_number: i32) -> Reply<f64> {
    Ok(test.share(Containment::Contains))
}

#[apply(sql_function)]
fn within_share(test: Estimation, _table_number: i32) -> Reply<f64> {
    Ok(test.share(Containment::Within))
}

#[apply(sql_function)]
fn contains_join_share(join: JoinEstimation) -> Reply<f64> {
    Ok(join.share(Containment::Contains))
}

#[apply(sql_function)]
fn within_join_share(join: JoinEstimation) -> Reply<f64> {
    Ok(join.share(Containment::Within))
}
