"""Runs pyflwdir, the peer of our routing, in a process of its own since it brings its own NumPy."""

import json
import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np

from . import ROOT, data, files
from .cluster import Database

DEMS = ["dem-mackay/mackay.tif", "dem-large/lf_elev_220_mt_hood_utm.tif", "dem-large/srtm_N00E010.tif"]
SCRIPT = """
import json, sys, time, affine, numpy, pyflwdir
heights, frame = numpy.load(sys.argv[1]), affine.Affine.from_gdal(*json.loads(sys.argv[2]))
def route(heights):
    flow = pyflwdir.from_dem(heights, transform=frame, latlon=frame.a < 0.01)
    return flow, flow.upstream_area("m2")
route(heights[:50, :50].copy())
start = time.perf_counter()
flow, areas = route(heights)
seconds = (time.perf_counter() - start) / (heights != -9999).sum()
print(json.dumps([seconds, sorted(map(float, areas.flat[flow.idxs_pit]))[:-6:-1]]))
"""


def route(name: str) -> tuple[float, list[float]]:
    """The seconds for each pixel, and the square metres of the five largest basins."""
    source = files.open_raster(data.path(name))
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, np.nan_to_num(files.read_pixels(source), nan=-9999).astype("f4"))
        command = [sys.executable, "-c", SCRIPT, file.name, json.dumps(source.GetGeoTransform())]
        env = os.environ | {"PYTHONPATH": str(ROOT / "target/flwdir")}
        seconds, areas = json.loads(subprocess.run(command, env=env, capture_output=True, check=True).stdout)
    return seconds, areas


def layer(db: Database, name: str, grid: str) -> Any:
    """The DEM on cells that are no larger than its pixels."""
    query = """SELECT dggs_layer(r, dggs_resolution_for(ST_Area(ST_Transform(ST_PixelAsPolygon(r, 1, 1), 4326), true),
                                                        %s), %s) FROM CAST(%s AS raster) AS r"""
    return db.value(query, grid, grid, files.raster(db, data.path(name)))


def largest_basins(db: Database, dem: str) -> list[float]:
    query = "SELECT area FROM dggs_basins(%s) AS b, dggs_zonal_stats(b, dggs_calc('least(a, 6)', b)) ORDER BY zone"
    return db.column(query, dem)[:5]
