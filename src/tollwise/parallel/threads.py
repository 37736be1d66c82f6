"""The executor for this machine: threads, each of which may pass its jobs to a helper process.

An *executor* runs a list of jobs side by side. Each of its workers calls `setup` once to make a
*context*, such as a solver that holds flows, and passes that to every job that it runs.

Threads suit jobs that spend their time in compiled code. Jobs that are mostly Python would queue
for Python's global interpreter lock, and so do better in helper processes.
"""

import contextlib
import itertools
from collections.abc import Sequence
from concurrent import futures
from typing import Any

from tollwise.core.threads import thread_pool
from tollwise.parallel.executor import POLL, Caller, Control, Executor, Job, Setup, run_job
from tollwise.parallel.processes import Helper, HelperLost


class Threads(Executor):
    """Worker `k` always takes job `k`, and any further jobs go to the first worker that is free.

    So with no more jobs than workers, each context sees the same jobs in every run, and results
    repeat exactly even if they depend on the state of the context.
    """

    def __init__(self, setup: Setup, count: int, caller: Caller) -> None:
        super().__init__(caller)
        self._setup, self._count, self._pool = setup, count, thread_pool(count)
        self._contexts: dict[int, Any] = {}  # by worker, made when first needed
        self._helpers: dict[int, Helper] = {}  # by worker

    @property
    def count(self) -> int:
        return self._count

    def start_helpers(self, setup: Setup) -> None:
        """Give each worker but the first a process, for jobs that would queue for Python's lock.

        A worker runs its jobs on its thread until that process is ready, and goes back to doing so
        if the process fails. A job should therefore give the same result with either context: the
        one that this `setup` makes in the process, or the thread's.
        """
        self._helpers = self._helpers or {worker: Helper(setup) for worker in range(1, self._count)}

    def close(self) -> None:
        self._pool.shutdown()
        for helper in self._helpers.values():
            helper.close()
        self._contexts, self._helpers = {}, {}

    def _run(self, jobs: Sequence[Job]) -> None:
        numbers = [number for number in range(len(jobs)) if number not in self._results]
        later = iter(numbers[self._count :])  # shared by the threads; each `next` is atomic

        def work(worker: int) -> None:
            for number in itertools.chain([numbers[worker]], later):
                self._results[number] = self._run_one(worker, jobs[number], self._controls[number])

        running: set[futures.Future[None]] = set()
        try:
            for worker in range(min(self._count, len(numbers))):
                running.add(self._pool.submit(work, worker))
            while running:
                ended, running = futures.wait(running, POLL, futures.FIRST_EXCEPTION)
                for future in ended:
                    future.result()  # raises the exception of a job
                self._caller.tick()
        except BaseException:
            self._caller.stop.set()
            futures.wait(running)  # so that each job's last report of progress is in
            raise

    def _run_one(self, worker: int, job: Job, control: Control) -> Any:
        """Run a job in the worker's helper process if that is ready, and else on this thread."""
        helper = self._helpers.get(worker)
        if helper and helper.ready and not control.stop.is_set():
            with contextlib.suppress(HelperLost):
                return helper.run(job, control)
        if worker not in self._contexts:
            self._contexts[worker] = self._setup()
        return run_job(job, self._contexts[worker], control)
