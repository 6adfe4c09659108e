"""Any file with rows, as text under a header: delimited text, spreadsheets and vector files."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from . import UserError, values
from .options import Options

TEXTS = {".csv", ".txt", ".tsv", ".dat"}
# Only these are opened. A format such as VRT could name any other file or address.
SHEET_DRIVERS = {".xlsx": "XLSX", ".ods": "ODS", ".xls": "XLS"}
VECTOR_DRIVERS = {".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".geojson": "GeoJSON", ".json": "GeoJSON", ".kml": "KML"}
AG_LEADER = (
    "Longitude,Latitude,Flow (lb/s),Time,Interval (s),Distance (in),Swath "
    "(in),Moisture,Status,Pass,Serial,Field,Load,Crop"
)
# So many rows show how a file is written.
LOOKED_AT = 300
# A delimiter cuts more than this share of them into equally many cells, with a number among those.
LEAST_EVENNESS = 0.1
SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median|min|minimum|max|maximum|sd|st\.? ?dev)[.:]?", re.IGNORECASE)


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]]
    decimal: str = "."
    # One for each row of a vector file.
    geometries: list[Any] | None = None
    crs: Any = None
    notes: list[str] = field(default_factory=list)

    def column(self, at: int) -> list[str]:
        return [row[at] for row in self.rows]

    def numbers(self, at: int, role: str) -> list[float | None]:
        """A blank is None. Other text is an error."""
        found = {cell: values.number(cell, self.decimal) for cell in set(self.column(at))}
        bad = sorted(cell for cell, number in found.items() if number is None and not values.is_blank(cell))
        if bad:
            cure = f"correct it, or pass --decimal or --column {role}=NAME"
            raise UserError(f"{bad[0]!r} in the column {self.header[at]} is no number; {cure}")
        return [found[row[at]] for row in self.rows]


def decoded(data: bytes) -> str:
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16", "replace").encode()
    if b"\0" in data:
        raise UserError("the file is no text; save it as CSV in UTF-8")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def text_rows(text: str) -> list[list[str]]:
    declared = re.match(r'"?sep=(.)"?\s*?\n', text := text.replace("\r\n", "\n").replace("\r", "\n"), re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    lines = [line for line in text.split("\n", 10 * LOOKED_AT)[:-1] or [text] if line.strip()][:LOOKED_AT]

    def evenness(delimiter: str) -> float:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter == " ")
        widths = Counter(len(row) for row in rows if any(map(values.is_number, row)))
        return max((count / len(lines) for width, count in widths.items() if width > 1), default=0)

    try:
        # Decimal commas split into numbers too, so a comma counts only if no other delimiter does.
        delimiter = (
            declared[1] if declared else next((each for each in "\t;|" if evenness(each) > LEAST_EVENNESS), None)
        )
        delimiter = delimiter or max(", ", key=lambda each: evenness(each) + 0.4 * (each == "," and evenness(",") > 0))
        return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t"))
    except csv.Error as error:
        raise UserError(f"the text is damaged: {error}") from error


def is_ag_leader(rows: list[list[str]]) -> bool:
    return len(rows[0]) >= AG_LEADER.count(",") + 1 and all(map(values.is_number, rows[0][:10]))


def summary_rows(rows: list[list[str]]) -> int:
    """How many of the last rows are totals or means. A word that also starts a row of data is somebody's name."""
    labels = [next(filter(None, row)) for row in rows]
    end = len(labels)
    while end > 1 and SUMMARY.fullmatch(labels[end - 1]) and labels.count(labels[end - 1]) == 1:
        end -= 1
    return len(labels) - end


