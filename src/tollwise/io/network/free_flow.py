"""Work out each link's free-flow time, for `build_network`.

The time comes from the column `free_flow_time`, or else from length and speed. Most of this module
deals with units. A unit is taken from the scenario, or else from a column's title, or else from the
file's format. Where a unit has to be guessed, or the times look wrong, a warning says so.

`table.renamed` holds the columns that the scenario's `columns` names. The user has confirmed those,
so they are not doubted. `table.glance` looks at a column without counting it as read.
TAPLite is an assignment program that extends the GMNS format.
"""

import re
from itertools import product

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.errors import InputError
from tollwise.core.units import SECONDS, seconds_in
from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular.columns import key, words
from tollwise.io.tabular.table import Table
from tollwise.io.tabular.units import METRES, METRES_AN_HOUR, split_unit, unit_size

# A title with one of these words suggests that the table holds the results of an assignment.
_RESULTS = {"congested", "cong", "loaded", "assigned", "volume", "vol", "vc", "voc"}

# Errors about an unknown unit of time give this setting as the remedy.
_TIME_UNIT = 'time_unit = "second", "minute" or "hour" under [network]'

# TAPLite repeats length and speed in these columns, in miles. Its usual column of lengths is in
# metres, which the files need not say.
_IN_MILES = ("length_in_miles", "speed_in_mph")

# If length and speed give the median link more minutes than this, a unit is surely wrong.
_MOST_MINUTES = 120

# If they give it fewer minutes than this, a unit is surely wrong too.
_FEWEST_MINUTES = 1e-3

# If a column of times gives the median link of a real network more minutes than this, the unit of
# time is probably wrong.
_MOST_GIVEN_MINUTES = 20

# A network of up to this many links may be an example made by hand, in which any times will do.
_MOST_LINKS_BY_HAND = 100


def free_flow_times(
    source: NetworkSource, spec: NetworkSpec, needed: Flags
) -> tuple[Floats, str | None]:
    """Return each link's free-flow time, or NaN if it has none, and the unit of the times.

    A link that is `needed` and has no time gets one from its length and speed. The units of length
    and speed are settled here, and are stored in `source`.
    """
    table = source.links
    if "free_speed" in table.renamed and "free_flow_time" not in table.renamed:
        table.set_aside("free_flow_time", f"the scenario chooses {table.title('free_speed')!r}")
    titled_length = split_unit(table.name("length"), METRES)[1]
    titled_speed = split_unit(table.name("free_speed"), METRES_AN_HOUR)[1]
    source.length_unit = spec.length_unit or titled_length or source.length_unit
    source.speed_unit = spec.speed_unit or titled_speed or source.speed_unit
    unit = spec.time_unit or source.time_unit
    title = table.title("free_flow_time")
    titled = split_unit(table.name("free_flow_time"), SECONDS)[1].strip(". ")
    # A format's unit of time is certain only for its standard columns, such as `vdf_fftt`.
    stated = titled or (source.time_unit if key(title).startswith("vdf") else None)
    time = table.numbers("free_flow_time", blank=np.nan, infinite=True)
    wanted, given = seconds_in(unit), seconds_in(stated)
    if wanted and given and wanted != given:
        time = time * given / wanted
        if titled and "free_flow_time" not in table.renamed:
            table.warn(
                "unit_mismatch",
                f"{title!r} is converted to the scenario's time_unit, {unit}. To confirm that, set "
                f'columns = {{ free_flow_time = "{title}" }}.',
            )
    _doubt_given_times(source, time, wanted or given)

    missing = np.isnan(time) & needed
    if missing.any() and ("free_speed" in table or "speed_in_mph" in table):
        minutes = _driving_minutes(source, spec, missing)
        unit = unit or stated or "minute"
        if (seconds := seconds_in(unit)) is None:
            table.refuse(missing, "free_flow_time", f"To use length and speed, set {_TIME_UNIT}.")
        time = np.where(missing, minutes * (60 / (seconds or 60)), time)
    for role in ("free_speed", *_IN_MILES):
        table.excuse(role, "times come from other columns")
    return time, unit


def require_time_unit(unit: str | None, needed_by: str) -> int:
    """Return the seconds in the network's unit of time, or raise `InputError` if it is unknown."""
    if (seconds := seconds_in(unit)) is None:
        raise InputError(f"{needed_by} needs the network's unit of time. Set {_TIME_UNIT}.")
    return seconds


def length_unit_name(unit: str) -> str:
    """Return "mile", "km", "m" or "foot" for any spelling of one, or "" for anything else."""
    names = {METRES[name]: name for name in ("mile", "km", "m", "foot")}
    return names.get(METRES.get(key(unit), 0), "")


