"""The report's maps: where the traffic goes, who uses some links, and which zones pay.

A map of traffic draws each link with a width that grows with its amount, which is a flow or a
change in flow. A link's `part` is its amount divided by the largest amount. `Drawing` works out
where the links lie. Lines are Plotly shapes, which have no legend or hover text, so empty traces
supply the legend and arrows on the links carry the text.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.core.formatting import number
from tollwise.core.tables import Table
from tollwise.model.problem import Problem
from tollwise.report.figures.drawing import Drawing
from tollwise.report.figures.style import BLUE, GREY, INK, ORANGE, Figure, line, markers, text
from tollwise.results.period_flows import PeriodFlows
from tollwise.results.text_tables import MOST_ROWS

# Links are drawn in three bands of width. Each has the least `part` that a link needs to be in it,
# and its width in pixels. A link below the first band stays grey.
_BANDS = ((0.02, 1.3), (0.15, 2.6), (0.5, 4.0))
_IN_FOCUS = 0.12  # A link with a larger part than this is kept in view.
_MOST_ARROWS = 150  # Arrows carry the hover text, which is what makes a large map slow.
_MOST_ZONES = 300  # More circles would hide each other and the roads.

# A kind of traffic, such as "less traffic", has a name in the legend, a colour and a sign.
_Kind = tuple[str, str, int]


def changes(periods: Sequence[PeriodFlows]) -> Floats | None:
    """Return the [period, link] change in flow from the current prices, or None if negligible."""
    change = np.array([flows.link_flow - flows.table("links")["flow_before"] for flows in periods])
    changed = np.abs(change).max() > 1e-6 * max(flows.link_flow.max() for flows in periods)
    return change if changed else None


def flow_maps(periods: Sequence[PeriodFlows]) -> list[Figure]:
    """Return a map of the changes in each period, or of the flows if nothing changes.

    All of the maps have the same view and the same scale.
    """
    amounts, kinds = changes(periods), [("more traffic", ORANGE, 1), ("less traffic", BLUE, -1)]
    if amounts is None:
        amounts, kinds = np.array([flows.link_flow for flows in periods]), [("traffic", BLUE, 1)]
    parts, problem = amounts / (np.abs(amounts).max() or 1.0), periods[0].snapshot.problem
    in_focus = np.flatnonzero((np.abs(parts) > _IN_FOCUS).any(axis=0))
    drawing = Drawing(problem.network, np.union1d(problem.priced_links, in_focus))
    maps = []
    for flows, part in zip(periods, parts, strict=True):
        table, priced = flows.table("links"), flows.period.priced_links
        charged = np.flatnonzero((table["price"] != 0) | (table["price_per_trip"] != 0))
        if charged.size and len(flows.prices) > MOST_ROWS:
            priced = charged  # Among many prices, a link that charges nothing is just a road.
        chart = _traffic_map(drawing, part, kinds, "priced link", priced, table)
        chart["layout"] |= {"height": 560, "annotations": _labels(flows, drawing)}
        maps.append(chart)
    return maps


def selection_map(problem: Problem, links: Ints, flow: Floats) -> Figure:
    """Return a map of `flow`, which the trips that cross `links` put on every link."""
    part = flow / (flow.max() or 1.0)
    drawing = Drawing(problem.network, np.union1d(links, np.flatnonzero(part > _BANDS[0][0])))
    kinds = [("their traffic", ORANGE, 1)]
    return _traffic_map(drawing, part, kinds, "selected link", links, {"flow": flow})


def zone_map(problem: Problem, zones: Table) -> Figure:
    """Return a map with a circle for each zone, whose area shows what the zone's trips pay.

    `zones` has a row for every zone, in the network's order.
    """
    network, paid = problem.network, np.abs(zones["revenue"])
    chosen = np.argsort(-paid, kind="stable")[: min(np.count_nonzero(paid), _MOST_ZONES)]
    nodes = np.array([network.zone_nodes[zone][0] for zone in chosen], dtype=np.int64)
    # The view takes in each zone that pays more than 2% of what the top zone pays.
    large = nodes[paid[chosen] > 0.02 * paid.max()]
    near = np.flatnonzero(np.isin(network.tail, large) | np.isin(network.head, large))
    drawing = Drawing(network, np.union1d(problem.priced_links, near))
    hover_texts = [
        f"Zone {text(zone)}<br>pays {text(problem.captions.money(number(amount, 4)))}"
        for zone, amount in zip(zones["zone"][chosen], zones["revenue"][chosen], strict=True)
    ]
    # The circles are from 2 to 34 pixels across.
    sizes = np.maximum(34 * np.sqrt(paid[chosen] / paid.max()), 2).round(1).tolist()
    look = {"color": "rgba(0,114,178,0.55)", "line": {"color": "white", "width": 0.7}}
    circles = markers(drawing.nodes[nodes], "paid by trips from a zone", size=sizes, **look)
    circles |= {"text": hover_texts, "hoverinfo": "text"}
    shapes = [drawing.lines(problem.priced_links, INK, 3)]
    chart = drawing.figure([circles, _legend_entry("priced link", INK, 3)], shapes, 460)
    chart["layout"]["legend"]["itemsizing"] = "constant"
    return chart


def _hover_text(drawing: Drawing, table: Table, link: int) -> str:
    """Return what a link shows when it is pointed at. The table needs only the column `flow`."""
    flows = (f"{table[name][link]:,.0f}" for name in ("flow_before", "flow") if name in table)
    lines = [f"Link {text(drawing.network.describe_link(link))}", f"flow {' → '.join(flows)}"]
    for name, pattern in (("price", "price {}"), ("price_per_trip", "price {}, once for a trip")):
        if name in table and table[name][link]:
            lines.append(pattern.format(number(table[name][link], 4)))
    return "<br>".join(lines)


def _traffic_map(
    drawing: Drawing, part: Floats, kinds: list[_Kind], label: str, marked: Ints, table: Table
) -> Figure:
    """Return a map on which each link's width shows its `part`.

    The `marked` links are drawn wide and dark underneath, and are called `label` in the legend.
    `table` has a row for each link, for the hover text.
    """

    def arrows(links: Ints, name: str, color: str, size: float) -> dict[str, Any]:
        """Return an arrowhead on each link, in its direction. Short links get smaller ones."""
        links = links[drawing.shown[links]]
        sizes = np.clip(drawing.length[links] / drawing.size * 300, size - 6, size).round().tolist()
        look = {"symbol": "triangle-up", "opacity": 1, "line": {"color": "white", "width": 0.5}}
        angles = drawing.bearing[links].round().tolist()
        trace = markers(drawing.middle[links], name, color=color, size=sizes, angle=angles, **look)
        texts = [_hover_text(drawing, table, link) for link in links.tolist()]
        return trace | {"text": texts, "hoverinfo": "text", "showlegend": False}

    part = part * drawing.road
    marked_width = 8 if len(marked) < 40 else 5  # Many wide lines would merge into a blot.
    shapes, traces = [], []
    if len(marked):
        shapes.append(drawing.lines(marked, INK, marked_width))
        traces.append(_legend_entry(label, INK, marked_width))
    top = np.setdiff1d(np.argsort(-np.abs(part))[:_MOST_ARROWS], marked)
    for name, color, sign in kinds:
        bands = np.digitize(sign * part, [least for least, _ in _BANDS])  # 0 is below every band
        for band in np.unique(bands[bands > 0]):
            shapes.append(drawing.lines(np.flatnonzero(bands == band), color, _BANDS[band - 1][1]))
        traces += [_legend_entry(name, color, 3), arrows(top[bands[top] > 0], name, color, 10)]
    traces.append(arrows(marked[: 4 * _MOST_ARROWS], label, INK, 2 * marked_width))
    return drawing.figure(traces, shapes, 520)


def _legend_entry(name: str, color: str, width: float) -> dict[str, Any]:
    """Return a trace that draws nothing, but puts a line in the legend."""
    return line([np.nan, np.nan], name, color, width=width)


def _labels(flows: PeriodFlows, drawing: Drawing) -> list[dict[str, Any]]:
    """Return labels for the prices that earn most, less any that would overlap on a phone."""
    labels, taken = [], np.zeros((0, 2))
    for index in np.argsort(-flows.earnings, kind="stable")[:30]:
        price = flows.period.prices[index]
        place = drawing.middle[price.links[0]]
        # Each label reserves a wide, low box around its link, measured in parts of the view.
        crowded = (np.abs(taken - place) < drawing.size * np.array([0.8, 0.12])).all(axis=1).any()
        if drawing.shown[price.links[0]] and not crowded:
            taken = np.vstack([taken, place])
            side = 1 if place[0] < np.mean(drawing.ranges[0]) else -1
            below = place[1] > drawing.ranges[1][1] - 0.15 * drawing.size  # The legend is above.
            name = price.name.removesuffix(f".{flows.period.name}")  # The caption has the period.
            words = f"{text(name, 18)}: {number(round(flows.prices[price.name], 6), 3)}"
            if price.per == "trip":
                words += " per trip"
            look = {"bgcolor": "rgba(255,255,255,0.9)", "bordercolor": GREY, "arrowhead": 0}
            look |= {"arrowwidth": 1, "ax": 56 * side, "ay": 30 if below else -30}
            labels.append({"x": place[0], "y": place[1], "text": words, **look})
    return labels
