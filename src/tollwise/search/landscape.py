"""The objective around a solution, as data for the report. `exploring.py` measures it."""

from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Flags, Floats
from tollwise.search.surface import Surface

_LEVEL = 0.015  # of a chart's height: a smaller difference is about a line's width


def flat_from(prices: Floats, values: Floats) -> float:
    """The first of some rising prices from which the values, on their first axis, stay level."""
    values = np.nan_to_num(values.reshape(len(prices), -1), nan=np.nanmin(values, initial=0))
    uneven = np.flatnonzero((np.abs(values - values[-1]) > _LEVEL * np.ptp(values)).any(axis=1))
    return float(prices[uneven[-1] + 1 if len(uneven) else -1])


class Slice(NamedTuple):
    """The objective along one price, and the range around the best that keeps 99% of the gain."""

    name: str
    prices: Floats
    values: Floats
    safe: tuple[float, float]
    met: Flags  # whether the targets are, at each of those prices. In the safe range they are
    flat_from: float  # the price beyond which there is nothing more to see


class Landscape(NamedTuple):
    """Slices along the prices, the top earners if not all; and with two prices, their surface."""

    slices: list[Slice]
    surface: Surface | None
