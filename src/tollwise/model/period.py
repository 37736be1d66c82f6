"""One period: a network, its travellers and the prices that they face. It has one equilibrium.

A `Problem` has one or more periods, such as a morning peak and a midday. The equilibrium solver
takes one period at a time, and reads the arrays that `Period` derives and caches here.

A link can charge money in three ways. A *price* is a decision variable. A *fixed toll* is a given
amount that the scenario sets. The network's file may also have a toll, which is converted to time
at one rate for all classes. The *base case* is the equilibrium at today's prices. A *group* is a
set of classes that always choose the same routes, and so are solved together. Its first class, the
*lead*, stands for them all. A class with a *spread* (`sigma` above 0) has lognormal values of time.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from tollwise.core.arrays import Flags, Floats, Ints, freeze
from tollwise.core.errors import InputError
from tollwise.model.demand.groups import Group, Rates, group_classes, same
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT
from tollwise.model.network.link_times import LinkTimes, link_times
from tollwise.model.network.network import Network
from tollwise.model.pricing.price import Price
from tollwise.model.pricing.price_set import PriceSet
from tollwise.model.targets import Target

# A period may have at most this many prices that are paid once per trip. The search for routes
# tracks which of them a trip has paid, so each such price doubles its work.
MOST_PER_TRIP = 8


def refuse_repeated_names(kind: str, names: Iterable[str]) -> None:
    """Raise `InputError` if two things of a `kind`, such as "prices", have the same name."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {kind} are named {name!r}. Give each its own name.")