def _driving_minutes(source: NetworkSource, spec: NetworkSpec, wanted: Flags) -> Floats:
    """Return length over speed in minutes. The links that are `wanted` must have both columns.

    TAPLite's columns in miles are preferred, unless the scenario chooses other columns or units, or
    the usual columns have stated units and give the same times.
    """
    table = source.links
    stated = source.length_unit and source.speed_unit
    length_unit, speed_unit = _likely_units(table, source.length_unit, source.speed_unit)
    ratio = unit_size(length_unit, METRES) / unit_size(speed_unit, METRES_AN_HOUR)
    chosen = spec.length_unit or spec.speed_unit or table.renamed.keys() & {"length", "free_speed"}
    if not chosen and "speed_in_mph" in table:
        miles, mph = map(table.glance, _IN_MILES)
        in_miles = _minutes(miles, mph, 1)[wanted]
        declared = _minutes(table.glance("length"), table.glance("free_speed"), ratio)[wanted]
        # The times agree if they are within about 2%, since the files' numbers are rounded.
        agree = stated and np.allclose(declared, in_miles, rtol=0.02, atol=1e-3)
        if not agree and not np.isnan(in_miles).any():
            miles, mph = (table.numbers(role, blank=np.nan) for role in _IN_MILES)
            return _minutes(miles, mph, 1)

    length, speed = (table.numbers(role, blank=np.nan) for role in ("length", "free_speed"))
    remedy = "A link with no free-flow time needs its length and free_speed."
    table.refuse(wanted & np.isnan(length), "length", remedy)
    table.refuse(wanted & np.isnan(speed), "free_speed", remedy)
    if not stated:
        table.warn(
            "units_assumed",
            f"nothing gives the units, so lengths are taken as {length_unit} and speeds as "
            f"{speed_unit}. Set length_unit and speed_unit under [network].",
        )
    minutes = _minutes(length, speed, ratio)
    typical = float(np.median(minutes[wanted]))
    if typical > _MOST_MINUTES or 0 < typical < _FEWEST_MINUTES:
        table.warn(
            "absurd_link_times",
            f"with lengths in {length_unit} and speeds in {speed_unit}, the median link takes "
            f"{typical:,.4g} minutes, which is absurd. The lengths are probably in another unit: "
            'set length_unit = "foot", "m", "km" or "mile" under [network].',
        )
    return minutes


def _minutes(length: Floats, speed: Floats, ratio: float) -> Floats:
    """Return the minutes to drive each link: infinite at a speed of 0, and NaN for a blank.

    `ratio` is the unit of length divided by the distance that one unit of speed covers in an hour.
    """
    # A speed under 1e-30 counts as 0, so that the division cannot overflow.
    minutes = np.where(np.isnan(length + speed), np.nan, np.inf)
    return np.asarray(np.divide(60 * ratio * length, speed, out=minutes, where=speed > 1e-30))


def _likely_units(table: Table, length: str, speed: str) -> tuple[str, str]:
    """Return the units of length and speed, with a guess for any that is empty.

    A missing unit is metric if the other is, and otherwise miles are assumed. The exception is a
    network from osm2gmns, which writes metres and km/h and does not say so.
    """
    from_osm = any(key(column.title) == "osmwayid" for column in table.columns)
    if length:
        metric = unit_size(length, METRES) in (1, 1000)
    else:
        # The metric units of speed are 1,000 and 3,600 metres an hour.
        metric = unit_size(speed, METRES_AN_HOUR) % 100 == 0 if speed else from_osm
    length = length or ("m" if from_osm else "km" if metric else "mile")
    return length, speed or ("kph" if metric else "mph")


def _doubt_given_times(source: NetworkSource, time: Floats, seconds: int | None) -> None:
    """Warn if the column of times seems to be in another unit, or to hold congested times.

    `seconds` is the number of seconds in the unit of `time`, if that is known.
    """
    table = source.links
    title, real = table.title("free_flow_time"), np.isfinite(time) & (time > 0)
    if "free_flow_time" in table.renamed or not real.any():
        return
    confirm = f'If it is right, set columns = {{ free_flow_time = "{title}" }}.'
    # A title such as "time (0.01 min)" gives a unit that is not converted.
    if seconds and re.search(r"[(\[].*\d.*(min|sec|h)", title.lower()):
        table.warn("unit_mismatch", f"{title!r} is read in the scenario's time_unit. {confirm}")
    typical = float(np.median(time[real])) * (seconds or 0) / 60
    if len(table) > _MOST_LINKS_BY_HAND and typical > _MOST_GIVEN_MINUTES:
        table.warn(
            "absurd_link_times",
            f"by {title!r}, the median link takes {typical:,.4g} minutes. Check time_unit. "
            + confirm,
        )
    # Only a title as vague as "time" could mean a congested time.
    bare_title = key(split_unit(table.name("free_flow_time"), SECONDS)[0])
    if bare_title not in ("time", "traveltime") or "free" in words(title):
        return
    signs = [
        f"the table has {column.title!r}"
        for column in table.columns
        if _RESULTS.intersection(words(column.title)) or key(column.name) == "flow"
    ]
    if _differs_from_speed(source, time, seconds):
        signs.insert(0, f"it is not the length over {table.title('free_speed')!r}")
    if signs:
        table.warn(
            "column_doubtful",
            f"{title!r} is read as the free-flow time, but may be a congested one or in another "
            f"unit: {signs[0]}. {confirm} If not, map the right column there, or free_speed.",
        )


def _differs_from_speed(source: NetworkSource, time: Floats, seconds: int | None) -> bool:
    """Return whether a tenth or more of the times differ from length over speed by over 5%.

    Where a unit is not known, this must hold for every unit that might apply.
    """
    table, length_unit, speed_unit = source.links, source.length_unit, source.speed_unit
    minutes = _minutes(table.glance("length"), table.glance("free_speed"), 1)
    known = np.isfinite(minutes + time) & (minutes > 0) & (time > 0)
    if not known.any():
        return False
    lengths = [unit_size(length_unit, METRES)] if length_unit else {*METRES.values()}
    speeds = [unit_size(speed_unit, METRES_AN_HOUR)] if speed_unit else [METRES["mile"], 1000, 3600]
    times = [seconds] if seconds else [1, 60, 3600]
    scales = {60 * length / speed / unit for length, speed, unit in product(lengths, speeds, times)}
    return not any(
        np.isclose(time[known], scale * minutes[known], rtol=0.05, atol=0.005).mean() > 0.9
        for scale in scales
    )