def with_header(rows: list[list[str]], options: Options) -> Table:
    """Finds the header below any titles, and joins a row of units to it."""
    rows = [[cell.strip() for cell in row] for row in rows if any(cell.strip() for cell in row)]
    rows = [row for row in rows if not row[0].startswith("#") or sum(map(bool, row)) > 2]
    first = next((at for at, row in enumerate(rows) if sum(map(values.is_number, row)) >= 2), None)
    if first is None:
        raise UserError("the file has no row with two numbers, such as a position")
    width = max(sum(map(bool, row)) for row in rows[first : first + LOOKED_AT])
    heads = [row for row in rows[:first] if 2 * sum(map(bool, row)) > width]
    notes = [f"skipped {first} row(s) above the first numbers"] * (first > 0)
    if heads:
        start = rows.index(heads[0])
        header, below = heads[0], rows[start + 1 : first]
        units = below.pop(0) if below and not any(map(values.is_number, below[0])) else []
        header = [
            name
            if values.is_blank(unit.strip("()[]")) or name.endswith((")", "]"))
            else f"{name} ({unit.strip('()[]')})"
            for name, unit in zip(header, units + [""] * len(header), strict=False)
        ]
        notes = [f"skipped {start} title row(s)"] * (start > 0) + ["took the second row for units"] * bool(units)
        rows = [row for row in below + rows[first:] if row != heads[0]]
    elif is_ag_leader(rows := rows[first:]):
        header = AG_LEADER.split(",")
        header += [f"Column {k + 1}" for k in range(len(header), len(rows[0]))]
        if len(header) > AG_LEADER.count(",") + 2:
            header[-1] = "Altitude (ft)"
        notes.append("no header: took it for Ag Leader's advanced text export")
    else:
        raise UserError("the file has no header; add a first row with the columns' names")
    if summaries := summary_rows(rows):
        rows = rows[:-summaries]
        notes.append(f"skipped {summaries} row(s) of totals or means at the end")
    for number, row in enumerate(rows, 1):
        if any(row[len(header) :]):
            raise UserError(f"row {number} has more cells than the header; a separator or a quote is misplaced")
    rows = [(row + [""] * len(header))[: len(header)] for row in rows]
    sample = (cell for row in rows[:: 1 + len(rows) // LOOKED_AT] for cell in row)
    return Table(header, rows, options.decimal or values.decimal_mark(sample), notes=notes)


def chosen_layer(source: Any, name: str | None, is_sheet: bool) -> Any:
    layers = [source.GetLayer(k) for k in range(source.GetLayerCount())]
    layers = [layer for layer in layers if (is_sheet or layer.GetGeomType() != ogr.wkbNone) and layer.GetFeatureCount()]
    names = ", ".join(repr(layer.GetName()) for layer in layers)
    named = [layer for layer in layers if name is None or layer.GetName().lower() == name.lower()]
    if not layers:
        raise UserError("the file has no rows")
    if len(named) != 1:
        raise UserError(f"the file has the layer(s) {names}; pass --layer with one of them")
    return named[0]


def cell_text(value: Any) -> str:
    text = "" if value is None else str(value)
    return decoded(text.encode("utf-8", "surrogateescape")).strip()


def read(path: Path, options: Options) -> Table:
    suffix = path.suffix.lower()
    if suffix in TEXTS:
        return with_header(text_rows(decoded(path.read_bytes())), options)
    is_sheet = suffix in SHEET_DRIVERS
    driver = (SHEET_DRIVERS | VECTOR_DRIVERS)[suffix]
    gdal.SetConfigOption(f"OGR_{driver}_HEADERS", "DISABLE")
    try:
        drivers = [driver, "LIBKML"] if driver == "KML" else [driver]
        source = gdal.OpenEx(str(path), gdal.OF_VECTOR, allowed_drivers=drivers)
        layer = chosen_layer(source, options.layer, is_sheet)
        header = [definition.GetName() for definition in layer.schema]
        features = list(layer)
        rows = [[cell_text(feature.GetField(k)) for k in range(len(header))] for feature in features]
    except RuntimeError as error:
        raise UserError(f"GDAL cannot read it as {driver}: {str(error).splitlines()[0]}") from error
    if is_sheet:
        return with_header(rows, options)
    geometries = [feature.geometry() and feature.geometry().Clone() for feature in features]
    crs = layer.GetSpatialRef()
    return Table(header, rows, options.decimal or ".", geometries, crs and crs.Clone())
