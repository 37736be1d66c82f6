"""The executor for this machine: threads, each of which may pass its jobs to a helper process."""

import contextlib
from collections import deque
from collections.abc import Sequence
from concurrent import futures
from typing import Any

from tollwise.equilibrium.machine import thread_pool
from tollwise.parallel.executor import POLL, Caller, Executor, Job, Setup, run_job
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

        A job runs on its thread until that process is ready, and again if the process fails. Its
        result should therefore be the same with a context from this `setup` or from the threads'.
        """
        self._helpers = self._helpers or {worker: Helper(setup) for worker in range(1, self._count)}

    def close(self) -> None:
        self._pool.shutdown()
        for helper in self._helpers.values():
            helper.close()
        self._contexts, self._helpers = {}, {}

    def _run(self, jobs: Sequence[Job]) -> None:
        waiting, stop = deque(range(self._count, len(jobs))), self._caller.stop
        running: set[futures.Future[None]] = set()
        try:
            for worker in range(min(self._count, len(jobs))):
                running.add(self._pool.submit(self._work, worker, jobs, waiting))
            while running:
                ended, running = futures.wait(running, POLL, futures.FIRST_EXCEPTION)
                for future in ended:
                    future.result()  # raises the exception of a job
                if running:
                    self._caller.tick()
                if stop.is_set():
                    self._interrupt_helpers()
        except BaseException:
            stop.set()
            while futures.wait(running, POLL).not_done:  # for their last reports
                self._interrupt_helpers()
            raise

    def _interrupt_helpers(self) -> None:
        for helper in self._helpers.values():
            helper.interrupt()

    def _work(self, worker: int, jobs: Sequence[Job], waiting: deque[int]) -> None:
        """Run the job with this worker's number, and then take from those that are `waiting`."""
        number = worker
        while True:
            self.results[number] = self._run_one(worker, jobs[number], number)
            try:
                number = waiting.popleft()
            except IndexError:
                return

    def _run_one(self, worker: int, job: Job, number: int) -> Any:
        control, helper = self._controls[number], self._helpers.get(worker)
        if helper and helper.ready and not control.stop.is_set():
            with contextlib.suppress(HelperLost):
                return helper.run(job, control)
        if worker not in self._contexts:
            self._contexts[worker] = self._setup()
        return run_job(job, self._contexts[worker], control)
