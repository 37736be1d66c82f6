"""Solve the equilibrium of every draw of a risk analysis, for `risk`.

A *draw* is one random factor for each uncertain input, such as demand or capacity.
Similar draws form a *chain*, in which each starts from the equilibrium of the one before. Each
chain in each period is one *job* for an executor, which runs jobs side by side on its *workers*:
the threads of this machine, or those of a Dask cluster.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.assignment.solvers import new_layout
from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import InputError, Notice
from tollwise.equilibrium.period import PeriodModel
from tollwise.model.parameters import apply_all
from tollwise.model.parameters.base import Parameter
from tollwise.model.problem import Problem
from tollwise.model.subsidies import refuse_negative_costs
from tollwise.model.targets import TOLERANCE
from tollwise.parallel.dask import Cluster, ClusterError
from tollwise.parallel.executor import Caller, Control, Executor
from tollwise.parallel.threads import Threads
from tollwise.studies.risk.sampling import chains

_COLUMNS = {
    "revenue": totals.REVENUE,
    "value": totals.VALUE,
    "travel_time": totals.TRAVEL_TIME,
    "trips": totals.TRIPS,
    "relative_gap": totals.GAP,
    "misfit": totals.MISFIT,  # the fraction of flow that tied classes do not share by their rule
}
FIGURES = (*_COLUMNS, "targets_met")  # what is kept of each equilibrium

# The first draw of a chain has no flows to start from, so chains should be few.
_FEWEST_CHAINS = 4  # two workers need no more, so one thread or two solve the very same chains
_CHAINS_FOR_A_WORKER = 2  # congested draws are slower, and one chain each would leave workers idle
_LONGEST_CHAIN = 128  # draws. The time to put a chain in order grows with the cube of its length


class Draws(NamedTuple):
    """Some draws of the uncertain inputs, and the prices and gap at which to solve them."""

    parameters: Sequence[Parameter]
    factors: Floats  # [draw, parameter]
    prices: Floats
    gap: float
    are_slow: bool  # whether solves are slow enough to be worth making chains for every worker

    def describe(self, row: int) -> str:
        """Return the words for one draw in a message."""
        inputs = zip(self.parameters, self.factors[row], strict=True)
        return f"a draw ({', '.join(f'{each.name} x {factor:.3g}' for each, factor in inputs)})"


@dataclass(frozen=True)
class _Chain:
    """A job that solves one chain in one period. It counts its solved draws in `control.report`."""

    period: int
    rows: Ints  # the positions of its draws among all
    draws: Draws

    def __call__(self, problem: Problem, control: Control) -> Floats:
        """Return the `FIGURES` of each of its draws."""
        draws, forecast, model, figures = self.draws, problem.periods[self.period], None, []
        prices = draws.prices[problem.price_positions[self.period]]
        subsidies = np.minimum(np.minimum(prices, forecast.current), 0)
        for row, factors in enumerate(draws.factors):
            control.check()
            try:
                period = apply_all(forecast, draws.parameters, factors)
                refuse_negative_costs(period, subsidies)
            except InputError as error:
                raise InputError(f"in {draws.describe(row)}, {error}") from None
            model = (
                model.succeeded_by(period) if model else PeriodModel(problem, new_layout(period))
            )
            outcome = model.solve(prices[None], draws.gap)[0]
            met = (outcome.misses <= TOLERANCE).all()
            figures.append([*outcome.table[list(_COLUMNS.values())], met])
            control.report = len(figures)
        return np.array(figures)


def solve_draws(
    problem: Problem,
    draws: Draws,
    threads: int,
    scheduler: str | None,
    progress: Callable[[float], None],
    warn: Callable[[Notice], None],
) -> Floats:
    """Return the `FIGURES` of every equilibrium, as [period, draw, figure].

    The draws run on the scheduler's cluster for as long as it lasts, and the rest on `threads`.
    `progress` is called with the part of the work that is done.
    """
    figures = np.empty((len(problem.periods), len(draws.factors), len(FIGURES)))
    jobs: list[_Chain] = []  # divided up once the number of workers is known
    done: dict[int, Floats] = {}
    solved_on_cluster = 0

    def show_progress() -> None:
        progress((solved_on_cluster + sum(executor.reports())) / figures[..., 0].size)

    caller = Caller(threading.Event(), math.inf, show_progress, warn)
    executor: Executor
    if scheduler is not None:
        with closing(Cluster(partial(_compile_for, problem), scheduler, caller)) as executor:
            try:
                jobs = _divide(problem, draws, executor.count)
                executor.run(jobs, done)
            except ClusterError as error:
                warn(Notice("worker_lost", f"{error} The draws that were left ran here."))
        solved_on_cluster = sum(map(len, done.values()))
    jobs = jobs or _divide(problem, draws, threads)
    with closing(Threads(lambda: problem, threads, caller)) as executor:
        for chain, solved in zip(jobs, executor.run(jobs, done), strict=True):
            figures[chain.period, chain.rows] = solved
    show_progress()
    return figures


def _divide(problem: Problem, draws: Draws, workers: int) -> list[_Chain]:
    """Return the chains. The most congested come first, since they take longest.

    Draws are similar if they are close in *congestion*, the logarithm of their factor on demand
    over capacity, and in each input's *sway*, a rough measure of how else it moves the routes.
    """
    logs, periods = np.log(draws.factors), len(problem.periods)
    congestion = logs @ [parameter.congestion for parameter in draws.parameters]
    sway = logs * [parameter.sway for parameter in draws.parameters]
    for_workers = _CHAINS_FOR_A_WORKER * workers / periods if draws.are_slow else 0
    count = math.ceil(max(_FEWEST_CHAINS, for_workers, len(logs) / _LONGEST_CHAIN))
    walks = chains(np.column_stack([congestion, sway]), count)
    return [
        _Chain(period, rows, draws._replace(factors=draws.factors[rows]))
        for rows in sorted(walks, key=lambda rows: -congestion[rows].mean())
        for period in range(periods)
    ]


def _compile_for(problem: Problem) -> Problem:
    """Compile the kernels that the draws need, and return the problem for a worker's jobs."""
    PeriodModel(problem, new_layout(problem.periods[0]))
    return problem
