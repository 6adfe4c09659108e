//! Cells and grids.

use dggs_core::geometry::{Shape, wkb};
use dggs_core::grid::{Level, compact as sets};
use dggs_core::layer::{self, Collector};
use dggs_core::walk::{self, Mode, Selection};
use dggs_core::{Cell, Error, ErrorKind, GridKind, check};
use pgrx::pg_sys::Datum;

use crate::pg::{
    CString, Containment, Halt, Message, Parsed, Postgis, Record, Reply, Rows, State, SupportRequest, work,
};

export!(cell_in, cell_out, cell_recv, cell_from_bigint, cell, center, boundary, area, resolution, grid);
export!(parent, ancestor, children, descendants, neighbors, disk, overlapping_parents, overlapping_children);
export!(range_max, to_id, from_id, cover, cells, compact, uncompact, union_step, union_final);
export!(resolution_for, resolutions, definition, contains, within, overlaps, adjacent, cell_distance);
export!(partition_bounds, contains_support, within_support, overlaps_support);

fn cell_in(CString(text): CString) -> Reply<Cell> {
    Ok(text.parse()?)
}

fn cell_out(cell: Cell) -> Reply<CString> {
    Ok(CString(cell.to_string()))
}

fn cell_recv(Message(bytes): Message) -> Reply<Cell> {
    let wrong_length = |bytes: Vec<u8>| {
        Error::invalid(format!("a dggs_cell has 8 bytes, not {}", bytes.len()), "Send it as a bigint.")
    };
    let cell =
        bytes.try_into().map_err(wrong_length).and_then(|bytes| Cell::try_from(i64::from_be_bytes(bytes)));
    Ok(cell.map_err(|error| error.with_kind(ErrorKind::InvalidBytes))?)
}

fn cell_from_bigint(number: i64) -> Reply<Cell> {
    Ok(Cell::try_from(number)?)
}

/// The cell of `level` that holds a single point.
pub fn locate(point: &Shape, level: Level) -> Reply<u64> {
    point.require_points("the geometry")?;
    match point.vertices[..] {
        [] => Err(Halt::Null),
        [first, ref others @ ..] if others.iter().all(|&other| other == first) => Ok(level.locate(first)),
        ref all => Err(Error::invalid(
            format!("the geometry has {} points, not one", all.len()),
            "Use ST_Dump, or dggs_cover with the mode 'overlap'.",
        )
        .into()),
    }
}

fn cell(point: Shape, resolution: i32, Parsed(grid): Parsed<GridKind>) -> Reply<Cell> {
    let level = Level::new(grid, resolution)?;
    Ok(level.cell(locate(&point, level)?))
}

fn center(cell: Cell) -> Reply<Vec<u8>> {
    Ok(wkb::point(cell.lon_lat()))
}

fn boundary(cell: Cell) -> Reply<Vec<u8>> {
    Ok(wkb::polygons(&cell.boundary()?))
}

fn area(cell: Cell) -> Reply<f64> {
    Ok(cell.area())
}

fn resolution(cell: Cell) -> Reply<i32> {
    Ok(cell.resolution())
}

fn grid(cell: Cell) -> Reply<&'static str> {
    Ok(cell.grid().name())
}

fn parent(cell: Cell) -> Reply<Option<Cell>> {
    Ok(cell.parent())
}

fn ancestor(cell: Cell, resolution: i32) -> Reply<Cell> {
    Ok(cell.ancestor(resolution)?)
}

fn children(rows: Rows, cell: Cell) -> Reply<()> {
    descendants(rows, cell, cell.level().finer().ok_or(Halt::Null)?.resolution())
}

fn descendants(rows: Rows, cell: Cell, resolution: i32) -> Reply<()> {
    uncompact(rows, vec![Some(cell)], resolution)
}

pub fn list(mut rows: Rows, cells: Vec<Cell>) -> Reply<()> {
    Ok(cells.iter().try_for_each(|cell| rows.push([cell]))?)
}

fn neighbors(rows: Rows, cell: Cell) -> Reply<()> {
    list(rows, cell.neighbors())
}

fn disk(mut rows: Rows, cell: Cell, k: i32) -> Reply<()> {
    Ok(rows.push_indexes(cell.level(), &sets::disk(cell, k, &work())?)?)
}

fn overlapping_parents(rows: Rows, cell: Cell) -> Reply<()> {
    list(rows, cell.overlapping_parents())
}

