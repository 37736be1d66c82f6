"""From a scenario's sections on money and standards to one period's tolls, prices and targets."""

import dataclasses
import functools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tollwise.io import schema
from tollwise.model.arrays import Floats, Ints
from tollwise.model.demand import TravelClass
from tollwise.model.errors import InputError, Notice, suggest
from tollwise.model.limits import LARGEST_NUMBER, check_size
from tollwise.model.network import Network
from tollwise.model.price import Price
from tollwise.model.price_set import PriceSet
from tollwise.model.targets import KINDS, Target
from tollwise.model.units import seconds_in

_IMPLAUSIBLE = 20  # times a target: a free-flow speed so far above it is in another unit


def applies(periods: Sequence[str] | None, period: str) -> bool:
    """Whether a section that lists some periods, or none, holds in one."""
    return periods is None or period in periods


def check_names(scenario: schema.Scenario) -> None:
    """Every period and class that a section names must exist."""
    periods = [period.name for period in scenario.period]
    classes = list(dict.fromkeys(demand.name or "all" for demand in scenario.demand))
    for name in {name for name in periods if periods.count(name) > 1}:
        raise InputError(f"several periods are named {name!r}. Give each its own name.")
    for section in ("demand", "fixed_toll", "price", "target"):
        for number, spec in enumerate(getattr(scenario, section), 1):
            where, current = f"[[{section}]] number {number}", getattr(spec, "current", 0)
            named = (spec.period if section == "demand" else spec.periods) or []
            for name in [*named, *(current if isinstance(current, dict) else [])]:
                if name not in periods:
                    hint = suggest(name, periods)
                    raise InputError(f"{where}: there is no [[period]] {name!r}. {hint}")
            for name in getattr(spec, "toll_factors", {}):
                if name not in classes:
                    hint = suggest(name, classes)
                    raise InputError(f"{where}: there is no class {name!r}. {hint}")
    for spec in scenario.price:
        if spec.by_period and not periods:
            raise InputError(
                f"price {spec.name!r} is by_period, but there is no [[period]]. Add some."
            )
        if isinstance(spec.current, dict) and not spec.by_period:
            raise InputError(
                f"price {spec.name!r} has a current value by period. Set by_period = true."
            )


def with_fixed_tolls(
    network: Network, classes: Sequence[TravelClass], specs: Sequence[schema.FixedTollSpec]
) -> tuple[Floats, tuple[TravelClass, ...]]:
    """Return the fixed tolls as posted, and the classes with what they pay if that differs."""
    tolls = [(spec, _amounts(network, spec)) for spec in specs]
    none = np.zeros(len(network.tail))

    def with_own(own: TravelClass) -> TravelClass:
        if not any(own.name in spec.toll_factors for spec, _ in tolls):
            return own
        paid = (spec.toll_factors.get(own.name, own.toll_factor) * toll for spec, toll in tolls)
        return dataclasses.replace(own, fixed_toll=sum(paid, none))

    return sum((amounts for _, amounts in tolls), none), tuple(map(with_own, classes))


def _amounts(network: Network, spec: schema.FixedTollSpec) -> Floats:
    where, amounts = "[[fixed_toll]]", np.zeros(len(network.tail))
    needs_links = spec.links is None and spec.column is None
    if needs_links or (spec.amount is None) == (spec.column is None):
        raise InputError(
            f"{where} needs links and an amount, or else a column. Give one of the two."
        )
    links = network.choose_links({} if spec.links is None else spec.links, where)
    assert network.columns is not None
    with schema.within(where):
        amounts[links] = network.columns.numbers(spec.column, links) if spec.column else spec.amount
        if endless := network.describe_links(np.flatnonzero(np.isinf(amounts))):
            raise InputError(f"{spec.column} is infinite on link {endless}. Correct it.")
    return np.nan_to_num(amounts)


