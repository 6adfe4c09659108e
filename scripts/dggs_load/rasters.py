"""The tiles of DEMs and scenes, in their true units."""

import datetime
import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from . import UserError, columns
from .options import Options
from .records import Records, coordinate_system, known_crs, transformation

DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".jp2": "JP2OpenJPEG", ".asc": "AAIGrid", ".img": "HFA"}
PIXEL_TYPES = {"uint8": 4, "int16": 5, "uint16": 6, "int32": 7, "uint32": 8, "float32": 10, "float64": 11}
TILE = 256
DEM_WORDS = re.compile(r"(?<![a-z])(dem|dtm|dsm|elev|elevation|height|lidar|srtm)(?![a-z])")
BAND_WORDS = {"cloud": "clouds?|cloudmask", "ndvi": "ndvi", "red": "red|b04", "nir": "nir|b08|near.?infra.?red"}
SENTINEL_BAND = re.compile(r"t\d\d[a-z]{3}_\d{8}t\d{6}_b[\da]{2}")
# From this day on, Sentinel-2 adds 1000 to its numbers, and its files do not say so.
SENTINEL_OFFSET = datetime.date(2022, 1, 25)


def raster_text(pixels: Any, transform: Any, srid: int, nodata: float | None = None) -> str:
    """The hexadecimal text that SQL takes for a raster. `transform` is in GDAL's order."""
    x, scale_x, skew_x, y, skew_y, scale_y = transform
    height, width = pixels.shape
    head = struct.pack("<BHH6diHH", 1, 0, 1, scale_x, scale_y, x, y, skew_x, skew_y, srid, width, height)
    flags = PIXEL_TYPES[pixels.dtype.name] | (0 if nodata is None else 0x40)
    order = pixels.dtype.newbyteorder("<")
    return str((head + bytes([flags]) + np.array(nodata or 0, order).tobytes() + pixels.astype(order).tobytes()).hex())


def date_in(text: str) -> datetime.date | None:
    for found in re.finditer(r"(?<!\d)((?:19|20)\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)(?!\d)", text):
        try:
            return datetime.date(*map(int, found.groups()))
        except ValueError:
            continue
    return None


def band_word(text: str) -> str | None:
    text = re.sub(r"red.?edge", "", text.lower())
    return next(
        (name for name, words in BAND_WORDS.items() if re.search(rf"(?<![a-z])({words})(?![a-z0-9])", text)), None
    )


def with_epsg(source: Any, options: Options, notes: list[str]) -> tuple[Any, int]:
    """The raster and its EPSG code. One in a CRS without a code is warped to its UTM zone."""
    crs = known_crs(source.GetSpatialRef(), options)
    matches = (
        [crs] if crs.GetAuthorityName(None) == "EPSG" else [match for match, sure in crs.FindMatches() if sure >= 70]
    )
    if code := next(
        (match.GetAuthorityCode(None) for match in matches if match.GetAuthorityName(None) == "EPSG"), None
    ):
        return source, int(code)
    middle = gdal.ApplyGeoTransform(source.GetGeoTransform(), source.RasterXSize / 2, source.RasterYSize / 2)
    lon, lat, _ = transformation(crs, coordinate_system("4326")).TransformPoint(*middle)
    code = (32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6)
    notes.append(f"its CRS has no EPSG code, so it is warped to EPSG:{code}, by the nearest pixel")
    settings = {
        "srcSRS": crs.ExportToWkt(),
        "dstSRS": f"EPSG:{code}",
        "outputType": gdal.GDT_Float32,
        "dstNodata": np.nan,
    }
    return gdal.Warp("", source, format="VRT", **settings), code


