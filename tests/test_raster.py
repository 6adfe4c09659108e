"""Quantization against NumPy on GDAL's pixels."""

import shutil
import subprocess

import numpy as np
import pytest

from harness import data, files, surveys
from support import refused, resolution, table

UTM = (500_000, 10, 0, 5_000_400, 0, -10)
METHODS = ["nearest", "bilinear", "cubic", "mean", "min", "max", "sum", "mode"]
DEMS = [
    "dem-large/srtm_N00E010.tif",
    "dem-large/lf_elev_220_mt_hood_utm.tif",
    "dem-mackay/mackay.tif",
    "dem-mackay/some_nodata.tif",
    "cook-farm/dem_10m.tif",
]


def quantized(db, raster, grid, method="bilinear", level=None, srid=32632, more=""):
    query = f"SELECT dggs_layer_agg(cell, value) FROM dggs_quantize(%s::raster, %s, %s, %s{more})"
    return table(db, db.value(query, raster, level, grid, method), srid)


@pytest.mark.parametrize("name", DEMS)
def test_samples_agree_with_numpy(db, grid, name):
    source = files.open_raster(data.path(name))
    srid, pixels, raster = (
        files.srid_of(db, source.GetSpatialRef()),
        files.read_pixels(source),
        files.raster(db, data.path(name)),
    )
    area = db.value("SELECT ST_Area(ST_Transform(ST_Envelope(%s::raster), 4326)::geography)", raster)
    level, (left, width, _, top, _, height) = resolution(db, area / 3000, grid), source.GetGeoTransform()
    x, y, value = quantized(db, raster, grid, "bilinear", level, srid)
    expected, steepest = surveys.bilinear(source)(np.c_[x, y]), np.nanmax(np.abs(np.diff(pixels)))
    # Positions are interpolated to a thousandth of a pixel.
    assert np.isfinite(expected).mean() > 0.8 and np.nanmax(np.abs(value - expected)) < 0.002 * steepest
    x, y, value = quantized(db, raster, grid, "nearest", level, srid)
    column, row = (x - left) / width, (y - top) / height
    is_clear = (np.abs(column - column.round()) > 0.001) & (np.abs(row - row.round()) > 0.001)
    assert (value[is_clear] == pixels[row[is_clear].astype(int), column[is_clear].astype(int)]).all()
    assert len(value) * db.value(
        "SELECT area FROM dggs_resolutions(%s) WHERE resolution = %s", grid, level
    ) == pytest.approx(area * np.isfinite(pixels).mean(), rel=0.25 if grid == "h3" else 0.04)


@pytest.mark.parametrize("method", ["bilinear", "cubic"])
@pytest.mark.parametrize(
    "frame",
    [UTM, (500_000, 10, 0, 5_000_000, 0, 10), (500_000, 8, 6, 5_000_000, 6, -8), (500_000, 4, 0, 5_000_000, 0, -25)],
)
def test_a_ramp_is_exact_in_any_frame(db, grid, method, frame):
    column, row = np.meshgrid(np.arange(40) + 0.5, np.arange(40) + 0.5)
    ramp = 0.3 * (frame[1] * column + frame[2] * row) - 0.2 * (frame[4] * column + frame[5] * row)
    x, y, value = quantized(db, files.raster_text(ramp, frame, 32632), grid, method, more=", void_edges => true")
    assert len(value) > 1000 and np.abs(value - 0.3 * (x - frame[0]) + 0.2 * (y - frame[3])).max() < 1e-3


