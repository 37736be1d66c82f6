"""Classes that always behave alike are solved as one group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.demand import TravelClass


@dataclass(frozen=True)
class Group:
    """Classes with the same costs and curves, whose trips are multiples of the first one's."""

    classes: tuple[TravelClass, ...]

    @property
    def lead(self) -> TravelClass:
        """The class whose pairs, costs and curve stand for all."""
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

    def weigh(self, attribute: str) -> float:
        """The sum of a class attribute over the vehicles in one passenger-car unit."""
        return float(self.vehicles @ [getattr(c, attribute) for c in self.classes])


def same(a: float | Floats, b: float | Floats) -> bool:
    """Equal but for rounding."""
    return bool(np.all(np.abs(a - b) <= 1e-13 * np.abs(b)))


def group_classes(classes: Sequence[TravelClass]) -> list[Group]:
    """Group the classes that have trips."""
    groups: list[list[TravelClass]] = []
    for travellers in classes:
        if len(travellers.trips):
            for group in groups:
                if _alike(group[0], travellers):
                    group.append(travellers)
                    break
            else:
                groups.append([travellers])
    return [Group(tuple(group)) for group in groups]


def _alike(a: TravelClass, b: TravelClass) -> bool:
    if not (
        same(a.sensitivity, b.sensitivity) and (a.elasticity, a.curve) == (b.elasticity, b.curve)
    ):
        return False
    if not all(
        np.array_equal(getattr(a, k), getattr(b, k)) for k in ("banned", "origin", "destination")
    ):
        return False
    ratio = b.trips.sum() / a.trips.sum()
    if a.slope is None or b.slope is None:
        return a.slope is b.slope and same(a.trips * ratio, b.trips)
    return same(a.trips * ratio, b.trips) and same(a.slope * ratio, b.slope)
