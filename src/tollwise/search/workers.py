"""Where independent jobs run: on this machine's threads, or on a Dask cluster."""

import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, NamedTuple, Protocol, TypeAlias

from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.machine import physical_memory, thread_pool
from tollwise.model.errors import InputError
from tollwise.model.problem import Problem
from tollwise.search.objective import Budget, Gain, Objective, Spent

Job: TypeAlias = Callable[[Objective], Any]

_POLL = 0.2  # seconds between looks at running jobs
_WORKER_WAIT = 60  # seconds that a cluster may be without workers


class Order(NamedTuple):
    """A job, with its share of the budget and the value to beat."""

    job: Job
    budget: Budget
    record: float


class Receipt(NamedTuple):
    """What a job did. If the budget cut it short, `status` says why and there is no result."""

    result: Any
    status: str | None
    solves: int
    gains: list[Gain]


class Workers(Protocol):
    """Runs up to `count` orders at once."""

    @property
    def count(self) -> int: ...

    def run(self, orders: Sequence[Order], tick: Callable[[], None]) -> list[Receipt]:
        """Wait for the orders, calling `tick` meanwhile. The stop event ends them early."""

    def close(self) -> None: ...


def _carry_out(objective: Objective, order: Order) -> Receipt:
    objective.begin(order.budget, order.record)
    try:
        result, status = order.job(objective), None
    except Spent as spent:
        result, status = None, spent.status
    return Receipt(result, status, objective.solves, objective.gains)


class Threads:
    """Order `k` always runs on engine `k`, so that a run repeats exactly."""

    def __init__(self, like: Engine, most: int, stop: threading.Event) -> None:
        # Small solves leave threads queueing for Python, and each large engine needs its memory.
        fitting = physical_memory() / (4 * like.state.traffic.flow.nbytes) - 1
        self.count = max(int(min(most, max(2, like.work / 1500), fitting)), 1)
        self._problem, self._pool, self._stop = like.problem, thread_pool(self.count), stop
        self._objectives: dict[int, Objective] = {}

    def run(self, orders: Sequence[Order], tick: Callable[[], None]) -> list[Receipt]:
        running = [self._pool.submit(self._work, k, order) for k, order in enumerate(orders)]
        while futures.wait(running, _POLL).not_done:
            tick()
        return [future.result() for future in running]

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown()

    def _work(self, slot: int, order: Order) -> Receipt:
        if slot not in self._objectives:
            self._objectives[slot] = Objective(Engine(self._problem), self._stop)
        return _carry_out(self._objectives[slot], order)


class Cluster:
    """The problem is sent to each worker once. Dask runs a lost worker's jobs again elsewhere."""

    def __init__(self, problem: Problem, address: str, stop: threading.Event) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install the extra: "tollwise[cluster]".'
            ) from None
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address!r} ({error}). Start one with "
                "`dask scheduler`."
            ) from None
        self._problem, self._name, self._sent = problem, uuid.uuid4().hex, None
        self._stop = stop
        self._lost = (futures.CancelledError, distributed.KilledWorker)

    @property
    def count(self) -> int:
        deadline = time.monotonic() + _WORKER_WAIT
        while not (threads := sum(self._client.nthreads().values())):
            if self._stop.is_set():
                raise Spent("interrupted")
            if time.monotonic() > deadline:
                raise InputError(
                    "the Dask scheduler has no workers. Start some with `dask worker`."
                )
            time.sleep(_POLL)
        return int(threads)

    def run(self, orders: Sequence[Order], tick: Callable[[], None]) -> list[Receipt]:
        receipts: dict[int, Receipt] = {}
        running: dict[int, Any] = {}
        losses = 0
        while len(receipts) < len(orders):
            if self._stop.is_set():
                self._client.cancel(list(running.values()))
                return [*receipts.values(), Receipt(None, "interrupted", 0, [])]
            for k, order in enumerate(orders):
                if k not in receipts and k not in running:
                    running[k] = self._submit(order)
            k, future = next(iter(running.items()))
            try:
                receipts[k] = future.result(_POLL)
            except TimeoutError:
                tick()
                _ = self.count  # raises if every worker has gone for good
                continue
            except self._lost:
                self._sent, losses = None, losses + 1
                if losses > 5 * len(orders):
                    raise InputError(
                        "the cluster keeps losing its workers. See their logs."
                    ) from None
            del running[k]
        return [receipts[k] for k in range(len(orders))]

    def close(self) -> None:
        self._client.close()

    def _submit(self, order: Order) -> Any:
        if self._sent is None and self.count:
            (self._sent,) = self._client.scatter([self._problem], broadcast=True, hash=False)
        return self._client.submit(
            _work_remotely, self._name, self._sent, _Sealed(order), pure=False
        )


class _Sealed:
    """Keeps Dask from looking inside an order for tasks of its own."""

    def __init__(self, order: Order) -> None:
        self.order = order


_remote = threading.local()


def _work_remotely(name: str, problem: Problem, sealed: _Sealed) -> Receipt:
    if getattr(_remote, "name", None) != name:
        _remote.objective, _remote.name = Objective(Engine(problem)), name
    return _carry_out(_remote.objective, sealed.order)
