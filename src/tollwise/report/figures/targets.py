"""Charts of speeds and flows against their targets, before and after."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.period_flows import PeriodFlows
from tollwise.model.network import Network
from tollwise.model.targets import Target
from tollwise.report.figures.style import (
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

_MOST_LINKS = 14  # on one chart, counting each period's
_MOST_CHARTS = 4


class _LinkFigures(NamedTuple):
    """Of one link in one period."""

    miss: float
    name: str
    before: float
    after: float


def target_charts(flows: Flows) -> dict[tuple[int, str, float], Figure]:
    """Return a chart of each target's tightest links, by its number, measure and limit."""
    found: dict[tuple[int, str, float], list[_LinkFigures]] = {}
    for part in flows.periods:
        for target in part.period.targets:
            rows = found.setdefault((target.number, target.kind, target.limit), [])
            rows += _tightest_first(part, target)
    return {
        (number, measure, limit): _chart(flows, measure, limit, rows)
        for (number, measure, limit), rows in list(found.items())[:_MOST_CHARTS]
    }


def _tightest_first(flows: PeriodFlows, target: Target) -> list[_LinkFigures]:
    """Return a target's links. Links in a row are often alike, and then one stands for all."""
    network, links = flows.period.network, flows.table("links")
    prefix = f"{flows.period.name}: " if flows.period.name else ""
    before = target.achieved(network, links["flow_before"], links["time_before"])
    after = target.achieved(network, links["flow"], links["time"])
    figures = zip(target.miss(after), before, after, target.links, strict=True)
    distinct: dict[str, _LinkFigures] = {}
    for miss, old, new, link in sorted(figures, reverse=True):
        row = _LinkFigures(miss, prefix + _name(network, link), old, new)
        distinct.setdefault(f"{old:.3g} {new:.3g}", row)
    return list(distinct.values())


def _name(network: Network, link: int) -> str:
    name = network.link_names[link] if network.link_names else ""
    return f"{name} ({network.link_ids[link]})" if name else network.describe_link(link)


def _chart(flows: Flows, measure: str, limit: float, rows: list[_LinkFigures]) -> Figure:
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
    return figure(traces, 130 + 26 * len(names), xaxis=across, yaxis=down, showlegend=True)
