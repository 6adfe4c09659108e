"""Prescriptions against PostGIS, and task files against their schema and another reader."""

import io
import json
import subprocess
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest

from harness import ROOT, data, fields, files
from support import local, refused, surface
from test_layer_outlines import sharp_corners

RATES = "120 + 40 * sin(x / 70) * cos(y / 90) + 25 * sin((x + y) / 45) + 10 * sin(x * y)"
# The DDI, and the stored number for a rate of 1.
ACRES = 2.4710538
UNITS = {
    "kg/ha": ("0006", 100),
    "t/ha": ("0006", 100_000),
    "lb/ac": ("0006", 45.359237 * ACRES),
    "l/ha": ("0001", 10_000),
    "gal/ac": ("0001", 37_854.11784 * ACRES),
    "seeds/ha": ("000B", 0.1),
    "seeds/ac": ("000B", 0.1 * ACRES),
}
READER = """
const { ISOXMLManager } = require("isoxml");
const manager = new ISOXMLManager();
manager.parseISOXMLFile(new Uint8Array(require("fs").readFileSync(0)), "application/zip").then(() => {
    const task = manager.rootElement.attributes.Task[0];
    console.log(JSON.stringify({ warnings: manager.getWarnings(), cells: task.getGridAsGeoJSON(["rate"]).features }));
});"""


def prescribe(db, rates, field, srid, **options):
    named = "".join(f", {name} => %s" for name in options)
    query = f"""DROP TABLE IF EXISTS o; CREATE TABLE o AS
                SELECT rate, area, amount, ST_Transform(geom, %s) AS geom FROM dggs_prescription(%s, %s{named})"""
    db.rows(query, srid, rates, field, *options.values())
    return np.array(db.rows("SELECT rate, ST_Area(geom), rate * ST_Area(geom) / 1e4 FROM o")).T


def square(db, grid="disdyakis"):
    """Wanted rates, a field of 25 ha, and its SRID."""
    srid = files.srid_of_proj(db, local(10, 45))
    field = db.value("SELECT ST_MakeEnvelope(-250, -250, 250, 250, %s)", srid)
    return surface(db, RATES, grid, radius=370), field, srid


@pytest.mark.parametrize(
    "options",
    [
        {"step": 10, "total": 3300},
        {"step": 25, "min_rate": 100, "max_rate": 150, "total": 2800, "max_polygons": 4},
        {"step": 50, "total": 3100, "max_polygons": 2},
    ],
)
def test_limits_and_total(db, grid, options):
    rates, areas, amounts = prescribe(db, *square(db, grid), **options)
    assert (rates % options["step"] == 0).all() and len(rates) <= options.get("max_polygons", 50)
    assert options.get("min_rate", 0) <= rates.min() and rates.max() <= options.get("max_rate", 1000)
    assert amounts.sum() == pytest.approx(options["total"], rel=0.01)
    assert areas.sum() == pytest.approx(250_000, rel=1e-4) and areas.min() > 0.9 * 5000
    assert sharp_corners(db) < 2


@pytest.mark.parametrize("name", ["cook-farm", "ohio-field"])
def test_a_real_field_keeps_the_wanted_total_and_a_machines_width(db, name):
    field = fields.load(db, name)
    rates = db.value(
        (
            "SELECT dggs_calc(format('120 + 20 * (a - %%s) / %%s', mean, stddev), l) "
            "FROM CAST(%s AS dggs_layer) l, dggs_stats(l)"
        ),
        field.layers[0],
    )
    wanted = db.value("SELECT mean FROM dggs_stats(%s::dggs_layer, %s::geometry)", rates, field.boundary)
    levels, areas, amounts = prescribe(db, rates, field.boundary, field.local(db))
    assert amounts.sum() == pytest.approx(wanted * areas.sum() / 1e4, rel=0.01) and 3 <= len(set(levels)) <= 8
    lost = "ST_Area(ST_Difference({0}, ST_Buffer(ST_Buffer({0}, -8), 8.01)))".format
    assert db.value(f"SELECT (sum({lost('geom')}) - {lost('ST_Union(geom)')}) / sum(area) FROM o") < 0.02


def test_a_total_out_of_reach_gives_the_range(db):
    with refused("between 2500.0 and 3750.0"):
        prescribe(db, *square(db), min_rate=100, max_rate=150, total=5000)


def task(db, lon, lat, unit, name="North"):
    """Three zones that no mirror or turn maps onto each other, their rates, and their task."""
    boxes = [(0, 0, 1, 2), (1, 0, 3, 1), (1, 1, 3, 2)]
    corners = np.array(boxes) * 4e-4 + [lon, lat, lon, lat]
    zones = [db.value("SELECT ST_MakeEnvelope(%s, %s, %s, %s, 4326)", *box) for box in corners.tolist()]
    rates = np.array([40.0, 75.0, 110.0]) * (1000 if "seeds" in unit else 1)
    query = "SELECT dggs_as_isoxml(%s::geometry[], %s::float8[], %s, %s, %s, 5)"
    return corners, rates, bytes(db.value(query, zones, rates.tolist(), unit, name, name))


def task_xml(archive):
    return zipfile.ZipFile(io.BytesIO(archive)).read("TASKDATA/TASKDATA.XML")


@pytest.mark.parametrize("name", ["N & <P>", "'; DROP TABLE x; --", 'Süd "2"'])
def test_names_stay_text(db, name):
    root = ElementTree.fromstring(task_xml(task(db, 10, 45, "kg/ha", name)[2]))
    assert root.find("PFD").get("C") == root.find("PDT").get("B") == name


@pytest.mark.peers
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("lon", "lat"), [(10, 52), (-93, 41), (139, -34), (-62, -37)])
def test_a_task_validates_and_reads_back(db, unit, lon, lat):
    corners, rates, archive = task(db, lon, lat, unit, "N & <P>")
    schema = data.path("../reference/isoxml/ISO11783_TaskFile_V3-3.xsd")
    subprocess.run(["xmllint", "--noout", "--schema", schema, "-"], input=task_xml(archive), check=True)
    done = subprocess.run(["node", "-e", READER], cwd=ROOT / "target/peers", input=archive, capture_output=True)
    assert done.returncode == 0, done.stderr
    found, (ddi, factor) = json.loads(done.stdout), UNITS[unit]
    assert not found["warnings"] and {v.get("A") for v in ElementTree.fromstring(task_xml(archive)).iter("PDV")} == {
        ddi
    }
    centers = np.array([np.mean(cell["geometry"]["coordinates"][0][:4], axis=0) for cell in found["cells"]])
    stored = np.array([next(iter(cell["properties"].values())) for cell in found["cells"]])
    for box, rate in zip(corners, rates, strict=True):
        inside = ((box[:2] + 1e-8 < centers) & (centers < box[2:] - 1e-8)).all(axis=1)
        assert inside.sum() > 60 and stored[inside] == pytest.approx(rate * factor, abs=0.6)
