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
from tollwise.model.arrays import Floats, Ints, freeze
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice, suggest
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT, fingerprint
from tollwise.model.groups import Group, Rates, group_classes
from tollwise.model.limits import LARGEST_NUMBER
from tollwise.model.link_times import LinkTimes, link_times
from tollwise.model.network import Network
from tollwise.model.objectives import find_objective
from tollwise.model.objectives.base import Objective
from tollwise.model.prices import Price, PriceSet

PriceValues: TypeAlias = Mapping[str, float] | Sequence[float] | Floats


@dataclass(frozen=True)
class Provenance:
    """Where a problem came from: enough to run it again."""

    scenario: str = ""  # the file's name, if there is one
    text: str = ""  # its contents
    files: tuple[tuple[str, str], ...] = ()  # each data file's full path and SHA-256
    accounts: tuple[Account, ...] = ()  # what became of each column, side file and attribute
    quieted: tuple[Notice, ...] = ()  # the warnings that the scenario turns off


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A network, its travellers and the prices to set. Make one with `load` or `build`.

    A problem never changes, and can be pickled. Only these attributes are public:

    Attributes:
        objective: The name of what is sought, such as "revenue".
        price_names: The names of the prices, in the scenario's order.
        warnings: What looked wrong in the input, each with a `code` and a `message`.
    """

    network: Network
    classes: tuple[TravelClass, ...]
    prices: tuple[Price, ...]
    price_set: PriceSet
    fixed_toll: Floats  # by link, in money
    objective: str = "revenue"
    warnings: tuple[Notice, ...] = field(default=(), metadata=NOT_IN_FINGERPRINT)
    provenance: Provenance = field(default=Provenance(), metadata=NOT_IN_FINGERPRINT)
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
        self._refuse_negative_costs(np.minimum(self.price_set.low, 0))
        self.price_set.nearest(self.price_set.low)

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.objective}, {len(self.network.tail):,} links, "
            f"{len(self.classes)} class(es), {len(self.prices)} price(s)>"
        )

    def changed(self, **fields: Any) -> "Problem":
        """A checked copy with other values of some fields. It shares every array that it can."""
        return dataclasses.replace(self, _fitted=dict(self._fitted), **fields)

    @cached_property
    def price_names(self) -> tuple[str, ...]:
        """The names of the prices, in the scenario's order."""
        return tuple(price.name for price in self.prices)

    @cached_property
    def elastic(self) -> bool:
        """Whether any traveller may stay home."""
        return any(travellers.elastic for travellers in self.classes)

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
        return group_classes(self.classes)

    @cached_property
    def rates(self) -> Rates:
        """What a passenger-car unit of each group amounts to."""
        return Rates.of(self.groups)

    @cached_property
    def link_times(self) -> LinkTimes:
        """Each link's volume-delay function, for any flow that these classes could put on it."""
        most_flow = math.fsum(c.pce * c.most_trips for c in self.classes)
        key = (self.network, most_flow)
        found = self._fitted.get(key) or link_times(*key)
        self._fitted.clear()
        return self._fitted.setdefault(key, found)

    def unit(self, unit: str) -> str:
        """An objective's `unit` in words, where the scenario gives it a name. Money has none."""
        time_unit = self.network.time_unit
        if unit == "time":
            return f"vehicle-{time_unit.rstrip('s')}s" if time_unit else ""
        return "" if unit == "money" else unit

    @cached_property
    def charges(self) -> csr_array:
        """The matrix, prices by links, of what one unit of each price charges on each link."""
        starts = np.cumsum([0, *(len(price.links) for price in self.prices)])
        links = np.concatenate([np.zeros(0, dtype=int), *(price.links for price in self.prices)])
        weights = np.concatenate([np.zeros(0), *(price.weights for price in self.prices)])
        return csr_array((weights, links, starts), shape=(len(self.prices), len(self.fixed_toll)))

    @property
    def priced_links(self) -> Ints:
        """The links that any price is charged on."""
        return np.asarray(np.unique(self.charges.indices))

    def price_index(self, name: str) -> int:
        """The position of a named price."""
        if name not in self.price_names:
            raise InputError(f"there is no price {name!r}. {suggest(str(name), self.price_names)}")
        return self.price_names.index(name)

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
            listed = [named.get(price.name, price.min) for price in self.prices]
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

    def fingerprint(self) -> str:
        """A digest of everything that affects results."""
        return fingerprint(self)

    def _refuse_negative_costs(self, prices: Floats) -> None:
        network, charged = self.network, prices @ self.charges
        for travellers in self.classes:
            toll = travellers.sensitivity * (self.fixed_toll + charged)
            cost = self.link_times.empty + network.base_cost + toll
            bad = (cost < -1e-14 * np.abs(toll)) & ~network.closed & ~travellers.banned
            if not bad.any():
                continue
            link = network.describe_link(int(np.argmax(bad)))
            for price, value in zip(self.prices, prices, strict=True):
                if value < 0 and (bad[price.links] & (price.weights > 0)).any():
                    lowest = self._lowest_price(price, charged, value)
                    link = network.describe_link(price.links[np.argmax(bad[price.links])])
                    raise InputError(
                        f"price {price.name!r}: a subsidy of {value:g} makes the cost of link "
                        f"{link} negative. The lowest allowed price is {lowest:.12g}."
                    )
            raise InputError(f"a negative toll makes the cost of link {link} negative. Raise it.")

    def _lowest_price(self, price: Price, charged: Floats, value: float) -> float:
        network, links = self.network, price.links
        others = self.fixed_toll[links] + charged[links] - value * price.weights
        untolled = (self.link_times.empty + network.base_cost)[links]
        lowest = -np.inf
        for travellers in self.classes:
            felt = (price.weights > 0) & ~(network.closed | travellers.banned)[links]
            if travellers.sensitivity > 0 and felt.any():
                room = (untolled / travellers.sensitivity + others)[felt] / price.weights[felt]
                lowest = max(lowest, -float(room.min()))
        if float(f"{lowest:.12g}") < lowest:  # the price must be allowed as it is printed
            lowest *= 1 - 1e-11
        return lowest + 0.0  # never "-0"
