"""Filling and flow against closed forms."""

import numpy as np
import pytest

from support import local, resolution, surface, table, values


@pytest.mark.parametrize("facing", [0, 37, 200])
def test_flow_on_a_plane_grows_with_the_way_from_the_top(db, grid, facing):
    way = f"(x * sind({facing}) + y * cosd({facing}))"
    plane = surface(db, f"-0.1 * {way}", grid, radius=300, area=40)
    x, y, flow = table(db, db.value("SELECT dggs_flow_accumulation(%s)", plane), local(10, 45))
    down, across = (
        x * np.sin(np.radians(facing)) + y * np.cos(np.radians(facing)),
        x * np.cos(np.radians(facing)) - y * np.sin(np.radians(facing)),
    )
    middle = (np.abs(across) < 80) & (np.abs(down) < 200)
    widths = (flow / (down + np.sqrt(300**2 - across**2)))[middle]
    side = np.sqrt(db.value("SELECT avg(dggs_area(cell)) FROM dggs_unnest(%s)", plane))
    assert widths.std() < 0.05 * widths.mean() and 0.9 < widths.mean() / side < 1.7


def test_flow_on_a_cone_is_half_the_radius_for_each_metre_of_contour(db, grid):
    cone = surface(db, "-0.1 * sqrt(x * x + y * y)", grid, radius=300, area=40)
    # With these exponents the LS factor is the upslope area for each metre of contour.
    x, y, area = table(db, db.value("SELECT dggs_ls_factor(%s, 1, 0, 22.13)", cone), local(10, 45))
    radius = np.hypot(x, y)
    ratio = (area / (radius / 2))[(radius > 100) & (radius < 280)]
    assert ratio.mean() == pytest.approx(1, abs=0.03) and ratio.std() < 0.15


@pytest.mark.parametrize("method", ["multiple", "single"])
def test_all_water_of_a_terraced_globe_reaches_its_lowest_cell(db, grid, method):
    level = resolution(db, 3e10, grid)
    globe = """SELECT dggs_layer_agg(cell, ceil((cell <-> dggs_cell(ST_Point(10, 45, 4326), %s, %s)) / 2e6))
               FROM dggs_cells(%s, %s) AS cell"""
    flow = values(db, f"dggs_flow_accumulation(({globe}), %s)", level, grid, level, grid, method)
    assert flow.max() == pytest.approx(5.10065621724088e14, rel=1e-9)


def test_a_filled_sink_drains(db, grid):
    valley = surface(db, "0.2 * abs(x) + 0.02 * y - 5 * exp(-(x * x + y * y) / 900)", grid)
    filled = db.value("SELECT dggs_fill_sinks(%s)", valley)
    raised = values(db, "%s::dggs_layer - %s::dggs_layer", filled, valley)
    assert raised.min() == 0 and 3 < raised.max() < 6
    x, y, flow = table(db, db.value("SELECT dggs_flow_accumulation(%s)", filled), local(10, 45))
    assert y[flow.argmax()] < -170 and flow.max() > 0.4 * np.pi * 200**2
