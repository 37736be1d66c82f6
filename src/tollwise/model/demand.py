"""Who travels, and how they weigh money against time."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints, freeze


@dataclass(frozen=True, eq=False, repr=False)
class TravelClass:
    """One class of traveller. Pairs are distinct, have trips, and are sorted by origin."""

    name: str
    origin: Ints  # by pair: a position in the network's zones
    destination: Ints
    trips: Floats
    slope: Floats | None  # by pair: trips lost for each time unit of cost
    intrazonal_trips: float
    banned: Flags  # by link
    value_of_time: float = 1.0  # money for one unit of time
    pce: float = 1.0  # passenger-car equivalent: the road space of one vehicle
    toll_factor: float = 1.0  # the multiple of each posted toll that it pays
    elasticity: float | None = None  # of trips by cost, in the base case; None for fixed demand
    curve: Literal["linear", "exponential"] = "linear"  # the shape of its demand curve
    # Above 0, the value of time is lognormal, with `value_of_time` its mean and this the standard
    # deviation of its logarithm: the class has a *spread*.
    sigma: float = 0.0
    distance_weight: float | None = None  # in place of the network's
    fixed_toll: Floats | None = None  # by link: what it pays, if not `toll_factor` times each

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
        """The pairs whose trips are made at any cost."""
        if self.slope is not None:
            return np.equal(self.slope, 0)
        return np.full(len(self.trips), self.elasticity is None)

    @property
    def elastic(self) -> bool:
        """Whether any of these travellers may stay home."""
        return not self.fixed_pairs.all()
