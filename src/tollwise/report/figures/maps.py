"""Maps: where the traffic went, who uses some links, and which zones pay."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from tollwise.equilibrium.period_flows import PeriodFlows
from tollwise.equilibrium.text_tables import MOST_ROWS
from tollwise.model.arrays import Floats, Ints
from tollwise.model.network import Network
from tollwise.model.problem import Problem
from tollwise.model.tables import Table
from tollwise.model.wording import number
from tollwise.report.figures.drawing import Drawing
from tollwise.report.figures.style import BLUE, GREY, INK, ORANGE, Figure, scatter, text

_BANDS = ((0.02, 1.3), (0.15, 2.6), (0.5, 4.0))  # the least part of the largest amount; its width
_IN_FOCUS = 0.12  # of the largest amount: a link with so much is kept in view
_MOST_ARROWS = 150  # arrows carry the hover text, which is what makes a large map slow
_MOST_ZONES = 300  # those that pay most: more circles would hide each other and the roads


def changes(periods: Sequence[PeriodFlows]) -> Floats | None:
    """[period, link] flow less that at the current prices; None if there is no change to show."""
    change = np.array([own.link_flow - own.table("links")["flow_before"] for own in periods])
    changed = np.abs(change).max() > 1e-6 * max(own.link_flow.max() for own in periods)
    return change if changed else None


def flow_maps(periods: Sequence[PeriodFlows]) -> list[Figure]:
    """The changes in some periods, in one view and to one scale; or else the flows themselves."""
    amounts, kinds = changes(periods), [("more traffic", ORANGE, 1), ("less traffic", BLUE, -1)]
    if amounts is None:
        amounts, kinds = np.array([own.link_flow for own in periods]), [("traffic", BLUE, 1)]
    parts, problem = amounts / (np.abs(amounts).max() or 1.0), periods[0].snapshot.problem
    in_focus = np.flatnonzero((np.abs(parts) > _IN_FOCUS).any(axis=0))
    drawing, maps = Drawing(problem.network, np.union1d(problem.priced_links, in_focus)), []
    for flows, part in zip(periods, parts, strict=True):
        table, priced = flows.table("links"), flows.period.priced_links
        charged = np.flatnonzero((table["price"] != 0) | (table["price_per_trip"] != 0))
        if charged.size and len(flows.prices) > MOST_ROWS:
            priced = charged  # among many, one that charges nothing is just a road
        describe = partial(_hover_text, problem.network, table)
        traces, shapes = _bands(drawing, part, kinds, ("priced link", priced), describe)
        labels = _labels(flows, drawing)
        maps.append(drawing.figure(traces, 560, shapes=shapes, annotations=labels))
    return maps


def selection_map(problem: Problem, links: Ints, flow: Floats) -> Figure:
    """The flow, on every link, of the trips that use some."""
    part = flow / (flow.max() or 1.0)
    drawing = Drawing(problem.network, np.union1d(links, np.flatnonzero(part > _BANDS[0][0])))
    kinds, chosen = [("their traffic", ORANGE, 1)], ("selected link", links)
    describe = partial(_hover_text, problem.network, {"flow": flow})
    traces, shapes = _bands(drawing, part, kinds, chosen, describe)
    return drawing.figure(traces, 520, shapes=shapes)


def zone_map(problem: Problem, zones: Table) -> Figure:
    """A circle for each zone, whose area is what its trips pay. The table has all, in order."""
    network, paid = problem.network, np.abs(zones["revenue"])
    chosen = np.argsort(-paid, kind="stable")[: min(np.count_nonzero(paid), _MOST_ZONES)]
    nodes = np.array([network.zone_nodes[zone][0] for zone in chosen], dtype=np.int64)
    large = nodes[paid[chosen] > 0.02 * paid.max()]
    near = np.flatnonzero(np.isin(network.tail, large) | np.isin(network.head, large))
    drawing = Drawing(network, np.union1d(problem.priced_links, near))
    hover_texts = [
        f"Zone {text(zone)}<br>pays {text(problem.captions.money(number(amount, 4)))}"
        for zone, amount in zip(zones["zone"][chosen], zones["revenue"][chosen], strict=True)
    ]
    marker = {
        "size": np.maximum(34 * np.sqrt(paid[chosen] / paid.max()), 2).round(1).tolist(),
        "color": "rgba(0,114,178,0.55)",
        "line": {"color": "white", "width": 0.7},
    }
    circles = scatter(drawing.nodes[nodes], "markers", "paid by trips from a zone", marker=marker)
    circles |= {"text": hover_texts, "hoverinfo": "text"}
    shapes = [
        drawing.lines(np.flatnonzero(drawing.road), GREY, 0.8),
        drawing.lines(problem.priced_links, INK, 3),
    ]
    chart = drawing.figure([circles, _key("priced link", INK, 3)], 460, shapes=shapes)
    chart["layout"]["legend"]["itemsizing"] = "constant"
    return chart


def _hover_text(network: Network, table: Table, link: int) -> str:
    """Return what a link shows when it is pointed at. The table needs only the column `flow`."""
    flows = (f"{table[name][link]:,.0f}" for name in ("flow_before", "flow") if name in table)
    lines = [f"Link {text(network.describe_link(link))}", f"flow {' → '.join(flows)}"]
    for name, pattern in (("price", "price {}"), ("price_per_trip", "price {}, once for a trip")):
        if name in table and table[name][link]:
            lines.append(pattern.format(number(table[name][link], 4)))
    return "<br>".join(lines)


def _bands(
    drawing: Drawing,
    part: Floats,
    kinds: list[tuple[str, str, int]],
    marked: tuple[str, Ints],
    describe: Callable[[int], str],
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The traces and shapes of lines as wide as each link's `part`, over those that are `marked`.

    Each kind has a name, a colour and the sign of its parts.
    """

    def arrows(links: Ints, name: str, color: str, size: float) -> dict[str, Any]:
        links = links[drawing.shown[links]]
        sizes = np.clip(drawing.length[links] / drawing.size * 300, size - 6, size)
        marker = {"symbol": "triangle-up", "size": sizes.round().tolist(), "color": color}
        marker |= {"opacity": 1, "line": {"color": "white", "width": 0.5}}
        marker["angle"] = drawing.bearing[links].round().tolist()
        look = {
            "text": list(map(describe, links.tolist())),
            "hoverinfo": "text",
            "showlegend": False,
        }
        return scatter(drawing.middle[links], "markers", name, marker=marker, **look)

    (mark, links), part = marked, part * drawing.road
    width = 8 if len(links) < 40 else 5
    shapes, traces = [drawing.lines(np.flatnonzero(drawing.road), GREY, 0.8)], []
    if len(links):
        shapes.append(drawing.lines(links, INK, width))
        traces.append(_key(mark, INK, width))
    largest = np.setdiff1d(np.argsort(-np.abs(part))[:_MOST_ARROWS], links)
    for name, color, sign in kinds:
        band = np.digitize(sign * part, [least for least, _ in _BANDS])
        for at, (_, own) in enumerate(_BANDS, 1):
            if (band == at).any():
                shapes.append(drawing.lines(np.flatnonzero(band == at), color, own))
        traces += [_key(name, color, 3), arrows(largest[band[largest] > 0], name, color, 10)]
    traces.append(arrows(links[: 4 * _MOST_ARROWS], mark, INK, 2 * width))
    return traces, shapes


