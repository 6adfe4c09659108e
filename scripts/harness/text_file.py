"""What must hold for any text file that dggs-load reads: it is refused in words, or its rows can be stored."""

import math
import warnings

from dggs_load import UserError, options, records, table

OPTIONS = options.parse(["fuzzed.csv"])


def check(data: bytes) -> None:
    try:
        with warnings.catch_warnings(action="error"):
            found = records.read(table.with_header(table.text_rows(table.decoded(data)), OPTIONS), OPTIONS, "fuzzed")
            rows = list(found.rows)
    except UserError:
        return
    assert len(rows) == found.count
    for value in (value for row in rows for value in row):
        assert not isinstance(value, float) or math.isfinite(value), value
        assert not isinstance(value, str) or b"\0" not in value.encode(), value