def windows(source: Any, srid: int, boxes: list[tuple[float, ...]] | None) -> list[tuple[int, int, int, int]]:
    """The tiles of a raster, or those that meet some boxes of longitude and latitude."""
    size = np.array([source.RasterXSize, source.RasterYSize])
    spans = [np.array([[0, 0], size - 1])]
    if boxes is not None:
        to_own, spans = transformation(coordinate_system("4326"), coordinate_system(str(srid))), []
        inverse = gdal.InvGeoTransform(source.GetGeoTransform())
        for west, south, east, north in boxes:
            try:
                corners = to_own.TransformPoints([(west, south), (west, north), (east, south), (east, north)])
            except RuntimeError:
                continue
            pixels = np.array([gdal.ApplyGeoTransform(inverse, x, y) for x, y, _ in corners])
            span = np.array([np.maximum(pixels.min(axis=0) - 2, 0), np.minimum(pixels.max(axis=0) + 2, size - 1)])
            spans += [span.astype(int)] if (span[0] <= span[1]).all() else []
    tiles = {
        (x, y)
        for (x0, y0), (x1, y1) in (span // TILE for span in spans)
        for x in range(x0, x1 + 1)
        for y in range(y0, y1 + 1)
    }
    return [
        (TILE * x, TILE * y, min(TILE, int(size[0]) - TILE * x), min(TILE, int(size[1]) - TILE * y))
        for x, y in sorted(tiles)
    ]


def scene_bands(source: Any, name: str, options: Options) -> dict[int, tuple[datetime.date | None, str]]:
    """The date and the name of each band that is loaded."""
    bands = {k: source.GetRasterBand(k) for k in range(1, source.RasterCount + 1)}
    bands = {k: band for k, band in bands.items() if band.GetColorInterpretation() != gdal.GCI_AlphaBand}
    day = options.date or date_in(name)
    own_days = {k: date_in(band.GetDescription()) for k, band in bands.items()}
    if options.band:
        if bad := [number for _, number in options.band if not number.isdigit() or int(number) not in bands]:
            raise UserError(f"there is no band {bad[0]}; the file has 1 to {source.RasterCount}")
        return {int(number): (own_days[int(number)] or day, word) for word, number in options.band}
    found = {}
    for k, band in bands.items():
        word = None if own_days[k] else band_word(band.GetDescription()) or band.GetDescription().lower()
        if not word and len(bands) > 1 and not own_days[k]:
            cure = "pass --band red=NUMBER --band nir=NUMBER, or --band index=NUMBER"
            raise UserError(f"the file has {len(bands)} bands without names; {cure}")
        found[k] = (own_days[k] or day, word or band_word(name) or "index")
    return found


def height_factor(band: Any, options: Options, notes: list[str]) -> float:
    unit = columns.unit_name(
        dict(options.unit).get("elevation") or re.sub(r"(?i)us survey |_us", "", band.GetUnitType())
    )
    notes.append(
        f"heights: in {unit}" if unit else "heights: taken for metres; if they are feet, pass --unit elevation=ft"
    )
    return columns.factor("elevation", columns.Column(0, "of heights", unit), unit or "m")


def read(path: Path, options: Options, boxes: Callable[[], list[tuple[float, ...]] | None]) -> Records:
    try:
        original = gdal.OpenEx(str(path), gdal.OF_RASTER, allowed_drivers=[DRIVERS[path.suffix.lower()]])
    except RuntimeError as error:
        raise UserError(f"GDAL cannot read it as a raster: {str(error).splitlines()[0]}") from error
    if original.RasterCount == 0 or original.GetGeoTransform(can_return_null=True) is None:
        raise UserError("the file has no band with a georeference; make one with gdalwarp")
    name, notes = path.stem.lower(), list[str]()
    is_scene = original.RasterCount > 1 or options.date or options.band or date_in(name) or band_word(name)
    kind = options.kind or ("dem" if DEM_WORDS.search(name) else "scene" if is_scene else None)
    if kind not in ("dem", "scene"):
        raise UserError("a raster may be a DEM or a scene; pass --as dem or --as scene")
    source, srid = with_epsg(original, options, notes)
    bands = scene_bands(original, name, options) if kind == "scene" else {1: (None, "")}
    first = original.GetRasterBand(next(iter(bands)))
    if (
        SENTINEL_BAND.search(name)
        and (date_in(name) or SENTINEL_OFFSET) >= SENTINEL_OFFSET
        and not first.GetOffset()
        and options.offset is None
    ):
        raise UserError(
            "Sentinel-2 bands from 2022 on have an offset; pass --scale 0.0001 --offset -0.1, "
            "or --offset 0 if it is gone"
        )
    unit = height_factor(first, options, notes) if kind == "dem" else 1
    tiles = windows(source, srid, boxes() if options.clip else None)
    if not tiles:
        raise UserError("the raster misses the fields; check its CRS, or leave out --clip")

    def scaling(k: int) -> tuple[float, float]:
        band = original.GetRasterBand(k)
        if bands[k][1] == "cloud":
            return 1, 0
        scale = (band.GetScale() or 1) if options.scale is None else options.scale
        return unit * scale, unit * ((band.GetOffset() or 0) if options.offset is None else options.offset)

    def rows() -> Iterator[list[Any]]:
        frame = source.GetGeoTransform()
        for k, (day, word) in bands.items():
            band, (scale, offset) = source.GetRasterBand(k), scaling(k)
            for window in tiles:
                stored = band.ReadAsArray(*window)
                is_void = (band.GetMaskBand().ReadAsArray(*window) == 0) | (stored == options.nodata)
                pixels = np.where(is_void, np.nan, stored.astype(float) * scale + offset).astype("float32")
                x, y = gdal.ApplyGeoTransform(frame, *window[:2])
                if not np.isnan(pixels).all():
                    yield [day, word][: 2 * (kind == "scene")] + [
                        raster_text(pixels, (x, *frame[1:3], y, *frame[4:]), srid, np.nan)
                    ]

    for word in sorted({word for _, word in bands.values()} - {""}):
        days = sorted(str(day or "no date") for day, own in bands.values() if own == word)
        notes.append(f"band {word}: " + (days[0] if len(days) == 1 else f"{len(days)} dates, {days[0]} to {days[-1]}"))
    notes += [
        f"values: times {scale:g} plus {offset:g}" for scale, offset in sorted(set(map(scaling, bands)) - {(1, 0)})
    ]
    return Records(kind, rows(), len(bands) * len(tiles), [f"CRS: EPSG:{srid}", *notes])
