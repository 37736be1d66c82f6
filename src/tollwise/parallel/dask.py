"""The executor for a Dask cluster, any part of which may be slow, frozen, different or gone.

An *executor* runs a list of picklable jobs side by side. Each worker first calls `setup` to make a
*context*, such as a solver, which it passes to its jobs. A running job sends *reports* of progress.

Any call to Dask can hang. So each is made on a separate thread, and the caller only ever waits in
`_pause`, which heeds the deadline and the stop signal.

A Dask worker gets jobs only once it has *joined*: it has shown that it runs this very code, and has
made its context. Each of its threads is then a *slot* for one job. Jobs are placed here and not by
Dask, so that a job whose worker falls silent can be given to another. `dask_worker.py` has the code
that runs on the workers.
"""

import contextlib
import itertools
import logging
import pickle
import threading
import time
import uuid
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tollwise.core.errors import InputError, Notice
from tollwise.parallel.dask_worker import HEARTBEAT, portable_calls
from tollwise.parallel.executor import POLL, Caller, Executor, Job, Setup, Spent


class Waits:
    """How long the executor waits for each thing, in seconds. The manual promises several."""

    connect = 10
    """For the scheduler to accept the connection."""
    identify = 3
    """For the first workers to say which code they run, so that a wrong one is refused at once."""
    census = 0.5
    """Between questions to the scheduler about which workers it has."""
    silence = 10 * HEARTBEAT
    """For a report from a running job. After that, the job is also given to another worker."""
    absence = 60
    """For a silent scheduler, or for any worker that answers. After that, the cluster is lost."""
    grace = 1
    """Past the deadline, for jobs to hand in their results."""
    close = 1
    """For the workers to leave and the connection to close."""


# How often one job may lose its worker. More losses suggest that the job itself is the cause.
_MOST_LOSSES = 5
_NOISY_LOGS = ("distributed", "tornado.application", "asyncio")  # they print a loss as a traceback


class ClusterError(RuntimeError):
    """The cluster cannot go on."""


@dataclass
class _Worker:
    """What is known of one Dask worker, and how far it has come in joining."""

    threads: int
    identity: "Future[tuple[str, str]]"  # its version of Tollwise, and a digest of the source
    joined: "Future[None] | None" = None  # None until it has been asked to join
    refused: bool = False


@dataclass
class _Attempt:
    """One job in one slot of one worker."""

    job: int | None  # its position among the current jobs; None once its result is not wanted
    address: str
    slot: int
    answer: "Future[bytes | None]"
    heard: float = field(default_factory=time.monotonic)  # when its last report came

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.heard > Waits.silence


