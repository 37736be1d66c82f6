"""Independent jobs, and this machine's threads as the usual place to run them."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, NamedTuple, Protocol, TypeAlias

from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.machine import copies_that_fit, thread_pool
from tollwise.search.evaluator import Budget, Evaluator, Report, Spent
from tollwise.search.processes import Helper

Job: TypeAlias = Callable[[Evaluator], Any]

POLL = 0.2  # seconds between looks at running jobs

# A solve's work. Under the first, jobs are mostly Python, and threads queue for its lock. Over the
# second, one solve keeps all threads busy, and copies of its flows would only take memory.
_LIGHT, _HEAVY = 8000, 800_000
_MOST_HELPERS = 7  # each is a process of some 200 MB


class Task(NamedTuple):
    """A job, with its share of the budget and the value to beat."""

    job: Job
    budget: Budget
    incumbent: float
    mostly_python: bool = True  # on a light model, such tasks do better to take turns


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

    def expect_long_search(self) -> None:
        """A hint that it is worth getting more ready."""

    def reports(self) -> list[Report]:
        """What the latest tasks have done, whether they are running, finished or abandoned."""

    def close(self) -> None: ...


def carry_out(evaluator: Evaluator, job: Job) -> Result:
    """Run a job on an evaluator that has begun."""
    try:
        return Result(job(evaluator), None)
    except Spent as spent:
        return Result(None, spent.status)


def afresh(model: LowerLevel, task: Task, stop: threading.Event | None = None) -> Evaluator:
    """An evaluator that has begun a task, and whose results do not depend on any before."""
    model.reset()
    evaluator = Evaluator(model, stop)
    evaluator.begin(task.budget, task.incumbent)
    return evaluator


class Threads:
    """Task `k` always runs on lower level `k`, so that a run repeats exactly.

    On a light model each task starts afresh, so it may as well run in a helper process.
    """

    def __init__(
        self, like: LowerLevel, most: int, stop: threading.Event, tick: Callable[[], None]
    ) -> None:
        self._light = like.size.work < _LIGHT
        worthwhile = 1 + _MOST_HELPERS if self._light else most if like.size.work < _HEAVY else 1
        self.count = copies_that_fit(like.size.memory, min(most, worthwhile))
        self._like, self._pool, self._stop, self._tick = like, thread_pool(self.count), stop, tick
        self._evaluators: dict[int, Evaluator] = {}
        self._begun: dict[int, Callable[[], Report]] = {}
        self._helpers: dict[int, Helper] = {}
        self._turn = threading.Lock()

    def expect_long_search(self) -> None:
        if self._light and not self._helpers:
            self._helpers = {slot: Helper(self._like.problem) for slot in range(1, self.count)}

    def run(self, tasks: Sequence[Task]) -> list[Result]:
        self._begun = {}
        running = [self._pool.submit(self._work, k, task) for k, task in enumerate(tasks)]
        while futures.wait(running, POLL).not_done:
            self._tick()
            for helper in self._helpers.values() if self._stop.is_set() else ():
                helper.abandon()
        return [future.result() for future in running]

    def reports(self) -> list[Report]:
        return [report() for _, report in sorted(self._begun.copy().items())]

    def close(self) -> None:
        self._stop.set()
        for helper in self._helpers.values():
            helper.abandon()
        self._pool.shutdown()
        for helper in self._helpers.values():
            helper.close()
        self._evaluators, self._begun, self._helpers = {}, {}, {}

    def _work(self, slot: int, task: Task) -> Result:
        helper = self._helpers.get(slot)
        if helper and helper.ready and not self._stop.is_set() and (answer := helper.call(task)):
            self._begun[slot] = lambda: answer[1]
            return Result(*answer[0])
        if slot not in self._evaluators:
            self._evaluators[slot] = Evaluator(self._like.fork(), self._stop)
            self._evaluators[slot].model.start_from(self._like)
        evaluator = self._evaluators[slot]
        if self._light:
            evaluator = afresh(evaluator.model, task, self._stop)
        evaluator.begin(task.budget, task.incumbent)
        self._begun[slot] = evaluator.report
        with self._turn if self._light and task.mostly_python else contextlib.nullcontext():
            return carry_out(evaluator, task.job)
