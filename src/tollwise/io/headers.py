"""Warn where a table's header says something that reading it would otherwise pass over."""

import re

from tollwise.io.columns import key
from tollwise.io.table import Table
from tollwise.model.errors import Notice
from tollwise.model.units import seconds_in

_WAYS = {"twoway", "oneway", "bothways", "bidirectional", "direction", "directed"}


def check_link_header(table: Table, time_unit: str | None) -> list[Notice]:
    """Notices about the units and the unread columns of a plain table of links."""
    found = []
    if "lane" in (title := table.titles.get("capacity", "")).lower():
        remedy = "but it is used as the whole link's. Multiply it by the lanes."
        found.append(("capacity_per_lane", f"{title!r} seems to be per lane, {remedy}"))
    stated = re.search(r"[(\[](\w+)\.?[)\]]", title := table.titles.get("free_flow_time", ""))
    if stated and len({seconds_in(stated[1]), seconds_in(time_unit)} - {None}) > 1:
        found.append(
            (
                "unit_mismatch",
                f"{title!r} is read in the scenario's time_unit, {time_unit}. Make the two agree.",
            )
        )
    for title in table.header:
        if title not in table.titles.values() and key(title) in _WAYS:
            found.append(
                (
                    "column_ignored",
                    f"{title!r} is not read. Each row is one direction, so a two-way "
                    "road needs two.",
                )
            )
        elif title not in table.titles.values() and "toll" in key(title):
            found.append(
                ("column_ignored", f"{title!r} is not read. Give existing tolls as [[fixed_toll]].")
            )
    return [Notice(code, f"{table.where}: {message}") for code, message in found]
