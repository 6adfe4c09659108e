"""The farm's tables. docs/loading.md describes them."""

import io
import itertools
from collections.abc import Callable
from typing import Any

from psycopg2 import sql

from . import UserError
from .records import Records

MARK = "Filled by dggs-load."
SOURCES = """id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL, kind text NOT NULL,
                 file text NOT NULL,
    sha256 text NOT NULL UNIQUE, notes text NOT NULL, loaded timestamptz NOT NULL DEFAULT now(), UNIQUE (kind, name)"""
POINT = "seq int NOT NULL", "geom geometry(Point, 4326)"
MEASURES = [f"{name} float8" for name in ("elevation", "flow", "yield", "moisture", "swath", "distance", "duration")]
TABLES = {
    "fields": ("fields", ["name text NOT NULL", "geom geometry(Geometry, 4326) NOT NULL", "attributes jsonb"]),
    "log": ("logs", [*POINT, "time float8", "date date", *MEASURES, "attributes jsonb"]),
    "samples": (
        "samples",
        [
            *POINT,
            "name text",
            "top float8",
            "bottom float8",
            "analyte text NOT NULL",
            "value float8",
            "written text",
            "attributes jsonb",
        ],
    ),
    "dem": ("dems", ["rast raster NOT NULL"]),
    "scene": ("scenes", ["date date", "band text NOT NULL", "rast raster NOT NULL"]),
}
ESCAPES = str.maketrans({"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r", "\0": None})
# Metres around the fields that --clip keeps.
MARGIN = 60


class Store:
    """All that it does is one transaction of the connection."""

    def __init__(self, connection: Any, schema: str) -> None:
        self.cursor, self.schema = connection.cursor(), schema
        if not self.rows("SELECT FROM pg_extension WHERE extname = 'dggs'"):
            raise UserError("the database lacks dggs; have a superuser run CREATE EXTENSION dggs CASCADE")
        self.rows("SELECT pg_advisory_xact_lock(hashtext('dggs-load'))")
        self.rows(
            """SELECT set_config('search_path', string_agg(extnamespace::regnamespace::text, ', '), true)
               FROM pg_extension WHERE extname IN ('postgis', 'postgis_raster', 'dggs')"""
        )
        if not self.rows("SELECT FROM pg_namespace WHERE nspname = %s", schema):
            self.cursor.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(schema)))
        self.create("sources", SOURCES)
        for table, columns in TABLES.values():
            source = "source int NOT NULL REFERENCES {sources} ON DELETE CASCADE"
            if self.create(table, ", ".join([source, *columns])):
                self.rows(f"CREATE INDEX ON {{{table}}} (source)")

    def composed(self, query: str, has_arguments: bool = False) -> str:
        """With each table's name in braces replaced by its quoted name."""
        names = ["sources", *(table for table, _ in TABLES.values())]
        quoted = {name: sql.Identifier(self.schema, name).as_string(self.cursor) for name in names}
        return query.format_map(
            {name: text.replace("%", "%%") if has_arguments else text for name, text in quoted.items()}
        )

    def rows(self, query: str, *arguments: Any) -> list[Any]:
        self.cursor.execute(self.composed(query, bool(arguments)), arguments or None)
        return list(self.cursor) if self.cursor.description is not None else []

    def create(self, table: str, columns: str) -> bool:
        query = """SELECT obj_description(c.oid, 'pg_class') FROM pg_class AS c
                   JOIN pg_namespace AS n ON n.oid = relnamespace
                   WHERE nspname = %s AND relname = %s"""
        found = self.rows(query, self.schema, table)
        if found and found[0][0] != MARK:
            raise UserError(
                f"the table {self.schema}.{table} was not made by dggs-load; pass --schema with another schema"
            )
        if not found:
            self.rows(f"CREATE TABLE {{{table}}} ({columns}); COMMENT ON TABLE {{{table}}} IS %s", MARK)
        return not found

    def loaded_as(self, fingerprint: str) -> str | None:
        found = self.rows("SELECT name FROM {sources} WHERE sha256 = %s", fingerprint)
        return str(found[0][0]) if found else None

    def field_boxes(self) -> list[tuple[float, ...]]:
        query = """SELECT ST_XMin(g), ST_YMin(g), ST_XMax(g), ST_YMax(g)
                   FROM {fields}, CAST(ST_Buffer(geom::geography, %s) AS geometry) AS g"""
        if not (boxes := self.rows(query, MARGIN)):
            raise UserError("--clip needs fields; load their boundaries first")
        return boxes

    def add(
        self, records: Records, name: str, file: str, fingerprint: str, replace: bool, progress: Callable[[int], None]
    ) -> int:
        """Returns how many rows it added."""
        if replace:
            self.rows(
                "DELETE FROM {sources} WHERE (kind, name) = (%s, %s) OR sha256 = %s", records.kind, name, fingerprint
            )
        elif self.rows("SELECT FROM {sources} WHERE (kind, name) = (%s, %s)", records.kind, name):
            raise UserError(f"another file is loaded as {name!r}; pass --replace, or --name with a new name")
        insert = "INSERT INTO {sources} (name, kind, file, sha256, notes) VALUES (%s, %s, %s, %s, %s) RETURNING id"
        ((source,),) = self.rows(insert, name, records.kind, file, fingerprint, "\n".join(records.notes))
        table, columns = TABLES[records.kind]
        names = ", ".join(column.split()[0] for column in columns)
        rows, done = iter(records.rows), 0
        while batch := list(itertools.islice(rows, 16 if columns[-1].startswith("rast") else 5000)):
            lines = (
                "\t".join("\\N" if cell is None else str(cell).translate(ESCAPES) for cell in (source, *row))
                for row in batch
            )
            self.cursor.copy_expert(
                self.composed(f"COPY {{{table}}} (source, {names}) FROM STDIN"), io.StringIO("\n".join(lines))
            )
            done += len(batch)
            progress(done)
        self.finish(records, source)
        self.rows(f"ANALYZE {{{table}}}")
        return done

    def finish(self, records: Records, source: int) -> None:
        if records.kind == "fields":
            repair = """UPDATE {fields} SET geom = ST_CollectionExtract(ST_UnaryUnion(ST_MakeValid(geom)), 3)
                        WHERE source = %s AND (NOT ST_IsValid(geom,
                            0) OR GeometryType(geom) !~ 'POLYGON') RETURNING name"""
            records.notes += [f"repaired the boundary of {name}" for (name,) in self.rows(repair, source)]
        if records.crop:
            bushels = dict(self.rows("SELECT crop, bushel_kg FROM dggs_crops()"))
            if records.crop not in bushels:
                raise UserError(
                    f"the bushel of {records.crop!r} is unknown; pass --crop with one of {', '.join(bushels)}"
                )
            self.rows("UPDATE {logs} SET yield = yield * %s WHERE source = %s", bushels[records.crop], source)
