"""Read a scenario's fixed tolls, prices, constraints and targets, for the scenario's reader.

A *fixed toll* is a charge that the search does not change. A *price* is a decision variable, which
is charged on some links. A *constraint* limits a weighted sum of prices, and a *target* limits the
speed or the flow on some links.

Each function takes sections whose keys and types are already checked, finds their links on a
period's network, and returns the model's objects. Warnings are appended to `notices`.
"""

import dataclasses
import functools
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError, Notice, suggest
from tollwise.core.limits import LARGEST_NUMBER, check_size
from tollwise.io import schema
from tollwise.io.network.free_flow import require_time_unit
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.network.network import Network
from tollwise.model.pricing.price import Price
from tollwise.model.pricing.price_set import PriceSet
from tollwise.model.targets import KINDS, Target

# If free-flow speeds are over this many times a target's `min_speed`, the units probably differ.
_IMPLAUSIBLE = 20


def applies(periods: Sequence[str] | None, period: str) -> bool:
    """Return whether a section applies in a period. With no list of `periods`, it always does."""
    return periods is None or period in periods


def check_names(scenario: schema.Scenario) -> None:
    """Check that periods have distinct names, and that sections name only real periods and classes.

    This needs no data, so it is done before any file is read.
    """
    periods = [period.name for period in scenario.period]
    classes = list(dict.fromkeys(demand.name or "all" for demand in scenario.demand))
    if repeated := [name for name in periods if periods.count(name) > 1]:
        raise InputError(f"several periods are named {repeated[0]!r}. Give each its own name.")
    for section in ("demand", "fixed_toll", "price", "target"):
        for number, spec in enumerate(getattr(scenario, section), 1):
            with schema.within(f"[[{section}]] number {number}"):
                named = spec.period if section == "demand" else spec.periods
                _check_known("[[period]]", named or [], periods)
                if section == "price" and isinstance(spec.current, dict):
                    _check_known("[[period]]", spec.current, periods)
                _check_known("class", getattr(spec, "toll_factors", {}), classes)
    for spec in scenario.price:
        where = f"price {spec.name!r}"
        if spec.by_period and not periods:
            raise InputError(f"{where} is by_period, but there is no [[period]]. Add some.")
        if isinstance(spec.current, dict) and not spec.by_period:
            raise InputError(f"{where} has a current value by period. Set by_period = true.")


def _check_known(kind: str, names: Iterable[str], known: list[str]) -> None:
    """Raise `InputError` at the first name that is not known, and suggest another."""
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}. {suggest(name, known)}")


def with_fixed_tolls(
    network: Network, classes: Sequence[TravelClass], specs: Sequence[schema.FixedTollSpec]
) -> tuple[Floats, tuple[TravelClass, ...]]:
    """Return each link's total fixed toll, and the classes.

    A class that some section's `toll_factors` names is given the tolls that it really pays.
    """
    tolls = [(spec.toll_factors, _amounts(network, spec)) for spec in specs]
    none = np.zeros(len(network.tail))

    def with_tolls(class_: TravelClass) -> TravelClass:
        if not any(class_.name in factors for factors, _ in tolls):
            return class_
        paid = (factors.get(class_.name, class_.toll_factor) * toll for factors, toll in tolls)
        return dataclasses.replace(class_, fixed_toll=sum(paid, none))

    return sum((toll for _, toll in tolls), none), tuple(map(with_tolls, classes))