class PriceReader:
    """Reads the `[[price]]` sections period by period. Periods with one network share prices."""

    def __init__(self, specs: Sequence[schema.PriceSpec], notices: list[Notice]) -> None:
        self._specs, self._notices = specs, notices
        self._section_prices = functools.cache(self._read_section)
        # By section and name: a price's place among those that `each` makes, and the price.
        self._found: dict[tuple[int, str], tuple[int, Price]] = {}

    def read(self, network: Network, period: str) -> list[Price]:
        """Return the prices that apply in one period."""
        prices = []
        for section, spec in enumerate(self._specs):
            if applies(spec.periods, period):
                prices += self._section_prices(section, network, period if spec.by_period else "")
        return prices

    def in_order(self) -> list[Price]:
        """Return all the prices that were read: by section, then by link, then by period."""
        entries = sorted(self._found.items(), key=lambda entry: (entry[0][0], entry[1][0]))
        return [price for _, (_, price) in entries]

    def _read_section(self, section: int, network: Network, period: str) -> list[Price]:
        spec = self._specs[section]
        where = f"price {spec.name!r}"
        links = network.choose_links(spec.links, where)
        weights = network.length if spec.per == "length" else np.ones(len(network.tail))
        if not weights[links].any():
            raise InputError(
                f"{where} is per length, but its links have none. Add a length column."
            )
        if closed := network.describe_links(links[network.closed[links]]):
            message = f"{where} is on closed link(s) {closed}."
            self._notices.append(Notice("priced_link_closed", message))
        groups: dict[str, list[int]] = {}
        for link in links.tolist():
            name = f"{spec.name}.{network.link_ids[link]}" if spec.each else spec.name
            groups.setdefault(f"{name}.{period}" if period else name, []).append(link)
        count = len(self._found) + sum((section, name) not in self._found for name in groups)
        check_size(f"{where}, up to period {period!r}" if period else where, count, "prices")
        current = spec.current.get(period, 0.0) if isinstance(spec.current, dict) else spec.current
        terms = spec.min, spec.max, spec.per, spec.toll_factors, spec.step, current
        prices = [Price(name, np.array(on), weights[on], *terms) for name, on in groups.items()]
        for place, price in enumerate(prices):
            self._found.setdefault((section, price.name), (place, price))
        return prices


def read_targets(
    network: Network, specs: Sequence[schema.TargetSpec], period: str, notices: list[Notice]
) -> Iterator[Target]:
    """Those of one period. A closed link carries nobody, and so is left out."""
    for number, spec in enumerate(specs, 1):
        where = f"[[target]] number {number}"
        limits = {own: getattr(spec, own) for own in KINDS if getattr(spec, own)}
        if not limits:
            raise InputError(
                f"{where} limits nothing. Give it a min_speed, a max_vc or a max_flow."
            )
        if not applies(spec.periods, period):
            continue
        links = network.choose_links(spec.links, where)
        if network.closed[links].all():
            message = f"{where} is on closed links, and so holds nothing."
            notices.append(Notice("closed_links", message))
            continue
        links = links[~network.closed[links]]
        for measure, limit in limits.items():
            scale = _scale(network, links, measure, where)
            if (lacking := ~(scale > 0)).any():
                column = "length" if measure == "min_speed" else "capacity"
                named = network.describe_links(links[lacking])
                raise InputError(
                    f"{where}: {measure} needs the {column} of link {named}. Fill it in."
                )
            time = network.free_flow_time[links]
            too_fast = time.all() and (scale > _IMPLAUSIBLE * limit * time).all()
            if measure == "min_speed" and too_fast:
                message = (
                    f"{where}: its links are over {_IMPLAUSIBLE} times as fast as that when empty. "
                    "Give min_speed in the links' own units of length, for an hour."
                )
                notices.append(Notice("unit_mismatch", message))
            yield Target(number, measure, limit, links)


def _scale(network: Network, links: Ints, kind: str, where: str) -> Floats:
    """Return the length or capacity of each link that a kind of target needs."""
    if kind == "min_speed" and seconds_in(network.time_unit) is None:
        raise InputError(
            f"{where}: min_speed needs the network's unit of time. "
            'Set time_unit = "second", "minute" or "hour" under [network].'
        )
    return KINDS[kind].scale(network, links)


def read_price_set(
    prices: Sequence[Price], constraints: Sequence[schema.ConstraintSpec]
) -> PriceSet:
    """The ranges of all periods' prices, and the constraints on them."""
    names = [price.name for price in prices]
    rows, limits = [], []
    for number, constraint in enumerate(constraints, 1):
        where = f"[[constraint]] number {number}"
        if constraint.min is None and constraint.max is None:
            raise InputError(f"{where} limits nothing. Give it a min, a max or both.")
        row = np.zeros(len(names))
        for name, factor in _terms(constraint.terms):
            if name not in names:
                raise InputError(f"{where}: there is no price {name!r}. {suggest(name, names)}")
            if isinstance(factor, bool) or not (
                isinstance(factor, numbers.Real) and abs(float(factor)) <= LARGEST_NUMBER
            ):
                raise InputError(f"{where}: the factor of {name!r} must be a finite number.")
            row[names.index(name)] += factor
        for sign, limit in ((1, constraint.max), (-1, constraint.min)):
            if limit is not None:
                rows.append(sign * row)
                limits.append(sign * limit)
    return PriceSet.of(prices, rows, limits)


def _terms(terms: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A constraint's terms. TOML reads an unquoted `toll.10` as a nested table."""
    for name, value in terms.items():
        if isinstance(value, Mapping):
            yield from _terms(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
