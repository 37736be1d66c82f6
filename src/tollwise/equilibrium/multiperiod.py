"""Combine the periods of a problem, such as a morning and an evening peak, into one model.

`lower_level` is how a search or an `Assignment` gets its `LowerLevel`, the model that solves the
travellers' equilibrium at any prices. Each period has a separate `PeriodModel`. A price may apply
in several periods, and totals are sums over the periods, each times its weight.

`LowerLevel` describes the methods. `s` is the weight of the objective in a *penalised* solve, which
adds a multiple of the objective to travellers' costs. It is 0 in a plain solve.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.assignment.solvers import new_layout
from tollwise.core.arrays import Floats, Ints
from tollwise.core.threads import Team, count_threads
from tollwise.equilibrium.lower_level import (
    HEAVY_WORK,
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

_Result = TypeVar("_Result")

# These columns of the totals measure error, so they take the greatest of any period and not a sum.
_WORST = [totals.GAP, totals.MISFIT]
# With this many tasks under way for each thread, no core is idle; more would only take memory.
_TASKS_PER_THREAD = 2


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
    return combined(problem, models, threads if for_search else 1)


def combined(problem: Problem, models: Sequence[PeriodModel], threads: int = 1) -> LowerLevel:
    """Return the lower level that is made of a model for each period.

    One unnamed period has nothing to add up, and its model serves as it is. That matters on a small
    network, where the sums would take as long as the solve.
    """
    return MultiPeriodModel(problem, models, threads) if problem.has_named_periods else models[0]


def tasks_at_once(tasks: int, work: int, threads: int) -> int:
    """Return how many independent tasks, such as periods, to work on side by side.

    `work` is the least `Size.work` of their solves. A heavy solver has all the `threads`, but
    leaves some idle during the steps that it cannot divide, and other tasks can fill those pauses.
    That takes more threads than the caller gave, so it is done only if every core is allowed.
    """
    if work < HEAVY_WORK or threads < max(count_threads(None), 2):
        return 1
    return max(min(tasks, _TASKS_PER_THREAD * threads), 1)


class MultiPeriodModel:
    """Implements `LowerLevel`. One solve is of all the periods, at one row of prices.

    Periods do not affect each other, so one whose own prices have not changed is not solved again.
    """

    def __init__(self, problem: Problem, models: Sequence[PeriodModel], threads: int = 1) -> None:
        self.problem, self.models, self.solves = problem, models, 0
        sizes = [model.size for model in models]
        least_work = min(size.work for size in sizes)
        self.team = Team(tasks_at_once(len(sizes), least_work, threads))  # for the periods
        self.size = Size(
            work=sum(size.work for size in sizes),
            pairs=max(size.pairs for size in sizes),
            memory=sum(size.memory for size in sizes),
            gradient_solves=max(size.gradient_solves for size in sizes),
        )
        # The prices' bytes, `s` and outcome of the last solve, by period and by whether `s > 0`.
        self._last_solves: dict[tuple[int, bool], tuple[bytes, float, Outcomes]] = {}
        self._last_row: tuple[Floats, float] | None = None  # with its gap, if it ended a batch

    @property
    def setup_solves(self) -> int:
        return max(model.setup_solves for model in self.models)

    def reset(self) -> None:
        self._forget()
        for model in self.models:
            model.reset()

    def fork(self, keeps_base_case: bool = True) -> "MultiPeriodModel":
        models = [model.fork(keeps_base_case) for model in self.models]
        return MultiPeriodModel(self.problem, models)

    def start_from(self, other: "MultiPeriodModel") -> None:
        for model, source in zip(self.models, other.models, strict=True):
            model.start_from(source)

    def part(self, problem: Problem, periods: Ints) -> "MultiPeriodModel":
        """Return some of the periods as the lower level of a smaller problem, with their flows."""
        self._forget()
        return MultiPeriodModel(problem, [self.models[number] for number in periods])

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        for model in self.models:
            model.report_gaps(listener)

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.solve_penalised(prices, gap, 0.0)  # a penalty of weight 0 is a plain solve

    def solve_penalised(self, prices: Floats, gap: float, s: float) -> Outcomes:
        self.solves += len(prices) + self.setup_solves
        if not s:
            self._last_row = (prices[-1:].copy(), gap) if len(prices) > 1 else None
        positions = self.problem.price_positions
        by_period = self._each_period(
            lambda n: self._solve_period(n, prices[:, positions[n]], gap, s)
        )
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
        for number, positions in enumerate(self.problem.price_positions):
            if len(positions):
                model = self.models[number]
                if self._last_row is not None:  # a batch may have left the period at another row
                    row, gap = self._last_row
                    self._solve_period(number, row[:, positions], gap, 0.0)
                derivative = model.gradient(measure, tolerance)
                values[positions] += measure.weight(model.period) * derivative.values
                converged &= derivative.converged
        return Derivative(values, converged)

    def snapshots(self, prices: Floats, gap: float) -> tuple[Snapshot, ...]:
        self.solves += 1 + self.setup_solves
        self._forget()
        positions = self.problem.price_positions
        by_period = self._each_period(
            lambda n: self._started(n).snapshots(prices[positions[n]], gap)
        )
        return tuple(snapshot for (snapshot,) in by_period)

    def system_optimum(self) -> SystemOptimum | None:
        self.solves += 1 + self.setup_solves
        self._forget()
        least_loss, prices = 0.0, []
        for model in self.models:
            if (optimum := model.system_optimum()) is None:
                return None
            least_loss += model.period.weight * optimum.least_loss
            prices.append(optimum.prices)
        weights = self.problem.sum_by_price([np.ones_like(values) for values in prices])
        return SystemOptimum(least_loss, self.problem.sum_by_price(prices) / weights)

    def _forget(self) -> None:
        """Forget the last solves, since the periods' models are about to leave them."""
        self._last_solves.clear()
        self._last_row = None

    def _each_period(self, work: Callable[[int], _Result]) -> list[_Result]:
        """Return the result of `work` on the number of each period.

        A period with no flows starts from those of the one before, and so must wait for it.
        """
        numbers = range(len(self.models))
        if any(model.solver.prices is None for model in self.models[1:]):
            return list(map(work, numbers))
        return self.team.map(work, numbers)

    def _started(self, number: int) -> PeriodModel:
        """Return a period's model, with the routes of the period before if it has no flows yet.

        That start halves the time of its first solve.
        """
        self.models[number].start_from(self.models[max(number - 1, 0)])
        return self.models[number]

    def _solve_period(self, number: int, prices: Floats, gap: float, s: float) -> Outcomes:
        """Return a period's outcome at each row. Rows with the same prices are solved only once.

        The period's model is left at the last of the distinct rows, which may not be the last row.
        """
        keys = [row.tobytes() for row in prices]
        last_key, last_s, last = self._last_solves.pop((number, s > 0), (b"", s, None))
        is_known = last is not None and last_s == s and last.gap[0] <= gap and last_key in keys
        solved, parts = ([last_key], [last]) if last is not None and is_known else ([], [])
        new = {key: row for row, key in enumerate(keys) if key not in solved}
        if new:
            model, rows = self._started(number), prices[list(new.values())]
            parts.append(model.solve_penalised(rows, gap, s) if s else model.solve(rows, gap))
        outcomes, places = Outcomes.joined(parts), {k: n for n, k in enumerate([*solved, *new])}
        self._last_solves[number, s > 0] = next(reversed(places)), s, outcomes[-1:]
        return outcomes[[places[key] for key in keys]]