@pytest.mark.parametrize(
    "kind", ["1BB", "2BUI", "4BUI", "8BSI", "8BUI", "16BSI", "16BUI", "32BSI", "32BUI", "32BF", "64BF"]
)
def test_every_pixel_type_in_any_band(db, kind):
    value = {
        "1BB": 1,
        "2BUI": 3,
        "4BUI": 15,
        "8BSI": -100,
        "8BUI": 200,
        "16BSI": -30000,
        "16BUI": 60000,
        "32BUI": 4e9,
    }.get(kind, -70000)
    raster = (
        "ST_AddBand(ST_AddBand(ST_MakeEmptyRaster(9, 9, 5e5, 5e6, 10, -10, 0, 0, 32632), '8BUI'::text, 7), "
        "%s::text, %s)"
    )
    assert db.column(
        f"SELECT DISTINCT value FROM dggs_quantize({raster}, method => 'nearest', band => 2)", kind, value
    ) == [value]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("void", "declared"), [(-9999, -9999), (np.nan, np.nan), (np.nan, None), (np.finfo("f4").min, -3.402823e38)]
)
def test_nodata_never_leaks(db, method, void, declared):
    pixels = np.full((40, 40), 5, "f4")
    pixels[10:30, 10:30] = void
    x, y, value = quantized(db, files.raster_text(pixels, UTM, 32632, declared), "disdyakis", method)
    assert not ((np.abs(x - 500_200) < 85) & (np.abs(y - 5_000_200) < 85)).any()
    assert value.sum() == pytest.approx(6000) if method == "sum" else np.allclose(value, 5)
    pixels[:] = void
    assert (
        db.rows(
            "SELECT dggs_quantize(%s::raster, method => %s)", files.raster_text(pixels, UTM, 32632, declared), method
        )
        == []
    )


@pytest.mark.parametrize("area", [9, 100, 5000, 1e7])
def test_summaries_conserve_and_leave_no_holes(db, grid, area):
    pixels, level = np.random.default_rng(0).integers(1, 9, (40, 40)).astype("i2"), resolution(db, area, grid)
    raster = files.raster_text(pixels, UTM, 32632)
    found = {
        m: dict(db.rows("SELECT * FROM dggs_quantize(%s::raster, %s, %s, %s)", raster, level, grid, m)) for m in METHODS
    }
    assert sum(found["sum"].values()) == pytest.approx(pixels.sum(), rel=1e-9)
    for method in ["mean", "min", "max", "mode"]:
        assert set(found["nearest"]) <= set(found[method]) == set(found["sum"])
    for cell, low in found["min"].items():
        assert all(
            low - 1e-9 <= found[m].get(cell, low) <= found["max"][cell] + 1e-9 for m in ("mean", "mode", "nearest")
        )


@pytest.mark.parametrize(
    ("frame", "srid"),
    [
        ((-180, 3, 0, 90, 0, -3), 4326),
        ((0, 3, 0, 90, 0, -3), 4326),
        ((170, 0.2, 0, 5, 0, -0.2), 4326),
        ((-6e5, 1e4, 0, 3e5, 0, -1e4), 3413),
    ],
)
def test_rasters_over_the_poles_and_180_degrees(db, grid, frame, srid):
    raster = files.raster_text(np.ones((60, 120)), frame, srid)
    level = resolution(db, 1e11 if frame[1] == 3 else 3e8, grid)
    query = "SELECT sum(value), sum(dggs_area(cell)) FROM dggs_quantize(%s::raster, %s, %s, %s)"
    assert db.row(query, raster, level, grid, "sum")[0] == pytest.approx(7200, rel=1e-9)
    area = 5.1007e14 if frame[1] == 3 else 3.53e12 if srid == 4326 else 7.63e11
    assert db.row(query, raster, level, grid, "bilinear")[1] == pytest.approx(area, rel=0.03)


@pytest.mark.parametrize(("size", "padded"), [(7, False), (32, True), (150, True)])
def test_the_table_form_equals_the_untiled_raster(db, grid, size, padded):
    raster = files.raster(db, data.path("cook-farm/dem_10m.tif"))
    # One tile is left out, and its pixels are nodata in the whole.
    db.rows('CREATE TABLE "odd ""name" ("r;" raster)')
    db.rows(
        'INSERT INTO "odd ""name" SELECT t FROM ST_Tile(%s::raster, %s, %s, %s) AS t ORDER BY random()',
        raster,
        size,
        size,
        padded,
    )
    if size < 100:
        raster = db.value("SELECT ST_SetValues(%s::raster, 1, %s + 1, %s + 1, %s, %s, -9999)", raster, *[size] * 4)
        db.rows(
            'DELETE FROM "odd ""name" WHERE ST_Intersects(ST_Envelope("r;"), ST_PixelAsCentroid(%s::raster, '
            "%s + 2, %s + 2))",
            raster,
            size,
            size,
        )
    for method in METHODS:
        whole = db.rows("SELECT * FROM dggs_quantize(%s::raster, NULL, %s, %s)", raster, grid, method)
        assert (
            db.rows("""SELECT * FROM dggs_quantize('"odd ""name"', 'r;', NULL, %s, %s)""", grid, method) == whole != []
        )
    level = db.value("SELECT dggs_resolution(%s::dggs_cell)", whole[0][0])
    by_tile = db.rows(
        """SELECT q.* FROM "odd ""name", dggs_quantize("r;", %s, %s, 'nearest') AS q ORDER BY cell""", level, grid
    )
    assert by_tile == db.rows("SELECT * FROM dggs_quantize(%s::raster, %s, %s, 'nearest')", raster, level, grid)


