"""The shapes of links, which are read from the network's files and drawn on maps.

Each link's shape is a polyline. The points of all links lie in one array, link after link, and a
second array says where each link's points begin. Shapes never affect a result.
"""

from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints


class Geometry(NamedTuple):
    """Each link's line, from its tail to its head, in the coordinates of the nodes."""

    # This has one more entry than there are links. A link's points, of which there may be none, are
    # `points[first[link]:first[link + 1]]`.
    first: Ints
    points: Floats  # a row of x and y for each point

    def line(self, link: int) -> Floats:
        """Return the points of one link."""
        return self.points[self.first[link] : self.first[link + 1]]

    def take(self, links: Ints, backwards: Flags | None = None) -> "Geometry":
        """Return the lines of the given links, reversing those that are marked `backwards`.

        An entry of -1 in `links` gives a line with no points.
        """
        count = np.append(np.diff(self.first), 0)[links]
        first = np.append(0, np.cumsum(count))
        line_of_point = np.repeat(np.arange(len(links)), count)
        along = np.arange(first[-1]) - first[line_of_point]
        if backwards is not None:
            along = np.where(backwards[line_of_point], count[line_of_point] - 1 - along, along)
        return Geometry(first, self.points[self.first[links][line_of_point] + along])

    def ends(self) -> tuple[Floats, Floats]:
        """Return the first point and the last point of each line, or NaN if a line is empty."""
        padded = np.vstack([self.points, [np.nan, np.nan]])  # so that index -1 gives NaN
        drawn = np.diff(self.first) > 0
        first, last = np.where(drawn, self.first[:-1], -1), np.where(drawn, self.first[1:] - 1, -1)
        return padded[first], padded[last]
