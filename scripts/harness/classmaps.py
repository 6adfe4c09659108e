"""Real class maps, and the filters that generalization has to beat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal

from . import data, files
from .cluster import Database

MAPS = [
    "soilgrids-wrb/wrb_georgia_120.tif",
    "soilgrids-wrb/wrb_eastern_ontario_120.tif",
    "soilgrids-wrb/wrb_georgia_1200.tif",
    "soilgrids-wrb/wrb_western_us_1200.tif",
    "nlcd-zion/nlcd2011.tif",
]


@dataclass
class ClassMap:
    pixels: Any
    transform: Any
    srid: int
    pixel_area: float

    def raster(self, pixels: Any = None) -> str:
        return files.raster_text(self.pixels if pixels is None else pixels, self.transform, self.srid)

    def generalize(self, db: Database, pixels: int, seed: int = 0) -> Any:
        query = "SELECT ST_DumpValues(dggs_generalize(%s::raster, %s, seed => %s), 1)"
        return np.array(db.value(query, self.raster(), pixels * self.pixel_area, seed), self.pixels.dtype)

    def cost(self, db: Database, result: Any, pixels: int) -> float:
        query = "SELECT total FROM dggs_generalization_cost(%s::raster, %s::raster, %s)"
        return float(db.value(query, self.raster(), self.raster(result), pixels * self.pixel_area))


def load(db: Database, name: str) -> ClassMap:
    source = files.open_raster(data.path(name))
    crs, transform = source.GetSpatialRef(), source.GetGeoTransform()
    found = ClassMap(source.ReadAsArray(), transform, files.srid_of(db, crs), abs(transform[1] * transform[5]))
    if crs.IsGeographic():
        query = "SELECT ST_Area(ST_Segmentize(ST_Envelope(%s::raster), 0.01)::geography)"
        found.pixel_area = db.value(query, found.raster()) / found.pixels.size
    return found


def sieve(pixels: Any, threshold: int) -> Any:
    """What gdal_sieve does, with four neighbours."""
    source = gdal.GetDriverByName("MEM").Create("", pixels.shape[1], pixels.shape[0], 1, gdal.GDT_Int16)
    band = source.GetRasterBand(1)
    band.WriteArray(pixels)
    gdal.SieveFilter(band, None, band, threshold, 4)
    return band.ReadAsArray().astype(pixels.dtype)


def majority(pixels: Any) -> Any:
    """The most common class of each 3 x 3 window. A tie goes to the pixel's own."""
    classes = np.unique(pixels)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(pixels, 1, mode="edge"), (3, 3))
    return classes[np.argmax([2 * (windows == c).sum(axis=(2, 3)) + (pixels == c) for c in classes], axis=0)]


def filtered(pixels: Any, threshold: int) -> list[Any]:
    return [sieve(pixels, threshold), sieve(majority(pixels), threshold)]
