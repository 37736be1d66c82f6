"""A store of the penalised equilibria at the corners of the boxes of branch and bound.

A proof divides the prices' ranges into boxes. To bound a box it needs, at each corner, the
equilibrium with the objective added as a penalty of some *strength*. Neighbouring boxes share most
of their corners, so this store lets each corner be solved only once.
"""

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.equilibrium.lower_level import Outcomes
from tollwise.model.pricing.price_set import PriceSet

_MOST_CORNERS = 2_000_000  # the store is emptied at this size, which is a few hundred megabytes
# Each price's range is cut into this many parts. Corners within one part differ only by rounding.
_GRID = 2.0**44


class CornerStore:
    """Rows of `Outcomes`, found by the penalty's strength and the prices.

    `table` holds the rows. Where `exact` is false, a row is not solved but is a mean of two others.
    """

    def __init__(self, price_set: PriceSet) -> None:
        self._low, self._scale = price_set.low, _GRID / (price_set.span + 1e-280)
        self._rows: dict[bytes, int] = {}
        self.table = np.zeros((1024, Outcomes.columns(len(self._low))))
        self.exact = np.zeros(len(self.table), dtype=bool)

    def make_room(self) -> None:
        """Empty the store if it is full. Row numbers from before this call are then invalid."""
        if len(self._rows) > _MOST_CORNERS:
            self._rows.clear()

    def find(self, strengths: Floats, points: Floats) -> Ints:
        """Return the row of each of the points [box, corner, price], or -1 if it has none."""
        keys = self._keys(np.repeat(strengths, points.shape[1]), points.reshape(-1, len(self._low)))
        find = self._rows.get
        return np.array([find(key, -1) for key in keys], dtype=np.int64).reshape(points.shape[:2])

    def put(self, strengths: Floats, points: Floats, table: Floats, exact: bool = True) -> Ints:
        """Add or replace the outcomes at some points, and return their row numbers."""
        known = self._rows
        keys = self._keys(strengths, points)
        rows = np.array([known.setdefault(key, len(known)) for key in keys], dtype=np.int64)
        if len(known) > len(self.table):
            self.table = np.resize(self.table, (2 * len(known), self.table.shape[1]))
            self.exact = np.resize(self.exact, len(self.table))
        self.table[rows], self.exact[rows] = table, exact
        return rows

    def _keys(self, strengths: Floats, points: Floats) -> list[bytes]:
        """Return a key for each point: its strength and its rounded prices, as bytes."""
        places = np.column_stack([strengths, np.round((points - self._low) * self._scale) + 0.0])
        keys: list[bytes] = places.view(f"V{8 * places.shape[1]}").ravel().tolist()
        return keys
