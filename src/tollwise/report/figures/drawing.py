"""A network as lines on a page. Coordinates are scaled so that the whole of it is 1 across."""

import math
from typing import Any

import numpy as np

from tollwise.model.arrays import Floats, Ints
from tollwise.model.geometry import Geometry
from tollwise.model.network import Network
from tollwise.report.figures.style import Figure, figure

_SMALL = 300  # links. Such a network is shown whole, and with its zones' connectors
_CLOSEST = 0.12  # the least part of the network that a view spans
_APART = 0.007  # of the view: how far each direction of a road lies from its middle
_GRAIN = 1500  # a line's points are kept if they are this many to the view apart


class Drawing:
    """Each link follows its own geometry, moved to its right so that a road's directions lie apart.

    On a large network the view closes in on the links in `focus`.
    """

    def __init__(self, network: Network, focus: Ints) -> None:
        assert network.coordinates is not None
        self._project = _projection(network.coordinates)
        self.nodes = self._project(network.coordinates)
        first, points = _lines(network)
        points, owner = self._project(points), np.repeat(np.arange(len(first) - 1), np.diff(first))
        self.shown = np.logical_and.reduceat(np.isfinite(points.sum(axis=1)), first[:-1])
        points, large = np.nan_to_num(points), len(network.tail) > _SMALL
        seen = (np.isin(owner, focus) | (not large)) & self.shown[owner]
        seen = points[seen] if seen.any() else np.vstack([points[self.shown[owner]], self.nodes])
        low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
        self.size = max(float((high - low).max()), _CLOSEST)
        half = np.maximum((high - low) / 2, 0.2 * self.size) + 0.07 * self.size
        self.ranges = np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half]).tolist()
        # A connector is no road, and its straight line would cut across those that are.
        self.road = (network.through[network.tail] & network.through[network.head]) | (not large)

        step = np.diff(points, axis=0, append=points[-1:])
        step[first[1:] - 1] = 0
        lengths = np.hypot(*step.T)
        along = step / np.maximum(lengths, 1e-12)[:, None]
        tangent = along + np.roll(along, 1, axis=0)
        tangent /= np.maximum(np.hypot(*tangent.T), 1e-12)[:, None]
        points = points + _APART * self.size * tangent[:, ::-1] * (1, -1)

        travelled = np.append(0, np.cumsum(lengths))
        self.length = np.diff(travelled[first])
        goal = travelled[first[:-1]] + 0.58 * self.length  # off centre, to miss the other way's
        at = np.clip(np.searchsorted(travelled, goal, "right") - 1, first[:-1], first[1:] - 2)
        part = (goal - travelled[at]) / np.maximum(lengths[at], 1e-12)
        self.middle = points[at] + part[:, None] * (points[at + 1] - points[at])
        self.bearing = np.degrees(np.arctan2(*step[at].T))

        cell = np.round(points * _GRAIN / self.size)
        kept = (cell != np.roll(cell, 1, axis=0)).any(axis=1)
        kept[first[:-1]] = kept[first[1:] - 1] = True
        self._lines = Geometry(np.append(0, np.cumsum(kept))[first], points[kept])

    def lines(self, links: Ints, color: str, width: float) -> dict[str, Any]:
        """The links as one shape. A trace would make an element of each, too slow for a city."""
        first, points = self._lines.take(links[self.shown[links]])
        moves = np.full(len(points), "L")
        moves[first[:-1]] = "M"
        steps = zip(moves.tolist(), points.tolist(), strict=True)
        path = "".join(f"{move}{x:.5f},{y:.5f}" for move, (x, y) in steps)
        line = {"color": color, "width": width}
        return {"type": "path", "path": path or "M0,0", "layer": "below", "line": line}

    def figure(self, traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
        """A figure of this view, to scale."""
        across, up = ({"visible": False, "range": ends} for ends in self.ranges)
        axes = {"xaxis": across, "yaxis": up | {"scaleanchor": "x"}}
        return figure(traces, height, dragmode="pan", showlegend=True, **axes, **layout)


def _projection(nodes: Floats) -> Any:
    """A function of points. Degrees, if that is what they seem to be, are made square."""
    reach, squeeze = np.nanmax(np.abs(nodes), axis=0), 1.0
    if (reach <= (180, 90)).all() and reach.max() > 25:
        squeeze = math.cos(math.radians(np.nanmean(nodes[:, 1])))
    low = np.nanmin(nodes, axis=0)
    size = np.nanmax((nodes - low) * (squeeze, 1)) or 1.0
    return lambda points: (points - low) * (squeeze, 1) / size


def _lines(network: Network) -> Geometry:
    """Each link's own line, or else a straight one."""
    assert network.coordinates is not None
    links = np.arange(len(network.tail))
    ends = network.coordinates[np.column_stack([network.tail, network.head]).ravel()]
    straight, own = Geometry(2 * np.append(links, len(links)), ends), network.geometry
    if own is None:
        return straight
    both = Geometry(
        np.append(straight.first, len(ends) + own.first[1:]), np.vstack([ends, own.points])
    )
    return both.take(np.where(np.diff(own.first) > 1, len(links) + links, links))
