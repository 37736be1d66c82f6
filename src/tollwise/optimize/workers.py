"""Run a search's jobs side by side, on threads, helper processes or a Dask cluster.

A *job* is a function of an `Evaluator`, and `Search` is the caller. The executors in `parallel`
know nothing of prices: each of their workers keeps a *context*, and passes it to whatever it runs.
This module chooses the executor, and makes each context an evaluator with its copy of the model.
"""

import contextlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from tollwise.core.threads import copies_that_fit
from tollwise.equilibrium.lower_level import HEAVY_WORK, LowerLevel
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.model.problem import Problem
from tollwise.optimize.evaluator import Evaluator, Job
from tollwise.parallel.dask import Cluster
from tollwise.parallel.executor import Caller, Control, Executor
from tollwise.parallel.threads import Threads

# A model is *light* if the work of a solve (`Size.work`) is under this: about a millisecond. Its
# jobs are then mostly Python, so threads would queue for Python's global lock, and helper processes
# do better.
_LIGHT = 8000
_MOST_HELPERS = 7  # each is a process of some 200 MB


class _Context(NamedTuple):
    """What one worker keeps from job to job."""

    evaluator: Evaluator
    turn: "threading.Lock"  # shared by the workers that are threads of the search's process


@dataclass(frozen=True)
class _Task:
    """One of a search's jobs, in the form that an executor runs."""

    job: Job
    most_solves: float
    incumbent: float  # the best value so far, which the job must beat
    from_nothing: bool  # whether to forget all earlier jobs, so that all workers would agree
    takes_turns: bool  # whether to wait for other threads' jobs, and not fight for Python's lock

    def __call__(self, context: _Context, control: Control) -> Any:
        evaluator = context.evaluator
        if self.from_nothing:
            evaluator.model.reset()
            evaluator = Evaluator(evaluator.model)

        def in_turn(evaluator: Evaluator) -> Any:
            with context.turn if self.takes_turns else contextlib.nullcontext():
                return self.job(evaluator)

        return evaluator.run(in_turn, control, self.most_solves, self.incumbent)


class Workers:
    """A search's threads and helper processes; or the workers of its Dask `scheduler`.

    On this machine a run repeats exactly. Either job `k` always runs on the same copy of the model,
    or, if the model is light, each job starts from nothing and may as well run in a helper.
    """

    def __init__(
        self, model: LowerLevel, threads: int, scheduler: str | None, caller: Caller
    ) -> None:
        self._light = scheduler is None and model.size.work < _LIGHT
        self._remote_setup = partial(_new_context, model.problem)
        self.executor: Executor
        if scheduler is not None:
            self.executor = Cluster(self._remote_setup, scheduler, caller)
            return
        if self._light:
            threads = min(threads, 1 + _MOST_HELPERS)
        if model.size.work >= HEAVY_WORK:  # more copies would only take memory
            threads = 1
        count = copies_that_fit(model.size.memory, threads)
        self.executor = Threads(partial(_forked_context, model, threading.Lock()), count, caller)

    @property
    def count(self) -> int:
        """The number of jobs that can run at once."""
        return self.executor.count

    def expect_long_search(self) -> None:
        """Start helper processes if they would help. They take about a second to get ready."""
        if self._light and isinstance(self.executor, Threads):
            self.executor.start_helpers(self._remote_setup)

    def run(
        self, jobs: Sequence[Job], most_solves: float, incumbent: float, mostly_python: bool
    ) -> list[Any]:
        """Return the jobs' results. Each job is given the arguments of `Evaluator.run`."""
        light, takes_turns = self._light, self._light and mostly_python
        return self.executor.run(
            [_Task(job, most_solves, incumbent, light, takes_turns) for job in jobs]
        )


def _forked_context(model: LowerLevel, turn: "threading.Lock") -> _Context:
    """Return the context of a thread, whose model starts from the flows of the search's."""
    fork = model.fork()
    fork.start_from(model)
    return _Context(Evaluator(fork), turn)


def _new_context(problem: Problem) -> _Context:
    """Return the context of another process, which has only the problem to start from."""
    import scipy.optimize  # noqa: F401 (it is slow to load, and most jobs need it)

    model = lower_level(problem)
    model.solve(problem.price_set.low[None], gap=1.0)  # so that no job pays for the base case
    return _Context(Evaluator(model), threading.Lock())
