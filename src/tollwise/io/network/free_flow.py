"""Each link's free-flow time: from its column, or else from length and speed."""

import re
from itertools import product

import numpy as np

from tollwise.io.schema import NetworkSpec
from tollwise.io.sources.network_source import NetworkSource
from tollwise.io.tabular.columns import key, words
from tollwise.io.tabular.table import Table
from tollwise.io.tabular.units import METRES, METRES_AN_HOUR, split_unit, unit_size
from tollwise.model.arrays import Flags, Floats
from tollwise.model.units import SECONDS, seconds_in

_RESULTS = {"congested", "cong", "loaded", "assigned", "volume", "vol", "vc", "voc"}
_IN_MILES = ("length_in_miles", "speed_in_mph")

# Minutes for the median link. Past these, a unit is surely wrong; the last is for times that are
# given, on a network too large to be made by hand.
_LONGEST, _SHORTEST, _LONGEST_GIVEN = 120, 1e-3, 20
_BY_HAND = 100  # links


def free_flow_times(
    source: NetworkSource, spec: NetworkSpec, needed: Flags
) -> tuple[Floats, str | None]:
    """The times, NaN where there is none, and their unit. `needed` links must have one."""
    table = source.links
    if "free_speed" in table.renamed and "free_flow_time" not in table.renamed:
        table.set_aside("free_flow_time", f"the scenario chooses {table.title('free_speed')!r}")
    unit = spec.time_unit or source.time_unit
    title = table.title("free_flow_time")
    titled = split_unit(table.name("free_flow_time"), SECONDS)[1].strip(". ")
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
    if title:
        _doubt_given_times(source, spec, time, wanted or given)

    missing = np.isnan(time)
    if (missing & needed).any() and ("free_speed" in table or "speed_in_mph" in table):
        minutes = _driving_minutes(source, spec, missing & needed)
        unit = unit or stated or "minute"
        if (per := seconds_in(unit)) is None:
            remedy = 'To use length and speed, set time_unit = "second", "minute" or "hour".'
            table.refuse(missing & needed, "free_flow_time", remedy)
        time = np.where(missing & needed, minutes * (60 / (per or 60)), time)
    for role in ("free_speed", "speed_in_mph", "length_in_miles"):
        table.excuse(role, "times come from other columns")
    return time, unit


def length_unit(source: NetworkSource, spec: NetworkSpec) -> str:
    """ "mile", "km", "m" or "foot"; or nothing, if nothing says which."""
    names = {METRES[name]: name for name in ("mile", "km", "m", "foot")}
    return names.get(METRES.get(key(_units(source, spec)[0]), 0), "")


def _units(source: NetworkSource, spec: NetworkSpec) -> tuple[str, str]:
    """Of length and of speed, as far as anything says."""
    table = source.links
    length = spec.length_unit or split_unit(table.name("length"), METRES)[1]
    speed = spec.speed_unit or split_unit(table.name("free_speed"), METRES_AN_HOUR)[1]
    return length or source.length_unit, speed or source.speed_unit


def _driving_minutes(source: NetworkSource, spec: NetworkSpec, wanted: Flags) -> Floats:
    table, (length_unit, speed_unit) = source.links, _units(source, spec)
    stated = bool(length_unit and speed_unit)
    if not stated:
        length_unit, speed_unit = _likely_units(table, length_unit, speed_unit)
    ratio = unit_size(length_unit, METRES) / unit_size(speed_unit, METRES_AN_HOUR)
    chosen = spec.length_unit or spec.speed_unit or table.renamed.keys() & {"length", "free_speed"}
    if not chosen and "speed_in_mph" in table:
        # TAPLite repeats both in miles, beside metres that nothing declares.
        miles, mph = map(table.glance, _IN_MILES)
        in_miles = _minutes(miles, mph, 1)[wanted]
        declared = _minutes(table.glance("length"), table.glance("free_speed"), ratio)[wanted]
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
    if typical > _LONGEST or 0 < typical < _SHORTEST:
        table.warn(
            "absurd_link_times",
            f"with lengths in {length_unit} and speeds in {speed_unit}, the median link takes "
            f"{typical:,.4g} minutes, which is absurd. The lengths are probably in another unit: "
            'set length_unit = "foot", "m", "km" or "mile" under [network].',
        )
    return minutes


