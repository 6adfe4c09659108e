"""The rows of fields, logs and samples, from a table."""

import datetime
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from osgeo import ogr, osr

from . import UserError, columns, values
from .columns import Column
from .options import Options
from .table import Table

LOG_ROLES = ["elevation", "flow", "yield", "moisture", "swath", "distance", "duration"]
# More points than this with a yield or a height are a machine's log.
MOST_SAMPLES = 1000
# A logged distance has a unit if it is within this factor of the way between the positions.
DISTANCE_TOLERANCE = 1.3
# In any unit, a machine that logs less stands still.
LEAST_DISTANCE = 1e-6
WIDEST_SWATH_FEET = 130
CROPS = {
    "corn": "maize",
    "soybeans": "soybean",
    "soy": "soybean",
    "oat": "oats",
    "rapeseed": "canola",
    "milo": "sorghum",
}
LIMIT_SIGNS = "<>=\u2264\u2265"
NOT_DETECTED = {"nd", "bdl", "notdetected", "lod", "loq"}
DAY = 86400
METRES_PER_DEGREE = 111_200


@dataclass
class Records:
    """The rows for one of the tables, in the order of its columns."""

    kind: str
    rows: Iterable[Sequence[Any]]
    count: int
    notes: list[str] = field(default_factory=list)
    # Whose bushels the yields are in. The database knows their weight.
    crop: str | None = None


def coordinate_system(text: str) -> Any:
    crs = osr.SpatialReference()
    try:
        if not re.fullmatch(r"(EPSG:)?\d+|\+proj=.*", text, re.IGNORECASE):
            raise RuntimeError
        crs.SetFromUserInput(f"EPSG:{text}" if text.isdigit() else text)
    except RuntimeError:
        raise UserError(f"--crs {text} is unknown; give an EPSG code, such as EPSG:32615") from None
    return crs


def known_crs(declared: Any, options: Options) -> Any:
    is_real = declared and (declared.IsGeographic() or declared.IsProjected())
    crs = coordinate_system(options.crs) if options.crs else declared if is_real else None
    if crs is None or crs.GetName().lower().startswith("undefined"):
        raise UserError("the file has no CRS; pass --crs with its EPSG code")
    return crs


def transformation(source: Any, target: Any) -> Any:
    systems = [source.Clone(), target.Clone()]
    for crs in systems:
        crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return osr.CoordinateTransformation(*systems)


def attributes(table: Table, taken: set[int]) -> Iterable[str]:
    others = [at for at in range(len(table.header)) if at not in taken]
    return (json.dumps({table.header[at]: row[at] for at in others if row[at]}) for row in table.rows)


def fields(table: Table, found: dict[str, Column], options: Options, source: str) -> Records:
    to_degrees = transformation(known_crs(table.crs, options), coordinate_system("4326"))
    names = table.column(found["name"].at) if "name" in found else [""] * len(table.rows)
    rows = []
    for name, geometry, rest in zip(names, table.geometries or [], attributes(table, set()), strict=False):
        if geometry and not geometry.IsEmpty() and geometry.GetDimension() == 2:
            shape = geometry.GetLinearGeometry()
            shape.FlattenTo2D()
            try:
                shape.Transform(to_degrees)
            except RuntimeError:
                shape = ogr.CreateGeometryFromWkt("POINT(999 999)")
            west, east, south, north = shape.GetEnvelope()
            if max(-west, east) > 360 or max(-south, north) > 90:
                raise UserError("the coordinates do not suit the file's CRS; pass --crs with the right EPSG code")
            rows.append([name, shape.ExportToWkb().hex(), rest])
    if not rows:
        raise UserError("the file holds no polygon")
    for number, row in enumerate(rows, 1):
        row[0] = row[0] or (source if len(rows) == 1 else f"{source} {number}")
    notes = [f"name: the column {found['name'].name}" if "name" in found else "name: that of the file"]
    notes += [f"left out {len(names) - len(rows)} feature(s) without a polygon"] * (len(rows) < len(names))
    return Records("fields", rows, len(rows), notes)