class Cluster(Executor):
    """Runs jobs on the workers of the Dask scheduler at an address.

    Both `count` and `run` wait for workers. They raise `Spent` at the stop signal or soon after the
    deadline, whatever the cluster does, and `ClusterError` if it is lost.
    """

    def __init__(self, setup: Setup, address: str, caller: Caller) -> None:
        super().__init__(caller)
        self._client = _connect(address)
        noisy = [name for name in logging.root.manager.loggerDict if name.startswith(_NOISY_LOGS)]
        self._log_levels = {name: logging.getLogger(name).level for name in noisy}
        for name in noisy:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._name = f"tollwise-{uuid.uuid4().hex}"
        self._setup = zlib.compress(pickle.dumps(setup), 1)
        self._identify, self._call = portable_calls()
        self._identity = self._identify()
        self._workers: dict[str, _Worker] = {}  # by address
        self._attempts: dict[int, _Attempt] = {}  # by a number that their reports carry
        self._attempt_numbers = itertools.count()
        self._news = threading.Event()  # set whenever a call ends
        self._census = self._in_background(self._client.nthreads)
        self._census_at = self._served_at = time.monotonic()
        try:
            self._client.subscribe_topic(self._name, self._hear)
            self._check_first_workers()
        except BaseException:
            self.close()
            raise

    @property
    def count(self) -> int:
        self._review()
        while not (slots := self._slots()):
            self._pause()
        return len(slots)

    def _run(self, jobs: Sequence[Job]) -> None:
        losses: Counter[int] = Counter()
        try:
            while True:
                losses.update(self._collect())
                if len(self._results) == len(jobs):
                    return
                if max(losses.values(), default=0) > _MOST_LOSSES:
                    raise ClusterError("the cluster keeps losing its workers. See their logs.")
                attempts = self._attempts.values()
                served = self._results.keys() | {each.job for each in attempts if not each.silent}
                waiting = [number for number in range(len(jobs)) if number not in served]
                busy = {(each.address, each.slot) for each in attempts}
                idle = [slot for slot in self._slots() if slot not in busy]
                for number, slot in zip(waiting, idle, strict=False):
                    self._start(number, jobs[number], *slot)
                self._pause()
        finally:
            for attempt in self._attempts.values():
                attempt.job = None

    def close(self) -> None:
        def disconnect() -> None:
            # Unlike a submitted call, `run` does not queue behind the jobs that it is to stop.
            leave = partial(self._client.run, self._call, "leave", self._name)
            calls = [partial(leave, workers=[address]) for address in self._workers]
            wait([self._in_background(call) for call in calls], Waits.close / 2)
            self._client.close()
            for name, level in self._log_levels.items():
                logging.getLogger(name).setLevel(level)

        wait([self._in_background(disconnect)], Waits.close)

    def _check_first_workers(self) -> None:
        """Raise `InputError` if a worker that is already there runs other code."""
        until = min(time.monotonic() + Waits.identify, self._caller.deadline)
        with contextlib.suppress(Exception):  # `_review` tells what went wrong
            self._enlist(self._census.result(max(until - time.monotonic(), 0)))
        for address, worker in self._workers.items():
            with contextlib.suppress(Exception):
                worker.identity.result(max(until - time.monotonic(), 0))
            if worker.identity.done() and (fault := self._fault(address, worker)):
                raise InputError(fault)
        with contextlib.suppress(ClusterError):  # workers may yet come, before the first jobs
            self._review()

    def _pause(self) -> None:
        """Wait for news, and raise if there is no point in waiting longer."""
        self._news.wait(POLL)
        self._news.clear()
        self._caller.tick()
        if self._caller.stop.is_set():
            raise Spent("interrupted")
        self._review()
        now = time.monotonic()
        joining = any(each.joined and not each.joined.done() for each in self._workers.values())
        if now > self._caller.deadline + Waits.grace:
            if not self._slots():
                cause = "were still compiling" if joining else "were absent, or did not answer"
                self._warn_of_loss(f"at the time limit, all workers {cause}.")
            raise Spent("time_limit")
        if joining or self._slots():
            self._served_at = now
        elif now - self._served_at > Waits.absence:
            raise ClusterError(
                "the Dask scheduler has no workers that answer. Start some with `dask worker`."
            )

    def _review(self) -> None:
        """Take in new workers, and drop those that have gone or cannot be used."""
        now, census = time.monotonic(), self._census
        unanswered = census.exception() if census.done() else now - self._census_at > Waits.absence
        if unanswered or self._client.status != "running":
            raise ClusterError("the Dask scheduler has gone, or does not answer.")
        if census.done():
            self._enlist(census.result())
            if now - self._census_at > Waits.census:
                self._census, self._census_at = self._in_background(self._client.nthreads), now
        for address, worker in self._workers.items():
            if worker.refused or not worker.identity.done():
                continue
            if fault := self._fault(address, worker):
                worker.refused = True
                self._caller.warn(Notice("worker_refused", f"{fault} It is left out."))
            elif worker.joined is None:
                worker.joined = self._ask(address, self._call, "join", self._name, self._setup)
        if self._workers and all(worker.refused for worker in self._workers.values()):
            raise ClusterError("none of the cluster's workers can be used.")

    def _enlist(self, threads: dict[str, int]) -> None:
        """Bring the workers in line with a census, which has the threads at each address."""
        for address in self._workers.keys() - threads.keys():
            del self._workers[address]
            self._warn_of_loss(f"the worker at {address} has gone.")
        for address in threads.keys() - self._workers.keys():
            self._workers[address] = _Worker(threads[address], self._ask(address, self._identify))

    def _fault(self, address: str, worker: _Worker) -> str | None:
        """Return why a worker that has answered cannot be used, or None if it can."""
        for step in (worker.identity, worker.joined):
            if step is not None and step.done() and (error := step.exception()):
                return f"the worker at {address} could not start ({error!r})."
        version, digest = worker.identity.result()
        remedy = f"Install this same Tollwise {self._identity[0]} on every worker, and restart it."
        if not version:
            return f"the worker at {address} cannot import Tollwise ({digest}). {remedy}"
        if (version, digest) != self._identity:
            other = "another build of " if version == self._identity[0] else ""
            return f"the worker at {address} runs {other}Tollwise version {version}. {remedy}"
        return None

    def _slots(self) -> list[tuple[str, int]]:
        """Return the address and number of each slot whose worker has joined and is not silent."""
        silent = {attempt.address for attempt in self._attempts.values() if attempt.silent}
        return [
            (address, slot)
            for address, worker in sorted(self._workers.items())
            if worker.joined and worker.joined.done() and not worker.joined.exception()
            if address not in silent
            for slot in range(worker.threads)
        ]

    def _start(self, number: int, job: Job, address: str, slot: int) -> None:
        """Send the job with this `number` to a slot. Warn if a silent worker already has it."""
        for earlier in self._attempts.values():
            if earlier.job == number:
                self._warn_of_loss(
                    f"the worker at {earlier.address} fell silent, so its jobs ran elsewhere."
                )
        key, seconds = next(self._attempt_numbers), self._caller.deadline - time.monotonic()
        arguments = self._name, slot, key, pickle.dumps(job), seconds
        answer = self._ask(address, self._call, "work", *arguments)
        self._attempts[key] = _Attempt(number, address, slot, answer)

    def _collect(self) -> list[int]:
        """Take the results of the attempts that have ended, and return the jobs that were lost."""
        import distributed

        lost = []
        for key, attempt in list(self._attempts.items()):
            worker, number = self._workers.get(attempt.address), attempt.job
            if worker is not None and not attempt.answer.done():
                continue
            del self._attempts[key]
            if number is None:
                continue
            answer = None
            with contextlib.suppress(CancelledError, OSError, distributed.KilledWorker):
                answer = attempt.answer.result(0)  # a timeout is an OSError too
            if answer is None:
                lost.append(number)
                if worker is not None:
                    worker.joined = None
                continue
            for twin in self._attempts.values():
                if twin.job == number:
                    twin.job = None
            self._results[number], self._controls[number].report = pickle.loads(answer)
        return lost

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        """Take a running job's report. Dask calls this on one of its threads."""
        controls, (_, message) = self._controls, event
        if attempt := self._attempts.get(message["attempt"]):
            attempt.heard, report = time.monotonic(), pickle.loads(message["report"])
            if (number := attempt.job) is not None and not attempt.answer.done():
                controls[number].report = report

    def _warn_of_loss(self, message: str) -> None:
        self._caller.warn(Notice("worker_lost", message))

    def _ask(self, address: str, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Call a function on one worker, without waiting for it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # the setup, sent only once
            future = self._client.submit(function, *arguments, workers=[address], pure=False)
        return self._in_background(future.result)

    def _in_background(self, function: Callable[[], Any]) -> "Future[Any]":
        """Call a function on a daemon thread, which cannot keep the process alive if it hangs."""
        future: Future[Any] = Future()

        def run() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
            self._news.set()

        threading.Thread(target=run, daemon=True).start()
        return future


def _connect(address: str) -> Any:
    """Return a Dask client, or raise `InputError`."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. Install the extra: "tollwise[cluster]".'
        ) from None
    try:
        return distributed.Client(address, timeout=Waits.connect, set_as_default=False)
    except Exception as error:  # Dask reports a bad address or certificate with many types
        remedy = "Start one with `dask scheduler`."
        if address.startswith(("tls:", "wss:")):
            remedy = (
                "For TLS, name the certificates under distributed.comm.tls in Dask's configuration."
            )
        cause = " ".join(str(error).split())
        raise InputError(f"no Dask scheduler answers at {address!r} ({cause}). {remedy}") from None
