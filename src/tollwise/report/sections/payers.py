"""Who pays: by class, by value of time and by zone."""

import math

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.captions import Captions
from tollwise.model.tables import Row, length, rows_of
from tollwise.model.units import seconds_in
from tollwise.model.wording import brief_numbers, number
from tollwise.report.figures.bars import share_chart
from tollwise.report.figures.maps import zone_map
from tollwise.report.page import Figures, heading, note, section, table_of_columns
from tollwise.report.totals import share, summed

_MOST_ZONES = 8
_MOST_BARS = 16


def payer_section(flows: Flows, figures: Figures) -> str:
    """Return each group's share of the trips and of the revenue, if there is any revenue."""
    if not flows.revenue:
        return ""
    words = (
        "The toll and the time saved are means over all of a group's trips, whether they pay or "
        "not."
    )
    if by_class := _by_class(flows):
        words += " The net gain is what the time saved is worth, less the tolls."
    others = _by_value_of_time(flows, figures), _by_zone(flows, figures)
    return section("Who pays", note(words), by_class, *others)


def _by_class(flows: Flows) -> str:
    classes = summed(flows.problem, flows.table("by_class"), ["class"])
    if length(classes) == 1:
        return ""
    columns = _columns(flows, ["Class", *classes["class"]], rows_of(classes))
    surplus = brief_numbers(classes["consumer_surplus"].tolist(), 4)
    columns.append([f"Net gain ({flows.problem.captions.money_unit})", *surplus])
    return heading("By class") + table_of_columns(columns)


def _by_value_of_time(flows: Flows, figures: Figures) -> str:
    """Return a chart and a table from the lowest value of time, unless all values are alike."""
    captions = flows.problem.captions
    rows = rows_of(summed(flows.problem, flows.table("by_value_of_time"), ["class", "low", "high"]))
    bands = sorted((row for row in rows if row["trips"] > 0), key=lambda row: row["low"])
    if len({row["low"] for row in bands}) < 2 or len(bands) > _MOST_BARS:
        return ""
    names = [_band_name(captions, row) for row in bands]
    shares = {
        f"of {key}": [100 * row[key] / whole for row in bands]
        for key, whole in (("trips", flows.trips), ("revenue", flows.revenue))
    }
    chart = figures.plot("value_of_time", share_chart(names, shares))
    title = "An hour is worth" if seconds_in(captions.time_unit) else "Value of time"
    columns = _columns(flows, [title, *names], bands)
    return heading("By value of time") + chart + table_of_columns(columns)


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
    return heading("By zone of origin") + note(words) + chart + table_of_columns(columns)


def _band_name(captions: Captions, row: Row) -> str:
    seconds = seconds_in(captions.time_unit)
    low, high = (row[end] * (3600 / seconds if seconds else 1) for end in ("low", "high"))
    first, last = (captions.money(number(own, 2 if low < high else 3)) for own in (low, high))
    between = first if low == high else f"under {last}" if low == 0 else f"{first} to {last}"
    return f"{f'over {first}' if math.isinf(high) else between} ({row['class']})"


def _columns(flows: Flows, names: list[str], groups: list[Row]) -> list[list[str]]:
    """Return the columns of a table with a row for each group. `names` is the first column."""

    def saved(row: Row) -> float:
        if "time_saved" in row:
            return float(row["time_saved"] / row["trips"])
        before = row["travel_time_before"] / (row["trips_before"] or np.nan)
        return float(before - row["travel_time"] / row["trips"])

    captions = flows.problem.captions
    groups = [row | {"trips": row["trips"] or np.nan} for row in groups]
    return [
        names,
        ["Share of trips", *(share(np.nan_to_num(row["trips"]), flows.trips) for row in groups)],
        ["Share of revenue", *(share(row["revenue"], flows.revenue) for row in groups)],
        [
            f"Mean toll ({captions.money_unit})",
            *brief_numbers([row["revenue"] / row["trips"] for row in groups], 3),
        ],
        [
            f"Time saved ({captions.time})",
            *brief_numbers([round(saved(row), 6) for row in groups], 2),
        ],
    ]
