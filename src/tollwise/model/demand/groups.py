"""Merge classes of traveller that always behave alike, so that the solver has less to do.

A *group* is a set of classes that feel the same cost on every link at all prices, have the same
demand curve, and whose trip tables are multiples of each other. They choose the same routes, so the
solver routes them together. A class with a *spread* (a lognormal distribution of values of time) is
always a group by itself. `Period.groups` holds a period's groups.

The solver counts flow by group, in passenger-car units (PCU). A group's mix of classes is fixed, so
each PCU stands for a fixed number of vehicles and pays a fixed amount. `Rates` holds those factors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.model.demand.travel_class import TravelClass

# Two numbers count as equal if they differ by at most this fraction, which is a few hundred units
# in the last place of a float.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Group:
    """Classes with the same costs and demand curve, whose trips are multiples of the first's."""

    classes: tuple[TravelClass, ...]

    @property
    def lead(self) -> TravelClass:
        """The first class, whose pairs, costs and demand curve stand for the whole group's."""
        return self.classes[0]

    @property
    def units(self) -> float:
        """The group's passenger-car units for each trip of its lead class."""
        return float(sum(c.pce * c.trips.sum() for c in self.classes) / self.lead.trips.sum())

    @property
    def vehicles(self) -> Floats:
        """Each class's vehicles in one passenger-car unit of the group."""
        trips = np.array([travellers.trips.sum() for travellers in self.classes])
        return np.asarray(trips / (self.units * trips[0]))


class Rates(NamedTuple):
    """Factors that convert one passenger-car unit (PCU) of each group to vehicles and to money.

    For a group with a spread, `value_of_time` and `sensitivity` use the mean value of time.
    """

    vehicles: Floats  # [group] the vehicles in one PCU
    payers: Floats  # [group, price] the sum of those vehicles' toll factors: full tolls paid
    value_of_time: Floats  # [group] the sum of those vehicles' values of time
    sensitivity: Floats  # [group, price] the time that one unit of price is worth to a traveller

    @classmethod
    def of(cls, groups: Sequence[Group], factors: Callable[[TravelClass], Floats]) -> "Rates":
        """Return the groups' rates. `factors` gives a class's toll factor for each price."""
        rows = [
            (
                group.vehicles.sum(),
                group.vehicles @ [factors(c) for c in group.classes],
                group.vehicles @ [c.value_of_time for c in group.classes],
                factors(group.lead) / group.lead.value_of_time,
            )
            for group in groups
        ]
        return cls(*(np.array(column, dtype=np.float64) for column in zip(*rows, strict=True)))


def same(a: float | Floats, b: float | Floats) -> bool:
    """Return whether two numbers, or two arrays, are equal but for rounding error."""
    return bool(np.all(np.abs(a - b) <= _ROUNDING * np.abs(b)))


def group_classes(
    classes: Sequence[TravelClass], costs: Callable[[TravelClass], Floats]
) -> tuple[Group, ...]:
    """Return the groups of those classes that have trips.

    `costs` returns the numbers that decide a class's link costs. Two classes can share a group only
    if these numbers agree.
    """
    groups: list[list[TravelClass]] = []
    for travellers in classes:
        if len(travellers.trips) == 0:
            continue
        for group in groups:
            if _alike(group[0], travellers) and same(costs(group[0]), costs(travellers)):
                group.append(travellers)
                break
        else:
            groups.append([travellers])
    return tuple(Group(tuple(group)) for group in groups)


def _alike(a: TravelClass, b: TravelClass) -> bool:
    """Return whether two classes meet every condition for one group, apart from equal costs."""
    same_choices = a.sigma == b.sigma == 0 and np.array_equal(a.banned, b.banned)
    same_curve = (a.elasticity, a.curve) == (b.elasticity, b.curve)
    same_pairs = np.array_equal(a.origin, b.origin) and np.array_equal(a.destination, b.destination)
    if not (same_choices and same_curve and same_pairs):
        return False
    ratio = b.trips.sum() / a.trips.sum()
    if a.slope is None or b.slope is None:
        return a.slope is b.slope and same(a.trips * ratio, b.trips)
    return same(a.trips * ratio, b.trips) and same(a.slope * ratio, b.slope)
