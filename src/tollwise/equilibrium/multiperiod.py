"""Combine the periods of a problem, such as a morning and an evening peak, into one model.

`lower_level` is how a search or an `Assignment` gets its `LowerLevel`, the model that solves the
travellers' equilibrium at any prices. Each period has a separate `PeriodModel`. A price may apply
in several periods, and totals are sums over the periods, each times its weight.

`LowerLevel` describes the methods. `s` is the weight of the objective in a *penalised* solve, which
adds a multiple of the objective to travellers' costs. It is 0 in a plain solve.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.assignment.solvers import new_layout
from tollwise.core.arrays import Floats, Ints
from tollwise.equilibrium.lower_level import (
    TIGHT_GAP,
    Derivative,
    LowerLevel,
    Outcomes,
    Size,
    SystemOptimum,
)
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.measures.base import Measure
from tollwise.model.problem import Problem

# These columns of the totals measure error, so they take the greatest of any period and not a sum.
_WORST = [totals.GAP, totals.MISFIT]


def lower_level(
    problem: Problem, threads: int = 1, for_search: bool = True, for_tables: bool = False
) -> LowerLevel:
    """Return the lower level of a problem, with no flows yet.

    For a search, the base case (the equilibrium at the current prices) is always solved tightly, so
    that the objective is the same function of the prices whatever the gap of each solve. With
    `for_tables`, the code that shares routes for a result's tables is compiled at once too.
    """
    models: list[PeriodModel] = []
    for period in problem.periods:
        layout = new_layout(period, like=models[-1].solver.layout if models else None)
        models.append(PeriodModel(problem, layout, threads, TIGHT_GAP if for_search else None))
        if for_tables:
            models[-1].solver.prepare_kernels(gradients=for_search, sharing=True)
    return combined(problem, models)


def combined(problem: Problem, models: Sequence[PeriodModel]) -> LowerLevel:
    """Return the lower level that is made of a model for each period.

    One unnamed period has nothing to add up, and its model serves as it is. That matters on a small
    network, where the sums would take as long as the solve.
    """
    return MultiPeriodModel(problem, models) if problem.has_named_periods else models[0]


class MultiPeriodModel:
    """Implements `LowerLevel`. One solve is of all the periods, at one row of prices.

    Periods do not affect each other, so one whose own prices have not changed is not solved again.
    """

    def __init__(self, problem: Problem, models: Sequence[PeriodModel]) -> None:
        self.problem, self.models, self.solves = problem, models, 0
        sizes = [model.size for model in models]
        self.size = Size(
            work=sum(size.work for size in sizes),
            pairs=max(size.pairs for size in sizes),
            memory=sum(size.memory for size in sizes),
            gradient_solves=max(size.gradient_solves for size in sizes),
        )
        # The prices, `s` and outcome of the last solve, by period and by whether it was penalised.
        self._last_solves: dict[tuple[int, bool], tuple[Floats, float, Outcomes]] = {}

    @property
    def setup_solves(self) -> int:
        return max(model.setup_solves for model in self.models)

    def reset(self) -> None:
        self._last_solves.clear()
        for model in self.models:
            model.reset()

    def fork(self) -> "MultiPeriodModel":
        return MultiPeriodModel(self.problem, [model.fork() for model in self.models])

    def start_from(self, other: "MultiPeriodModel") -> None:
        for model, source in zip(self.models, other.models, strict=True):
            model.start_from(source)

    def part(self, problem: Problem, periods: Ints) -> "MultiPeriodModel":
        """Return some of the periods as the lower level of a smaller problem, with their flows."""
        self._last_solves.clear()
        return MultiPeriodModel(problem, [self.models[number] for number in periods])

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        for model in self.models:
            model.report_gaps(listener)

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.solve_penalised(prices, gap, 0.0)  # a penalty of weight 0 is a plain solve

    def solve_penalised(self, prices: Floats, gap: float, s: float) -> Outcomes:
        self.solves += len(prices) + self.setup_solves
        by_period = [
            self._solve_period(number, prices[:, positions], gap, s)
            for number, positions in enumerate(self.problem.price_positions)
        ]
        figures = np.zeros((len(prices), totals.USAGE))
        for period, outcomes in zip(self.problem.periods, by_period, strict=True):
            figures += period.weight * outcomes.table[:, : totals.USAGE]
        figures[:, _WORST] = np.max([outcomes.table[:, _WORST] for outcomes in by_period], axis=0)
        usage = self.problem.sum_by_price([outcomes.usage for outcomes in by_period])
        table = np.hstack([figures, usage, *(outcomes.misses for outcomes in by_period)])
        return Outcomes(table, 0 if s else self.problem.limit_count)

    def gradient(self, measure: Measure, tolerance: float) -> Derivative:
        values, converged = np.zeros(len(self.problem.prices)), True
        self.solves += self.size.gradient_solves
        for model, positions in zip(self.models, self.problem.price_positions, strict=True):
            if len(positions):
                derivative = model.gradient(measure, tolerance)
                values[positions] += measure.weight(model.period) * derivative.values
                converged &= derivative.converged
        return Derivative(values, converged)

    def snapshots(self, prices: Floats, gap: float) -> tuple[Snapshot, ...]:
        self.solves += 1 + self.setup_solves
        self._last_solves.clear()
        return tuple(
            self._started(number).snapshots(prices[positions], gap)[0]
            for number, positions in enumerate(self.problem.price_positions)
        )

    def system_optimum(self) -> SystemOptimum | None:
        self.solves += 1 + self.setup_solves
        self._last_solves.clear()
        least_loss, prices = 0.0, []
        for model in self.models:
            if (optimum := model.system_optimum()) is None:
                return None
            least_loss += model.period.weight * optimum.least_loss
            prices.append(optimum.prices)
        weights = self.problem.sum_by_price([np.ones_like(values) for values in prices])
        return SystemOptimum(least_loss, self.problem.sum_by_price(prices) / weights)

    def _started(self, number: int) -> PeriodModel:
        """Return a period's model, with the routes of the period before if it has no flows yet.

        That start halves the time of its first solve.
        """
        self.models[number].start_from(self.models[max(number - 1, 0)])
        return self.models[number]

    def _solve_period(self, number: int, prices: Floats, gap: float, s: float) -> Outcomes:
        """Return a period's outcome at each row. Only rows that change its prices are solved."""
        last_prices, last_s, last = self._last_solves.pop((number, s > 0), (prices[0], s, None))
        changes = (prices != np.vstack([last_prices, prices[:-1]])).any(axis=1)
        changes[0] |= last is None or last_s != s or not last.gap[0] <= gap
        parts = [] if last is None or changes[0] else [last]
        if changes.any():
            model, new = self._started(number), prices[changes]
            parts.append(model.solve_penalised(new, gap, s) if s else model.solve(new, gap))
        # Each row takes the outcome of the latest row, up to itself, that changed the prices.
        outcomes = Outcomes.joined(parts)[np.cumsum(changes) - changes[0]]
        self._last_solves[number, s > 0] = prices[-1].copy(), s, outcomes[-1:]
        return outcomes
