"""Zones and sampling sites on real fields, against PostGIS and a twin in plain SQL."""

import numpy as np
import pytest

from harness import data, site_twin
from support import refused


@pytest.mark.parametrize("name", data.FIELDS)
def test_sites_keep_the_rules_and_equal_the_twin(db, grid, name):
    field, performance, elevation = data.field(db, name, grid)
    headland, spacing = (30, 120) if name == "cook-farm" else (8, 20)
    avoid = db.value("SELECT ST_Transform(ST_Buffer(ST_PointOnSurface(%s::geometry), %s), 4326)", field, spacing)
    call = "dggs_select_sites(%s, %s, %s, headland => %s, spacing => %s, avoid => %s)"
    db.rows(
        f"CREATE TABLE s AS SELECT * FROM {call} WHERE cell IS NOT NULL",
        field,
        performance,
        elevation,
        headland,
        spacing,
        avoid,
    )
    site_twin.prepare(db, performance, elevation)
    assert dict(db.rows("SELECT zone, cell FROM s")) == site_twin.select(db, field, headland, spacing, avoid)
    rules = """SELECT count(*) >= 4, min(ST_Distance(ST_Boundary(f)::geography, s.geom::geography)) >= %s,
                      bool_and(ST_Within(s.geom, f) AND NOT ST_Intersects(s.geom, %s::geometry)),
                          bool_and(ST_Within(s.geom, z.geom)),
                      (SELECT min(ST_Distance(a.geom::geography, b.geom)) FROM s AS a
                          JOIN s AS b ON a.zone < b.zone) > %s
               FROM ST_Transform(%s::geometry, 4326) AS f, dggs_polygons(dggs_zones(dggs_clip(%s, f))) AS z
                   JOIN s ON zone = value"""
    assert db.row(rules, headland, avoid, spacing, field, performance) == (True,) * 5


def test_scores_report_and_best_site_agree(db):
    arguments = data.field(db, "cook-farm")
    for table, function in [("s", "select_sites"), ("scores", "site_scores"), ("report", "site_report")]:
        db.rows(f"CREATE TABLE {table} AS SELECT * FROM dggs_{function}(%s, %s, %s)", *arguments)
    best = """SELECT zone, (dggs_best_site(cell, ARRAY[performance_gap, zone_distance, slope], '{1,1,1}', '{f,t,f}')).*
              FROM scores WHERE excluded IS NULL GROUP BY zone ORDER BY zone"""
    assert db.rows(best) == db.rows("SELECT zone, cell, error FROM s WHERE cell IS NOT NULL")
    twin = """SELECT zone, 100 * (1 - s.slope / avg(scores.slope)) FROM s JOIN scores USING (zone)
              WHERE excluded IS NULL GROUP BY zone, s.slope ORDER BY zone"""
    assert np.allclose(db.rows("SELECT zone, improvement FROM report WHERE objective = 'slope'"), db.rows(twin))


def test_a_zone_uses_the_previous_sites_that_lie_in_it(db):
    field, performance, _ = data.field(db, "cook-farm")
    old = db.value(
        "SELECT ST_Collect(geom) FROM dggs_select_sites(%s, %s, weights => '{0,1,0,0}') WHERE zone IN (3, 4)",
        field,
        performance,
    )
    query = (
        "SELECT zone, previous_distance FROM dggs_select_sites(%s, %s, previous => %s, weights => '{0,0,1,0}', "
        "spacing => 0)"
    )
    assert {
        zone: distance for zone, distance in db.rows(query, field, performance, old) if distance is not None
    } == pytest.approx({3: 0, 4: 0}, abs=1e-6)


def test_a_zone_without_a_feasible_cell_keeps_its_row(db):
    field, performance, _ = data.field(db, "cook-farm")
    rows = db.rows("SELECT cell, note FROM dggs_select_sites(%s, %s, headland => 400)", field, performance)
    assert len(rows) == 6 and all(cell is None and "headland" in note for cell, note in rows)
    with refused("positive mean", "dggs_zones"):
        db.rows("SELECT dggs_fertility_index(%s::dggs_layer)", performance)
