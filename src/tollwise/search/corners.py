"""The tilted outcomes at the corners of a proof's boxes. Neighbouring boxes share most of them."""

import numpy as np

from tollwise.equilibrium.interface import Outcomes
from tollwise.model.arrays import Floats, Ints
from tollwise.model.price_set import PriceSet

_MOST = 2_000_000  # corners: a few hundred megabytes
_GRID = 2.0**44  # parts of a price's range. Corners nearer than one differ only by rounding


class CornerStore:
    """Rows of `Outcomes`, by strength and prices. One not `exact` is a mean of two others."""

    def __init__(self, price_set: PriceSet) -> None:
        self._low, self._scale = price_set.low, _GRID / (price_set.span + 1e-280)
        self._rows: dict[bytes, int] = {}
        self.table = np.zeros((1024, Outcomes.columns(len(self._low))))
        self.exact = np.zeros(len(self.table), dtype=bool)

    def make_room(self) -> None:
        """Forget all, if it is full. Rows that were found before then mean nothing."""
        if len(self._rows) > _MOST:
            self._rows.clear()

    def find(self, strengths: Floats, points: Floats) -> Ints:
        """The row of each point [box, corner, price], or -1."""
        keys = self._keys(np.repeat(strengths, points.shape[1]), points.reshape(-1, len(self._low)))
        find = self._rows.get
        return np.array([find(key, -1) for key in keys], dtype=np.int64).reshape(points.shape[:2])

    def put(self, strengths: Floats, points: Floats, table: Floats, exact: bool = True) -> Ints:
        """Add or replace some, and return their rows."""
        known = self._rows
        found = [known.setdefault(key, len(known)) for key in self._keys(strengths, points)]
        rows = np.array(found, dtype=np.int64)
        if len(known) > len(self.table):
            self.table = np.resize(self.table, (2 * len(known), self.table.shape[1]))
            self.exact = np.resize(self.exact, len(self.table))
        self.table[rows], self.exact[rows] = table, exact
        return rows

    def _keys(self, strengths: Floats, points: Floats) -> list[bytes]:
        places = np.column_stack([strengths, np.round((points - self._low) * self._scale) + 0.0])
        keys: list[bytes] = places.view(f"V{8 * places.shape[1]}").ravel().tolist()
        return keys
