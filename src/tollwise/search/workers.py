"""Independent jobs, and this machine's threads as the usual place to run them."""

import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, NamedTuple, Protocol, TypeAlias

from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.machine import memory_limit, thread_pool
from tollwise.search.evaluator import Budget, Evaluator, Report, Spent

Job: TypeAlias = Callable[[Evaluator], Any]

POLL = 0.2  # seconds between looks at running jobs

_WORK_FOR_A_THREAD = 1500  # with smaller solves, more threads would only queue for Python's lock
_MEMORY_MARGIN = 4  # times its flows, to allow for each lower level and all else in the process


class Task(NamedTuple):
    """A job, with its share of the budget and the value to beat."""

    job: Job
    budget: Budget
    incumbent: float


class Result(NamedTuple):
    """What a job returned. If the budget cut it short, `status` says why and there is no value."""

    value: Any
    status: str | None


class Workers(Protocol):
    """Runs up to `count` tasks at once."""

    @property
    def count(self) -> int: ...

    def run(self, tasks: Sequence[Task]) -> list[Result]:
        """Wait for the tasks, calling the driver's `tick` meanwhile."""

    def reports(self) -> list[Report]:
        """What the latest tasks have done, whether they are running, finished or abandoned."""

    def close(self) -> None: ...


def carry_out(evaluator: Evaluator, job: Job) -> Result:
    """Run a job on an evaluator that has begun."""
    try:
        return Result(job(evaluator), None)
    except Spent as spent:
        return Result(None, spent.status)


class Threads:
    """Task `k` always runs on lower level `k`, so that a run repeats exactly."""

    def __init__(
        self, like: LowerLevel, most: int, stop: threading.Event, tick: Callable[[], None]
    ) -> None:
        worthwhile = max(2, like.size.work / _WORK_FOR_A_THREAD)
        fitting = memory_limit() / (_MEMORY_MARGIN * like.size.memory) - 1
        self.count = max(int(min(most, worthwhile, fitting)), 1)
        self._like, self._pool, self._stop, self._tick = like, thread_pool(self.count), stop, tick
        self._evaluators: dict[int, Evaluator] = {}
        self._begun: dict[int, Evaluator] = {}

    def run(self, tasks: Sequence[Task]) -> list[Result]:
        self._begun = {}
        running = [self._pool.submit(self._work, k, task) for k, task in enumerate(tasks)]
        while futures.wait(running, POLL).not_done:
            self._tick()
        return [future.result() for future in running]

    def reports(self) -> list[Report]:
        return [evaluator.report() for _, evaluator in sorted(self._begun.copy().items())]

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()
        self._evaluators, self._begun = {}, {}

    def _work(self, slot: int, task: Task) -> Result:
        if slot not in self._evaluators:
            self._evaluators[slot] = Evaluator(self._like.fork(), self._stop)
        evaluator = self._evaluators[slot]
        evaluator.begin(task.budget, task.incumbent)
        self._begun[slot] = evaluator
        return carry_out(evaluator, task.job)
