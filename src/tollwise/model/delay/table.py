"""A curve given as multiples of free-flow time, at some ratios of flow to capacity."""

import itertools
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError
from tollwise.core.formatting import counted
from tollwise.model.delay.base import Columns, Curve


@dataclass(frozen=True)
class Table(Curve):
    """Straight lines between the points `(vc, factor)`. The last slope continues beyond them.

    `vc` is volume over capacity, and `factor` is the multiple of free-flow time at that ratio.
    """

    vc: list[float]
    factor: list[float]

    def __post_init__(self) -> None:
        if len(self.vc) != len(self.factor) or len(self.vc) < 2:
            raise InputError(
                f"vc has {counted(len(self.vc), 'value')} and factor has {len(self.factor)}. Give "
                "the same number of each, at least two."
            )
        if self.vc[0] != 0 or any(a >= b for a, b in itertools.pairwise(self.vc)):
            raise InputError("vc must start at 0, and each value must be above the one before.")

    def time_at(self, flow: Floats, link: Columns) -> Floats:
        vc = flow / link["capacity"]
        last_slope = (self.factor[-1] - self.factor[-2]) / (self.vc[-1] - self.vc[-2])
        beyond = last_slope * np.maximum(vc - self.vc[-1], 0)
        return np.asarray(link["free_flow_time"] * (np.interp(vc, self.vc, self.factor) + beyond))

    def kinks(self) -> tuple[float, ...]:
        return tuple(self.vc[1:])


CURVE = Table  # `curve_kinds` finds the class by this name
