"""The section on who pays the tolls: by class, by value of time and by zone of origin.

Each part is a table with a row for each group of travellers. A band is such a group: the part of a
class whose values of time lie between `low` and `high`.
"""

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.formatting import brief_numbers, number
from tollwise.core.tables import Row, Table, length, rows_of
from tollwise.core.units import seconds_in
from tollwise.model.captions import Captions
from tollwise.report.figures import style
from tollwise.report.figures.maps import zone_map
from tollwise.report.page import Figures, note, section, table, transposed
from tollwise.report.totals import share, summed
from tollwise.results.flows import Flows

_MOST_ZONES = 8  # The table lists this many zones, and the map shows the others.
_MOST_BARS = 16  # With more bands than this, the part on values of time is left out.


def payer_section(flows: Flows, figures: Figures) -> str:
    """Return each group's share of the trips and of the revenue, if there is any revenue."""
    if not flows.revenue:
        return ""
    words = "The toll and the time saved are means over all of a group's trips, paying or not."
    if by_class := _by_class(flows):
        words += " The net gain is what the time saved is worth, less the tolls."
    others = _by_value_of_time(flows, figures), _by_zone(flows, figures)
    return section("Who pays", note(words), by_class, *others)


def _by_class(flows: Flows) -> str:
    """Return a table of the classes, unless there is only one."""
    classes = summed(flows.problem, flows.table("by_class"), ["class"])
    if length(classes) == 1:
        return ""
    surplus = brief_numbers(classes["consumer_surplus"].tolist(), 4)
    gain = [f"Net gain ({flows.problem.captions.money_unit})", *surplus]
    return "<h3>By class</h3>" + _table(flows, classes, ["Class", *classes["class"]], gain)


def _by_value_of_time(flows: Flows, figures: Figures) -> str:
    """Return a chart and a table of the bands, unless all have the same value of time."""
    captions = flows.problem.captions
    bands = summed(flows.problem, flows.table("by_value_of_time"), ["class", "low", "high"])
    bands = _sorted(bands, bands["trips"] > 0, bands["low"])
    if len(set(bands["low"])) < 2 or length(bands) > _MOST_BARS:
        return ""
    names = [_band_name(captions, row) for row in rows_of(bands)]
    traces = []
    for key, color in (("trips", style.GREY), ("revenue", style.BLUE)):
        shares = style.plottable(100 * bands[key] / getattr(flows, key), 3)
        traces.append(style.bars(f"of {key}", color, orientation="h", x=shares))
    down = style.category_axis(names, 30, autorange="reversed")
    chart = style.figure(traces, 110 + 36 * len(names), xaxis=style.axis("Share (%)"), yaxis=down)
    title = "An hour is worth" if seconds_in(captions.time_unit) else "Value of time"
    body = figures.plot("value_of_time", chart) + _table(flows, bands, [title, *names])
    return f"<h3>By value of time</h3>{body}"


def _by_zone(flows: Flows, figures: Figures) -> str:
    """Return a map of what each zone's trips pay, and a table of the zones that pay most."""
    zones = summed(flows.problem, flows.table("by_zone"), ["zone"])
    top = _sorted(zones, zones["revenue"] != 0, -np.abs(zones["revenue"]), _MOST_ZONES)
    part = share(top["revenue"].sum(), flows.revenue)
    claim = f"pay {part} of the revenue" if flows.revenue > 0 else f"get {part} of the net subsidy"
    body = note(f"Trips from {length(top)} of the {length(zones):,} zones {claim}.")
    if length(top) and flows.problem.network.coordinates is not None:
        body += figures.plot("zones", zone_map(flows.problem, zones))
    return f"<h3>By zone of origin</h3>{body}" + _table(flows, top, ["Zone", *top["zone"]])


def _band_name(captions: Captions, row: Row) -> str:
    """Return a name such as "$10 to $15 (cars)", in money per hour if the time unit is known."""
    seconds = seconds_in(captions.time_unit)
    low, high = (row[end] * (3600 / seconds if seconds else 1) for end in ("low", "high"))
    first, last = (captions.money(number(end, 2 if low < high else 3)) for end in (low, high))
    between = first if low == high else f"under {last}" if low == 0 else f"{first} to {last}"
    return f"{f'over {first}' if np.isinf(high) else between} ({row['class']})"


def _table(flows: Flows, groups: Table, names: list[str], *more: list[str]) -> str:
    """Return a table with a row for each group.

    `names` is its first column and `more` are its last. Each column begins with its title.
    """

    def mean(total: str, trips: str = "trips") -> Floats:
        """Return a column's mean for one trip, or NaN for a group that has no trips."""
        return np.asarray(groups[total] / np.where(groups[trips], groups[trips], np.nan))

    if "time_saved" in groups:
        saved = mean("time_saved")
    else:
        saved = mean("travel_time_before", "trips_before") - mean("travel_time")
    captions = flows.problem.captions
    columns = [
        ["Share of trips", *(share(trips, flows.trips) for trips in groups["trips"].tolist())],
        ["Share of revenue", *(share(paid, flows.revenue) for paid in groups["revenue"].tolist())],
        [f"Mean toll ({captions.money_unit})", *brief_numbers(mean("revenue").tolist(), 3)],
        [f"Time saved ({captions.time})", *brief_numbers(saved.round(6).tolist(), 2)],
    ]
    return table(transposed([names, *columns, *more]))


def _sorted(groups: Table, wanted: Flags, rank: Floats, most: int | None = None) -> Table:
    """Return the `wanted` rows of a table in rising order of `rank`, and at most `most` of them."""
    order = np.argsort(rank, kind="stable")
    return {name: column[order[wanted[order]][:most]] for name, column in groups.items()}
