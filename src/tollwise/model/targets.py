"""Standards of service that the prices must hold: a speed, or a limit on flow."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tollwise.model.arrays import Floats, Ints, freeze

Measure: TypeAlias = Literal["min_speed", "max_vc", "max_flow"]

TOLERANCE = 1e-4  # a target is met if it is missed by no more than this part of its limit

_FAR_INSIDE = -1e3  # in place of minus infinity, on a link that takes no time


@dataclass(frozen=True, eq=False)
class Target:
    """One limit, on each of some open links in one period. Flow here includes the preload."""

    number: int  # of its `[[target]]`, from 1
    measure: Measure
    limit: float
    links: Ints
    # By position in `links`. Speed is this over time; `vc` and flow are flow over this.
    scale: Floats

    def __post_init__(self) -> None:
        freeze(self)

    def achieved(self, flow: Floats, time: Floats) -> Floats:
        """The speed, `vc` or flow, from values on its links, on the last axis."""
        if self.measure == "min_speed":
            return self.scale / np.maximum(time, 1e-200)
        return flow / self.scale

    def miss(self, flow: Floats, time: Floats) -> Floats:
        """By what part of the limit each link misses it: negative where it is held."""
        excess = self.achieved(flow, time) / self.limit - 1
        return np.maximum(-excess if self.measure == "min_speed" else excess, _FAR_INSIDE)

    def miss_slope(self, time: Floats, slope: Floats) -> Floats:
        """The derivative of `miss` by the link's flow, given that of its time."""
        if self.measure == "min_speed":
            return np.asarray(self.scale * slope / (self.limit * np.maximum(time, 1e-100) ** 2))
        return np.asarray(1 / (self.scale * self.limit))
