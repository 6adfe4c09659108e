"""`make demo`, as a user runs it."""

import json
import os
import subprocess

import pytest

from harness import ROOT, data


def make_demo(tmp_path, **variables):
    command = [
        "make",
        "--no-print-directory",
        "-o",
        "stage",
        "demo",
        f"OUT={tmp_path}",
        *(f"{k}={v}" for k, v in variables.items()),
    ]
    env = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)


@pytest.mark.parametrize("is_real", [False, True])
def test_make_demo_writes_sites_zones_and_a_map(db, tmp_path, is_real):
    names = {"FIELD": "CafCookEastArea.shp", "PERFORMANCE": "ndre_mean.tif", "DEM": "dem_10m.tif"} if is_real else {}
    done = make_demo(tmp_path, **{key: data.path(f"cook-farm/{name}") for key, name in names.items()})
    assert done.returncode == 0, done.stderr
    assert "hectares" in done.stdout and (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    sites, zones = (json.loads((tmp_path / f"{name}.geojson").read_text())["features"] for name in ("sites", "zones"))
    pairs = [
        (json.dumps(s["geometry"]), json.dumps(z["geometry"]))
        for s, z in zip(sites, zones, strict=True)
        if s["geometry"]
    ]
    assert len(pairs) >= 5 and all(
        db.value("SELECT ST_Within(ST_GeomFromGeoJSON(%s), ST_GeomFromGeoJSON(%s))", *pair) for pair in pairs
    )


@pytest.mark.parametrize(
    ("raster", "message"),
    [
        ("none.tif", "no such file"),
        ("south-australia/area1_onebox_NDRE_250cm.tif", "no CRS"),
        ("dem-mackay/geog.tif", "misses the field"),
    ],
)
def test_make_demo_names_a_bad_file_in_one_line(tmp_path, raster, message):
    done = make_demo(tmp_path, FIELD=data.path("cook-farm/CafCookEastArea.shp"), PERFORMANCE=data.path(raster))
    assert done.returncode != 0 and "Traceback" not in done.stderr
    assert [message in line for line in done.stderr.splitlines() if line.startswith("error:")] == [True]
