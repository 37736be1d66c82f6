"""The shapes of links, for maps."""

from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints


class Geometry(NamedTuple):
    """Each link's line, from its tail to its head, in the coordinates of the nodes."""

    first: Ints  # [link + 1] its points are `points[first[link]:first[link + 1]]`; it may have none
    points: Floats  # [point, 2]

    def line(self, link: int) -> Floats:
        """One link's points."""
        return self.points[self.first[link] : self.first[link + 1]]

    def take(self, links: Ints, backwards: Flags | None = None) -> "Geometry":
        """The lines of some links, of which some are turned round. Link -1 has no points."""
        count = np.append(np.diff(self.first), 0)[links]
        first = np.append(0, np.cumsum(count))
        owner = np.repeat(np.arange(len(links)), count)
        along = np.arange(first[-1]) - first[owner]
        if backwards is not None:
            along = np.where(backwards[owner], count[owner] - 1 - along, along)
        return Geometry(first, self.points[self.first[links][owner] + along])

    def ends(self) -> tuple[Floats, Floats]:
        """Each line's first point and its last; NaN where it has none."""
        padded, drawn = np.vstack([self.points, [np.nan, np.nan]]), np.diff(self.first) > 0
        first, last = np.where(drawn, self.first[:-1], -1), np.where(drawn, self.first[1:] - 1, -1)
        return padded[first], padded[last]
