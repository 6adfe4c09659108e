"""Maps, drawn with Matplotlib in metres around the area's centre."""

import json
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from . import files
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


def north_arrow(axes: Any) -> None:
    arrow = {"arrowstyle": "-|>", "color": "black"}
    axes.annotate("N", (0.02, 1), (0.02, 0.88), "axes fraction", "axes fraction", arrow, ha="center", weight="bold")


class FieldMaps:
    """The maps of one field, from the tables of examples/season.sql."""

    def __init__(self, db: Database, name: str) -> None:
        self.db, self.name = db, name
        query = "SELECT ST_X(c), ST_Y(c) FROM maps, ST_Transform(ST_PointOnSurface(geom), 4326) AS c WHERE name = %s"
        lon, lat = db.row(query, name)
        self.srid = files.srid_of_proj(db, f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")

    def shapes(self, columns: str, table: str) -> list[Any]:
        shape = "ST_AsGeoJSON(ST_ForcePolygonCCW(ST_Transform(geom, %s)), 2, 0)"
        return self.db.rows(f"SELECT {columns}, {shape} FROM {table} WHERE name = %s ORDER BY 1", self.srid, self.name)

    def sheet(self, title: str) -> tuple[Any, Any]:
        figure = Figure(figsize=(9, 6), dpi=100, layout="constrained")
        axes = figure.subplots()
        axes.add_patch(patch(self.shapes("name", "maps")[0][1], facecolor="none", edgecolor="black", zorder=2))
        axes.set_title(title, parse_math=False)
        axes.set(aspect="equal", xmargin=0.07, ymargin=0.05)
        axes.autoscale_view()
        axes.set_autoscale_on(False)
        axes.axis("off")
        scale_bar(axes)
        north_arrow(axes)
        return figure, axes

    def classes(self, axes: Any, shapes: list[Any], colors: str, label: Callable[[float], str]) -> list[Any]:
        """Draws polygons by their value, and returns the entries of the legend."""
        values = sorted({value for value, _ in shapes})
        shades = matplotlib.colormaps[colors](np.linspace(0.1, 0.9, len(values)))
        for value, shape in shapes:
            axes.add_patch(patch(shape, facecolor=shades[values.index(value)], edgecolor="#333333", linewidth=0.5))
        return [Patch(facecolor=shade, label=label(value)) for value, shade in zip(values, shades, strict=True)][::-1]

    def zones(self, title: str) -> Any:
        figure, axes = self.sheet(title)
        shapes = self.shapes("zone", "zone_polygons")
        ends = {shapes[0][0]: " (lowest)", shapes[-1][0]: " (highest)"} if shapes[0][0] != shapes[-1][0] else {}
        legend = self.classes(axes, shapes, "BrBG", lambda zone: f"Zone {zone}{ends.get(zone, '')}")
        query = """SELECT stop, ST_X(p), ST_Y(p) FROM sites, ST_Transform(geom, %s) AS p
                   WHERE name = %s AND geom IS NOT NULL ORDER BY stop"""
        stops = np.reshape(self.db.rows(query, self.srid, self.name), (-1, 3))
        marker = {"marker": "o", "markersize": 17, "markerfacecolor": "white", "color": "black", "linestyle": "--"}
        legend += axes.plot(stops[:, 1], stops[:, 2], label="Walk, with its stops", **marker)
        for stop, x, y in stops:
            axes.text(x, y, f"{stop:.0f}", ha="center", va="center_baseline", weight="bold")
        axes.legend(handles=legend, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, labelspacing=0.9)
        return figure

    def rates(self, unit: str) -> Any:
        figure, axes = self.sheet("Prescription")
        legend = self.classes(axes, self.shapes("rate", "prescriptions"), "Blues", lambda rate: f"{rate:g} {unit}")
        axes.legend(handles=legend, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        return figure

    def layer(self, title: str, layer: str, unit: str) -> Any:
        figure, axes = self.sheet(title)
        query = """SELECT ST_DumpValues(r, 1), ST_UpperLeftX(r), ST_UpperLeftY(r), ST_ScaleX(r)
                   FROM dggs_as_raster(%s, NULL, %s) AS r"""
        rows, west, north, side = self.db.row(query, layer, self.srid)
        pixels = np.array(rows, float)
        extent = (west, west + side * pixels.shape[1], north - side * len(pixels), north)
        low, high = np.nanquantile(pixels, [0.01, 0.99])
        image = axes.imshow(pixels, extent=extent, cmap="viridis", vmin=low, vmax=high)
        image.set_clip_path(axes.patches[0])
        figure.colorbar(image, shrink=0.6, label=unit)
        return figure
