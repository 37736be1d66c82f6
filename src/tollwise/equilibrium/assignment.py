"""Equilibria at given prices: the public face of the engine."""

import time
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium import sensitivity
from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.kernels import outcome
from tollwise.equilibrium.machine import count_threads
from tollwise.equilibrium.ties import find_ties
from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice, first_few, positive_number
from tollwise.model.problem import PriceValues, Problem

if TYPE_CHECKING:
    import pandas as pd

    from tollwise.equilibrium.comparison import Comparison


class Assignment:
    """Solves a problem's equilibrium at any prices. Each solve starts from the one before.

    `threads` share the work on large networks; None is one for each core. One `Assignment` must
    not be used by two threads at once.
    """

    def __init__(self, problem: Problem, threads: int | None = 1) -> None:
        self._engine = Engine(problem, count_threads(threads))

    def solve(self, prices: PriceValues | None = None, gap: float = 1e-10) -> "Flows":
        """The equilibrium, to a relative `gap`, at a sequence of prices or a mapping from names.

        Unnamed prices sit at their min. Raises `ConvergenceError` if the gap stalls.
        """
        vector = self._engine.problem.price_vector(prices)
        return Flows(self._engine, vector, positive_number("gap", gap))


class Flows:
    """An equilibrium. It stays valid when its `Assignment` moves on to other prices."""

    def __init__(self, engine: Engine, prices: Floats, gap: float) -> None:
        started = time.perf_counter()
        result = engine.solve(prices[None], gap)[0]
        engine.remove_loops(result)
        self._engine, self._vector, self._gap = engine, prices, gap
        problem, layout, traffic = engine.problem, engine.layout, engine.state.traffic
        plain = len(problem.classes) == 1 and not problem.elastic
        self.problem = problem
        self.prices: dict[str, float] = dict(zip(problem.price_names, prices.tolist(), strict=True))
        self.value = float(engine.value(result))
        self.revenue = float(result[outcome.REVENUE])
        self.travel_time = float(result[outcome.TRAVEL_TIME])
        self.trips = float(result[outcome.TRIPS])
        self.beckmann = float(result[outcome.POTENTIAL]) if plain else None
        self.relative_gap = float(result[outcome.GAP])
        self.link_flow = layout.outward(traffic.total)
        time_if_unused = np.where(problem.network.closed, np.inf, problem.network.free_flow_time)
        self.link_time = np.maximum(layout.outward(traffic.time), time_if_unused)
        self.seconds = time.perf_counter() - started

    def __repr__(self) -> str:
        return (
            f"<Flows: revenue {self.revenue:,.6g}, travel time {self.travel_time:,.6g}, "
            f"relative gap {self.relative_gap:.1e}>"
        )

    def gradient(self) -> Floats:
        """The derivative of the problem's objective by each price. At a kink it is one-sided."""
        return sensitivity.gradient(self._restored())

    def response(self, name: str) -> Floats:
        """The derivative of each link's flow by the named price."""
        return sensitivity.flow_response(self._restored(), self.problem.price_index(name))

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """The problem's warnings, and those about these prices."""
        notices, price_set = list(self.problem.warnings), self.problem.price_set
        if not price_set.allows(self._vector):
            outside = np.flatnonzero(price_set.clip(self._vector) != self._vector)
            names = first_few((self.problem.price_names[at] for at in outside), len(outside))
            broken = f"the min or max of {names}" if names else "a [[constraint]]"
            notices.append(Notice("price_not_allowed", f"these prices break {broken}."))
        return (*notices, *find_ties(self.problem, self._vector, self.link_flow))

    @property
    def links(self) -> "pd.DataFrame":
        """Each link's flow, time and price, beside those at zero prices."""
        return self._comparison.links

    @property
    def pairs(self) -> "pd.DataFrame":
        """Each class and pair's trips, time and toll paid, beside those at zero prices."""
        return self._comparison.pairs

    @property
    def by_class(self) -> "pd.DataFrame":
        """What each class pays, and how its travel changes against zero prices."""
        return self._comparison.by_class

    @property
    def by_price(self) -> "pd.DataFrame":
        """What each price earns, and where the traffic on its links goes."""
        return self._comparison.by_price

    @cached_property
    def _comparison(self) -> "Comparison":
        from tollwise.equilibrium.comparison import Comparison

        return Comparison(self._restored(), self._gap, self.link_flow, self.link_time)

    def _restored(self) -> Engine:
        held = self._engine.prices
        if held is None or not np.array_equal(held, self._vector) or self._engine.gap > self._gap:
            self._engine.solve(self._vector[None], self._gap)
        return self._engine
