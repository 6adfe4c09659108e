"""Runs examples/sites.sql in a throwaway cluster, on a synthetic farm or on FIELD, PERFORMANCE and DEM."""

import glob
import json
import os
import shlex
import signal
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import psycopg2

from harness import ROOT, UserError, cluster, draw, files, synthetic

HEADLAND = 30


@dataclass
class Inputs:
    field: str
    seasons: list[str]
    dem: str | None
    title: str


def split_paths(text: str) -> list[str]:
    """One path as it is, or several with the shell's quotes and wildcards."""
    try:
        words = [text] if Path(text).exists() else shlex.split(text)
    except (ValueError, OSError):
        words = text.split()
    return [path for word in map(os.path.expanduser, words) for path in sorted(glob.glob(word)) or [word]]


def given_inputs() -> Inputs | None:
    field, performance, dem = (os.path.expanduser(os.environ.get(name, "")) for name in ("FIELD", "PERFORMANCE", "DEM"))
    if not (field or performance or dem):
        return None
    if not (field and performance.strip()):
        raise UserError(
            'give both FIELD and PERFORMANCE, as in: make demo FIELD=boundary.shp PERFORMANCE="2021.tif 2022.tif"'
        )
    inputs = Inputs(field, split_paths(performance), dem or None, f"Zones and sampling sites: {Path(field).stem}")
    files.open_vector(field)
    for path in inputs.seasons + ([dem] if dem else []):
        files.open_raster(path)
    return inputs


def synthetic_inputs(folder: Path) -> Inputs:
    field, seasons, dem = synthetic.farm(folder)
    return Inputs(str(field), [str(path) for path in seasons], str(dem), "Zones and sampling sites of a synthetic farm")


def load(db: cluster.Database, inputs: Inputs) -> int:
    """Fills the example's tables, and returns a resolution that suits the field."""
    db.rows(
        "CREATE TABLE fields (geom geometry, name text); CREATE TABLE seasons (rast raster, "
        "season serial); CREATE TABLE dem (rast raster)"
    )
    parts = [part for part, _ in files.features(db, inputs.field)]
    union = """SELECT ST_Union(ST_CollectionExtract(ST_MakeValid(ST_Transform(ST_Force2D(ST_CurveToLine(g)), 4326)), 3))
               FROM unnest(%s::geometry[]) AS g"""
    field = db.value(union, parts)
    if field is None or db.value("SELECT ST_IsEmpty(%s::geometry)", field):
        raise UserError(f"{inputs.field}: the file holds no polygon")
    try:
        db.rows("SELECT dggs_cover(%s::geometry, 1)", field)
    except psycopg2.DataError as error:
        raise UserError(f"{inputs.field}: {error.diag.message_primary}; check the file's CRS") from error
    db.rows("INSERT INTO fields VALUES (%s, 'field')", field)
    db.notices()
    # Resolution 19 suits 10 m imagery. Small plots get at least 1,000 cells, and estates at most 2 million.
    resolution: int = db.value(
        "SELECT dggs_resolution_for(greatest(least(62, a / 1000), a / 500000)) "
        "FROM fields, ST_Area(geom::geography) AS a"
    )
    for table, path in [("seasons", path) for path in inputs.seasons] + ([("dem", inputs.dem)] if inputs.dem else []):
        rast = files.raster_near(db, path, field)
        count = "SELECT count(*) FROM dggs_quantize(%s::raster, %s, region => %s::geometry)"
        if rast is None or not db.value(count, rast, resolution, field):
            raise UserError(f"{path}: the raster misses the field: it has no valid pixel in {inputs.field}")
        db.rows(f"INSERT INTO {table} VALUES (%s)", rast)
    return resolution


def write_geojson(db: cluster.Database, table: str, path: Path) -> None:
    rows = db.rows(f"SELECT ST_AsGeoJSON(geom)::json, to_jsonb(t) - 'geom' FROM {table} AS t ORDER BY zone")
    found = [{"type": "Feature", "geometry": geometry, "properties": properties} for geometry, properties in rows]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": found}) + "\n")


def run(inputs: Inputs, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with cluster.throwaway() as server:
        db = server.create("farm")
        variables = ["-v", f"resolution={load(db, inputs)}", "-v", f"headland={HEADLAND}"]
        try:
            print(server.psql("farm", *variables, "-f", ROOT / "examples/sites.sql"), end="")
        except RuntimeError as error:
            raise UserError(" ".join(str(error).split("ERROR:")[-1].split("CONTEXT:")[0].split())) from error
        write_geojson(db, "sites", out / "sites.geojson")
        write_geojson(db, "zone_polygons", out / "zones.geojson")
        draw.site_map(db, HEADLAND, inputs.title, out / "map.png")
    print(f"Wrote sites.geojson, zones.geojson and map.png to {out}")


def main() -> None:
    # Leave through the context managers, so that the cluster is removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    inputs, out = given_inputs(), Path(os.path.expanduser(os.environ.get("OUT") or "out"))
    if "--check" in sys.argv:
        return
    with tempfile.TemporaryDirectory() as folder:
        run(inputs or synthetic_inputs(Path(folder)), out)


if __name__ == "__main__":
    try:
        main()
    except (UserError, OSError) as error:
        sys.exit(f"error: {error}")
    except psycopg2.Error as error:
        sys.exit(f"error: {error.diag.message_primary}")
