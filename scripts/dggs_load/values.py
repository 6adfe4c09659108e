"""Numbers and dates, as people and spreadsheets write them."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from . import UserError

BLANKS = {"", "na", "n/a", "nan", "null", "none", "-", "--", "#n/a", "."}
SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": "", "\u202f": "", "\u2009": "", " ": "", "'": "", "\u2019": ""}
)
NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(z|[-+]\d\d(?::?\d\d)?)?$")
CENTURY_PIVOT = 70
# No measurement is this large, and a change of units cannot make a smaller one infinite.
LARGEST_NUMBER = 1e100
# As in 20241023.
MOST_DATE_DIGITS = 8


def is_blank(text: str) -> bool:
    return text.strip().lower() in BLANKS


def number(text: str, mark: str) -> float | None:
    """None if it is no number with this decimal mark."""
    text = text.translate(SIGNS)
    if not NUMBERS[mark].fullmatch(text):
        return None
    value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return value if abs(value) < LARGEST_NUMBER else None


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark with which more of the cells are numbers."""
    votes: Counter[tuple[bool, ...]] = Counter()
    for cell in cells:
        if "," in cell or "." in cell:
            votes[tuple(number(cell.lstrip("<>"), mark) is not None for mark in ".,")] += 1
    if votes[True, True] and not votes[True, False] and not votes[False, True]:
        raise UserError("a number such as 1,234 may have decimals or thousands; pass --decimal . or --decimal ,")
    return "," if votes[False, True] > votes[True, False] else "."


def clock_seconds(text: str) -> float | None:
    """The time of day at the end of a text, in UTC if it has a zone."""
    found = CLOCK.search(text.strip().lower())
    if not found:
        return None
    hour, minute, second, half, zone = found.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    ahead = (int(digits[:2]) * 60 + int(digits[2:])) * (-1 if zone and zone[0] == "-" else 1)
    return 60 * (60 * hours + int(minute) - ahead) + float((second or "0").replace(",", "."))


def date_parts(text: str) -> tuple[int, int, int, bool] | None:
    """The year, the next two numbers as written, and whether those are surely the month and the day."""
    text = CLOCK.sub("", text.strip().lower())
    month = next((k for k, name in enumerate(MONTHS, 1) if name in text), None)
    runs = re.findall(r"\d+", text)
    if len(runs) == 1 and len(runs[0]) == MOST_DATE_DIGITS:
        runs = [runs[0][:4], runs[0][4:6], runs[0][6:]]
    if len(runs) != (2 if month else 3) or max(map(len, runs)) > MOST_DATE_DIGITS:
        return None
    is_year_first = len(runs[0]) == 4
    year = int(runs.pop(0 if is_year_first else -1))
    year += 0 if year > 99 else 1900 if year >= CENTURY_PIVOT else 2000
    if month:
        return year, month, int(runs[0]), True
    return year, int(runs[0]), int(runs[1]), is_year_first


def dates(cells: Sequence[str], order: str | None, column: str) -> list[datetime.date | None]:
    parts = {cell: date_parts(cell) for cell in set(cells)}
    unsure = [part for part in parts.values() if part and not part[3] and part[1] != part[2]]
    if unsure and not order:
        is_dmy, is_mdy = (any(part[k] > 12 for part in unsure) for k in (1, 2))
        is_dmy |= not is_mdy and all(re.search(r"\d\.\d+\.\d", cell) for cell, part in parts.items() if part)
        if is_dmy == is_mdy:
            raise UserError(f"the dates of {column} may have the day or the month first; pass --date-order dmy or mdy")
        order = "dmy" if is_dmy else "mdy"
    known: dict[str, datetime.date | None] = {}
    for cell, part in parts.items():
        try:
            if part is None and not is_blank(cell):
                raise ValueError
            month, day = (part[2], part[1]) if part and order == "dmy" and not part[3] else (part or (0, 0, 0))[1:3]
            known[cell] = part and datetime.date(part[0], month, day)
        except (ValueError, OverflowError):
            raise UserError(f"{cell!r} in {column} is no date; pass --column date= to leave the column out") from None
    return [known[cell] for cell in cells]
