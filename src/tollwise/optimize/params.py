"""The sizes of problem at which the search changes its methods.

Every other parameter lives beside the code that uses it: in the fields of a `Stage` (one step of a
search), or in a `...Params` class at the top of a module. Unless a field says otherwise, its
default was tuned on the problems of `benchmarks/search.py` and on random networks.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PriceCounts:
    """How many movable prices count as few, and as many. A *movable* price has min below max."""

    few: int = 4
    """With at most this many, a few dozen samples cover the prices well. A search along each price
    is then the quickest way to a good peak, and a surrogate model is accurate enough to use."""

    many: int = 24
    """With more than this many, continuation (climbing a smoothed objective) reaches a peak sooner
    than the bundle method (climbing by tangent planes). For `n` prices, the bundle method tries
    more points as `n` grows, and the work of choosing each point grows with `n**3`."""


PRICE_COUNTS = PriceCounts()