def _amounts(network: Network, spec: schema.FixedTollSpec) -> Floats:
    """Return the toll that one `[[fixed_toll]]` puts on each link. A blank cell is no toll."""
    where, amounts = "[[fixed_toll]]", np.zeros(len(network.tail))
    if (spec.amount is None) == (spec.column is None) or (spec.links is None and not spec.column):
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
        # The key is a section's index and a price's name. The value is the price's position among
        # those that the section makes in one period, and the price.
        self._made: dict[tuple[int, str], tuple[int, Price]] = {}

    def read(self, network: Network, period: str) -> list[Price]:
        """Return the prices that apply in one period."""
        prices = []
        for section, spec in enumerate(self._specs):
            if applies(spec.periods, period):
                prices += self._section_prices(section, network, period if spec.by_period else "")
        return prices

    def in_order(self) -> list[Price]:
        """Return all the prices that were read: by section, then by link, then by period."""
        entries = sorted(self._made.items(), key=lambda entry: (entry[0][0], entry[1][0]))
        return [price for _, (_, price) in entries]

    def _read_section(self, section: int, network: Network, period: str) -> list[Price]:
        """Return the prices of one section. `period` is empty unless the section is `by_period`.

        A section makes one price, or one for each link id if it sets `each`. The link's id and the
        period are then added to the name, as in "express.12.am".
        """
        spec = self._specs[section]
        where = f"price {spec.name!r}"
        links = network.choose_links(spec.links, where)
        weights = network.length if spec.per == "length" else np.ones(len(network.tail))
        if not weights[links].any():
            raise InputError(
                f"{where} is per length, but its links have none. Add a length column."
            )
        if closed := network.describe_links(links[network.closed[links]]):
            message = f"{where} is on closed link {closed}."
            self._notices.append(Notice("priced_link_closed", message))
        groups: dict[str, list[int]] = {}
        for link in links.tolist():
            name = f"{spec.name}.{network.link_ids[link]}" if spec.each else spec.name
            groups.setdefault(f"{name}.{period}" if period else name, []).append(link)
        count = len(self._made) + sum((section, name) not in self._made for name in groups)
        check_size(f"{where}, up to period {period!r}" if period else where, count, "prices")
        current = spec.current.get(period, 0.0) if isinstance(spec.current, dict) else spec.current
        terms = spec.min, spec.max, spec.per, spec.toll_factors, spec.step, current
        prices = [Price(name, np.array(on), weights[on], *terms) for name, on in groups.items()]
        for place, price in enumerate(prices):
            self._made.setdefault((section, price.name), (place, price))
        return prices


def read_targets(
    network: Network, specs: Sequence[schema.TargetSpec], period: str, notices: list[Notice]
) -> Iterator[Target]:
    """Yield the targets of one period. A closed link carries nobody, and so is left out."""
    for number, spec in enumerate(specs, 1):
        where = f"[[target]] number {number}"
        limits = {kind: getattr(spec, kind) for kind in KINDS if getattr(spec, kind)}
        if not limits:
            raise InputError(
                f"{where} limits nothing. Give it a min_speed, a max_vc or a max_flow."
            )
        if not applies(spec.periods, period):
            continue
        links = network.choose_links(spec.links, where)
        links = links[~network.closed[links]]
        if len(links) == 0:
            message = f"{where} is on closed links, and so holds nothing."
            notices.append(Notice("closed_links", message))
            continue
        for kind, limit in limits.items():
            target = Target(number, kind, limit, links)
            _check_target(network, target, where, notices)
            yield target


def _check_target(network: Network, target: Target, where: str, notices: list[Notice]) -> None:
    """Check that a target's links have the length or capacity, and the units, that it needs."""
    is_speed = target.kind == "min_speed"
    if is_speed:
        require_time_unit(network.time_unit, f"{where}: min_speed")
    scale = target.measure.scale(network, target.links)  # for a speed, this is speed times time
    if named := network.describe_links(target.links[~(scale > 0)]):
        column = "length" if is_speed else "capacity"
        raise InputError(f"{where}: {target.kind} needs the {column} of link {named}. Fill it in.")
    time = network.free_flow_time[target.links]
    if is_speed and time.all() and (scale > _IMPLAUSIBLE * target.limit * time).all():
        message = (
            f"{where}: its links are over {_IMPLAUSIBLE} times as fast as that when empty. "
            "Give min_speed in the links' own units of length, for an hour."
        )
        notices.append(Notice("unit_mismatch", message))


def read_price_set(
    prices: Sequence[Price], constraints: Sequence[schema.ConstraintSpec]
) -> PriceSet:
    """Return the allowed combinations of prices, from their ranges and the constraints.

    Each `min` or `max` of a constraint becomes one inequality, `row @ prices <= limit`.
    """
    names = [price.name for price in prices]
    rows, limits = [], []
    for number, constraint in enumerate(constraints, 1):
        where = f"[[constraint]] number {number}"
        if constraint.min is None and constraint.max is None:
            raise InputError(f"{where} limits nothing. Give it a min, a max or both.")
        row = np.zeros(len(names))
        for name, factor in _terms(constraint.terms):
            with schema.within(where):
                _check_known("price", [name], names)
            is_number = isinstance(factor, numbers.Real) and not isinstance(factor, bool)
            if not (is_number and abs(float(factor)) <= LARGEST_NUMBER):
                raise InputError(f"{where}: the factor of {name!r} must be a finite number.")
            row[names.index(name)] += factor
        for sign, limit in ((1, constraint.max), (-1, constraint.min)):
            if limit is not None:
                rows.append(sign * row)
                limits.append(sign * limit)
    return PriceSet.of(prices, rows, limits)


def _terms(terms: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each price's name and factor. TOML reads an unquoted `toll.10` as a nested table."""
    for name, value in terms.items():
        if isinstance(value, Mapping):
            yield from _terms(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