def _key(name: str, color: str, width: float) -> dict[str, Any]:
    """An entry in the legend."""
    return scatter([np.nan, np.nan], "lines", name, line={"color": color, "width": width})


def _labels(flows: PeriodFlows, drawing: Drawing) -> list[dict[str, Any]]:
    """Name the top earners, as far as the labels keep clear of each other on a phone."""
    labels, taken = [], np.zeros((0, 2))
    for at in np.argsort(-flows.earnings, kind="stable")[:30]:
        price = flows.period.prices[at]
        place = drawing.middle[price.links[0]]
        crowded = (np.abs(taken - place) < drawing.size * np.array([0.8, 0.12])).all(axis=1).any()
        if drawing.shown[price.links[0]] and not crowded:
            taken = np.vstack([taken, place])
            side = 1 if place[0] < np.mean(drawing.ranges[0]) else -1
            below = place[1] > drawing.ranges[1][1] - 0.15 * drawing.size  # clear of the legend
            name = price.name.removesuffix(f".{flows.period.name}")  # the map's title has it
            words = f"{text(name, 18)}: {number(round(flows.prices[price.name], 6), 3)}"
            if price.per == "trip":
                words += " per trip"
            look = {"bgcolor": "rgba(255,255,255,0.9)", "bordercolor": GREY, "arrowhead": 0}
            look |= {"arrowwidth": 1, "ax": 56 * side, "ay": 30 if below else -30}
            labels.append({"x": place[0], "y": place[1], "text": words, **look})
    return labels
