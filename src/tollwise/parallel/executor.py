"""What all executors share. An executor runs independent jobs side by side, on its *workers*.

A *job* is a callable `job(context, control)`.

- The *context* is whatever is too costly to make for each job, such as a solver that holds flows.
  Each worker makes one by calling a `setup` function, and passes it to all the jobs that it runs.
- The *control* tells the job when to stop, and carries its reports back to the caller.

To run in another process, a job, its result, its reports and the `setup` must all be picklable.
`threads.py` has the executor for this machine, and `dask.py` has the one for a cluster.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from tollwise.core.errors import Notice

# Seconds between a waiting caller's looks at its jobs. That is quick enough for a display of
# progress and for Ctrl-C, and too seldom to take time from the jobs.
POLL = 0.2


class Spent(Exception):
    """Work must end early. `status` says why, such as "interrupted" or "time_limit"."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


@dataclass
class Control:
    """A running job's link with its caller. The job should call `check` between its steps."""

    stop: threading.Event
    deadline: float  # by `time.monotonic` in the process that runs the job
    # The job may set this at any time, to a value that it will not change afterwards. The caller
    # soon sees it in `Executor.reports`, and keeps it even if the job never ends.
    report: Any = None

    def check(self) -> None:
        """Raise `Spent` if the job has been asked to stop, or if its deadline has passed."""
        if self.stop.is_set():
            raise Spent("interrupted")
        if time.monotonic() >= self.deadline:
            raise Spent("time_limit")


Job: TypeAlias = Callable[[Any, Control], Any]
Setup: TypeAlias = Callable[[], Any]


class Caller(NamedTuple):
    """How the owner of an executor stops its jobs, and hears from it while they run."""

    stop: threading.Event  # set this to ask all jobs to end
    deadline: float  # for all jobs, by `time.monotonic`
    tick: Callable[[], None]  # is called on the owner's thread, about every `POLL` while it waits
    warn: Callable[[Notice], None]


class Executor(ABC):
    """Runs one list of jobs after another, until it is closed. Only one thread may use it."""

    def __init__(self, caller: Caller) -> None:
        self._results: dict[int, Any] = {}  # of the latest jobs, by their positions
        self._caller = caller
        self._controls: list[Control] = []

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of jobs that can run at once."""

    def run(self, jobs: Sequence[Job], done: dict[int, Any] | None = None) -> list[Any]:
        """Run any number of jobs, begun in their order, and return their results in that order.

        If a job raises `Spent`, the others go on, and it is raised here once all have ended. Any
        other exception from a job is raised without waiting for the rest to finish their work.

        Each result is also put in `done` under its job's position, and jobs that are already there
        are skipped. So if one executor fails, another can finish its jobs.
        """
        self._results = {} if done is None else done
        self._controls = [Control(self._caller.stop, self._caller.deadline) for _ in jobs]
        self._run(jobs)
        results = [self._results[number] for number in range(len(jobs))]
        for result, control in zip(results, self._controls, strict=True):
            if isinstance(result, Spent):
                control.check()  # a stop or the deadline outranks a limit of one job
                raise Spent(result.status)
        return results

    def end_by(self, deadline: float) -> None:
        """Give the jobs of later runs this deadline, in place of the caller's."""
        self._caller = self._caller._replace(deadline=deadline)

    def reports(self) -> list[Any]:
        """Return the last report of each of the latest jobs that has made one, ended or not."""
        return [control.report for control in self._controls if control.report is not None]

    @abstractmethod
    def _run(self, jobs: Sequence[Job]) -> None:
        """Fill `_results` by `run_job`, and keep each job's report up to date in `_controls`."""

    @abstractmethod
    def close(self) -> None:
        """Release the workers and their contexts."""


def run_job(job: Job, context: Any, control: Control) -> Any:
    """Return the job's result; or a `Spent`, if it ended early."""
    try:
        return job(context, control)
    except Spent as spent:
        return Spent(spent.status)  # a copy, since a traceback would keep the job's memory


def with_heartbeat(work: Callable[[], Any], beat: Callable[[], None], interval: float) -> Any:
    """Return `work()`, and meanwhile call `beat` every `interval` seconds on another thread.

    A remote worker sends its reports in this way, so that one long step is not taken for a freeze.
    """
    finished = threading.Event()

    def keep_beating() -> None:
        while not finished.wait(interval):
            beat()

    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        return work()
    finally:
        finished.set()
        thread.join()