def positions(table: Table, found: dict[str, Column], options: Options, notes: list[str]) -> Any:
    """The longitude and latitude of each row, or NaN."""
    if table.geometries is not None:
        middles = (
            shape.Centroid().GetPoint_2D() if shape and not shape.IsEmpty() else (None, None)
            for shape in table.geometries
        )
        xy, crs = np.array(list(middles), float), known_crs(table.crs, options)
    elif "x" not in found or "y" not in found:
        raise UserError(
            f"no columns hold the position, of {', '.join(table.header)}; pass --column x=NAME --column y=NAME"
        )
    else:
        xy = np.array([table.numbers(found[role].at, role) for role in "xy"], float).T
        are_degrees = np.mean(np.isnan(xy) | (np.abs(xy) <= [180, 90])) > 0.9
        crs = coordinate_system("4326") if are_degrees and not options.crs else known_crs(None, options)
        notes.append(f"position: the columns {found['x'].name} and {found['y'].name}, in {crs.GetName()}")
    is_known = ~np.isnan(xy).any(axis=1)
    try:
        moved = transformation(crs, coordinate_system("4326")).TransformPoints(xy[is_known].tolist())
        xy[is_known] = np.array(moved).reshape(-1, 3)[:, :2]
    except RuntimeError:
        xy[:] = np.nan
    xy[~(np.abs(xy) <= [360, 90]).all(axis=1)] = np.nan
    if np.isnan(xy).all():
        raise UserError("no row has a position that suits the CRS; pass --crs with the right EPSG code")
    if missing := np.isnan(xy[:, 0]).sum():
        notes.append(f"{missing} row(s) have no position, and get a NULL geom")
    return xy


def points(xy: Any) -> list[str | None]:
    return [None if np.isnan(x) else f"SRID=4326;POINT({x:.9f} {y:.9f})" for x, y in xy.tolist()]


