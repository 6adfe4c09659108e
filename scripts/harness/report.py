"""One HTML page on a season, which needs no other file and no network."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from .cluster import Database
from .draw import FieldMaps

HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>body { font: 16px/1.5 sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em } img { max-width: 100% }
table { border-collapse: collapse } th, td { border-bottom: 1px solid #ccc; padding: 0.2em 0.8em; text-align: left }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 1em }</style>"""
REASONS = {
    None: "Kept",
    "position": "Outside the field, or off the track",
    "zero": "No grain",
    "pass_end": "Filling or emptying at the end of a pass",
    "speed": "Far slower or faster than usual",
    "speed_change": "Sudden change of speed",
    "overlap": "Swath mostly cut already",
    "global_outlier": "Far above all other readings",
    "local_outlier": "Far from the readings around",
}


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape('' if text is None else str(text))}</{name}>"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [[tag("th", cell) for cell in header], *([tag("td", cell) for cell in row] for row in rows)]
    return "<table>" + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table>"


def picture(figure: Any, text: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png")
    return f'<p><img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"></p>'


def harvests(db: Database, maps: FieldMaps) -> Iterable[str]:
    query = """SELECT source, s.name, layer FROM yield_maps AS y JOIN farm.sources AS s ON id = source
               WHERE y.name = %s ORDER BY source"""
    cleaned = """SELECT removed, count(*) FROM harvests JOIN surroundings AS f USING (name),
                     dggs_clean_yield(track, swath, f.geom, reading)
                 WHERE name = %s AND source = %s GROUP BY removed ORDER BY count(*) DESC"""
    for source, name, layer in db.rows(query, maps.name):
        yield tag("h3", f"Harvest: {name}")
        if layer:
            yield picture(maps.layer("Yield", layer, "t/ha"), "The yield map")
        counts = db.rows(cleaned, maps.name, source)
        total = sum(count for _, count in counts)
        yield table(["Readings", "Count", "Share"], ((REASONS[why], f"{n:,}", f"{n / total:.1%}") for why, n in counts))


def field_section(db: Database, name: str, unit: str | None) -> Iterable[str]:
    maps = FieldMaps(db, name)
    yield tag("h2", name)
    yield from harvests(db, maps)
    zones = """SELECT zone::int, round(area::numeric / 10000, 2), round(mean::numeric, 3), round(stddev::numeric, 3)
               FROM maps JOIN zone_layers USING (name), dggs_zonal_stats(performance, zones) WHERE name = %s"""
    if rows := db.rows(zones, name):
        performance = db.value("SELECT performance FROM maps WHERE name = %s", name)
        yield tag("h3", "Zones and sampling walk")
        yield picture(maps.layer("Performance over all seasons", performance, "Index"), "The performance")
        yield picture(maps.zones("Zones"), "The zones and the sampling walk")
        yield table(["Zone", "Hectares", "Mean performance", "Deviation"], rows)
    stops = """SELECT stop, zone, round(ST_Y(geom)::numeric, 6), round(ST_X(geom)::numeric, 6), round(walk)::int, note
               FROM sites WHERE name = %s ORDER BY stop"""
    yield "<br>" + table(["Stop", "Zone", "Latitude", "Longitude", "Walk, m", "Note"], db.rows(stops, name))
    amounts = """SELECT rate, round(sum(area)::numeric / 10000, 2), round(sum(amount)::numeric, 1)
                 FROM prescriptions WHERE name = %s GROUP BY ROLLUP (rate) HAVING count(*) > 0 ORDER BY rate"""
    if unit and (rows := db.rows(amounts, name)):
        yield tag("h3", "Prescription")
        yield picture(maps.rates(unit), "The prescription")
        header = [f"Rate, {unit}", "Hectares", f"Amount, {unit.split('/')[0]}"]
        yield table(header, (("All" if rate is None else f"{rate:g}", *rest) for rate, *rest in rows))


def page(db: Database, title: str, unit: str | None, loaded: Sequence[str], notices: str) -> str:
    """`unit` is that of the prescriptions, if there are any."""
    parts = [HEAD, tag("title", title), tag("h1", title)]
    for name in db.column("SELECT name FROM maps ORDER BY name"):
        parts += field_section(db, name, unit)
    parts += [tag("h2", "What was loaded"), tag("pre", "\n".join(loaded))]
    parts += [tag("h2", "What was left out, guessed or eased"), tag("pre", notices or "Nothing.")]
    return "\n".join(parts) + "\n</html>\n"
