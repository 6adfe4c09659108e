#!/usr/bin/env bash
# Lays the built library and the SQL out under $DGGS_STAGE, as they would be installed under /.
# Usage: scripts/stage.sh LIBRARY
set -euo pipefail
cd "$(dirname "$0")/.."

version=$(sed -nE 's/^version = "(.*)"/\1/p' Cargo.toml)
libraries=$DGGS_STAGE$("$PG_CONFIG" --pkglibdir)
scripts=$DGGS_STAGE$("$PG_CONFIG" --sharedir)/extension

rm -rf "$DGGS_STAGE"
install -D "$1" "$libraries/dggs.so"
install -D -m 644 -t "$scripts" sql/dggs--*--*.sql
sed "s/@CARGO_VERSION@/$version/" dggs.control >"$scripts/dggs.control"
grep -oE 'sql/[a-z_]+\.sql' src/script.rs | xargs cat >"$scripts/dggs--$version.sql"

# Python runs a zip that follows a first line.
loader=$(mktemp -d)
trap 'rm -rf "$loader"' EXIT
install -D -m 644 -t "$loader/dggs_load" scripts/dggs_load/*.py
install -d "$DGGS_STAGE/usr/bin"
"${PYTHON:-/usr/bin/python3}" -m zipapp "$loader" -m dggs_load.command:main -p /usr/bin/python3 -o "$DGGS_STAGE/usr/bin/dggs-load"
chmod 755 "$DGGS_STAGE/usr/bin/dggs-load"
