"""Classes that always behave alike are solved as one group.

The solver counts flow in passenger-car units (PCU), by group. What one such unit pays, and how
many vehicles it stands for, is fixed by the group's mix of classes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.demand import TravelClass


@dataclass(frozen=True)
class Group:
    """Classes with the same costs and demand curve, whose trips are multiples of the first's."""

    classes: tuple[TravelClass, ...]

    @property
    def lead(self) -> TravelClass:
        """The class whose pairs, costs and demand curve stand for all."""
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
    """What one passenger-car unit of each group amounts to.

    For a group with a spread, `value_of_time` is the mean, and `sensitivity` is at that mean.
    """

    vehicles: Floats  # [group]
    payers: Floats  # [group, price] the full tolls that it pays: vehicles times their toll factor
    value_of_time: Floats  # [group] money for one unit of its time: summed over its vehicles
    sensitivity: Floats  # [group, price] the time that one unit of the price is worth to each

    @classmethod
    def of(cls, groups: Sequence[Group], factors: Callable[[TravelClass], Floats]) -> "Rates":
        """The rates of some groups, given a class's toll factor for each price."""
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
    """Equal but for rounding: a few hundred units in the last place."""
    return bool(np.all(np.abs(a - b) <= 1e-13 * np.abs(b)))


def group_classes(
    classes: Sequence[TravelClass], costs: Callable[[TravelClass], Floats]
) -> tuple[Group, ...]:
    """Group the classes that have trips. Two have the same costs if `costs` gives the same."""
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
    same_costs = a.sigma == b.sigma == 0 and np.array_equal(a.banned, b.banned)
    same_curve = (a.elasticity, a.curve) == (b.elasticity, b.curve)
    same_pairs = np.array_equal(a.origin, b.origin) and np.array_equal(a.destination, b.destination)
    if not (same_costs and same_curve and same_pairs):
        return False
    ratio = b.trips.sum() / a.trips.sum()
    if a.slope is None or b.slope is None:
        return a.slope is b.slope and same(a.trips * ratio, b.trips)
    return same(a.trips * ratio, b.trips) and same(a.slope * ratio, b.slope)
