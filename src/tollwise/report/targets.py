"""Speeds and flows against their targets."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.period_flows import PeriodFlows
from tollwise.equilibrium.shadow_prices import LOOSENING
from tollwise.model.network import Network
from tollwise.model.tables import Table
from tollwise.model.targets import Target
from tollwise.report.page import paragraph, plot, section, table, titled
from tollwise.report.style import (
    BLUE,
    DARK_GREY,
    RED,
    Figure,
    axis,
    category_axis,
    figure,
    scatter,
    text,
)
from tollwise.search.standings import target_rows, target_words

_MOST_LINKS = 14  # on one chart, counting each period's
_MOST_CHARTS = 4


class _Standing(NamedTuple):
    """Of one link in one period."""

    miss: float
    name: str
    before: float
    after: float


def target_charts(flows: Flows) -> dict[str, Figure]:
    """For each target, its tightest links of any period, before and after."""
    found: dict[tuple[int, str, float], list[_Standing]] = {}
    for period, own in zip(flows.problem.periods, flows.periods, strict=True):
        for target in period.targets:
            rows = found.setdefault((target.number, target.kind, target.limit), [])
            rows += _standings(own, target, f"{period.name}: " * bool(period.name))
    return {
        f"target.{number}.{measure}": _chart(flows, measure, limit, rows)
        for (number, measure, limit), rows in list(found.items())[:_MOST_CHARTS]
    }


def _standings(flows: PeriodFlows, target: Target, prefix: str) -> list[_Standing]:
    """The tightest first. Links in a row are often alike, and then one stands for all."""
    network, links = flows.period.network, flows.table("links")
    before = target.achieved(network, links["flow_before"], links["time_before"])
    after = target.achieved(network, links["flow"], links["time"])
    figures = target.miss(after), before, after
    distinct: dict[str, _Standing] = {}
    for miss, old, new, link in sorted(zip(*figures, target.links, strict=True), reverse=True):
        row = _Standing(miss, prefix + _name(network, link), old, new)
        distinct.setdefault(f"{old:.3g} {new:.3g}", row)
    return list(distinct.values())


def _name(network: Network, link: int) -> str:
    name = network.link_names[link] if network.link_names else ""
    return f"{name} ({network.link_ids[link]})" if name else network.describe_link(link)


def _chart(flows: Flows, measure: str, limit: float, rows: list[_Standing]) -> Figure:
    tightest = np.sort(np.argsort([-row.miss for row in rows], kind="stable")[:_MOST_LINKS])
    _, names, before, after = zip(*(rows[at] for at in tightest), strict=True)
    places, speed = np.arange(len(names)), flows.problem.captions.speed
    joins = np.column_stack([before, places, after, places, np.full((len(names), 2), np.nan)])
    base = "current prices" if flows.problem.current.any() else "no prices"
    line = np.array([[limit, -0.6], [limit, len(names) - 0.4]])
    traces = [
        scatter(joins, "lines", "", line={"color": DARK_GREY, "width": 1}, showlegend=False),
        scatter(line, "lines", "target", line={"color": RED, "dash": "dash"}),
        scatter(np.c_[before, places], "markers", base, marker={"color": DARK_GREY, "size": 9}),
        scatter(
            np.c_[after, places], "markers", "these prices", marker={"color": BLUE, "size": 12}
        ),
    ]
    titles = {
        "min_speed": f"Speed ({speed or 'length units an hour'})",
        "max_vc": "Flow over capacity",
    }
    down = category_axis([text(name, 30) for name in names]) | {"range": line[::-1, 1].tolist()}
    across = axis(titles.get(measure, "Flow (passenger-car units)"))
    meta = target_words(flows.problem, measure, limit)
    return figure(
        traces, 130 + 26 * len(names), xaxis=across, yaxis=down, showlegend=True, meta=meta
    )


def target_section(flows: Flows, targets: Table, figures: dict[str, Figure]) -> str:
    """`targets` is the table of the flows, or of their solution."""
    problem, rows = flows.problem, target_rows(flows.problem, targets)
    plots = [
        plot(own, f"Target: {own['layout']['meta']}")
        for name, own in figures.items()
        if name.startswith("target.")
    ]
    note = "Links whose figures are alike are drawn once. The margin is a part of the limit."
    if "gain" in targets:
        note += (
            f" The gain is roughly what a limit {LOOSENING:.0%} looser would bring, in "
            f"{problem.captions.unit(problem.goal.unit)}: 0 where it holds no price back."
        )
    labels = 3 if problem.has_named_periods else 2  # these columns become one, to fit a phone
    rows = [[f"{', '.join(row[: labels - 1])}\n{row[labels - 1]}", *row[labels:]] for row in rows]
    rows[0][0] = "target, and its tightest link"
    return section("Against the targets", *plots, table(titled(rows)), paragraph(note, "note"))
