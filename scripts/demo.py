"""Runs a season in a throwaway cluster,
on a synthetic farm or on the user's files. docs/tutorial.md has its variables."""

import glob
import math
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import psycopg2

from dggs_load import command, options
from dggs_load.store import Store
from harness import ROOT, UserError, cluster, draw, exports, report, synthetic

HEADLAND = 30
# What each variable's files are loaded as, in this order.
KINDS = {
    "FIELD": ["--as=fields"],
    "PERFORMANCE": ["--as=scene", "--clip"],
    "DEM": ["--as=dem", "--clip"],
    "HARVEST": ["--as=log"],
}
# The prescription works in hectares, so the demo takes only these.
UNITS = ["kg/ha", "t/ha", "l/ha", "seeds/ha"]


@dataclass
class Inputs:
    title: str
    # By their variable.
    files: dict[str, list[str]]
    rates: list[float] = field(default_factory=list)
    unit: str = UNITS[0]
    product: str | None = None


def split_paths(text: str) -> list[str]:
    """One path or pattern as it is, or several with the shell's quotes and wildcards."""
    try:
        whole = os.path.expanduser(text)
        words = [whole] if os.path.exists(whole) or glob.glob(whole) else shlex.split(text)
    except ValueError:
        words = text.split()
    patterns = map(os.path.expanduser, words)
    return [
        path for word in patterns for path in ([word] if os.path.exists(word) else sorted(glob.glob(word)) or [word])
    ]


def given_rates() -> list[float]:
    try:
        rates = [float(word) for word in os.environ.get("RATES", "").split()]
    except ValueError:
        rates = [math.nan]
    if not all(0 <= rate < math.inf for rate in rates):
        raise UserError('RATES are numbers from the lowest zone to the highest, as in RATES="90 120 150"')
    if rates and os.environ.get("UNIT") not in UNITS:
        raise UserError(f"RATES needs a UNIT, which is one of {', '.join(UNITS)}")
    return rates


def load_all(inputs: Inputs, store: Store | None) -> list[str]:
    """Returns what the loader reports."""
    lines: list[str] = []
    for variable, paths in inputs.files.items():
        for number, path in enumerate(paths, 1):
            is_twin = sum(Path(other).stem == Path(path).stem for other in paths) > 1
            own = [f"--name={Path(path).stem} {number}"] * is_twin + shlex.split(
                os.environ.get(f"{variable}_OPTIONS", "")
            )
            try:
                command.load(options.parse([*KINDS[variable], *own, "--", path]), store, lines.append)
            except UserError as error:
                raise UserError(f"{error}{f' (in {variable}_OPTIONS)' if 'pass --' in str(error) else ''}") from error
    return lines


def given_inputs() -> Inputs | None:
    files = {name: split_paths(os.environ[name]) for name in KINDS if os.environ.get(name, "").strip()}
    if not files:
        return None
    if "FIELD" not in files or not {"PERFORMANCE", "HARVEST"} & set(files):
        example = 'make demo FIELD=boundary.shp PERFORMANCE="2021.tif 2022.tif"'
        raise UserError(f"give both FIELD and PERFORMANCE or HARVEST, as in: {example}")
    for path in (path for paths in files.values() for path in paths if not os.path.isfile(path)):
        raise UserError(f"{path}: no such file")
    title = f"Zones and sampling sites: {Path(files['FIELD'][0]).stem}"
    return Inputs(title, files, given_rates(), os.environ.get("UNIT") or UNITS[0], os.environ.get("PRODUCT") or None)


def synthetic_inputs(folder: Path) -> Inputs:
    boundary, seasons, dem = synthetic.farm(folder)
    paths = {
        "FIELD": [boundary],
        "PERFORMANCE": seasons,
        "DEM": [dem],
        "HARVEST": [synthetic.harvest_log(folder, seasons[-1])],
    }
    files = {name: list(map(str, own)) for name, own in paths.items()}
    rates, unit = given_rates() or [90.0, 150.0], os.environ.get("UNIT") or UNITS[0]
    return Inputs("A season on a synthetic farm", files, rates, unit, os.environ.get("PRODUCT") or "Example")