@dataclass(frozen=True, eq=False, repr=False)
class Period:
    """A part of the day or year, with one equilibrium. It never changes; `changed` makes a copy.

    A scenario that names no periods has just one, with an empty name and a weight of 1. Arrays that
    are by price follow `prices`, which are only those that apply in this period.
    """

    network: Network
    classes: tuple[TravelClass, ...]
    prices: tuple[Price, ...]
    fixed_toll: Floats  # by link, in money
    targets: tuple[Target, ...] = ()  # standards of service, such as a minimum speed
    name: str = ""
    weight: float = 1.0  # how often the period occurs
    # The links that are priced in any period, or None if they are just this period's priced links.
    # Throughput and the tables count traffic on them even in a period when they are free.
    counted: Ints | None = None
    # Fitting polynomials to volume-delay curves is slow, so a changed copy inherits the fit. The
    # key is the network and the greatest flow for which the fit holds. As a cache, this is left out
    # of the fingerprint, the digest by which a checkpoint recognises its problem.
    _fitted: dict[tuple[Network, float], LinkTimes] = field(
        default_factory=dict, metadata=NOT_IN_FINGERPRINT
    )

    def __post_init__(self) -> None:
        freeze(self)
        refuse_repeated_names("prices", (price.name for price in self.prices))
        refuse_repeated_names("classes", (travellers.name for travellers in self.classes))
        if self.per_trip.sum() > MOST_PER_TRIP:
            raise InputError(
                f'at most {MOST_PER_TRIP} prices may be per = "trip" in one period, since each '
                "doubles the ways in which a trip can have paid. Join some, or charge by crossing."
            )

    def changed(self, **fields: Any) -> "Period":
        """Return a copy with other values of some fields. It shares every array that it can."""
        return dataclasses.replace(self, _fitted=dict(self._fitted), **fields)

    @cached_property
    def price_set(self) -> PriceSet:
        """The allowed values of this period's prices, ignoring any constraints among prices."""
        return PriceSet.of(self.prices)

    @cached_property
    def current(self) -> Floats:
        """The prices of the base case."""
        return np.array([price.current for price in self.prices], dtype=np.float64)

    @cached_property
    def per_trip(self) -> Flags:
        """Which prices are paid once for a trip, however many of their links it uses."""
        return np.array([price.per == "trip" for price in self.prices], dtype=bool)

    @cached_property
    def charges(self) -> csr_array:
        """A matrix, [price, link], of the toll that one unit of each price puts on each link."""
        starts = np.cumsum([0, *(len(price.links) for price in self.prices)])
        links = np.concatenate([np.zeros(0, dtype=int), *(price.links for price in self.prices)])
        weights = np.concatenate([np.zeros(0), *(price.weights for price in self.prices)])
        return csr_array((weights, links, starts), shape=(len(self.prices), len(self.fixed_toll)))

    @property
    def priced_links(self) -> Ints:
        """The links on which a price is charged in this period."""
        return np.asarray(np.unique(self.charges.indices))

    @property
    def counted_links(self) -> Ints:
        """The links that are priced in any period of the problem, even if not in this period."""
        return self.priced_links if self.counted is None else self.counted

    @cached_property
    def elastic(self) -> bool:
        """Whether any traveller may stay home."""
        return any(travellers.elastic for travellers in self.classes)

    @cached_property
    def has_spread(self) -> bool:
        """Whether any class has a lognormal spread of values of time."""
        return any(travellers.sigma for travellers in self.classes)

    @cached_property
    def by_route(self) -> bool:
        """Whether the solver must keep flows by route, and not just by link.

        It must if a class has a spread, since its travellers then rank routes differently. It must
        also if a price is paid once per trip, since a route's cost is then not a sum over links.
        """
        return self.has_spread or bool(self.per_trip.any())

    @cached_property
    def most_flow(self) -> float:
        """The greatest flow that these classes could put on a link, in passenger-car units."""
        return math.fsum(travellers.pce * travellers.most_trips for travellers in self.classes)

    @cached_property
    def link_times(self) -> LinkTimes:
        """Each link's volume-delay function, for any flow up to `most_flow`."""
        key = (self.network, self.most_flow)
        times = self._fitted.get(key) or link_times(*key)
        self._fitted.clear()  # drops an inherited fit that does not hold for this period
        return self._fitted.setdefault(key, times)

    def toll_factors(self, travellers: TravelClass) -> Floats:
        """Return the multiple of each price that a class pays."""
        return np.array([price.factor(travellers) for price in self.prices], dtype=np.float64)

    def fixed_tolls_of(self, travellers: TravelClass) -> Floats:
        """Return the money that a class pays in fixed tolls on each link."""
        if travellers.fixed_toll is None:
            return travellers.toll_factor * self.fixed_toll
        return travellers.fixed_toll

    def distance_weight(self, travellers: TravelClass) -> float:
        """Return the time that one unit of length is worth to a class."""
        weight = travellers.distance_weight
        return self.network.distance_weight if weight is None else weight

    def base_cost(self, travellers: TravelClass) -> Floats:
        """Return a class's cost of each link from its length and its toll in the network's file.

        This cost is in units of time. Link times, fixed tolls and prices come on top of it.
        """
        network = self.network
        return (
            self.distance_weight(travellers) * network.length + network.toll_weight * network.toll
        )

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The classes as the solver takes them: those that always behave alike form one group."""

        def costs(travellers: TravelClass) -> Floats:
            """Return a class's toll factors, fixed tolls and weight of distance, all in time."""
            tolls = np.append(self.toll_factors(travellers), self.fixed_tolls_of(travellers))
            return np.append(tolls / travellers.value_of_time, self.distance_weight(travellers))

        return group_classes(self.classes, costs)

    @cached_property
    def rates(self) -> Rates:
        """What one passenger-car unit of each group amounts to, in vehicles and in money."""
        return Rates.of(self.groups, self.toll_factors)

    def mean(self, by_group: Floats) -> float:
        """Return the mean of a value over the groups, weighted by their passenger-car units."""
        # `group.units` is the group's passenger-car units for each trip of its lead class.
        units = [group.units * group.lead.trips.sum() for group in self.groups]
        return float(np.average(by_group, weights=units))

    def equal_sensitivity(self, a: int, b: int) -> Flags:
        """Return whether each price is worth the same time to all travellers of groups `a` and `b`.

        Only for such a price can both groups be indifferent between a priced and a free route. The
        groups must also weigh distance alike. If either has a spread of values of time, only a
        price that neither group pays qualifies.
        """
        one, other = self.groups[a].lead, self.groups[b].lead
        alike = self.distance_weight(one) == self.distance_weight(other)
        has_spread = bool(one.sigma or other.sigma)
        pairs = zip(*self.rates.sensitivity[[a, b]], strict=True)
        return np.array(
            [alike and same(x, y) and (x == 0 or not has_spread) for x, y in pairs], dtype=bool
        )
