"""The objective around a solution, as data for the report's charts.

`exploring.explore` samples it. These types are kept apart from that function, so that the report
can draw them without importing the search.
"""

from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.studies.surface import Surface

# The report and the command say this of a landscape that is `cut_short`.
CUT_SHORT = (
    "The time limit left no room for some charts of the objective around the best prices, nor for "
    "the ranges of prices that they show. The answer and the tables are complete. For those "
    "charts, give a higher limit, or use the command surface."
)

_LEVEL = 0.015  # values within this fraction of a chart's height look level: about a line's width


def flat_from(prices: Floats, values: Floats) -> float:
    """Return the lowest of some rising prices from which the values stay level to the end.

    The first axis of `values` follows `prices`. With a second axis, each column must stay level.
    """
    values = np.nan_to_num(values.reshape(len(prices), -1), nan=np.nanmin(values, initial=0))
    uneven = np.flatnonzero((np.abs(values - values[-1]) > _LEVEL * np.ptp(values)).any(axis=1))
    return float(prices[uneven[-1] + 1 if len(uneven) else -1])


class Slice(NamedTuple):
    """The objective along one price, and the range in which that price is *safe*.

    Within that range, 99% of the solution's gain over the current prices is kept.
    """

    name: str
    prices: Floats  # in rising order
    values: Floats  # the objective at each of them
    safe: tuple[float, float]
    met: Flags  # whether the targets are met at each of them. Throughout the safe range they are
    flat_from: float  # the price beyond which there is nothing more to see


class Landscape(NamedTuple):
    """A slice along each price, or along those that earn most; and the surface of two prices."""

    slices: list[Slice]
    surface: Surface | None
    cut_short: bool = False  # whether a time limit has left any of them out
