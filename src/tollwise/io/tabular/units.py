"""Recognise units of length, speed and time in settings and in the titles of columns.

A table of `sizes`, such as `METRES`, maps each spelling of a unit to its size. The spellings are
reduced to their `letters`, so `km/h` is looked up as "kmh". Only the first 200 characters of a
title are looked at, so that a huge cell cannot make a search slow.
"""

import re
from collections.abc import Mapping

from tollwise.core.errors import InputError, suggest
from tollwise.core.units import SECONDS

METRES = {
    **dict.fromkeys(("mile", "miles", "mi"), 1609.344),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("foot", "feet", "ft"), 0.3048),
}
# A speed is an abbreviation, or any length over any time but the minute.
METRES_AN_HOUR = {"mph": 1609.344, "kph": 1000.0, "kmph": 1000.0, "mps": 3600.0} | {
    f"{length}{per}{time}": metres * 3600 / seconds
    for length, metres in METRES.items()
    for per in ("", "per")
    for time, seconds in SECONDS.items()
    if seconds != 60
}


def unit_size(name: str, sizes: Mapping[str, float]) -> float:
    """Return the size of a unit, which may be written like `km/h` or `miles per hour`."""
    if letters(name) not in sizes:
        raise InputError(
            f"unknown unit {name!r}, in config.csv or as length_unit or speed_unit. "
            + suggest(name, list(sizes)[:16])
        )
    return sizes[letters(name)]


def split_unit(title: str, sizes: Mapping[str, float]) -> tuple[str, str]:
    """Split a title such as `Time (s)` or `length_km` into its name and its unit, in lower case.

    The unit is "" unless it is one of those in `sizes`.
    """
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200]).lower()
    bracketed = re.fullmatch(r"(.*?)[(\[](?:in )?(.*)[)\]]\W*", title)
    if bracketed:
        return bracketed[1], bracketed[2] if letters(bracketed[2]) in sizes else ""
    for gap in re.finditer(r"[\s_,.]+(?:in[\s_]+)?", title):
        if letters(title[gap.end() :]) in sizes:
            return title[: gap.start()], title[gap.end() :]
    return title, ""


def stated_hours(title: str) -> float | None:
    """Return the hours over which a title says that vehicles are counted, if it says so.

    For example, `veh/day` gives 24, and `cap_3h` gives 3.
    """
    text = title[:200].lower()
    duration = re.search(r"(?<![\d.])(\d{1,2}(?:\.\d+)?)[ _-]?(h|hrs?|hours?|mins?)(?![a-z])", text)
    if duration:
        return float(duration[1]) * SECONDS[duration[2]] / 3600
    if re.search(r"daily|(?<![a-z])(day|vpd|aadt|adt)(?![a-z])|/ ?d\b", text):
        return 24.0
    return 1.0 if re.search(r"hour|vph|/ ?hr?\b", text) else None


def letters(name: str) -> str:
    """Return just the letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]", "", name[:200].lower())