def check_loaded(db: cluster.Database) -> None:
    bands = set(db.column("SELECT DISTINCT band FROM farm.scenes"))
    if bands and not (bands & {"index", "ndvi"} or bands >= {"red", "nir"}):
        cure = "pass --band index=NUMBER, or red and nir (in PERFORMANCE_OPTIONS)"
        raise UserError(f"the images have the band(s) {', '.join(sorted(bands))}; {cure}")
    query = """SELECT file FROM farm.logs JOIN farm.sources ON id = source GROUP BY file
               HAVING count(swath) = 0 OR count(flow) + count(yield) = 0"""
    for file in db.column(query):
        raise UserError(f"{file}: a harvest needs a swath, and a flow or a yield; pass --column (in HARVEST_OPTIONS)")


def run_example(server: cluster.Cluster, name: str, **variables: object) -> str:
    """Prints its tables, and returns its notices."""
    settings = [f"--set={key}={value}" for key, value in {"ON_ERROR_STOP": 1, **variables}.items()]
    program: list[str | Path] = [
        cluster.pg_config("--bindir") / "psql",
        "-Xq",
        "-d",
        "farm",
        *settings,
        "-f",
        ROOT / "examples" / name,
    ]
    done = subprocess.run(program, env=server.env, capture_output=True, text=True)
    if done.returncode:
        raise UserError(" ".join(done.stderr.split("ERROR:")[-1].split("CONTEXT:")[0].split()))
    print(done.stdout, end="")
    return re.sub(r"(?m)^psql:.*?:\d+: ", "", done.stderr)


def run(inputs: Inputs, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with cluster.throwaway(["jit = off"]) as server:
        db = server.create("farm")
        db.rows("BEGIN")
        loaded = load_all(inputs, Store(db.connection, "farm"))
        db.rows("COMMIT")
        print(*loaded, sep="\n")
        check_loaded(db)
        # Resolution 19 suits 10 m imagery. Small plots get at least 1,000 cells, and estates at most a million.
        resolution = db.value(
            """SELECT dggs_resolution_for(greatest(least(62, a / 1000), a / 250000))
               FROM (SELECT max(ST_Area(geom::geography)) AS a FROM farm.fields) AS largest"""
        )
        notices = run_example(server, "season.sql", resolution=resolution, headland=HEADLAND)
        largest = db.column("SELECT name FROM zone_polygons GROUP BY name ORDER BY sum(area) DESC")
        if not largest:
            raise UserError(
                f"{', '.join(inputs.files.get('PERFORMANCE') or inputs.files['HARVEST'])}: the data misses the field"
            )
        written = ["report.html", "map.png", "zones.geojson", "sites.geojson", "walk.gpx"]
        if inputs.rates:
            notices += run_example(server, "prescription.sql", rates="{" + ",".join(map(str, inputs.rates)) + "}")
            db.notices()
            written += exports.prescriptions(db, out, inputs.unit, inputs.product)
            notices += db.notices()
        print(notices, end="")
        (out / "sites.geojson").write_text(exports.geojson(db, "sites"))
        (out / "zones.geojson").write_text(exports.geojson(db, "zone_polygons"))
        exports.gpx(db, out / "walk.gpx")
        draw.FieldMaps(db, largest[0]).zones(inputs.title).savefig(out / "map.png")
        html = report.page(db, inputs.title, inputs.unit if inputs.rates else None, loaded, notices)
        (out / "report.html").write_text(html, "utf-8")
    print(f"Wrote {', '.join(written)} to {out}")


def main() -> None:
    # Leave through the context managers, so that the cluster is removed.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    inputs, out = given_inputs(), Path(os.path.expanduser(os.environ.get("OUT") or "out"))
    if "--check" in sys.argv:
        if inputs:
            load_all(Inputs("", {"FIELD": inputs.files["FIELD"]}), None)
        return
    with tempfile.TemporaryDirectory() as folder:
        run(inputs or synthetic_inputs(Path(folder)), out)


if __name__ == "__main__":
    try:
        main()
    except (UserError, OSError) as error:
        sys.exit(f"error: {error}")
    except psycopg2.Error as error:
        sys.exit(f"error: {error.diag.message_primary}")
