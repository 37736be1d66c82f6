"""The section on who pays the tolls: by class, by value of time and by zone of origin.

Each part is a table with a row for each group of travellers. A band is such a group: the part of a
class whose values of time lie between `low` and `high`.
"""

import math

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.captions import Captions
from tollwise.model.tables import Row, length, rows_of
from tollwise.model.units import seconds_in
from tollwise.model.wording import brief_numbers, number
from tollwise.report.figures import style
from tollwise.report.figures.maps import zone_map
from tollwise.report.page import Figures, note, section, table, transposed
from tollwise.report.totals import share, summed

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
    columns = _columns(flows, ["Class", *classes["class"]], rows_of(classes))
    surplus = brief_numbers(classes["consumer_surplus"].tolist(), 4)
    columns.append([f"Net gain ({flows.problem.captions.money_unit})", *surplus])
    return f"<h3>By class</h3>{table(transposed(columns))}"


def _by_value_of_time(flows: Flows, figures: Figures) -> str:
    """Return a chart and a table of the bands, unless all have the same value of time."""
    captions = flows.problem.captions
    rows = rows_of(summed(flows.problem, flows.table("by_value_of_time"), ["class", "low", "high"]))
    bands = sorted((row for row in rows if row["trips"] > 0), key=lambda row: row["low"])
    if len({row["low"] for row in bands}) < 2 or len(bands) > _MOST_BARS:
        return ""
    names = [_band_name(captions, row) for row in bands]
    traces = []
    for key, color in (("trips", style.GREY), ("revenue", style.BLUE)):
        shares = [100 * row[key] / getattr(flows, key) for row in bands]
        traces.append(style.bars(f"of {key}", color, orientation="h", x=style.plottable(shares, 3)))
    down = style.category_axis(names, 30, autorange="reversed")
    chart = style.figure(traces, 110 + 36 * len(names), xaxis=style.axis("Share (%)"), yaxis=down)
    title = "An hour is worth" if seconds_in(captions.time_unit) else "Value of time"
    body = table(transposed(_columns(flows, [title, *names], bands)))
    return "<h3>By value of time</h3>" + figures.plot("value_of_time", chart) + body


def _by_zone(flows: Flows, figures: Figures) -> str:
    """Return a map of what each zone's trips pay, and a table of the zones that pay most."""
    zones = summed(flows.problem, flows.table("by_zone"), ["zone"])
    paying = (row for row in rows_of(zones) if row["revenue"])
    top = sorted(paying, key=lambda row: -abs(row["revenue"]))[:_MOST_ZONES]
    part = share(sum(row["revenue"] for row in top), flows.revenue)
    deed = f"pay {part} of the revenue" if flows.revenue > 0 else f"get {part} of the net subsidy"
    words = f"Trips from {len(top)} of the {length(zones):,} zones {deed}."
    has_map = top and flows.problem.network.coordinates is not None
    chart = figures.plot("zones", zone_map(flows.problem, zones)) if has_map else ""
    columns = _columns(flows, ["Zone", *(row["zone"] for row in top)], top)
    return f"<h3>By zone of origin</h3>{note(words)}{chart}{table(transposed(columns))}"


def _band_name(captions: Captions, row: Row) -> str:
    """Return a name such as "$10 to $15 (cars)", in money per hour if the time unit is known."""
    seconds = seconds_in(captions.time_unit)
    low, high = (row[end] * (3600 / seconds if seconds else 1) for end in ("low", "high"))
    first, last = (captions.money(number(end, 2 if low < high else 3)) for end in (low, high))
    between = first if low == high else f"under {last}" if low == 0 else f"{first} to {last}"
    return f"{f'over {first}' if math.isinf(high) else between} ({row['class']})"


def _columns(flows: Flows, names: list[str], groups: list[Row]) -> list[list[str]]:
    """Return the columns of a table with a row for each group. `names` is the first column."""
    trips, revenue, tolls, times = [], [], [], []
    for row in groups:
        made = row["trips"] or np.nan  # A group with no trips has blanks for its means.
        trips.append(share(row["trips"], flows.trips))
        revenue.append(share(row["revenue"], flows.revenue))
        tolls.append(row["revenue"] / made)
        if "time_saved" in row:
            saved = row["time_saved"] / made
        else:
            before = row["travel_time_before"] / (row["trips_before"] or np.nan)
            saved = before - row["travel_time"] / made
        times.append(round(saved, 6))
    return [
        names,
        ["Share of trips", *trips],
        ["Share of revenue", *revenue],
        [f"Mean toll ({flows.problem.captions.money_unit})", *brief_numbers(tolls, 3)],
        [f"Time saved ({flows.problem.captions.time})", *brief_numbers(times, 2)],
    ]
