"""The equilibria of several periods as one result."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.periods import Periods
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import InputError, Notice
from tollwise.model.problem import Problem
from tollwise.model.tables import Table, stacked

if TYPE_CHECKING:
    from tollwise.equilibrium.select_link import Selection
    from tollwise.equilibrium.skims import Skims


class PeriodFlows(Flows):
    """Totals are sums by weight. Arrays gain a first axis, and tables a column, for the period."""

    def __init__(
        self, problem: Problem, prices: Floats, parts: Sequence[Flows], seconds: float
    ) -> None:
        self.problem, self.seconds, self.prices = problem, seconds, problem.named(prices)
        self._parts = tuple(parts)
        self.value = self._total(lambda own: own.value)
        self.revenue = self._total(lambda own: own.revenue)
        self.travel_time = self._total(lambda own: own.travel_time)
        self.trips = self._total(lambda own: own.trips)
        plain = all(own.beckmann is not None for own in parts)
        self.beckmann = self._total(lambda own: own.beckmann or 0.0) if plain else None
        self.relative_gap = float(np.max([own.relative_gap for own in parts]))
        self.asked_gap = parts[0].asked_gap

    @property
    def parts(self) -> tuple[Flows, ...]:
        return self._parts

    def _total(self, figure: Callable[[Flows], float]) -> float:
        periods = zip(self.problem.periods, self._parts, strict=True)
        return float(sum(period.weight * figure(own) for period, own in periods))

    @cached_property
    def link_flow(self) -> Floats:
        return np.array([own.link_flow for own in self._parts])

    @cached_property
    def link_time(self) -> Floats:
        return np.array([own.link_time for own in self._parts])

    def gradient(self) -> Floats:
        values = np.zeros(len(self.prices))
        for period, own in zip(self.problem.periods, self._parts, strict=True):
            if own.prices:
                values[period.prices] += period.weight * own.gradient()
        return values

    def response(self, name: str) -> Floats:
        self.problem.price_index(name)
        return np.array(
            [own.response(name) if name in own.prices else 0 * own.link_flow for own in self._parts]
        )

    def _own_warnings(self) -> list[Notice]:
        return self._by_name(lambda own: own._own_warnings())  # noqa: SLF001

    @property
    def value_before(self) -> float:
        return self._total(lambda own: own.value_before)

    @property
    def table_warnings(self) -> list[Notice]:
        return self._by_name(lambda own: own.table_warnings)

    def _by_name(self, notices: Callable[[Flows], list[Notice]]) -> list[Notice]:
        return [
            Notice(code, f"period {period.name!r}: {message}")
            for period, own in zip(self.problem.periods, self._parts, strict=True)
            for code, message in notices(own)
        ]

    def _make_table(self, name: str) -> Table:
        return self._stacked(lambda own: own.table(name))

    def _stacked(self, table: Callable[[Flows], Table]) -> Table:
        periods = zip(self.problem.periods, self._parts, strict=True)
        return stacked("period", {period.name: table(own) for period, own in periods})

    def skim_matrices(self) -> "Skims":
        found = [own.skim_matrices() for own in self._parts]
        named = [
            (f"{period.name}_{name}", matrix)
            for period, own in zip(self.problem.periods, found, strict=True)
            for name, matrix in own.matrices.items()
        ]
        if len(dict(named)) < len(named):
            raise InputError("two skims would have the same name. Rename a period or a class.")
        return found[0]._replace(matrices=dict(named))

    def selection(self, links: Ints) -> "Selection":
        return (
            self._parts[0]
            .selection(links)
            ._replace(
                by_pair=self._stacked(lambda own: own.selection(links).by_pair),
                by_link=self._stacked(lambda own: own.selection(links).by_link),
            )
        )

    @cached_property
    def earnings(self) -> Floats:
        earned = np.zeros(len(self.prices))
        for period, own in zip(self.problem.periods, self._parts, strict=True):
            earned[period.prices] += period.weight * own.earnings
        return earned

    def resume(self) -> LowerLevel:
        return Periods(self.problem, [own.resume() for own in self._parts])