def test_a_region_of_a_table_is_that_part_of_the_whole(db, grid):
    db.rows(
        "CREATE TABLE t AS SELECT ST_Tile(%s::raster, 8, 8) AS rast",
        files.raster(db, data.path("cook-farm/dem_10m.tif")),
    )
    region = "SRID=26911;POLYGON((493500 5180700, 493700 5180720, 493600 5180900, 493500 5180700))"
    for method in ["cubic", "mean"]:
        part = "SELECT * FROM dggs_quantize('t', 'rast', %s, %s, %s, region => %s)"
        level = resolution(db, 200, grid)
        whole = dict(db.rows(part, level, grid, method, None))
        expected = [
            (c, pytest.approx(whole[c], abs=0.01))
            for c in db.column("SELECT dggs_cover(%s, %s, %s)", region, level, grid)
        ]
        assert db.rows(part, level, grid, method, region) == expected


def test_out_of_database_tiles_are_read_or_refused(server, db):
    copy = shutil.copy(data.path("cook-farm/dem_10m.tif"), server.home / "outside.tif")
    script = subprocess.run(
        ["raster2pgsql", "-R", "-s", "26911", "-t", "32x32", copy, "test.outside"],
        capture_output=True,
        text=True,
        check=True,
    )
    server.psql("tests", stdin=script.stdout)
    with pytest.raises(Exception, match="(?i)offline|out-db|disabled"):
        db.rows("SELECT dggs_quantize('outside', 'rast')")
    db.rows("SET postgis.enable_outdb_rasters = on; SET postgis.gdal_enabled_drivers = 'GTiff'")
    inside = db.rows("SELECT dggs_quantize(%s::raster)", files.raster(db, copy))
    assert db.rows("SELECT dggs_quantize('outside', 'rast')") == inside
    copy.unlink()
    with pytest.raises(Exception, match="outside.tif"):
        db.rows("SELECT dggs_quantize('outside', 'rast')")


def test_tiles_that_disagree_are_refused(db):
    db.rows("CREATE TABLE t AS SELECT %s::raster AS rast", files.raster_text(np.ones((9, 9)), UTM, 32632))
    alone = db.rows("SELECT dggs_quantize('t', 'rast')")
    db.rows("INSERT INTO t SELECT * FROM t")
    assert db.rows("SELECT dggs_quantize('t', 'rast')") == alone
    for pixels, left, message in [(np.zeros((9, 9)), 500_020, "overlap"), (np.ones((9, 9)), 500_093, "aligned")]:
        db.rows("BEGIN; INSERT INTO t VALUES (%s)", files.raster_text(pixels, (left, *UTM[1:]), 32632))
        with refused(message):
            db.rows("SELECT dggs_quantize('t', 'rast')")
        db.rows("ROLLBACK")


def test_a_layer_comes_back_as_a_raster(db, grid):
    layer = data.layer(db, "cook-farm/dem_10m.tif", None, grid)
    query = """SELECT count(*), max(abs(val - dggs_value(%s::dggs_layer, geom))), min(ST_SRID(geom))
               FROM ST_PixelAsCentroids(dggs_as_raster(%s, 20))"""
    assert db.row(query, layer, layer) == (pytest.approx(3865 / 4, rel=0.03), 0, 32611)
