"""Speeds and flows against their targets."""

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.network import Network
from tollwise.model.tables import Table
from tollwise.report.page import paragraph, plot, section, table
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
from tollwise.search.loosening import LOOSENING
from tollwise.search.standings import target_rows, target_words

_MOST_LINKS = 14  # on one chart, counting each period's
_MOST_CHARTS = 4


def target_charts(flows: Flows) -> dict[str, Figure]:
    """For each target, its tightest links of any period, before and after."""
    found: dict[tuple[int, str, float], list[tuple[float, str, float, float]]] = {}
    for period, own in zip(flows.problem.parts, flows.parts, strict=True):
        network, links = own.problem.network, own.table("links")
        for target in own.problem.targets:
            after, before = (
                (
                    (links[f"flow{when}"] + network.fixed_flow)[target.links],
                    links[f"time{when}"][target.links],
                )
                for when in ("", "_before")
            )
            distinct: dict[
                str, tuple[float, str, float, float]
            ] = {}  # links in a row are often alike
            figures = target.miss(*after), target.achieved(*before), target.achieved(*after)
            for miss, old, new, link in sorted(
                zip(*figures, target.links, strict=True), reverse=True
            ):
                name = f"{period.name}: " * bool(period.name) + _name(network, link)
                distinct.setdefault(f"{old:.3g} {new:.3g}", (miss, name, old, new))
            found.setdefault((target.number, target.measure, target.limit), []).extend(
                distinct.values()
            )
    return {
        f"target.{number}.{measure}": _chart(flows, measure, limit, rows)
        for (number, measure, limit), rows in list(found.items())[:_MOST_CHARTS]
    }


def _name(network: Network, link: int) -> str:
    name = network.link_names[link] if network.link_names else ""
    return f"{name} ({network.link_ids[link]})" if name else network.describe_link(link)


def _chart(
    flows: Flows, measure: str, limit: float, rows: list[tuple[float, str, float, float]]
) -> Figure:
    tightest = np.sort(np.argsort([-row[0] for row in rows], kind="stable")[:_MOST_LINKS])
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
        plot(own, own["layout"]["meta"][0].upper() + own["layout"]["meta"][1:])
        for name, own in figures.items()
        if name.startswith("target.")
    ]
    note = "Links whose figures are alike are drawn once. The margin is a part of the limit."
    if "gain" in targets:
        note += (
            f" The gain is roughly what a limit {LOOSENING:.0%} looser would bring, in "
            f"{problem.captions.unit(problem.goal.unit)}: 0 where it holds no price back."
        )
    labels = 3 if problem.periods else 2  # these columns become one, to fit a phone
    rows = [[f"{', '.join(row[: labels - 1])}\n{row[labels - 1]}", *row[labels:]] for row in rows]
    rows[0] = ["Target, and its tightest link", *map(str.capitalize, rows[0][1:])]
    return section("Against the targets", *plots, table(rows), paragraph(note, "note"))
