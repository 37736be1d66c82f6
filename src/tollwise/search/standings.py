"""A result's periods and targets, in brief."""

from typing import TYPE_CHECKING, Any

from tollwise.equilibrium.flows import Flows
from tollwise.model.wording import number
from tollwise.search.loosening import LOOSENING

if TYPE_CHECKING:
    import pandas as pd


def period_rows(flows: Flows) -> list[list[str]]:
    """Each period's own figures under a header, and then their totals by weight."""
    goal = flows.problem.goal.label.lower()
    figures = {goal: "value", "revenue": "revenue", "travel time": "travel_time", "trips": "trips"}
    rows = [
        [
            period.name,
            number(period.weight),
            *(number(getattr(own, key)) for key in figures.values()),
        ]
        for period, own in zip(flows.problem.periods, flows.parts, strict=True)
    ]
    total = ["all, by weight", "", *(number(getattr(flows, key)) for key in figures.values())]
    return [["period", "weight", *figures], *rows, total]


def tightest(targets: "pd.DataFrame") -> list[dict[str, Any]]:
    """For each target and period, the row of its tightest link, with the gain of all its links."""
    keys = [key for key in ("target", "measure", "period") if key in targets]
    rows = []
    for _, own in targets.groupby(keys, sort=False):
        row = {
            str(key): cell for key, cell in own.nsmallest(1, "margin").to_dict("records")[0].items()
        }
        if "gain" in row:
            row["gain"] = None if own["gain"].isna().any() else float(own["gain"].sum())
        rows.append(row)
    return rows


def target_rows(targets: "pd.DataFrame") -> list[list[str]]:
    """The same under a header."""
    header = ["target", *["period"] * ("period" in targets), "tightest link", "achieved", "margin"]
    rows = [[*header, *[f"gain if {LOOSENING:.0%} looser"] * ("gain" in targets)]]
    for row in tightest(targets):
        gain = row.get("gain")
        rows.append(
            [
                f"{row['measure']} {number(row['limit'])}",
                *([row["period"]] if "period" in row else []),
                f"{row['link_id']} ({row['from_node']}->{row['to_node']})",
                number(row["achieved"], 5),
                f"{round(row['margin'], 4) + 0.0:+.2%}" + ("" if row["met"] else ", missed"),
                *(["" if gain is None else number(gain, 3)] if "gain" in row else []),
            ]
        )
    return rows
