"""A season's results as files for other programs and for machines."""

import json
import re
import tempfile
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from osgeo import gdal

from .cluster import Database


def geojson(db: Database, table: str, condition: str = "true", *arguments: object) -> str:
    query = (
        f"SELECT ST_AsGeoJSON(geom, 12)::json, to_jsonb(t) - 'geom' FROM {table} AS t "
        f"WHERE {condition} ORDER BY name, 2"
    )
    found = [{"type": "Feature", "geometry": shape, "properties": rest} for shape, rest in db.rows(query, *arguments)]
    found.sort(key=lambda feature: (feature["properties"]["name"], feature["properties"].get("zone") or 0))
    return json.dumps({"type": "FeatureCollection", "features": found}) + "\n"


def gpx(db: Database, path: Path) -> None:
    """Each stop as a waypoint, and each field's walk as a route."""
    root = ElementTree.Element("gpx", version="1.1", creator="dggs", xmlns="http://www.topografix.com/GPX/1/1")
    stops = db.rows("SELECT name, stop, zone, ST_X(geom), ST_Y(geom) FROM sites WHERE geom IS NOT NULL ORDER BY 1, 2")
    routes = {name: ElementTree.Element("rte") for name, *_ in stops}
    for name, route in routes.items():
        ElementTree.SubElement(route, "name").text = name
    for name, stop, zone, lon, lat in stops:
        for parent, kind in [(root, "wpt"), (routes[name], "rtept")]:
            point = ElementTree.SubElement(parent, kind, lat=f"{lat:.7f}", lon=f"{lon:.7f}")
            ElementTree.SubElement(point, "name").text = f"{name} {stop}"
            ElementTree.SubElement(point, "desc").text = f"Zone {zone}"
    root.extend(routes.values())
    ElementTree.ElementTree(root).write(path, "UTF-8", xml_declaration=True)


def prescriptions(db: Database, out: Path, unit: str, product: str | None) -> list[str]:
    """Writes a zipped shapefile and a task for each field, and returns their names."""
    names, written = db.column("SELECT DISTINCT name FROM prescriptions ORDER BY name"), []
    for number, name in enumerate(names, 1):
        stem = "prescription" + (
            f"_{number}_{re.sub(r'[^A-Za-z0-9]+', '_', name).strip('_')[:30]}" if names[1:] else ""
        )
        with (
            tempfile.TemporaryDirectory() as folder,
            zipfile.ZipFile(out / f"{stem}.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            source = gdal.OpenEx(geojson(db, "prescriptions", "name = %s", name), allowed_drivers=["GeoJSON"])
            query = f'SELECT CAST(rate AS numeric(14, 3)) AS rate FROM "{source.GetLayer(0).GetName()}"'
            gdal.VectorTranslate(f"{folder}/{stem}.shp", source, SQLStatement=query, dstSRS="EPSG:4326")
            for file in sorted(Path(folder).iterdir()):
                archive.write(file, file.name)
        task = "SELECT dggs_as_isoxml(array_agg(geom), array_agg(rate), %s, %s, %s) FROM prescriptions WHERE name = %s"
        (out / f"{stem}_isoxml.zip").write_bytes(db.value(task, unit, product, name, name))
        written += [f"{stem}.zip", f"{stem}_isoxml.zip"]
    return written
