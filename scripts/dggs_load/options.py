"""The command line."""

import argparse
import datetime
from collections.abc import Sequence
from dataclasses import dataclass

KINDS = ["fields", "log", "samples", "dem", "scene"]
DESCRIPTION = """Loads boundaries, machine logs, lab sheets, DEMs and scenes into the schema farm, in one transaction.
It converts to metric, and prints what it took each column for. A file that is loaded already adds nothing.
The connection follows PGHOST, PGDATABASE and the other usual settings."""


@dataclass
class Options:
    files: list[str]
    dbname: str
    schema: str
    dry_run: bool
    replace: bool
    kind: str | None
    name: str | None
    layer: str | None
    crs: str | None
    column: list[tuple[str, str]]
    unit: list[tuple[str, str]]
    crop: str | None
    decimal: str | None
    date_order: str | None
    date: datetime.date | None
    band: list[tuple[str, str]]
    scale: float | None
    offset: float | None
    nodata: float | None
    clip: bool


def pair(text: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='")
    return key.strip().lower(), value.strip()


def parse(arguments: Sequence[str] | None = None) -> Options:
    parser = argparse.ArgumentParser(prog="dggs-load", description=DESCRIPTION)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a shapefile, zip, GeoPackage, GeoJSON, KML, text, sheet or GeoTIFF")
    add("-d", "--dbname", default="", help="a database's name, or a connection string")
    add("--schema", default="farm", help="where the tables are (default: farm)")
    add("-n", "--dry-run", action="store_true", help="read and report, without a database")
    add("--replace", action="store_true", help="replace what was loaded under the same name")
    add("--as", dest="kind", choices=KINDS, help="what the files are")
    add("--name", help="the name of the source (default: the file's)")
    add("--layer", help="which layer or sheet of a file that has several")
    add("--crs", help="the CRS of coordinates that declare none, such as EPSG:32615")
    add = parser.add_argument_group("logs and sheets").add_argument
    add(
        "--column",
        type=pair,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="as in yield=Ertrag; yield= for none",
    )
    add("--unit", type=pair, action="append", default=[], metavar="ROLE=UNIT", help="as in elevation=ft or yield=t/ha")
    add("--crop", help="whose bushels a yield is in, such as maize")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy"], help="whether 03/04/2024 is in April or in March")
    add = parser.add_argument_group("rasters").add_argument
    add("--date", type=datetime.date.fromisoformat, help="of a scene, as in 2024-06-30")
    add(
        "--band",
        type=pair,
        action="append",
        default=[],
        metavar="NAME=NUMBER",
        help="as in red=3; only these are loaded",
    )
    add("--scale", type=float, help="a true value is the stored one times this, plus the offset")
    add("--offset", type=float)
    add("--nodata", type=float, help="a stored value that means no data")
    add("--clip", action="store_true", help="keep only the surroundings of the loaded fields")
    return Options(**vars(parser.parse_args(arguments)))
