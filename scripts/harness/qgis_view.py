"""Opens views in headless QGIS, prints what it finds as JSON, and draws them side by side.

Usage: qgis_view.py HOST DATABASE SCHEMA PICTURE
"""

import json
import os
import sys
import tempfile
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QImage, QPainter

PANELS = [["site_cells", "zone_cells"], ["boundary_distance"], ["elevation_cells"], ["soil_loss_map"]]
WIDTH, HEIGHT = 520, 380


def render(layers: list[Any]) -> Any:
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs().fromEpsgId(3857))
    settings.setOutputSize(QSize(WIDTH, HEIGHT))
    settings.setExtent(settings.fullExtent())
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()


def describe(layer: Any) -> dict[str, Any]:
    extent, image = layer.extent(), render([layer])
    colors = {image.pixel(x, y) for x in range(0, WIDTH, 2) for y in range(0, HEIGHT, 2)}
    return {
        "valid": layer.isValid(),
        "count": layer.featureCount(),
        "extent": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
        "kind": [QgsWkbTypes.displayString(layer.wkbType()), layer.crs().authid()],
        "fields": layer.fields().names(),
        "renderer": layer.renderer().type(),
        "colors": [f"#{color & 0xFFFFFF:06x}" for color in colors],
    }


def show(host: str, database: str, schema: str, picture: str) -> None:
    source = f"host={host} port=5432 dbname={database} user=postgres"
    listed = QgsProviderRegistry.instance().providerMetadata("postgres").createConnection(source, {}).tables(schema)
    names = {table.tableName() for table in listed if table.geometryColumn() == "geom"} & {
        name for panel in PANELS for name in panel
    }
    layers = {
        name: QgsVectorLayer(f'{source} key=id table="{schema}"."{name}" (geom)', name, "postgres") for name in names
    }
    print(json.dumps({name: describe(layer) for name, layer in layers.items()}))
    sheet = QImage(2 * WIDTH, 2 * HEIGHT, QImage.Format_RGB32)
    painter = QPainter(sheet)
    for k, panel in enumerate(PANELS):
        painter.drawImage(k % 2 * WIDTH, k // 2 * HEIGHT, render([layers[name] for name in panel]))
        painter.drawText(k % 2 * WIDTH + 8, k // 2 * HEIGHT + 16, ", ".join(panel))
    painter.end()
    sheet.save(picture)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as profile:
        os.environ |= {"QT_QPA_PLATFORM": "offscreen", "QGIS_CUSTOM_CONFIG_PATH": profile}
        application = QgsApplication([], False)
        application.initQgis()
        show(*sys.argv[1:])
        application.exitQgis()
