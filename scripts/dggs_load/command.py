"""Reads each file, reports on it, and stores it."""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psycopg2

from . import UserError, archive, rasters, records, table
from .options import Options, parse
from .store import TABLES, Store

BAR = 30


def show_progress(name: str, total: int, done: int) -> None:
    if sys.stderr.isatty():
        bar = ("#" * (BAR * done // total)).ljust(BAR)
        print(f"\r[{bar}] {name}\033[K" if done < total else "\r\033[K", end="", file=sys.stderr, flush=True)


def load_file(path: Path, name: str, shown: str, options: Options, store: Store | None) -> list[str]:
    """Returns the lines of its report."""
    fingerprint = archive.fingerprint(path, repr((options.layer, options.band)))
    if store and not options.replace and (known := store.loaded_as(fingerprint)):
        return [f"{shown}: loaded already, as {known!r}; nothing is added"]
    show_progress(shown, 1, 0)
    if path.suffix.lower() in rasters.DRIVERS:
        found = rasters.read(path, options, lambda: store.field_boxes() if store else None)
    else:
        found = records.read(table.read(path, options), options, name)
    progress = partial(show_progress, shown, found.count)
    count = (
        store.add(found, name, shown, fingerprint, options.replace, progress) if store else sum(1 for _ in found.rows)
    )
    progress(found.count)
    if count == 0:
        raise UserError(
            "the raster misses the fields: it has no valid pixel there" if options.clip else "it has no value"
        )
    head = (
        f"{shown}: {count:,} row(s) {'into' if store else 'would go into'} "
        f"{options.schema}.{TABLES[found.kind][0]}, as {name!r}"
    )
    return [head, *(f"  {note}" for note in found.notes)]


def load(options: Options, store: Store | None, report: Callable[[str], None]) -> None:
    for given in map(Path, options.files):
        shown = str(given)
        try:
            with tempfile.TemporaryDirectory() as folder:
                paths = archive.members(given, Path(folder))
                for path in paths:
                    shown = str(given) if path == given else f"{given}: {path.relative_to(folder)}"
                    parts = [options.name or given.stem, path.stem if len(paths) > 1 else None, options.layer]
                    for line in load_file(path, "/".join(filter(None, parts)), shown, options, store):
                        report(line)
        except (UserError, OSError, RuntimeError) as error:
            raise UserError(f"{shown}: {error}") from error


def main() -> None:
    options = parse()
    try:
        if options.dry_run:
            return load(options, None, print)
        is_string = "=" in options.dbname or "://" in options.dbname
        connection = (
            psycopg2.connect(options.dbname)
            if is_string or not options.dbname
            else psycopg2.connect(dbname=options.dbname)
        )
        connection.set_client_encoding("UTF8")
        with connection:
            load(options, Store(connection, options.schema), print)
    except (UserError, psycopg2.Error, KeyboardInterrupt) as error:
        show_progress("", 1, 1)
        sys.exit(f"error: {' '.join(str(error).split()) or 'interrupted'}\nNothing was loaded.")
