"""The equilibrium of every draw. Each chain of draws in one period is a job."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.machine import copies_that_fit, thread_pool
from tollwise.equilibrium.solvers import new_layout
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import InputError, Notice
from tollwise.model.problem import Problem
from tollwise.model.subsidies import refuse_negative_costs
from tollwise.model.targets import TOLERANCE
from tollwise.search.evaluator import UNLIMITED, Evaluator, Spent
from tollwise.search.workers import POLL, Task
from tollwise.uncertainty.inputs import Input, describe_draw, varied
from tollwise.uncertainty.sampling import chains

_COLUMNS = {
    "revenue": totals.REVENUE,
    "value": totals.VALUE,
    "travel_time": totals.TRAVEL_TIME,
    "trips": totals.TRIPS,
    "relative_gap": totals.GAP,
    "misfit": totals.MISFIT,
}
FIGURES = (*_COLUMNS, "targets_met")

# Blocks times links. A smaller model spends its time in Python, where threads only queue.
LARGE = 30_000
# A chain's first draw starts from nothing, so chains should be few. But there are two for each
# worker, since congested draws are slower, and a long walk is slow to find.
_FEWEST_CHAINS, _LONGEST_CHAIN = 4, 128
# How far each input moves the routes, against the ratio of all demand to capacity. Rough values do.
_SWAY = {"demand": 0.3, "value_of_time": 0.1, "elasticity": 0.1, "capacity": 0.0}


class Chain(NamedTuple):
    """Draws to solve one after another, each from the routes of the last."""

    period: int
    rows: Ints  # its draws, among all
    inputs: Sequence[Input]
    factors: Floats  # [its draw, input]
    prices: Floats  # all of the problem's
    gap: float

    def solve(self, problem: Problem, next_draw: Callable[[], object]) -> Floats:
        """[its draw, figure]. `next_draw` is called before each, and may raise to stop."""
        period, engine, found = problem.periods[self.period], None, []
        prices = self.prices[problem.price_positions[self.period]]
        lowest = np.minimum(np.minimum(prices, period.current), 0)
        for factors in self.factors:
            next_draw()
            try:
                own = varied(period, self.inputs, factors)
                refuse_negative_costs(own, lowest)
            except InputError as error:
                raise InputError(f"in {describe_draw(self.inputs, factors)}, {error}") from None
            engine = engine.succeeded_by(own) if engine else PeriodModel(problem, new_layout(own))
            outcome = engine.solve(prices[None], self.gap)[0]
            met = (outcome.misses <= TOLERANCE).all()
            found.append([*outcome.table[list(_COLUMNS.values())], met])
        return np.array(found)

    def on_worker(self, evaluator: Evaluator) -> Floats:
        """The same as a `workers.Job`, which takes only the problem from its evaluator."""
        return self.solve(evaluator.model.problem, lambda: evaluator.reserve(1))


class Draws:
    """Solves them on a cluster as far as that goes, and the rest here.

    `tell` is given warnings, and `tick` the part of the work that is done.
    """

    def __init__(
        self,
        layout: Layout,
        problem: Problem,
        tell: Callable[[Notice], None],
        tick: Callable[[float], None],
    ) -> None:
        self._layout, self._problem, self._tell, self._tick = layout, problem, tell, tick
        self._stop = threading.Event()
        self._jobs: list[Chain] = []
        self._found: dict[int, Floats] = {}  # by job
        self._begun: dict[int, int] = {}  # by job: its draws

    def solve(self, whole: Chain, threads: int, scheduler: str | None) -> Floats:
        """[period, draw, figure] for the draws of a chain that has them all."""
        if scheduler is not None:
            self._on_cluster(whole, scheduler)
        threads = copies_that_fit(self._layout.flow_bytes, threads) if self._is_large else 1
        self._jobs = self._jobs or self._divide(whole, threads)
        self._on_threads(threads)
        table = np.empty((len(self._problem.periods), len(whole.rows), len(FIGURES)))
        for number, job in enumerate(self._jobs):
            table[job.period, job.rows] = self._found[number]
        return table

    @property
    def _is_large(self) -> bool:
        return self._layout.size >= LARGE

    def _divide(self, whole: Chain, workers: int) -> list[Chain]:
        """The most congested first, since they take longest."""
        logs, periods = np.log(whole.factors), len(self._problem.periods)
        kinds = [own.kind if own.of_class is None else "" for own in whole.inputs]
        congestion = logs @ [(kind == "demand") - (kind == "capacity") for kind in kinds]
        sway = [_SWAY[own.kind] * (own.name != "demand") for own in whole.inputs]
        for_workers = math.ceil(2 * workers / periods) if self._is_large else 0
        count = max(_FEWEST_CHAINS, for_workers, math.ceil(len(logs) / _LONGEST_CHAIN))
        walks = chains(np.column_stack([congestion, logs * sway]), count)
        return [
            whole._replace(period=period, rows=rows, factors=whole.factors[rows])
            for rows in sorted(walks, key=lambda rows: -congestion[rows].mean())
            for period in range(periods)
        ]

    def _show(self) -> None:
        begun = self._begun | {number: len(own) for number, own in self._found.items()}
        self._tick(sum(begun.values()) / max(sum(len(job.rows) for job in self._jobs), 1))

    def _on_threads(self, threads: int) -> None:
        def work(number: int) -> Floats:
            def next_draw() -> None:
                if self._stop.is_set():
                    raise Spent("interrupted")
                self._begun[number] = self._begun.get(number, -1) + 1

            return self._jobs[number].solve(self._problem, next_draw)

        left = [number for number in range(len(self._jobs)) if number not in self._found]
        with thread_pool(threads) as pool:
            try:
                running = {pool.submit(work, number): number for number in left}
                while running:
                    for done in futures.wait(running, POLL, futures.FIRST_COMPLETED).done:
                        self._found[running.pop(done)] = done.result()
                    self._show()
            finally:
                self._stop.set()

    def _on_cluster(self, whole: Chain, scheduler: str) -> None:
        from tollwise.search.cluster import Cluster, ClusterError

        cluster = Cluster(self._problem, scheduler, math.inf, self._stop, self._show, self._tell)
        try:
            self._jobs = self._divide(whole, cluster.count)
            while (done := len(self._found)) < len(self._jobs):  # in waves, so that a loss is small
                wave = self._jobs[done : done + 2 * cluster.count]
                results = cluster.run([Task(job.on_worker, UNLIMITED, math.inf) for job in wave])
                self._found |= {done + at: own.value for at, own in enumerate(results)}
        except ClusterError as error:
            self._tell(Notice("worker_lost", f"{error} The draws that were left ran here."))
        finally:
            cluster.close()
