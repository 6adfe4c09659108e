"""What each column holds, and in which unit."""

import re
import unicodedata
from dataclasses import dataclass

from . import UserError
from .options import Options

FOOT, POUND, HECTARES_PER_ACRE = 0.3048, 0.45359237, 0.40468564224
LENGTHS = {"m": 1.0, "cm": 0.01, "ft": FOOT, "in": FOOT / 12}
# The factor from each unit to the first. That of bushels lacks the bushel's kilograms.
UNITS: dict[str, dict[str, float]] = {
    "elevation": LENGTHS,
    "swath": LENGTHS,
    "distance": LENGTHS,
    "duration": {"s": 1.0, "ms": 0.001},
    "flow": {"kg/s": 1.0, "lb/s": POUND, "t/h": 1 / 3.6, "kg/h": 1 / 3600},
    "yield": {
        "t/ha": 1.0,
        "kg/ha": 0.001,
        "dt/ha": 0.1,
        "lb/ac": 0.001 * POUND / HECTARES_PER_ACRE,
        "bu/ac": 0.001 / HECTARES_PER_ACRE,
    },
    "moisture": {"%": 1.0},
    "top": {"cm": 1.0, "in": 2.54, "m": 100.0},
    "bottom": {"cm": 1.0, "in": 2.54, "m": 100.0},
}
SPELLINGS = {
    "m": "meters? metres?", "ft": "f feet foot", "in": "inch inches", "s": "secs? seconds?", "%": "pct percent",
    "t": "tonnes?", "lb": "lbs pounds?", "ac": "acres?", "bu": "bushels?", "h": "hr hour",
}  # fmt: skip
# For each role, its usual names without their unit, the likeliest first.
NAMES = {
    "x": "longitude lon long lng x easting east xcoord",
    "y": "latitude lat y northing north ycoord",
    "time": "time gpstime datetime isotime timestamp utc",
    "date": "date datestamp sampledate",
    "elevation": "elevation altitude elev alt height",
    "flow": "flow cropflwm cropflowm massflow grainflow",
    "yield": "yldmassdry yldmassd dryyield yielddry yldvoldry yldvoldr vryieldmas vryieldvol yield yld",
    "moisture": "moisture moist",
    "swath": "swath swathwidth swthwdth headerwidth rowwidth width",
    "distance": "distance dist",
    "duration": "duration interval cycles logtime",
    "crop": "crop cropname croptype product",
    "name": "name fieldname field sample sampleid sampleno sourceid site label id",
    "top": "top depthtop upperdepth depthfrom uhdicm",
    "bottom": "bottom depthbottom lowerdepth depthto lhdicm",
}
IMPERIAL_SIGNS = re.compile(r"mph|(?<![a-z])(ft|feet|lbs?|bu|ac)(?![a-z])")


@dataclass
class Column:
    at: int
    name: str
    # As the header or the user gives it.
    unit: str | None


def unit_name(text: str) -> str:
    text = re.sub(r"[\s.]", "", text.lower().replace(" per ", "/").replace("_", "/"))
    for name, spellings in SPELLINGS.items():
        text = re.sub(rf"(?<![a-z])({spellings.replace(' ', '|')})(?![a-z])", name, text)
    return text


def plain(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())


def readings(name: str, role: str) -> list[tuple[str, str | None]]:
    """The ways to read a column's name as a stem and a unit."""
    name = unicodedata.normalize("NFKC", name)
    ways: list[tuple[str, str | None]] = [(plain(name), None)]
    if bracket := re.fullmatch(r"(.*)[(\[](.*)[)\]]", name):
        ways.append((plain(bracket[1]), unit_name(bracket[2]) or None))
    for gap in re.finditer(r"[ _]", name):
        if (unit := unit_name(name[gap.end() :].strip("_ "))) in UNITS.get(role, ()):
            ways.append((plain(name[: gap.start()]), unit))
    return ways


def find(header: list[str], options: Options) -> dict[str, Column]:
    for role, _ in options.column + options.unit:
        if role not in NAMES:
            raise UserError(f"{role!r} is no role; use one of {', '.join(NAMES)}")
    given, units, found = dict(options.column), dict(options.unit), {}
    for role, usual in NAMES.items():
        ways = [(at, stem, unit) for at, name in enumerate(header) for stem, unit in readings(name, role)]
        if given.get(role):
            matches = [way for way in reversed(ways) if plain(given[role]) in (plain(header[way[0]]), way[1])]
            if not matches:
                raise UserError(f"there is no column {given[role]!r}; the columns are {', '.join(header)}")
        else:
            matches = [way for name in usual.split() for way in ways if way[1] == name and role not in given]
        if matches:
            at, _, unit = matches[0]
            found[role] = Column(at, header[at], unit_name(units[role]) if role in units else unit)
    return found


def factor(role: str, column: Column, unit: str | None) -> float:
    if unit not in UNITS[role]:
        what = f"has the unknown unit {unit!r}" if unit else "does not tell its unit"
        raise UserError(f"the column {column.name} {what}; pass --unit {role}= with one of {', '.join(UNITS[role])}")
    return UNITS[role][unit]


def is_imperial(header: list[str], units: dict[str, str | None]) -> bool | None:
    """What the known units say of the others. None if they say nothing, or disagree."""
    known = {
        unit for role, unit in units.items() if unit and role in ("swath", "distance", "elevation", "flow", "yield")
    }
    votes = {bool(IMPERIAL_SIGNS.search(unit)) or unit == "in" for unit in known}
    votes |= {True for name in header if IMPERIAL_SIGNS.search(name.lower())}
    return votes.pop() if len(votes) == 1 else None
