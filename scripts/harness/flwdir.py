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
# Outlets within so many degrees, some 300 m, are one mouth.
MOUTH = 0.003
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
print(json.dumps([seconds, numpy.c_[(*flow.xy(flow.idxs_pit), areas.flat[flow.idxs_pit])].tolist()]))
"""


def route(name: str) -> tuple[float, Any]:
    """The seconds for each pixel, and for each outlet, the largest first: longitude, latitude and square metres."""
    source = files.open_raster(data.path(name))
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, np.nan_to_num(files.read_pixels(source), nan=-9999).astype("f4"))
        command = [sys.executable, "-c", SCRIPT, file.name, json.dumps(source.GetGeoTransform())]
        env = os.environ | {"PYTHONPATH": str(ROOT / "target/flwdir")}
        seconds, rows = json.loads(subprocess.run(command, env=env, capture_output=True, check=True).stdout)
    outlets = np.array(rows)
    outlets[:, :2] = data.transform(outlets[:, :2], int(source.GetSpatialRef().GetAuthorityCode(None)), 4326)
    return seconds, outlets[np.argsort(-outlets[:, 2])]


def layer(db: Database, name: str, grid: str) -> Any:
    """The DEM on cells that are no larger than its pixels."""
    query = """SELECT dggs_layer(r, dggs_resolution_for(ST_Area(ST_Transform(ST_PixelAsPolygon(r, 1, 1), 4326), true),
                                                        %s), %s) FROM CAST(%s AS raster) AS r"""
    return db.value(query, grid, grid, files.raster(db, data.path(name)))


def differences(db: Database, dem: str, peer: Any) -> tuple[Any, Any]:
    """By what share our five largest basins exceed the peer's: by their rank, and by all that leaves at their mouths.

    Whether two rivers meet just inside or just outside the DEM's edge is a tie, which only the first shows.
    """
    query = """SELECT ST_X(p), ST_Y(p), area FROM dggs_streams(%s, 1e5), ST_EndPoint(geom) AS p
               WHERE downstream IS NULL ORDER BY area DESC"""
    ours = np.array(db.rows(query, dem))

    def at_mouths(outlets: Any) -> Any:
        return np.array([outlets[np.hypot(*(outlets[:, :2] - mouth[:2]).T) < MOUTH, 2].sum() for mouth in peer[:5]])

    return ours[:5, 2] / peer[:5, 2] - 1, at_mouths(ours) / at_mouths(peer) - 1
