"""A price: one decision variable of the operator, and the links on which it is charged.

A *price* is a number that the search chooses. A *toll* is what a link charges as a result. The
prices of a problem are built from the `[[price]]` sections of its scenario, and `PriceSet` holds
the combinations of them that are allowed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tollwise.core.arrays import Floats, Ints, freeze
from tollwise.core.errors import InputError
from tollwise.model.demand.travel_class import TravelClass

# A value counts as a multiple of a step if it is within this fraction of a step of that multiple.
# The margin absorbs rounding error: 0.3 / 0.1 is 2.9999999999999996.
STEP_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Price:
    """One decision variable. Each of its links charges the price times the link's weight.

    The exception is a price that is `per` "trip". A trip pays that price only once, however many of
    the price's links it uses.
    """

    name: str
    links: Ints
    weights: Floats  # one for each of `links`
    min: float
    max: float
    per: str = "crossing"  # what is charged for: "crossing", "length" or "trip"
    # By the name of a class, the multiple of this price that it pays in place of its `toll_factor`.
    toll_factors: Mapping[str, float] = field(default_factory=dict)
    step: float | None = None  # if this is given, the price must be a multiple of it
    current: float = 0.0  # today's value, which defines the base case

    def __post_init__(self) -> None:
        freeze(self)
        if self.min > self.max:
            raise InputError(
                f"price {self.name!r}: min ({self.min:g}) is above max ({self.max:g}). "
                "Raise max or lower min."
            )
        if self.range[0] > self.range[1]:
            raise InputError(
                f"price {self.name!r}: no multiple of its step ({self.step:g}) lies from min to "
                "max. Widen the range, or shorten the step."
            )

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest allowed value: `min` and `max`, moved in to whole steps."""
        if self.step is None:
            return self.min, self.max
        fewest = np.ceil(self.min / self.step - STEP_TOLERANCE)
        most = np.floor(self.max / self.step + STEP_TOLERANCE)
        low, high = step_multiples(np.array([fewest, most]), np.array(self.step)).tolist()
        return low, high

    def factor(self, travellers: TravelClass) -> float:
        """Return the multiple of this price that a class pays."""
        return self.toll_factors.get(travellers.name, travellers.toll_factor)


def step_multiples(counts: Floats, step: Floats) -> Floats:
    """Return `counts * step`, rounded as a person would write the result.

    Three steps of 0.1 give 0.3, and not 0.30000000000000004. Adding 0.0 turns -0.0 into 0.0.
    """
    scale = 10.0 ** (8 - np.floor(np.log10(step)))  # makes a step of up to nine digits whole
    whole = np.round(step * scale)
    return np.where(whole / scale == step, counts * whole / scale, counts * step) + 0.0
