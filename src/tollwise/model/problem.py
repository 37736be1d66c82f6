"""A whole pricing problem."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from tollwise.model.accounts import Account
from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.captions import Captions
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice, first_few, suggest
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT, fingerprint
from tollwise.model.groups import Group, Rates, group_classes, same
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.link_times import LinkTimes, link_times
from tollwise.model.network import Network
from tollwise.model.objectives import find_objective
from tollwise.model.objectives.base import Objective
from tollwise.model.prices import Price, PriceSet
from tollwise.model.subsidies import refuse_negative_costs
from tollwise.model.targets import Target

MOST_PER_TRIP = 8

PriceValues: TypeAlias = Mapping[str, float] | Sequence[float] | Floats


@dataclass(frozen=True)
class Provenance:
    """Where a problem came from: enough to run it again."""

    scenario: str = ""  # the file's name, if there is one
    text: str = ""  # its contents
    files: tuple[tuple[str, str], ...] = ()  # each data file's full path and SHA-256
    accounts: tuple[Account, ...] = ()  # what became of each column, side file and attribute
    quieted: tuple[Notice, ...] = ()  # the warnings that the scenario turns off


@dataclass(frozen=True, eq=False)
class Period:
    """A time with an equilibrium of its own."""

    name: str
    weight: float  # how often it occurs
    problem: "Problem"  # of this period alone, with the prices that apply in it and no constraints
    prices: Ints  # where those are among the whole problem's


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A network, its travellers and the prices to set. Make one with `load` or `build`.

    A problem never changes, and can be pickled. Only these attributes are public:

    Attributes:
        objective: The name of what is sought, such as "revenue".
        price_names: The names of the prices, in the scenario's order.
        warnings: What looked wrong in the input, each with a `code` and a `message`.
    """

    # With `periods`, the network here is the first one's, for its ids and its map. There are then
    # no classes, fixed tolls or targets but theirs: see `parts`.
    network: Network
    classes: tuple[TravelClass, ...]
    prices: tuple[Price, ...]
    price_set: PriceSet
    fixed_toll: Floats  # by link, in money
    objective: str = "revenue"
    targets: tuple[Target, ...] = ()
    periods: tuple[Period, ...] = ()
    counted: Ints | None = None  # see `counted_links`
    warnings: tuple[Notice, ...] = field(default=(), metadata=NOT_IN_FINGERPRINT)
    provenance: Provenance = field(default=Provenance(), metadata=NOT_IN_FINGERPRINT)
    captions: Captions = field(default=Captions(), metadata=NOT_IN_FINGERPRINT)
    # Fitted curves, by network and greatest flow. Changed copies share this, and so fit nothing
    # that they have not changed.
    _fitted: dict[tuple[Network, float], LinkTimes] = field(
        default_factory=dict, metadata=NOT_IN_FINGERPRINT
    )

    def __post_init__(self) -> None:
        freeze(self)
        for kind, things in (("prices", self.prices), ("classes", self.classes)):
            for name, count in Counter(thing.name for thing in things).items():
                if count > 1:
                    raise InputError(f"{count} {kind} are named {name!r}. Give each its own name.")
        self.goal.check(self)
        self._refuse_negative_costs(np.minimum(np.minimum(self.price_set.low, self.current), 0))
        self.price_set.snap(self.price_set.nearest(self.price_set.low))
        if sum(price.per == "trip" for price in self.prices) > MOST_PER_TRIP and not self.periods:
            raise InputError(
                f'at most {MOST_PER_TRIP} prices may be per = "trip" in one period, since each '
                "doubles the ways in which a trip can have paid. Join some, or charge by crossing."
            )

    def __repr__(self) -> str:
        parts = "period(s)" if self.periods else "class(es)"
        return (
            f"<Problem: {self.objective}, {len(self.network.tail):,} links, "
            f"{len(self.periods or self.classes)} {parts}, {len(self.prices)} price(s)>"
        )

    def changed(self, **fields: Any) -> "Problem":
        """A checked copy with other values of some fields. It shares every array that it can."""
        if "objective" in fields and self.periods:
            fields["periods"] = tuple(
                dataclasses.replace(own, problem=own.problem.changed(objective=fields["objective"]))
                for own in fields.get("periods", self.periods)
            )
        return dataclasses.replace(self, _fitted=dict(self._fitted), **fields)

    @property
    def parts(self) -> tuple[Period, ...]:
        """The periods; or, if there are none, this problem as its only one."""
        return self.periods or (Period("", 1.0, self, np.arange(len(self.prices))),)

    @cached_property
    def current(self) -> Floats:
        """The prices of the base case."""
        return np.array([price.current for price in self.prices], dtype=np.float64)

    @cached_property
    def checks(self) -> int:
        """How many limits the targets set: one for each of their links, in each period."""
        return sum(len(own.links) for part in self.parts for own in part.problem.targets)

    @cached_property
    def by_route(self) -> bool:
        """Whether routes are kept, since cost is not one sum over links for a whole class."""
        spread = any(c.sigma for part in self.parts for c in part.problem.classes)
        return spread or any(price.per == "trip" for price in self.prices)

    @property
    def trips_within_zones(self) -> float:
        """They load no link. With periods, this is a sum by weight."""
        return sum(
            own.weight * c.intrazonal_trips for own in self.parts for c in own.problem.classes
        )

    def toll_factors(self, travellers: TravelClass) -> Floats:
        """The multiple of each price that a class pays."""
        return np.array([price.factor(travellers) for price in self.prices], dtype=np.float64)

    def fixed_tolls_of(self, travellers: TravelClass) -> Floats:
        """The money that a class pays in fixed tolls on each link."""
        own = travellers.fixed_toll
        return travellers.toll_factor * self.fixed_toll if own is None else own

    @property
    def pays_fixed_tolls(self) -> bool:
        """Whether any class pays one, in any period."""
        parts = [part.problem for part in self.parts]
        return any(own.fixed_tolls_of(each).any() for own in parts for each in own.classes)

    def distance_weight(self, travellers: TravelClass) -> float:
        """The time that one unit of length is worth to a class."""
        own = travellers.distance_weight
        return self.network.distance_weight if own is None else own

    def base_cost(self, travellers: TravelClass) -> Floats:
        """The part of a class's cost of each link that is neither time nor money, in time units."""
        network = self.network
        return (
            self.distance_weight(travellers) * network.length + network.toll_weight * network.toll
        )

    def feel_alike(self, a: int, b: int) -> Flags:
        """The prices that two groups could both be indifferent to, on the same pair of routes."""
        one, other = self.groups[a].lead, self.groups[b].lead
        alike = self.distance_weight(one) == self.distance_weight(other)
        felt = zip(*self.rates.sensitivity[[a, b]], strict=True)
        return np.array(
            [alike and same(x, y) and not (x and one.sigma + other.sigma) for x, y in felt],
            dtype=bool,
        )

    @cached_property
    def price_names(self) -> tuple[str, ...]:
        """The names of the prices, in the scenario's order."""
        return tuple(price.name for price in self.prices)

    @cached_property
    def elastic(self) -> bool:
        """Whether any traveller may stay home."""
        return any(c.elastic for part in self.parts for c in part.problem.classes)

    @cached_property
    def goal(self) -> Objective:
        """The objective that `objective` names."""
        return find_objective(self.objective)

    @cached_property
    def sense(self) -> float:
        """1 if the objective is maximised, -1 if it is minimised."""
        return self.goal.sense

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The classes, as the solver takes them."""

        def costs(travellers: TravelClass) -> Floats:
            tolls = np.append(self.toll_factors(travellers), self.fixed_tolls_of(travellers))
            return np.append(tolls / travellers.value_of_time, self.distance_weight(travellers))

        return group_classes(self.classes, costs)

    @cached_property
    def rates(self) -> Rates:
        """What a passenger-car unit of each group amounts to."""
        return Rates.of(self.groups, self.toll_factors)

    def mean(self, by_group: Floats) -> float:
        """Over all passenger-car units."""
        units = [group.units * group.lead.trips.sum() for group in self.groups]
        return float(np.average(by_group, weights=units))

    @cached_property
    def link_times(self) -> LinkTimes:
        """Each link's volume-delay function, for any flow that these classes could put on it."""
        most_flow = math.fsum(c.pce * c.most_trips for c in self.classes)
        key = (self.network, most_flow)
        found = self._fitted.get(key) or link_times(*key)
        self._fitted.clear()
        return self._fitted.setdefault(key, found)

    @cached_property
    def charges(self) -> csr_array:
        """The matrix, prices by links, of what one unit of each price posts on each link."""
        starts = np.cumsum([0, *(len(price.links) for price in self.prices)])
        links = np.concatenate([np.zeros(0, dtype=int), *(price.links for price in self.prices)])
        weights = np.concatenate([np.zeros(0), *(price.weights for price in self.prices)])
        return csr_array((weights, links, starts), shape=(len(self.prices), len(self.fixed_toll)))

    @property
    def priced_links(self) -> Ints:
        """The links that any price is charged on."""
        return np.asarray(np.unique(self.charges.indices))

    @property
    def counted_links(self) -> Ints:
        """The links that are priced in any period, whether or not they are in this one."""
        return self.priced_links if self.counted is None else self.counted

    def price_index(self, name: str) -> int:
        """The position of a named price."""
        if name not in self.price_names:
            raise InputError(f"there is no price {name!r}. {suggest(str(name), self.price_names)}")
        return self.price_names.index(name)

    def links_named(self, reference: object) -> Ints:
        """Those of a price or a whole `[[price]]`; or as a scenario chooses links."""
        if not isinstance(reference, str):
            plain = reference.tolist() if hasattr(reference, "tolist") else reference
            links = self.network.choose_links(plain, "select_link")
            if len(links) == 0:
                raise InputError("select_link: no link was given. Give at least one.")
            return links
        named = [own.links for own in self.prices if own.name == reference]
        named = named or [own.links for own in self.prices if own.name.startswith(f"{reference}.")]
        if named:
            return np.unique(np.concatenate(named))
        try:
            return np.array(self.network.find_links(reference))
        except InputError as error:
            hint = suggest(reference, self.price_names)
            raise InputError(f"there is no price {reference!r}. {hint} And {error}") from None

    def named(self, prices: Floats) -> dict[str, float]:
        """Prices in the scenario's order, by name."""
        return dict(zip(self.price_names, prices.tolist(), strict=True))

    def price_vector(self, prices: PriceValues | None) -> Floats:
        """Check prices from a caller, and put them in order. Unnamed ones sit at their min."""
        listed: object = self.price_set.low if prices is None else prices
        if hasattr(listed, "keys"):  # a mapping, or a pandas Series
            named = dict(listed)  # type: ignore[call-overload]
            for name in named:
                self.price_index(name)
            listed = list((self.named(self.price_set.low) | named).values())
        try:
            vector = np.array(listed, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"prices must be numbers, not {prices!r}.") from None
        if vector.shape != (len(self.prices),):
            raise InputError(
                f"this problem has {len(self.prices)} price(s), but {vector.size} were given. "
                "Give one for each, or a mapping from names to values."
            )
        if not (np.abs(vector) <= LARGEST_NUMBER).all():
            raise InputError(f"prices must be finite and under {LARGEST_NUMBER:g}, not {vector}.")
        if (vector < self.price_set.low).any():
            self._refuse_negative_costs(vector)
        return vector

    def price_warnings(self, prices: Floats) -> list[Notice]:
        """One, if a caller's prices are not among those that the operator may set."""
        if self.price_set.allows(prices):
            return []
        outside = np.flatnonzero(self.price_set.clip(prices) != prices)
        names = first_few((self.price_names[at] for at in outside), len(outside))
        broken = f"the min or max of {names}" if names else "a [[constraint]]"
        broken = "a step" if self.price_set.contains(prices) else broken
        return [Notice("price_not_allowed", f"these prices break {broken}.")]

    def fingerprint(self) -> str:
        """A digest of everything that affects results."""
        return fingerprint(self)

    def _refuse_negative_costs(self, prices: Floats) -> None:
        for period in self.periods:
            period.problem._refuse_negative_costs(prices[period.prices])  # noqa: SLF001
        if self.classes:
            refuse_negative_costs(self, prices)