fn overlapping_children(rows: Rows, cell: Cell) -> Reply<()> {
    list(rows, cell.overlapping_children())
}

fn range_max(cell: Cell) -> Reply<Cell> {
    Ok(cell.last_descendant())
}

fn to_id(cell: Cell) -> Reply<String> {
    Ok(cell.native_id())
}

fn from_id(id: String, Parsed(grid): Parsed<GridKind>, resolution: Option<i32>) -> Reply<Cell> {
    Ok(Cell::from_native_id(&id, grid, resolution)?)
}

fn cover(
    mut rows: Rows,
    shape: Shape,
    resolution: i32,
    Parsed(grid): Parsed<GridKind>,
    Parsed(mode): Parsed<Mode>,
) -> Reply<()> {
    let level = Level::new(grid, resolution)?;
    Ok(walk::cover(&Selection::shape(level, &shape, mode)?, &work(), |indexes| {
        rows.push_indexes(level, indexes)
    })?)
}

fn cells(mut rows: Rows, resolution: i32, Parsed(grid): Parsed<GridKind>) -> Reply<()> {
    let level = Level::new(grid, resolution)?;
    Ok(walk::cover(&Selection::all(level), &work(), |indexes| rows.push_indexes(level, indexes))?)
}

fn partition_bounds(
    mut rows: Rows,
    region: Shape,
    resolution: i32,
    parts: i32,
    Parsed(grid): Parsed<GridKind>,
) -> Reply<()> {
    for (number, part) in
        (1_i32..).zip(walk::partition(&region, Level::new(grid, resolution)?, parts, &work())?)
    {
        rows.push([&number, &part.from, &part.to, &(part.cells as i64)])?;
    }
    Ok(())
}

fn compact(rows: Rows, cells: Vec<Option<Cell>>) -> Reply<()> {
    list(rows, sets::compact(cells.into_iter().flatten().collect(), &work())?)
}

fn uncompact(mut rows: Rows, cells: Vec<Option<Cell>>, resolution: i32) -> Reply<()> {
    let cells = cells.into_iter().flatten().collect();
    Ok(sets::uncompact(cells, resolution, &work(), |level, indexes| rows.push_indexes(level, indexes))?)
}

fn union_step(state: State<Collector>, cell: Option<Cell>) -> Reply<State<Collector>> {
    crate::layer::layer_step(state, cell, Some(0.0))
}

fn union_final(postgis: Postgis, state: State<Collector>) -> Reply<Option<Datum>> {
    let polygons = layer::union(state.cells(), &work())?;
    Ok((!polygons.is_empty()).then(|| postgis.geometry(&wkb::multipolygon(&polygons))).transpose()?)
}

fn resolution_for(area: f64, Parsed(grid): Parsed<GridKind>) -> Reply<i32> {
    Ok(grid.resolution_for(check::positive("area", area)?))
}

fn resolutions(mut rows: Rows, Parsed(grid): Parsed<GridKind>) -> Reply<()> {
    Ok(grid.levels().try_for_each(|level| {
        rows.push([&level.resolution(), &(level.count() as i64), &level.typical_area(), &level.spacing()])
    })?)
}

fn definition(Parsed(grid): Parsed<GridKind>, resolution: i32) -> Reply<Record<7>> {
    let (level, about) = (Level::new(grid, resolution)?, grid.definition());
    let [lat, lon, azimuth] = about.orientation.unwrap_or([f64::NAN; 3]);
    let decimals = dggs_core::terrain::decimals(level);
    Record::new([
        &about.projection,
        &about.shape,
        &(level.aperture() as i32),
        &lat,
        &lon,
        &azimuth,
        &decimals,
    ])
}

fn contains(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.contains(b))
}

fn within(a: Cell, b: Cell) -> Reply<bool> {
    Ok(b.contains(a))
}

fn overlaps(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.contains(b) || b.contains(a))
}

fn adjacent(a: Cell, b: Cell) -> Reply<bool> {
    Ok(a.is_neighbor(b)?)
}

fn cell_distance(a: Cell, b: Cell) -> Reply<f64> {
    Ok(a.distance(b)?)
}

fn contains_support(request: SupportRequest) -> Reply<Datum> {
    Ok(request.range_test(Containment::Contains))
}

fn within_support(request: SupportRequest) -> Reply<Datum> {
    Ok(request.range_test(Containment::Within))
}

fn overlaps_support(request: SupportRequest) -> Reply<Datum> {
    Ok(request.range_test(Containment::Either))
}
