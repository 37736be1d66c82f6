"""Who pays: by class, by value of time and by zone."""

import math

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.captions import Captions
from tollwise.model.tables import Row, Table, length, rows_of
from tollwise.model.units import seconds_in
from tollwise.model.wording import brief_numbers, number
from tollwise.report.page import heading, paragraph, plot, section, table
from tollwise.report.style import BLUE, GREY, Figure, axis, category_axis, figure, plottable, text
from tollwise.report.totals import share, summed

_MOST_ZONES = 8
_MOST_BARS = 16


def by_zone(flows: Flows) -> Table:
    """Over all periods."""
    return summed(flows.problem, flows.table("by_zone"), ["zone"])


def _bands(flows: Flows) -> list[Row]:
    """Those who travel, from the lowest value of time."""
    bands = summed(flows.problem, flows.table("by_value_of_time"), ["class", "low", "high"])
    return sorted((row for row in rows_of(bands) if row["trips"] > 0), key=lambda row: row["low"])


def _band_name(captions: Captions, row: Row) -> str:
    seconds = seconds_in(captions.time_unit)
    low, high = (row[end] * (3600 / seconds if seconds else 1) for end in ("low", "high"))
    first, last = (captions.money(number(own, 2 if low < high else 3)) for own in (low, high))
    between = first if low == high else f"under {last}" if low == 0 else f"{first} to {last}"
    return f"{f'over {first}' if math.isinf(high) else between} ({row['class']})"


def value_of_time_chart(flows: Flows) -> Figure | None:
    """Each group's share of the trips, beside its share of the revenue. None if all are alike."""
    bands, captions = _bands(flows), flows.problem.captions
    if not 1 < len({row["low"] for row in bands}) <= len(bands) <= _MOST_BARS:
        return None
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": f"of {key}",
            "x": plottable([100 * row[key] / whole for row in bands], 3),
            "marker": {"color": color},
        }
        for key, whole, color in (("trips", flows.trips, GREY), ("revenue", flows.revenue, BLUE))
    ]
    down = category_axis([text(_band_name(captions, row), 30) for row in bands])
    down["autorange"] = "reversed"
    return figure(bars, 110 + 36 * len(bands), xaxis=axis("Share (%)"), yaxis=down, showlegend=True)


def payer_section(flows: Flows, figures: dict[str, Figure]) -> str:
    """For flows that earn something."""
    captions = flows.problem.captions
    classes = summed(flows.problem, flows.table("by_class"), ["class"])
    parts = []
    if length(classes) > 1:
        surplus = brief_numbers(classes["consumer_surplus"].tolist(), 4)
        rows = _rows(flows, "Class", classes["class"].tolist(), rows_of(classes))
        titled = zip(rows, [f"Net gain ({captions.money_unit})", *surplus], strict=True)
        parts += [heading("By class"), table([[*row, last] for row, last in titled])]
    if "value_of_time" in figures:
        bands = _bands(flows)
        title = "An hour is worth" if seconds_in(captions.time_unit) else "Value of time"
        rows = _rows(flows, title, [_band_name(captions, row) for row in bands], bands)
        parts += [heading("By value of time"), plot(figures["value_of_time"]), table(rows)]
    zones = rows_of(by_zone(flows))
    top = sorted((row for row in zones if row["revenue"]), key=lambda row: -abs(row["revenue"]))
    top = top[:_MOST_ZONES]
    part = share(sum(row["revenue"] for row in top), flows.revenue)
    deed = f"pay {part} of the revenue" if flows.revenue > 0 else f"get {part} of the net subsidy"
    note = f"Trips from {len(top)} of the {len(zones):,} zones {deed}."
    parts += [heading("By zone of origin"), paragraph(note, "note")]
    parts += [plot(figures["zones"])] if "zones" in figures else []
    parts.append(table(_rows(flows, "Zone", [row["zone"] for row in top], top)))
    note = (
        "The toll and the time saved are means over all of a group's trips, whether they pay or "
        "not."
    )
    note += " The net gain is what the time saved is worth, less the tolls." * (length(classes) > 1)
    return section("Who pays", paragraph(note, "note"), *parts)


def _rows(flows: Flows, title: str, names: list[str], groups: list[Row]) -> list[list[str]]:
    def saved(row: Row) -> float:
        if "time_saved" in row:
            return float(row["time_saved"] / row["trips"])
        before = row["travel_time_before"] / (row["trips_before"] or np.nan)
        return float(before - row["travel_time"] / row["trips"])

    captions = flows.problem.captions
    groups = [row | {"trips": row["trips"] or np.nan} for row in groups]
    columns = [
        [title, *names],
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
    return [list(row) for row in zip(*columns, strict=True)]