def _minutes(length: Floats, speed: Floats, ratio: float) -> Floats:
    """Infinite where the speed is zero, and NaN where either is blank."""
    minutes = np.where(np.isnan(length + speed), np.nan, np.inf)
    return np.asarray(np.divide(60 * ratio * length, speed, out=minutes, where=speed > 1e-30))


def _likely_units(table: Table, length: str, speed: str) -> tuple[str, str]:
    """Each in the system of the other. osm2gmns writes metres and km/h, and does not say so."""
    from_osm = any(key(column.title) == "osmwayid" for column in table.columns)
    if length:
        metric = unit_size(length, METRES) in (1, 1000)
    else:
        metric = unit_size(speed, METRES_AN_HOUR) % 100 == 0 if speed else from_osm
    length = length or ("m" if from_osm else "km" if metric else "mile")
    return length, speed or ("kph" if metric else "mph")


def _doubt_given_times(
    source: NetworkSource, spec: NetworkSpec, time: Floats, seconds: int | None
) -> None:
    """Warn if the column seems to be in another unit, or to hold congested times."""
    table = source.links
    title, real = table.title("free_flow_time"), np.isfinite(time) & (time > 0)
    if "free_flow_time" in table.renamed or not real.any():
        return
    confirm = f'If it is right, set columns = {{ free_flow_time = "{title}" }}.'
    if seconds and re.search(r"[(\[].*\d.*(min|sec|h)", title.lower()):
        table.warn("unit_mismatch", f"{title!r} is read in the scenario's time_unit. {confirm}")
    typical = float(np.median(time[real])) * (seconds or 0) / 60
    if len(table) > _BY_HAND and typical > _LONGEST_GIVEN:
        table.warn(
            "absurd_link_times",
            f"by {title!r}, the median link takes {typical:,.4g} minutes. Check time_unit. "
            + confirm,
        )
    bare_title = key(split_unit(table.name("free_flow_time"), SECONDS)[0])
    if bare_title not in ("time", "traveltime") or "free" in words(title):
        return
    signs = [
        f"the table has {column.title!r}"
        for column in table.columns
        if _RESULTS.intersection(words(column.title)) or key(column.name) == "flow"
    ]
    if _differs_from_speed(source, spec, time, seconds):
        signs.insert(0, f"it is not the length over {table.title('free_speed')!r}")
    if signs:
        table.warn(
            "column_doubtful",
            f"{title!r} is read as the free-flow time, but may be a congested one or in another "
            f"unit: {signs[0]}. {confirm} If not, map the right column there, or free_speed.",
        )


def _differs_from_speed(
    source: NetworkSource, spec: NetworkSpec, time: Floats, seconds: int | None
) -> bool:
    """Whether a tenth of the times are not length over speed, in any units that might apply."""
    table, (length_unit, speed_unit) = source.links, _units(source, spec)
    minutes = _minutes(table.glance("length"), table.glance("free_speed"), 1)
    known = np.isfinite(minutes + time) & (minutes > 0) & (time > 0)
    if not known.any():
        return False
    lengths = [unit_size(length_unit, METRES)] if length_unit else {*METRES.values()}
    speeds = [unit_size(speed_unit, METRES_AN_HOUR)] if speed_unit else [1609.344, 1000, 3600]
    times = [seconds] if seconds else [1, 60, 3600]
    scales = {60 * length / speed / unit for length, speed, unit in product(lengths, speeds, times)}
    return not any(
        np.isclose(time[known], scale * minutes[known], rtol=0.05, atol=0.005).mean() > 0.9
        for scale in scales
    )
