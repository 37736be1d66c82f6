"""Several periods as one lower level. Each has its own engine, and totals are sums by weight."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.interface import (
    TIGHT_GAP,
    Derivative,
    LowerLevel,
    Outcomes,
    Size,
    SystemOptimum,
)
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.layout import Layout
from tollwise.model.arrays import Floats, Ints
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    from tollwise.equilibrium.flows import Flows


def lower_level(problem: Problem, threads: int = 1, for_search: bool = True) -> LowerLevel:
    """For a search, the objective is the same function of prices, whatever each solve's gap."""
    base_gap = TIGHT_GAP if for_search else None
    engines: list[Engine] = []
    for part in problem.parts:
        layout = Layout(part.problem, like=engines[-1].solver.layout if engines else None)
        engines.append(Engine(layout, threads, base_gap))
    return Periods(problem, engines) if problem.periods else engines[0]


class Periods:
    """Implements `interface.LowerLevel`. One solve is of all periods, at one row of prices.

    A period whose own prices have not changed is not solved again.
    """

    def __init__(self, problem: Problem, engines: Sequence[LowerLevel]) -> None:
        self.problem, self._engines, self.solves = problem, engines, 0
        sizes = [engine.size for engine in engines]
        self.size = Size(
            work=sum(size.work for size in sizes),
            pairs=max(size.pairs for size in sizes),
            memory=sum(size.memory for size in sizes),
            gradient_solves=max(size.gradient_solves for size in sizes),
        )
        # By period and whether it was tilted: the last solve's prices, `s` and outcome.
        self._held: dict[tuple[int, bool], tuple[Floats, float, Outcomes]] = {}

    @property
    def setup_solves(self) -> int:
        return max(engine.setup_solves for engine in self._engines)

    def reset(self) -> None:
        self._held.clear()
        for engine in self._engines:
            engine.reset()

    def fork(self) -> "Periods":
        return Periods(self.problem, [engine.fork() for engine in self._engines])

    def start_from(self, other: LowerLevel) -> None:
        if isinstance(other, Periods):
            for own, held in zip(self._engines, other._engines, strict=True):  # noqa: SLF001
                own.start_from(held)

    def _engine(self, number: int) -> LowerLevel:
        """A period's. Its first solve starts from the one before, which about halves the time."""
        self._engines[number].start_from(self._engines[max(number - 1, 0)])
        return self._engines[number]

    def part(self, problem: Problem, periods: Ints) -> "Periods":
        """Some of the periods, as a `problem` of their own. It takes over their engines' flows."""
        self._held.clear()
        return Periods(problem, [self._engines[at] for at in periods])

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        for engine in self._engines:
            engine.report_gaps(listener)

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.solve_tilted(prices, gap, 0.0)

    def solve_tilted(self, prices: Floats, gap: float, s: float) -> Outcomes:
        self.solves += len(prices) + self.setup_solves
        table, misses = np.zeros((len(prices), totals.USAGE + prices.shape[1])), []
        for number, period in enumerate(self.problem.periods):
            own = self._solve_period(number, prices[:, period.prices], gap, s)
            worst = np.maximum(table[:, _WORST], own.table[:, _WORST])
            table[:, : totals.USAGE] += period.weight * own.table[:, : totals.USAGE]
            table[:, totals.USAGE + period.prices] += period.weight * own.usage
            table[:, _WORST] = worst
            misses.append(own.misses)
        return Outcomes(np.hstack([table, *misses]), 0 if s else self.problem.checks)

    def _solve_period(self, number: int, prices: Floats, gap: float, s: float) -> Outcomes:
        last_prices, last_s, last = self._held.pop((number, s > 0), (prices[0], s, None))
        changes = (prices != np.vstack([last_prices, prices[:-1]])).any(axis=1)
        changes[0] |= last is None or last_s != s or not last.gap[0] <= gap
        parts = [] if last is None or changes[0] else [last]
        if changes.any():
            engine, new = self._engine(number), prices[changes]
            parts.append(engine.solve_tilted(new, gap, s) if s else engine.solve(new, gap))
        found = Outcomes.joined(parts)[np.cumsum(changes) - changes[0]]
        self._held[number, s > 0] = prices[-1].copy(), s, found[-1:]
        return found

    def gradient(self, tolerance: float, of_shortfall: bool = False) -> Derivative:
        values, converged = np.zeros(len(self.problem.prices)), True
        self.solves += self.size.gradient_solves
        for number, (period, engine) in enumerate(
            zip(self.problem.periods, self._engines, strict=True)
        ):
            missed = self._held[number, False][2].shortfall.any()
            if len(period.prices) and (missed or not of_shortfall):
                own = engine.gradient(tolerance, of_shortfall)
                values[period.prices] += own.values * (1 if of_shortfall else period.weight)
                converged &= own.converged
        return Derivative(values, converged)

    def flows(self, prices: Floats, gap: float) -> "Flows":
        from tollwise.equilibrium.period_flows import PeriodFlows

        started = time.perf_counter()
        self.solves += 1 + self.setup_solves
        self._held.clear()
        periods = enumerate(self.problem.periods)
        parts = [self._engine(at).flows(prices[period.prices], gap) for at, period in periods]
        return PeriodFlows(self.problem, prices, parts, time.perf_counter() - started)

    def system_optimum(self) -> SystemOptimum | None:
        self.solves += 1 + self.setup_solves
        self._held.clear()
        least_loss, (prices, weights) = 0.0, np.zeros((2, len(self.problem.prices)))
        for period, engine in zip(self.problem.periods, self._engines, strict=True):
            if (own := engine.system_optimum()) is None:
                return None
            least_loss += period.weight * own.least_loss
            prices[period.prices] += period.weight * own.prices
            weights[period.prices] += period.weight
        return SystemOptimum(least_loss, prices / weights)


_WORST = [totals.GAP, totals.MISFIT]  # the columns that are the greatest of any period, and no sum
