"""Jobs on a Dask cluster, any part of which may be slow, frozen, different or gone.

Any call to Dask can hang. So each is made on a thread of its own, and the driver only ever waits in
`_pause`, where the time limit and Ctrl-C are heard. A worker gets jobs only once it has *joined*:
shown that it runs this very code, taken the problem, and compiled. Jobs are placed here and not by
Dask, so that one whose worker falls silent can be given to another.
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
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from typing import Any

from tollwise.model.errors import InputError, Notice
from tollwise.model.problem import Problem
from tollwise.search import remote
from tollwise.search.evaluator import Report, Spent
from tollwise.search.workers import POLL, Result, Task

# All in seconds.
_CONNECT_WAIT = 10
_IDENTIFY_WAIT = 3  # at the start, so that a wrong installation is refused before any work
_CENSUS_EVERY = 0.5  # between questions to the scheduler about its workers
_SILENCE = 10 * remote.HEARTBEAT  # after which a job is also given to another worker
_ABSENCE = 60  # that the scheduler may be silent, or without a worker that answers
_GRACE = 1  # past the time limit, for jobs to hand in their results
_CLOSE_WAIT = 1

_MOST_LOSSES = 5  # for each task. More suggest that the task itself kills its worker
_NOISY_LOGS = ("distributed", "tornado.application", "asyncio")  # they print a loss as a traceback


class ClusterError(RuntimeError):
    """The cluster cannot go on."""


@dataclass
class _Worker:
    threads: int
    identity: "Future[tuple[str, str]]"
    joined: "Future[None] | None" = None
    refused: bool = False


@dataclass
class _Attempt:
    """One task on one thread of one worker."""

    task: int  # its position among the current tasks; -1 once they are over
    address: str
    slot: int
    answer: "Future[bytes | None]"
    heard: float = field(default_factory=time.monotonic)

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.heard > _SILENCE


class Cluster:
    """Implements `workers.Workers`. `deadline` is by `time.monotonic`."""

    def __init__(
        self,
        problem: Problem,
        address: str,
        deadline: float,
        stop: threading.Event,
        tick: Callable[[], None],
        tell: Callable[[Notice], None],
    ) -> None:
        self._deadline, self._stop, self._tick, self._tell = deadline, stop, tick, tell
        self._client = _connect(address)
        noisy = [name for name in logging.root.manager.loggerDict if name.startswith(_NOISY_LOGS)]
        self._log_levels = {name: logging.getLogger(name).level for name in noisy}
        for name in noisy:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._name = f"tollwise-{uuid.uuid4().hex}"
        self._problem = zlib.compress(pickle.dumps(problem), 1)
        self._identify, self._call = remote.portable_calls()
        self._identity = self._identify()
        self._workers: dict[str, _Worker] = {}
        self._attempts: dict[int, _Attempt] = {}
        self._attempt_numbers = itertools.count()
        self._reports: dict[int, Report] = {}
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

    def run(self, tasks: Sequence[Task]) -> list[Result]:
        self._reports = {}
        results: dict[int, Result] = {}
        losses = 0
        try:
            while True:
                losses += self._collect(results)
                if len(results) == len(tasks):
                    return [results[k] for k in range(len(tasks))]
                if losses > _MOST_LOSSES * len(tasks):
                    raise ClusterError("the cluster keeps losing its workers. See their logs.")
                served = {a.task for a in self._attempts.values() if not a.silent}
                waiting = [k for k in range(len(tasks)) if k not in results and k not in served]
                busy = {(a.address, a.slot) for a in self._attempts.values()}
                idle = [slot for slot in self._slots() if slot not in busy]
                for k, slot in zip(waiting, idle, strict=False):
                    self._start(k, tasks[k], *slot)
                self._pause()
        finally:
            for attempt in self._attempts.values():
                attempt.task = -1

    def expect_long_search(self) -> None:
        return

    def reports(self) -> list[Report]:
        return [report for _, report in sorted(self._reports.copy().items())]

    def close(self) -> None:
        def part() -> None:
            leaving = [self._submit(a, self._call, "leave", self._name) for a, _ in self._slots()]
            with contextlib.suppress(Exception):
                for future in leaving:
                    future.result(_CLOSE_WAIT / 2)
            self._client.close()
            for name, level in self._log_levels.items():
                logging.getLogger(name).setLevel(level)

        with contextlib.suppress(Exception):
            self._in_background(part).result(_CLOSE_WAIT)

    def _check_first_workers(self) -> None:
        until = min(time.monotonic() + _IDENTIFY_WAIT, self._deadline)
        with contextlib.suppress(Exception):  # `_review` tells what went wrong
            self._enlist(self._census.result(max(until - time.monotonic(), 0)))
        for address, worker in self._workers.items():
            with contextlib.suppress(Exception):
                worker.identity.result(max(until - time.monotonic(), 0))
            if worker.identity.done() and (fault := self._fault(address, worker)):
                raise InputError(fault)
        with contextlib.suppress(ClusterError):  # the workers can join while the search opens
            self._review()

    def _pause(self) -> None:
        """Wait for news, and raise if there is no point in waiting longer."""
        self._news.wait(POLL)
        self._news.clear()
        self._tick()
        if self._stop.is_set():
            raise Spent("interrupted")
        self._review()
        now, joining = time.monotonic(), any(map(_is_joining, self._workers.values()))
        if now > self._deadline + _GRACE:
            if not self._slots():
                cause = "were still compiling" if joining else "were absent, or did not answer"
                self._tell(Notice("worker_lost", f"at the time limit, all workers {cause}."))
            raise Spent("time_limit")
        if joining or self._slots():
            self._served_at = now
        elif now - self._served_at > _ABSENCE:
            raise ClusterError(
                "the Dask scheduler has no workers that answer. Start some with `dask worker`."
            )

    def _review(self) -> None:
        """Take in new workers, and drop those that have gone or cannot be used."""
        now, census = time.monotonic(), self._census
        unanswered = census.exception() if census.done() else now - self._census_at > _ABSENCE
        if unanswered or self._client.status != "running":
            raise ClusterError("the Dask scheduler has gone, or does not answer.")
        if census.done():
            self._enlist(census.result())
            if now - self._census_at > _CENSUS_EVERY:
                self._census, self._census_at = self._in_background(self._client.nthreads), now
        for address, worker in self._workers.items():
            if worker.refused or not worker.identity.done():
                continue
            if fault := self._fault(address, worker):
                worker.refused = True
                self._tell(Notice("worker_refused", f"{fault} It is left out."))
            elif worker.joined is None:
                worker.joined = self._ask(address, self._call, "join", self._name, self._problem)
        if self._workers and all(worker.refused for worker in self._workers.values()):
            raise ClusterError("none of the cluster's workers can be used.")

    def _enlist(self, threads: dict[str, int]) -> None:
        for address in self._workers.keys() - threads.keys():
            del self._workers[address]
            self._tell(Notice("worker_lost", f"the worker at {address} has gone."))
        for address in threads.keys() - self._workers.keys():
            self._workers[address] = _Worker(threads[address], self._ask(address, self._identify))

    def _fault(self, address: str, worker: _Worker) -> str | None:
        """Why a worker that has answered cannot be used, if it cannot."""
        for step in (worker.identity, worker.joined):
            if step is not None and step.done() and (error := step.exception()):
                return f"the worker at {address} could not start ({error!r})."
        version, digest = worker.identity.result()
        remedy = f"Install this same Tollwise {self._identity[0]} on every worker, and restart it."
        if not version:
            return f"the worker at {address} cannot import Tollwise ({digest}). {remedy}"
        if (version, digest) != self._identity:
            other = "another build of " * (version == self._identity[0])
            return f"the worker at {address} runs {other}Tollwise version {version}. {remedy}"
        return None

    def _slots(self) -> list[tuple[str, int]]:
        """The threads of the workers that have joined, and are not silent."""
        silent = {attempt.address for attempt in self._attempts.values() if attempt.silent}
        return [
            (address, slot)
            for address, worker in sorted(self._workers.items())
            if worker.joined and worker.joined.done() and not worker.joined.exception()
            if address not in silent
            for slot in range(worker.threads)
        ]

    def _start(self, k: int, task: Task, address: str, slot: int) -> None:
        for earlier in self._attempts.values():
            if earlier.task == k:
                message = f"the worker at {earlier.address} fell silent, so its jobs ran elsewhere."
                self._tell(Notice("worker_lost", message))
        seconds = min(task.budget.seconds, self._deadline - time.monotonic())
        sent = pickle.dumps(task._replace(budget=task.budget._replace(seconds=seconds)))
        number = next(self._attempt_numbers)
        answer = self._ask(address, self._call, "work", self._name, slot, number, sent)
        self._attempts[number] = _Attempt(k, address, slot, answer)

    def _collect(self, results: dict[int, Result]) -> int:
        """Take the results of the attempts that have ended. Returns how many were lost."""
        import distributed

        lost = 0
        for number, attempt in list(self._attempts.items()):
            worker = self._workers.get(attempt.address)
            if worker is not None and not attempt.answer.done():
                continue
            del self._attempts[number]
            if attempt.task < 0 or attempt.task in results:
                continue
            answer = None
            with contextlib.suppress(CancelledError, OSError, distributed.KilledWorker):
                answer = attempt.answer.result(0)  # a timeout is an OSError too
            if answer is not None:
                results[attempt.task], self._reports[attempt.task] = pickle.loads(answer)
                for twin in self._attempts.values():
                    twin.task = -1 if twin.task == attempt.task else twin.task
                continue
            lost += 1
            if worker is not None:
                worker.joined = None
        return lost

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        """Take a running job's report. Dask calls this, on its own thread."""
        attempt, reports = self._attempts.get(event[1]["attempt"]), self._reports
        if attempt is not None:
            attempt.heard = time.monotonic()
            if attempt.task >= 0 and not attempt.answer.done():
                reports[attempt.task] = pickle.loads(event[1]["report"])

    def _submit(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, workers=[address], pure=False)

    def _ask(self, address: str, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # the problem, once a worker
            future = self._submit(address, function, *arguments)
        return self._in_background(future.result)

    def _in_background(self, function: Callable[[], Any]) -> "Future[Any]":
        """On a daemon thread: an executor's would keep the process alive if the call hung."""
        future: Future[Any] = Future()

        def run() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
            self._news.set()

        threading.Thread(target=run, daemon=True).start()
        return future


def _is_joining(worker: _Worker) -> bool:
    return worker.joined is not None and not worker.joined.done()


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. Install the extra: "tollwise[cluster]".'
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECT_WAIT, set_as_default=False)
    except Exception as error:  # Dask reports a bad address or certificate with many types
        remedy = "Start one with `dask scheduler`."
        if address.startswith(("tls:", "wss:")):
            remedy = (
                "For TLS, name the certificates under distributed.comm.tls in Dask's configuration."
            )
        cause = " ".join(str(error).split())
        raise InputError(f"no Dask scheduler answers at {address!r} ({cause}). {remedy}") from None
