"""Maps, drawn with Matplotlib in metres around the area's centre."""

import json
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from .cluster import Database


def patch(geojson: str, **style: Any) -> Any:
    """The polygons of a GeoJSON geometry whose holes run against their shells."""
    geometry = json.loads(geojson)
    polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    rings = [Outline(np.array(ring)[:, :2], closed=True) for polygon in polygons for ring in polygon]
    return PathPatch(Outline.make_compound_path(*rings) if rings else Outline(np.empty((0, 2))), **style)


def scale_bar(axes: Any) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    length = max(
        step * 10**power for power in range(-1, 7) for step in (1, 2, 5) if step * 10**power <= (right - left) / 4
    )
    x, y = left + 0.045 * (right - left), bottom - 0.01 * (top - bottom)
    axes.plot([x, x + length], [y, y], color="black", linewidth=4, solid_capstyle="butt", clip_on=False)
    axes.annotate(
        f"{length:g} m", (x + length, y), xytext=(6, 0), textcoords="offset points", va="center", annotation_clip=False
    )


def site_map(db: Database, headland: float, title: str, path: Path) -> None:
    """Draws the tables `field`, `zone_polygons` and `sites` of examples/sites.sql."""
    lon, lat = db.row("SELECT ST_X(c), ST_Y(c) FROM fields, ST_Transform(ST_PointOnSurface(geom), 4326) AS c")
    local = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    figure = Figure(figsize=(9, 6), dpi=110, layout="constrained")
    axes = figure.subplots()
    zones = db.rows(
        "SELECT zone, ST_AsGeoJSON(ST_ForcePolygonCCW(ST_Transform(geom, %s))) FROM zone_polygons ORDER BY zone DESC",
        local,
    )
    legend = []
    for zone, shape in zones:
        color = matplotlib.colormaps["BrBG"](0.08 + 0.84 * (zone - 1) / max(1, zones[0][0] - 1))
        axes.add_patch(patch(shape, facecolor=color, edgecolor="none"))
        label = f"Zone {zone}" + {1: " (lowest)", zones[0][0]: " (highest)"}.get(zone, "")
        if all(known.get_label() != label for known in legend):
            legend.append(Patch(facecolor=color, label=label))
    rim, outline = db.row(
        """SELECT ST_AsGeoJSON(ST_ForcePolygonCCW(ST_Difference(g, ST_Buffer(g, -%s)))), ST_AsGeoJSON(g)
           FROM fields, ST_Transform(geom, %s) AS g""",
        headland,
        local,
    )
    hatched = {"facecolor": (1, 1, 1, 0.4), "edgecolor": "#555555", "hatch": "////", "linewidth": 0.5}
    axes.add_patch(patch(rim, **hatched))
    axes.add_patch(patch(outline, facecolor="none", edgecolor="black", linewidth=1.2))
    sites = db.rows(
        "SELECT zone, ST_X(p), ST_Y(p) FROM sites, ST_Transform(geom, %s) AS p WHERE geom IS NOT NULL", local
    )
    marker = {"marker": "o", "linestyle": "none", "markersize": 17, "color": "white", "markeredgecolor": "black"}
    legend.append(Patch(label=f"Headland, {headland:g} m", **hatched))
    legend += axes.plot([site[1] for site in sites], [site[2] for site in sites], label="Site, with its zone", **marker)
    for zone, x, y in sites:
        axes.text(x, y, str(zone), ha="center", va="center_baseline", weight="bold")
    axes.set(aspect="equal", title=title)
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    axes.axis("off")
    scale_bar(axes)
    figure.legend(handles=legend, loc="center right", frameon=False, labelspacing=0.9)
    figure.get_layout_engine().set(rect=(0, 0, 0.79, 1))
    figure.savefig(path)
