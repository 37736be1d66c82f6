"""Travel demand: who travels between which zones, and how they weigh money against time.

Each `Period` has one `TravelClass` for each class of traveller in the scenario. A *pair* is an
origin zone with a destination zone. Demand is fixed, unless the class has an `elasticity` or a
`slope`: then some travellers stay home as their cost rises. The *base case* is the equilibrium at
today's prices.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints, freeze


@dataclass(frozen=True, eq=False, repr=False)
class TravelClass:
    """One class of traveller. Its pairs are distinct, have trips, and are sorted by origin."""

    name: str
    origin: Ints  # [pair] a position in the network's zones
    destination: Ints  # [pair] a position in the network's zones
    trips: Floats  # [pair] vehicles: at zero cost if there is a `slope`, or else in the base case
    slope: Floats | None  # [pair] the trips lost for each time unit of cost
    intrazonal_trips: float  # the trips that start and end in one zone, and so load no link
    banned: Flags  # [link] whether the class is barred from the link
    value_of_time: float = 1.0  # money for one unit of time
    pce: float = 1.0  # passenger-car equivalent: the road space of one vehicle
    toll_factor: float = 1.0  # the multiple of each posted toll that the class pays
    elasticity: float | None = None  # of trips with respect to cost, in the base case
    curve: Literal["linear", "exponential"] = "linear"  # the shape of the demand curve
    # If `sigma` is above 0, the class has a *spread*: its values of time are lognormal, with the
    # mean `value_of_time`, and `sigma` is the standard deviation of their logarithm.
    sigma: float = 0.0
    distance_weight: float | None = None  # time for a unit of length, if not the network's weight
    # [link] The money that the class pays in fixed tolls. If this is None, the class pays
    # `toll_factor` times the period's fixed tolls.
    fixed_toll: Floats | None = None

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def most_trips(self) -> float:
        """The trips that the class would make if travel cost nothing."""
        fall = -(self.elasticity or 0.0)
        growth = math.exp(fall) if self.curve == "exponential" else 1 + fall
        return growth * float(self.trips.sum())

    @property
    def fixed_pairs(self) -> Flags:
        """For each pair, whether its trips are made at any cost."""
        if self.slope is not None:
            return np.equal(self.slope, 0)
        return np.full(len(self.trips), self.elasticity is None)

    @property
    def elastic(self) -> bool:
        """Whether any of these travellers may stay home."""
        return not self.fixed_pairs.all()