def times(table: Table, found: dict[str, Column], options: Options, notes: list[str]) -> tuple[list[Any], list[Any]]:
    """The seconds and the date of each row."""
    nothing: list[Any] = [None] * len(table.rows)
    cells = table.column(found["time"].at) if "time" in found else []
    some = next((cell for cell in cells if not values.is_blank(cell)), "")
    if values.is_number(some):
        seconds = table.numbers(found["time"].at, "time")
        per_second = 1000 if (values.number(some, table.decimal) or 0) > 1e11 else 1
        notes.append(f"time: the column {found['time'].name}, in {'milliseconds' if per_second > 1 else 'seconds'}")
        seconds = [second and second / per_second for second in seconds]
        is_unix = [second is not None and 1e8 < second < 4e9 for second in seconds]
        epoch = datetime.date(1970, 1, 1)
        return seconds, [
            epoch + datetime.timedelta((s or 0) // DAY) if unix else None
            for s, unix in zip(seconds, is_unix, strict=True)
        ]
    dated = found["time"] if values.date_parts(some) else found.get("date")
    days = values.dates(table.column(dated.at), options.date_order, dated.name) if dated else nothing
    clocks = [values.clock_seconds(cell) for cell in cells or (table.column(dated.at) if dated else [])]
    notes += [f"date: the column {dated.name}"] if dated else []
    if len(set(clocks)) < 2:
        return nothing, days
    notes.append(f"time: the column {found.get('time', dated).name}")  # type: ignore[union-attr]
    midnights = ((day - datetime.date(1970, 1, 1)).days * DAY if day else 0 for day in days)
    return [
        None if clock is None else clock + midnight for clock, midnight in zip(clocks, midnights, strict=True)
    ], days


def guessed_units(table: Table, found: dict[str, Column], numbers: dict[str, Any], xy: Any) -> dict[str, str | None]:
    """The unit of each role: as given, as the positions show, or as usual in the system of the other columns."""
    units = {role: found[role].unit for role in numbers}
    if "distance" in units and not units["distance"]:
        steps = np.hypot(*(np.diff(xy, axis=0) * [np.cos(np.radians(np.nanmedian(xy[:, 1]))), 1]).T) * METRES_PER_DEGREE
        is_moving = (numbers["distance"][1:] > LEAST_DISTANCE) & (steps > 0)
        ratio = np.median(steps[is_moving] / numbers["distance"][1:][is_moving]) if is_moving.any() else np.nan
        fits = (
            unit for unit, metres in columns.LENGTHS.items() if abs(np.log(ratio / metres)) < np.log(DISTANCE_TOLERANCE)
        )
        units["distance"] = next(fits, None)
    imperial = columns.is_imperial(table.header, units)
    usual = {"duration": "s", "moisture": "%"}
    if imperial is not None:
        is_wide = "swath" in numbers and np.nanmax(numbers["swath"]) > WIDEST_SWATH_FEET
        usual["swath"] = [["m", "cm"], ["ft", "in"]][imperial][int(is_wide)]
        usual["elevation"] = "ft" if imperial else "m"
        if imperial:
            usual |= {
                "flow": "lb/s",
                "yield": "lb/ac" if "yield" in found and "mas" in found["yield"].name.lower() else "bu/ac",
            }
        else:
            usual["yield"] = "t/ha"
    return {role: unit or usual.get(role) for role, unit in units.items()}


def bushel_crop(table: Table, found: dict[str, Column], options: Options) -> str:
    named = {cell.lower() for cell in table.column(found["crop"].at)} - {""} if "crop" in found else set()
    crop = options.crop or (named.pop() if len(named) == 1 else "")
    crop = CROPS.get(crop.lower(), crop.lower())
    if not options.crop and crop not in {*CROPS.values(), "wheat", "barley", "rye"}:
        raise UserError("the yield is in bushels, whose weight depends on the crop; pass --crop, such as --crop maize")
    return crop


def log(table: Table, found: dict[str, Column], options: Options) -> Records:
    notes: list[str] = []
    xy = positions(table, found, options, notes)
    seconds, days = times(table, found, options, notes)
    numbers = {role: np.array(table.numbers(found[role].at, role), float) for role in LOG_ROLES if role in found}
    numbers = {role: column for role, column in numbers.items() if not np.isnan(column).all()}
    units = guessed_units(table, found, numbers, xy)
    for role, unit in units.items():
        numbers[role] *= columns.factor(role, found[role], unit)
        how = "" if found[role].unit or role in ("duration", "moisture") else ", to judge by the rest of the file"
        notes.append(f"{role}: the column {found[role].name}, in {unit}{how}")
    if seconds[0] is None and "duration" in numbers and len(set(seconds)) == 1:
        seconds = np.nancumsum(numbers["duration"]).tolist()
        notes.append("time: the sum of the durations")
    crop = bushel_crop(table, found, options) if units.get("yield") == "bu/ac" else None
    absent = np.full(len(xy), np.nan)
    measures = (
        [None if value != value else value for value in numbers.get(role, absent).tolist()] for role in LOG_ROLES
    )
    rest = attributes(table, {found[role].at for role in [*numbers, "x", "y"] if role in found})
    rows = zip(range(1, len(xy) + 1), points(xy), seconds, days, *measures, rest, strict=True)
    return Records("log", rows, len(xy), notes + [f"crop: {crop}"] * bool(crop), crop)


def lab_mark(cells: list[str], usual: str) -> str:
    """The decimal mark of one column. A spreadsheet leaves the lab's mark in those that it takes for text."""

    def readable(mark: str) -> int:
        return sum(values.number(cell.lstrip(LIMIT_SIGNS), mark) is not None for cell in cells)

    return max([usual, "," if usual == "." else "."], key=readable)


def lab_values(cells: list[str], decimal: str) -> list[float | None] | None:
    """`<x` is half of x, and `>x` is x. Not detected is half of the column's least limit, or else 0.

    None if most cells are other text.
    """
    numbers = [values.number(cell.lstrip(LIMIT_SIGNS), decimal) for cell in cells]
    is_limit = [cell.startswith(("<", "\u2264")) for cell in cells]
    least = min(
        (number for number, limit in zip(numbers, is_limit, strict=True) if limit and number is not None), default=0
    )
    found = [
        least / 2 if columns.plain(cell) in NOT_DETECTED else number / 2 if number and limit else number
        for cell, number, limit in zip(cells, numbers, is_limit, strict=True)
    ]
    written = sum(not values.is_blank(cell) for cell in cells)
    return found if 2 * sum(value is not None for value in found) > written else None


def samples(table: Table, found: dict[str, Column], options: Options) -> Records:
    notes: list[str] = []
    places = points(positions(table, found, options, notes))
    described: list[list[Any]] = [[None] * len(places)]
    if "name" in found:
        described[0] = table.column(found["name"].at)
    for role in ("top", "bottom"):
        described.append([None] * len(places))
        if column := found.get(role):
            unit = column.unit or ("cm" if column.name.lower().endswith("cm") else None)
            scale = columns.factor(role, column, unit)
            described[-1] = [depth and depth * scale for depth in table.numbers(column.at, role)]
            notes.append(f"{role}: the column {column.name}, in {unit}")
    notes += [f"name: the column {found['name'].name}"] if "name" in found else []
    taken = {found[role].at for role in ("x", "y", "name", "top", "bottom", "date", "time") if role in found}
    others = [at for at in range(len(table.header)) if at not in taken]
    marks = {at: options.decimal or lab_mark(table.column(at), table.decimal) for at in others}
    analytes = {at: lab_values(table.column(at), marks[at]) for at in others}
    measured = {at: numbers for at, numbers in analytes.items() if numbers is not None}
    if not measured:
        raise UserError("no column holds measured values; pass --as if the file is no lab sheet")
    for at, numbers in measured.items():
        cells = [cell for cell in table.column(at) if not values.is_blank(cell)]
        unread = len(cells) - sum(number is not None for number in numbers)
        limits = sum(values.number(cell, marks[at]) is None for cell in cells) - unread
        remarks = [f", {limits} beyond a limit of detection"] * bool(limits) + [f", {unread} unreadable"] * bool(unread)
        remarks += [f", with the decimal mark {marks[at]!r}"] * (marks[at] != table.decimal)
        notes.append(f"analyte: the column {table.header[at]}, in the lab's unit{''.join(remarks)}")
    notes += [f"kept as text: the column {table.header[at]}" for at in others if at not in measured]
    rests = attributes(table, {*measured, *(found[role].at for role in "xy" if role in found)})
    rows = [
        (
            seq + 1,
            places[seq],
            *(column[seq] for column in described),
            table.header[at],
            numbers[seq],
            table.rows[seq][at],
            rest,
        )
        for seq, rest in enumerate(rests)
        for at, numbers in measured.items()
        if not values.is_blank(table.rows[seq][at])
    ]
    return Records("samples", rows, len(rows), notes)


def kind_of(table: Table, found: dict[str, Column]) -> str:
    is_measured = "yield" in found or "elevation" in found
    is_logged = "flow" in found or (is_measured and bool({"swath", "distance", "duration", "time"} & set(found)))
    if not is_logged and any(shape and shape.GetDimension() == 2 for shape in table.geometries or []):
        return "fields"
    if not is_logged and is_measured and len(table.rows) <= MOST_SAMPLES:
        raise UserError("it may be a machine's log or a sheet of samples; pass --as log or --as samples")
    return "log" if is_logged or is_measured else "samples"


def read(table: Table, options: Options, source: str) -> Records:
    found = columns.find(table.header, options)
    kind = options.kind or kind_of(table, found)
    if kind in ("dem", "scene"):
        raise UserError(f"a {kind} must be a raster")
    records = (
        fields(table, found, options, source)
        if kind == "fields"
        else (log if kind == "log" else samples)(table, found, options)
    )
    records.notes[:0] = table.notes
    return records
