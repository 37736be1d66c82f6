"""Work out where a network's links lie on a map, for the maps in `figures.maps`.

Coordinates are scaled so that the whole network is 1 across. The view is the part that a map shows
at first. The points of all links lie in one array, link after link, as in `Geometry`: link `k` has
`points[first[k]:first[k + 1]]`.
"""

import math
from typing import Any

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.io.export import link_lines
from tollwise.model.network.geometry import Geometry
from tollwise.model.network.network import Network
from tollwise.report.figures.style import GREY, Figure, Trace, figure

_SMALL = 300  # A network with at most this many links is shown whole, with its connectors.
_CLOSEST = 0.12  # A view spans at least this part of the network.
_OFFSET = 0.007  # Each direction of a road lies this part of the view from the road's centre.
_GRAIN = 1500  # The view is this many cells across. A line keeps one point in each cell on its way.


class Drawing:
    """The lines of a network's links, each moved to its right so that two directions lie apart.

    `focus` has the indices of the links that matter most, such as the priced ones. On a large
    network the view closes in on them.

    Attributes:
        nodes: [node, 2] The place of each node.
        shown: [link] Whether all of the link's coordinates are known.
        road: [link] Whether the link is drawn as a road. A large network's connectors are not.
        size: The width or the height of what is in focus, whichever is greater.
        ranges: The ends of the view, in x and in y.
        length: [link] The length of the link's line.
        middle: [link, 2] The place for an arrow or a label.
        bearing: [link] The link's direction at that place, in degrees clockwise from north.
    """

    def __init__(self, network: Network, focus: Ints) -> None:
        assert network.coordinates is not None
        self.network = network
        self.nodes = _projected(network.coordinates, network.coordinates)
        first, points = link_lines(network)
        points = _projected(points, network.coordinates)
        link_of_point = np.repeat(np.arange(len(first) - 1), np.diff(first))
        self.shown = np.logical_and.reduceat(np.isfinite(points.sum(axis=1)), first[:-1])
        points = np.nan_to_num(points)
        is_small = len(network.tail) <= _SMALL
        is_drawn = self.shown[link_of_point]
        in_focus = is_drawn & (np.isin(link_of_point, focus) | is_small)
        seen = points[in_focus] if in_focus.any() else np.vstack([points[is_drawn], self.nodes])
        low, high = np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)
        self.size = max(float((high - low).max()), _CLOSEST)
        # The view has a margin, and stays wide enough to see around a single straight corridor.
        half = np.maximum((high - low) / 2, 0.2 * self.size) + 0.07 * self.size
        self.ranges = np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half]).tolist()
        # A connector joins a zone's centroid, which no route may pass through, to the roads. Its
        # straight line would cut across them.
        self.road = (network.through[network.tail] & network.through[network.head]) | is_small

        # Move each point to the right, square to the mean direction of the steps that meet there.
        step = np.diff(points, axis=0, append=points[-1:])
        step[first[1:] - 1] = 0
        lengths = np.hypot(*step.T)
        along = step / np.maximum(lengths, 1e-12)[:, None]
        tangent = along + np.roll(along, 1, axis=0)
        tangent /= np.maximum(np.hypot(*tangent.T), 1e-12)[:, None]
        points = points + _OFFSET * self.size * tangent[:, ::-1] * (1, -1)

        # An arrow goes a little past a link's middle, to miss the arrow of the other direction.
        travelled = np.append(0, np.cumsum(lengths))
        self.length = np.diff(travelled[first])
        goal = travelled[first[:-1]] + 0.58 * self.length
        # `leg` is the step of the line on which the arrow falls, and `part` is how far along it.
        leg = np.clip(np.searchsorted(travelled, goal, "right") - 1, first[:-1], first[1:] - 2)
        part = (goal - travelled[leg]) / np.maximum(lengths[leg], 1e-12)
        self.middle = points[leg] + part[:, None] * (points[leg + 1] - points[leg])
        self.bearing = np.degrees(np.arctan2(*step[leg].T))

        # Drop the points that are too close together to see, but keep each link's ends.
        cell = np.round(points * _GRAIN / self.size)
        kept = (cell != np.roll(cell, 1, axis=0)).any(axis=1)
        kept[first[:-1]] = kept[first[1:] - 1] = True
        self._lines = Geometry(np.append(0, np.cumsum(kept))[first], points[kept])

    def lines(self, links: Ints, color: str, width: float) -> dict[str, Any]:
        """Return the links as one Plotly shape, which is an SVG path behind the chart's data.

        A trace, which is a series of data, would be too slow to draw for a city.
        """
        first, points = self._lines.take(links[self.shown[links]])
        moves = np.full(len(points), "L")
        moves[first[:-1]] = "M"
        steps = zip(moves.tolist(), points.tolist(), strict=True)
        path = "".join(f"{move}{x:.5f},{y:.5f}" for move, (x, y) in steps)
        line = {"color": color, "width": width}
        return {"type": "path", "path": path or "M0,0", "layer": "below", "line": line}

    def figure(self, traces: list[Trace], shapes: list[dict[str, Any]], height: int) -> Figure:
        """Return a map of the view, with the shapes and traces drawn over the roads in grey."""
        across, up = ({"visible": False, "range": ends} for ends in self.ranges)
        up["scaleanchor"] = "x"
        shapes = [self.lines(np.flatnonzero(self.road), GREY, 0.8), *shapes]
        return figure(traces, height, xaxis=across, yaxis=up, shapes=shapes, dragmode="pan")


def _projected(points: Floats, nodes: Floats) -> Floats:
    """Return points in coordinates in which the nodes span from 0 to 1.

    If the nodes seem to be in degrees, longitude is shrunk so that both axes have the same scale.
    Coordinates that all lie within 25 of zero are taken for those of a schematic network instead.
    """
    reach, squeeze = np.nanmax(np.abs(nodes), axis=0), 1.0
    if (reach <= (180, 90)).all() and reach.max() > 25:
        squeeze = math.cos(math.radians(np.nanmean(nodes[:, 1])))
    low = np.nanmin(nodes, axis=0)
    size = np.nanmax((nodes - low) * (squeeze, 1)) or 1.0
    return np.asarray((points - low) * (squeeze, 1) / size)
