"""Published views, in SQL, in ogr2ogr and in real QGIS."""

import json
import subprocess
import sys

import pytest

from harness import ROOT, data
from support import plan, refused, run_example


@pytest.fixture
def farm(server, db):
    data.load_maps(db)
    run_example(server, "publish.sql")
    return db


@pytest.mark.peers
def test_qgis_lists_opens_styles_and_draws_every_view(server, farm, tmp_path):
    command = [
        sys.executable,
        ROOT / "scripts/harness/qgis_view.py",
        server.home,
        "tests",
        "test",
        tmp_path / "map.png",
    ]
    found = json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
    styles = {
        "zone_cells": ("categorizedSymbol", "#5ab4ac"),
        "site_cells": ("singleSymbol", "#000000"),
        "boundary_distance": ("graduatedSymbol", "#41b6c4"),
        "elevation_cells": ("graduatedSymbol", "#d9b372"),
        "soil_loss_map": ("graduatedSymbol", "#bd0026"),
    }
    for name, (renderer, color) in styles.items():
        layer = found[name]
        count, *extent = farm.row(
            "SELECT count(*), min(ST_XMin(geom)), min(ST_YMin(geom)), max(ST_XMax(geom)), "
            f"max(ST_YMax(geom)) FROM {name}"
        )
        assert (layer["valid"], layer["count"], layer["kind"]) == (True, count, ["MultiPolygon", "EPSG:4326"])
        assert layer["extent"] == pytest.approx(extent, abs=1e-5)
        assert layer["fields"] == farm.column(
            "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0 "
            "AND attname <> 'geom' ORDER BY attnum",
            name,
        )
        assert layer["renderer"] == renderer and color in layer["colors"]
    assert (tmp_path / "map.png").stat().st_size > 20_000


def test_ogr2ogr_exports_a_view(server, farm):
    command = ["ogr2ogr", "-f", "GeoJSON", "/vsistdout/", "PG:dbname=tests", "test.site_cells"]
    features = json.loads(subprocess.run(command, env=server.env, check=True, capture_output=True).stdout)["features"]
    assert (
        [(f["properties"]["cell"], f["properties"]["zone"]) for f in features]
        == farm.rows("SELECT cell, zone FROM site_cells")
        != []
    )


def test_editing_the_boundary_moves_the_sites(farm):
    before = farm.rows("SELECT id FROM site_cells")
    farm.rows("UPDATE field SET geom = ST_Buffer(geom, -60)")
    assert farm.rows("SELECT id FROM site_cells") != before
    assert farm.value(
        "SELECT bool_and(ST_Within(ST_Transform(s.geom, 32611), f.geom)) FROM site_cells AS s, field AS f"
    )


def test_panning_a_million_cells_uses_an_index(db):
    db.rows("CREATE TABLE t AS SELECT dggs_children('disdyakis:9-5', 19) AS cell")
    db.rows("SELECT dggs_publish('stored', 'TABLE t', true)")
    window = "SELECT count(*) FROM stored WHERE geom && ST_Expand(dggs_center('disdyakis:9-5'), 0.001)"
    assert "stored_geom_idx" in plan(db, window) and 100 < db.value(window) < 5000


def test_a_plain_view_uses_an_index_on_its_table(db):
    db.rows(
        "CREATE TABLE t AS SELECT dggs_children('disdyakis:9-5', 16) AS cell; SELECT dggs_publish('live', 'TABLE t')"
    )
    db.rows(
        "CREATE INDEX outlines ON t USING gist ((ST_Multi(dggs_boundary(cell))::geometry(MultiPolygon, "
        "4326))); ANALYZE t"
    )
    assert "outlines" in plan(
        db, "SELECT count(*) FROM live WHERE geom && ST_Expand(dggs_center('disdyakis:9-5'), 0.001)"
    )


def test_odd_names_and_columns(db):
    query = """SELECT c AS cell, 1 AS id, dggs_center(c) AS geom, dggs_parent(c) AS "up ""one", 2.5 AS "<&>"
               FROM dggs_cells(2) AS c; """
    assert db.value("SELECT dggs_publish('My field; 1', %s, style => 'Distance')::text", query) == '"My field; 1"'
    columns = (
        "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = '\"My field; "
        "1\"'::regclass ORDER BY attnum"
    )
    assert db.rows(columns) == [
        ("id", "bigint"),
        ("geom", "geometry(MultiPolygon,4326)"),
        ("cell", "text"),
        ("source_id", "integer"),
        ("source_geom", "text"),
        ('up "one', "text"),
        ("<&>", "numeric"),
    ]


@pytest.mark.parametrize(
    ("name", "query", "style", "message"),
    [
        ("v", "SELECT 1 AS cell", None, "no column named cell"),
        ("v", "TABLE t; DROP TABLE t", None, "single SELECT"),
        ("v", "DELETE FROM t", None, "single SELECT"),
        ("v", "TABLE t UNION ALL TABLE t", None, "more than once"),
        ("v", "TABLE t", "pink", "unknown style"),
        ("v", "TABLE t", "zones", "no column of numbers"),
        ("t", "TABLE t", None, "already exists"),
    ],
)
def test_bad_requests_change_nothing(db, name, query, style, message):
    db.rows("CREATE TABLE t AS SELECT dggs_cells(1) AS cell")
    with refused(message):
        db.rows("SELECT dggs_publish(%s, %s, true, %s)", name, query, style)
    assert db.row("SELECT count(*), to_regclass('v') FROM t") == (120, None)
