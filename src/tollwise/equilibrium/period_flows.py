"""The equilibria of several periods as one result."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.periods import Periods
from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd


class PeriodFlows(Flows):
    """Totals are sums by weight. Arrays gain a first axis, and tables a column, for the period."""

    def __init__(
        self, problem: Problem, prices: Floats, parts: Sequence[Flows], seconds: float
    ) -> None:
        self.problem, self.seconds, self.prices = problem, seconds, problem.named(prices)
        self._parts = tuple(parts)
        self._tables: dict[str, pd.DataFrame] = {}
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

    def _table(self, name: str) -> "pd.DataFrame":
        if name not in self._tables:
            self._tables[name] = self._stacked(name)
        return self._tables[name]

    def _stacked(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        tables = {
            period.name: getattr(own, name)
            for period, own in zip(self.problem.periods, self._parts, strict=True)
        }
        filled = {period: table for period, table in tables.items() if len(table)} or tables
        table: pd.DataFrame = (
            pd.concat(filled, names=["period"]).reset_index(0).reset_index(drop=True)
        )
        # What a period lacks is zero there: a class, a preload, or a current price.
        return table.fillna(
            {
                column: 0.0
                for column in table
                if str(column).startswith(("vehicles.", "preload", "revenue_before"))
            }
        )

    def resume(self) -> LowerLevel:
        return Periods(self.problem, [own.resume() for own in self._parts])
