"""Units, as scenarios, settings files and the titles of columns give them."""

import re
from collections.abc import Mapping

from tollwise.model.errors import InputError, suggest
from tollwise.model.units import SECONDS


def _spelled(units: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in units.items() for name in names.split()}


METRES = _spelled(
    {
        "mile miles mi": 1609.344,
        "km kilometer kilometers kilometre kilometres": 1000.0,
        "m meter meters metre metres": 1.0,
        "foot feet ft": 0.3048,
    }
)
METRES_AN_HOUR = _spelled({"mph": 1609.344, "kph kmph": 1000.0, "mps": 3600.0}) | {
    f"{length}{per}{time}": metres * 3600 / seconds
    for length, metres in METRES.items()
    for per in ("", "per")
    for time, seconds in SECONDS.items()
    if seconds != 60
}


def unit_size(name: str, sizes: Mapping[str, float]) -> float:
    """The size of a unit, which may be written like `km/h` or `miles per hour`."""
    if letters(name) not in sizes:
        raise InputError(
            f"unknown unit {name!r}, in config.csv or as length_unit or speed_unit. "
            + suggest(name, list(sizes)[:16])
        )
    return sizes[letters(name)]


def split_unit(title: str, sizes: Mapping[str, float]) -> tuple[str, str]:
    """A title without its unit, and that unit if it is one of these: `Time (s)`, `length_km`."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).lower()
    found = re.fullmatch(r"(.*?)[(\[](?:in )?(.*)[)\]]\W*", title)
    if found:
        return found[1], found[2] if letters(found[2]) in sizes else ""
    for gap in re.finditer(r"[\s_,.]+(?:in[\s_]+)?", title):
        if letters(title[gap.end() :]) in sizes:
            return title[: gap.start()], title[gap.end() :]
    return title, ""


def stated_hours(title: str) -> float | None:
    """The period over which a title says that its vehicles are counted: `veh/day`, `cap_3h`."""
    text = title[:200].lower()
    found = re.search(r"(?<![\d.])(\d{1,2}(?:\.\d+)?)[ _-]?(h|hrs?|hours?|mins?)(?![a-z])", text)
    if found:
        return float(found[1]) * SECONDS[found[2]] / 3600
    if re.search(r"daily|(?<![a-z])(day|vpd|aadt|adt)(?![a-z])|/ ?d\b", text):
        return 24.0
    return 1.0 if re.search(r"hour|vph|/ ?hr?\b", text) else None


def letters(name: str) -> str:
    """Return just the letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]", "", name[:200].lower())
