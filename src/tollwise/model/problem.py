"""A whole pricing problem: its periods, the prices to set, and the objective.

`load` and `build` make a `Problem`, and everything else in the package takes one. Each `Period` has
a network, travellers and an equilibrium. Periods are tied together only by the prices that they
share and by constraints among prices. The objective is a `Measure`, such as revenue, summed over
the periods with each period's weight.

Inside the package, prices are an array in the order of `price_names`. The *base case* is the
equilibrium at today's prices, and a *target* is a standard of service, such as a minimum speed.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import InputError, Notice, first_few, suggest
from tollwise.core.formatting import counted
from tollwise.core.limits import LARGEST_NUMBER
from tollwise.model.captions import Captions
from tollwise.model.fingerprint import NOT_IN_FINGERPRINT, fingerprint
from tollwise.model.measures import find_measure
from tollwise.model.measures.base import Measure
from tollwise.model.network.network import Network
from tollwise.model.period import Period, refuse_repeated_names
from tollwise.model.pricing.price import Price
from tollwise.model.pricing.price_set import PriceSet
from tollwise.model.provenance import Provenance
from tollwise.model.subsidies import refuse_negative_costs

# A caller may give prices by name, or as a sequence in the scenario's order.
PriceValues: TypeAlias = Mapping[str, float] | Sequence[float] | Floats


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A network, its travellers and the prices to set. Make one with `load` or `build`.

    A problem never changes, and can be pickled. Only these attributes are public:

    Attributes:
        objective: The name of the measure to optimise, such as "revenue".
        price_names: The names of the prices, in the scenario's order.
        warnings: What looked wrong in the input, each with a `code` and a `message`.
    """

    periods: tuple[Period, ...]  # at least one. They all have the same links, in the same order
    prices: tuple[Price, ...]  # those of all periods. A price may apply in several
    price_set: PriceSet  # the combinations of prices that are allowed
    objective: str = "revenue"
    warnings: tuple[Notice, ...] = field(default=(), metadata=NOT_IN_FINGERPRINT)
    provenance: Provenance = field(default=Provenance(), metadata=NOT_IN_FINGERPRINT)
    captions: Captions = field(default=Captions(), metadata=NOT_IN_FINGERPRINT)

    def __post_init__(self) -> None:
        refuse_repeated_names("prices", self.price_names)
        for period in self.periods:
            self.goal.check(period)
        # Costs are least when each price is at the lowest of its min, its current value and zero.
        self._refuse_negative_costs(np.minimum(np.minimum(self.price_set.low, self.current), 0))
        # This raises `InputError` if no prices meet all the ranges, constraints and steps.
        self.price_set.snap(self.price_set.nearest(self.price_set.low))

    def __repr__(self) -> str:
        sizes = len(self.network.tail), len(self.periods), len(self.prices)
        counts = ", ".join(map(counted, sizes, ("link", "period", "price")))
        return f"<Problem: {self.objective}, {counts}>"

    def changed(self, **fields: Any) -> "Problem":
        """Return a checked copy with other values of some fields. It shares all the rest."""
        return dataclasses.replace(self, **fields)

    def fingerprint(self) -> str:
        """Return a digest of all that affects results. A checkpoint must match it to resume."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        """The checkpoint and the result both need it, and on a region it takes a moment."""
        return fingerprint(self)

    @cached_property
    def goal(self) -> Measure:
        """The measure that `objective` names."""
        return find_measure(self.objective)

    @cached_property
    def sense(self) -> float:
        """1 if the objective is maximised, and -1 if it is minimised."""
        return self.goal.sense

    @property
    def has_named_periods(self) -> bool:
        """Whether the scenario names its periods. Only then do results show them."""
        return bool(self.periods[0].name)

    @property
    def network(self) -> Network:
        """The first period's network. Its ids, ends and geometry are those of every period."""
        return self.periods[0].network

    @cached_property
    def limit_count(self) -> int:
        """How many limits the targets set: one for each of their links, in each period."""
        return sum(len(target.links) for period in self.periods for target in period.targets)

    @property
    def has_targets(self) -> bool:
        """Whether any period has a target to meet."""
        return self.limit_count > 0

    @property
    def elastic(self) -> bool:
        """Whether any traveller may stay home, in any period."""
        return any(period.elastic for period in self.periods)

    @property
    def trips_within_zones(self) -> float:
        """The weighted sum over periods of the trips that stay in one zone, and load no link."""
        return sum(p.weight * c.intrazonal_trips for p in self.periods for c in p.classes)

    @property
    def pays_fixed_tolls(self) -> bool:
        """Whether any class pays a fixed toll, in any period."""
        return any(p.fixed_tolls_of(c).any() for p in self.periods for c in p.classes)

    @property
    def priced_links(self) -> Ints:
        """The links on which a price is charged in any period."""
        return self.periods[0].counted_links

    @cached_property
    def price_names(self) -> tuple[str, ...]:
        """The names of the prices, in the scenario's order."""
        return tuple(price.name for price in self.prices)

    @cached_property
    def price_positions(self) -> tuple[Ints, ...]:
        """For each period, the positions of its prices among all of the problem's."""
        position = {name: index for index, name in enumerate(self.price_names)}
        return tuple(
            np.array([position[price.name] for price in period.prices], dtype=np.int64)
            for period in self.periods
        )

    @cached_property
    def current(self) -> Floats:
        """The prices of the base case."""
        return np.array([price.current for price in self.prices], dtype=np.float64)

    def sum_by_price(self, by_period: Sequence[Floats]) -> Floats:
        """Return the weighted sum of one array for each period, with all prices on the last axis.

        The last axis of each period's array has only the prices that apply in that period.
        """
        total = np.zeros((*by_period[0].shape[:-1], len(self.prices)))
        for period, positions, values in zip(
            self.periods, self.price_positions, by_period, strict=True
        ):
            total[..., positions] += period.weight * values
        return total

    def price_index(self, name: str) -> int:
        """Return the position of a named price."""
        if name not in self.price_names:
            raise InputError(f"there is no price {name!r}. {suggest(str(name), self.price_names)}")
        return self.price_names.index(name)

    def links_named(self, reference: object) -> Ints:
        """Return the links that a caller means, for a select-link analysis.

        The reference is the name of a price, the name of a whole `[[price]]` section, or anything
        by which a scenario can choose links.
        """
        if not isinstance(reference, str):
            plain = reference.tolist() if hasattr(reference, "tolist") else reference
            links = self.network.choose_links(plain, "select_link")
            if len(links) == 0:
                raise InputError("select_link: no link was given. Give at least one.")
            return links
        named = [price.links for price in self.prices if price.name == reference]
        named = named or [p.links for p in self.prices if p.name.startswith(f"{reference}.")]
        if named:
            return np.unique(np.concatenate(named))
        try:
            return np.array(self.network.find_links(reference))
        except InputError as error:
            hint = suggest(reference, self.price_names)
            raise InputError(f"there is no price {reference!r}. {hint} And {error}") from None

    def named(self, prices: Floats) -> dict[str, float]:
        """Return prices that are in the scenario's order as a dictionary by name."""
        return dict(zip(self.price_names, prices.tolist(), strict=True))

    def price_vector(self, prices: PriceValues | None) -> Floats:
        """Check prices from a caller, and return them as an array in the scenario's order.

        A price that a mapping leaves out takes its lowest allowed value, and None means that all
        prices do. Prices outside the allowed set are accepted, unless they make a cost negative.
        """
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
                f"this problem has {counted(len(self.prices), 'price')}, but {vector.size} were "
                "given. Give one for each, or a mapping from names to values."
            )
        if not (np.abs(vector) <= LARGEST_NUMBER).all():
            raise InputError(f"prices must be finite and under {LARGEST_NUMBER:g}, not {vector}.")
        if (vector < self.price_set.low).any():
            self._refuse_negative_costs(vector)
        return vector

    def price_warnings(self, prices: Floats) -> list[Notice]:
        """Return a warning if a caller's prices are not among those that the operator may set."""
        if self.price_set.allows(prices):
            return []
        outside = np.flatnonzero(self.price_set.clip(prices) != prices)
        names = first_few((self.price_names[index] for index in outside), len(outside))
        if self.price_set.contains(prices):
            broken = "a step"
        else:
            broken = f"the min or max of {names}" if names else "a [[constraint]]"
        return [Notice("price_not_allowed", f"these prices break {broken}.")]

    def _refuse_negative_costs(self, prices: Floats) -> None:
        for period, positions in zip(self.periods, self.price_positions, strict=True):
            refuse_negative_costs(period, prices[positions])
