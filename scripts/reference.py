"""Writes docs/reference.md from the extension's COMMENTs, and a version's script to sql/released with --freeze."""

import re
import shutil
import sys

import upgrade
from harness import ROOT, cluster

OBJECTS = """
SELECT name, signature, obj_description(objid, catalog)
FROM (
    SELECT oid, 'pg_proc' AS catalog, proname::text AS name,
           format('%s(%s) -> %s%s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid),
                  CASE prokind WHEN 'a' THEN '  -- aggregate' END) AS signature
    FROM pg_proc WHERE NOT starts_with(proname, '_')
    UNION ALL
    SELECT oid, 'pg_operator', format('%s (%s, %s)', oprname, oprleft::regtype, oprright::regtype),
           format('%s %s %s -> %s', oprleft::regtype, oprname, oprright::regtype, oprresult::regtype)
    FROM pg_operator
    UNION ALL
    SELECT oid, 'pg_type', typname, concat('TYPE ', typname, ' (' || (
        SELECT string_agg(format('%s %s', attname, atttypid::regtype), ', ' ORDER BY attnum) FROM pg_attribute
            WHERE attrelid = typrelid) || ')')
    FROM pg_type WHERE typcategory <> 'A'
) AS o
JOIN pg_depend ON objid = o.oid AND classid = catalog::regclass AND deptype = 'e'
JOIN pg_extension AS e ON e.oid = refobjid AND extname = 'dggs'
ORDER BY o.oid"""


def short(text: str) -> str:
    for long, brief in [("double precision", "float8"), ("integer", "int"), (" DEFAULT ", " = ")]:
        text = text.replace(long, brief)
    return re.sub(r"::\w+(\[\])?", "", text)


def wrapped(signature: str) -> str:
    lines = [""]
    for part in re.split(r"(?<=,) | (?=->)", signature):
        if len(lines[-1]) + len(part) > 100:
            lines.append("   ")
        lines[-1] += (" " if lines[-1] else "") + part
    return "\n".join(lines)


def reference(db: cluster.Database) -> str:
    """Objects are listed under the file of sql/ that creates them, whose first line is the heading."""
    topics = upgrade.files()
    sources = {topic: (ROOT / f"sql/{topic}.sql").read_text() for topic in topics}
    entries: dict[str, dict[str, list[str]]] = {topic: {} for topic in topics}
    for name, signature, comment in db.rows(OBJECTS):
        # Overloads share a name, so a comment's first words tell their files apart.
        start = " ".join(comment.replace("'", "''").split()[:4])
        homes = [topic for topic in topics if re.search(rf"ON \w+ {re.escape(short(name))}[( ]", sources[topic])]
        home = next((topic for topic in homes if start in sources[topic]), homes[0])
        entries[home].setdefault(comment, []).append(wrapped(short(signature)))
    text = (
        "# SQL reference\n\n`make docs` writes this page from the extension's comments, which `\\df+` shows in psql.\n"
    )
    for topic in filter(entries.get, topics):
        text += f"\n## {sources[topic].splitlines()[0].strip('-. ')}\n"
        for comment, signatures in entries[topic].items():
            text += "\n```\n" + "\n".join(signatures) + f"\n```\n{comment}\n"
    return text


if __name__ == "__main__":
    with cluster.throwaway() as server:
        (ROOT / "docs/reference.md").write_text(reference(server.create("reference")))
        if "--freeze" in sys.argv:
            version = server.connect("reference").value("SELECT extversion FROM pg_extension WHERE extname = 'dggs'")
            script = next(server.home.rglob(f"dggs--{version}.sql"))
            shutil.copyfile(script, ROOT / "sql/released" / script.name)
