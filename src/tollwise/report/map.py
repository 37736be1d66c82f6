"""The map: priced links, and where the traffic went."""

import math
from typing import Any

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.arrays import Floats, Ints
from tollwise.model.wording import number
from tollwise.report.style import BLUE, GREY, INK, ORANGE, Figure, figure, scatter, text

_BANDS = (
    (0.02, 1.3),
    (0.15, 2.6),
    (0.5, 4.0),
)  # the least part of the largest change, and its width
_MOST_ARROWS = 150  # arrows carry the hover text, which is what makes a large map slow


class _Drawing:
    """Straight links, each moved to its right so that the two directions of a road lie apart."""

    def __init__(self, flows: Flows, focus: Ints) -> None:
        network = flows.problem.network
        assert network.coordinates is not None
        points = network.coordinates.copy()
        if (np.nanmax(np.abs(points), axis=0) <= (180, 90)).all() and np.nanmax(
            np.abs(points)
        ) > 25:
            points[:, 0] *= math.cos(math.radians(np.nanmean(points[:, 1])))  # degrees, it seems
        points -= np.nanmin(points, axis=0)
        points /= np.nanmax(points) or 1.0
        start, end = points[network.tail], points[network.head]
        self.placed = np.isfinite((start + end).sum(axis=1))
        focus = focus[self.placed[focus]]
        seen = np.vstack([start[focus], end[focus]]) if len(focus) and len(start) > 300 else points
        low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
        self.size = max(float((high - low).max()), 0.12)
        half = np.maximum((high - low) / 2, 0.2 * self.size) + 0.07 * self.size
        self.ranges = np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half]).tolist()
        along = end - start
        self._length = np.hypot(*along.T)
        right = along[:, ::-1] * (1, -1) / np.maximum(self._length, 1e-12)[:, None]
        self._start, self._end = (
            ends + (0.009 if len(start) < 300 else 0.007) * self.size * right
            for ends in (start, end)
        )
        self._bearing = np.degrees(np.arctan2(*along.T))
        self.middle = 0.42 * self._start + 0.58 * self._end
        self._flows = flows

    def lines(self, links: Ints, color: str, width: float) -> dict[str, Any]:
        """The links as one shape. A trace would make an element of each, too slow for a city."""
        ends = np.hstack([self._start[links], self._end[links]]).tolist()
        path = "".join("M{:.5f},{:.5f}L{:.5f},{:.5f}".format(*link) for link in ends)
        return {
            "type": "path",
            "path": path,
            "layer": "below",
            "line": {"color": color, "width": width},
        }

    def arrows(self, links: Ints, name: str, color: str, size: float) -> dict[str, Any]:
        """An arrowhead on each link, which tells its story when pointed at."""
        network, table = self._flows.problem.network, self._flows.links.iloc[links]
        stories = [
            f"Link {text(network.describe_link(link))}<br>flow {number(before, 4)} → "
            f"{number(after, 4)}" + (f"<br>price {number(price, 4)}" if price else "")
            for link, before, after, price in zip(
                links, table.flow_before, table.flow, table.price, strict=True
            )
        ]
        sizes = np.clip(self._length[links] / self.size * 300, size - 5, size).round().tolist()
        marker = {"symbol": "triangle-up", "size": sizes, "color": color, "opacity": 1}
        marker |= {
            "angle": self._bearing[links].round().tolist(),
            "line": {"color": "white", "width": 0.5},
        }
        look = {"marker": marker, "text": stories, "hoverinfo": "text", "showlegend": False}
        return scatter(self.middle[links], "markers", name, **look)


def map_chart(flows: Flows) -> Figure:
    """Changes of flow against the current prices; or, if there are none, the flows themselves."""
    problem = flows.problem
    change: Floats = flows.link_flow - flows.links["flow_before"].to_numpy()
    kinds = [("more traffic", ORANGE, 1), ("less traffic", BLUE, -1)]
    if np.abs(change).max() <= 1e-6 * flows.link_flow.max():
        change, kinds = flows.link_flow, [("traffic", BLUE, 1)]
    part = change / (np.abs(change).max() or 1.0)
    priced = problem.priced_links
    drawing = _Drawing(flows, np.union1d(priced, np.flatnonzero(np.abs(part) > 0.12)))
    part, priced = np.where(drawing.placed, part, 0), priced[drawing.placed[priced]]

    shapes = [drawing.lines(np.flatnonzero(drawing.placed), GREY, 0.8)]
    traces = [_key("little change", GREY, 1)] if len(kinds) > 1 else []
    if len(priced):
        shapes.append(drawing.lines(priced, INK, 8))
        traces.append(_key("priced link", INK, 8))
    largest = np.setdiff1d(np.argsort(-np.abs(part))[:_MOST_ARROWS], priced)
    for name, color, sign in kinds:
        band = np.digitize(sign * part, [least for least, _ in _BANDS])
        for at, (_, width) in enumerate(_BANDS, 1):
            if (band == at).any():
                shapes.append(drawing.lines(np.flatnonzero(band == at), color, width))
        traces += [
            _key(name, color, 3),
            drawing.arrows(largest[band[largest] > 0], name, color, 11),
        ]
    traces.append(drawing.arrows(priced[: 4 * _MOST_ARROWS], "priced link", INK, 17))
    across, up = ({"visible": False, "range": ends} for ends in drawing.ranges)
    return figure(
        traces,
        600,
        xaxis=across,
        yaxis=up | {"scaleanchor": "x"},
        annotations=_labels(flows, drawing),
        shapes=shapes,
        dragmode="pan",
        showlegend=True,
    )


def _key(name: str, color: str, width: float) -> dict[str, Any]:
    """An entry in the legend."""
    return scatter([np.nan, np.nan], "lines", name, line={"color": color, "width": width})


def _labels(flows: Flows, drawing: _Drawing) -> list[dict[str, Any]]:
    """Name the top earners, as far as the labels keep clear of each other on a phone."""
    labels, taken = [], np.zeros((0, 2))
    for at in np.argsort(-flows.by_price["revenue"].to_numpy(), kind="stable")[:30]:
        price = flows.problem.prices[at]
        place = drawing.middle[price.links[0]]
        crowded = (np.abs(taken - place) < drawing.size * np.array([0.5, 0.14])).all(axis=1).any()
        if drawing.placed[price.links[0]] and not crowded:
            taken = np.vstack([taken, place])
            side = 1 if place[0] < np.mean(drawing.ranges[0]) else -1
            words = f"{text(price.name, 16)}: {number(flows.prices[price.name], 3)}"
            look = {
                "bgcolor": "rgba(255,255,255,0.9)",
                "bordercolor": GREY,
                "arrowwidth": 1,
                "arrowhead": 0,
            }
            labels.append(
                {"x": place[0], "y": place[1], "text": words, "ax": 44 * side, "ay": -36, **look}
            )
    return labels
