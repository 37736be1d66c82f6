"""The objective around a solution, as data for the report. `exploring.py` measures it."""

from typing import NamedTuple

from tollwise.model.arrays import Flags, Floats
from tollwise.search.surface import Surface


class Slice(NamedTuple):
    """The objective along one price, and the range around the best that keeps 99% of the gain."""

    name: str
    prices: Floats
    values: Floats
    safe: tuple[float, float]
    met: Flags  # whether the targets are, at each of those prices. In the safe range they are


class Landscape(NamedTuple):
    """Slices along the prices, the top earners if not all; and with two prices, their surface."""

    slices: list[Slice]
    surface: Surface | None
