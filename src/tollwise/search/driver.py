"""The driver that every method runs under. It owns the budget, the history and the checkpoint."""

import math
import signal
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from tollwise.equilibrium.engine import Engine
from tollwise.model.arrays import Floats
from tollwise.search.checkpoint import Checkpoint, Record
from tollwise.search.objective import SEARCH_GAP, UNLIMITED, Budget, Gain, Objective, Point, Spent
from tollwise.search.workers import Cluster, Job, Order, Threads, Workers

PROVED = 1e-7  # a value this close to its bound is proved without being asked

_SAVE_EVERY = 1.0  # seconds


class Progress(NamedTuple):
    """How a search stands. `value` and `bound` are in the objective's own sign."""

    stage: str
    solves: int
    seconds: float
    value: float | None
    bound: float | None


@dataclass(frozen=True)
class Settings:
    """The caller's choices, as methods need them."""

    start: Floats
    threads: int
    points: int | None = None
    seed: int = 0
    budget: Budget = UNLIMITED
    keep_going: bool = False  # search until the budget is spent, and not by the method's own rule
    scheduler: str | None = None
    checkpoint: Path | None = None


class Search:
    """One run. Values are signed so that more is better, and `bound` limits them from above."""

    def __init__(
        self,
        engine: Engine,
        settings: Settings,
        saved: Checkpoint | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.engine, self.problem, self.price_set = engine, engine.problem, engine.problem.price_set
        saved = saved or Checkpoint(problem="", settings={})
        self.settings, self.saved, self._stop = settings, saved, threading.Event()
        self.workers: Workers = (
            Threads(engine, settings.threads, self._stop)
            if settings.scheduler is None
            else Cluster(self.problem, settings.scheduler, self._stop)
        )
        self.stage = "searching"
        self.before_saving: Callable[[], None] = lambda: None
        self._path, self._progress, self._earlier = settings.checkpoint, progress, saved.seconds
        self._started, self._next_save = time.perf_counter(), 0.0
        self._local = Objective(engine, self._stop)
        self._local.on_solve = self._tick_locally
        self.best, self.bound = Point(settings.start, -math.inf), math.inf
        if saved.history:
            last, sense = saved.history[-1], self.problem.sense
            self.best = Point(np.array(last.prices), sense * last.value)
            self.bound = math.inf if last.bound is None else sense * last.bound

    def __enter__(self) -> Self:
        """From here Ctrl-C asks the search to stop, and never strikes between two records."""
        in_charge = threading.current_thread() is threading.main_thread()
        if in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if signal.getsignal(signal.SIGINT) == self._interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self.workers.close()
        if self.saved.history:
            self.save()

    def _interrupt(self, *_: object) -> None:
        self._stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a second one does not wait

    @property
    def seconds(self) -> float:
        """The time spent, with that of earlier runs."""
        return self._earlier + time.perf_counter() - self._started

    @property
    def left(self) -> Budget:
        """What remains of the budget. Its time is for this run; its solves are for all runs."""
        solves, seconds = self.settings.budget
        return Budget(solves - self.saved.solves, seconds - (self.seconds - self._earlier))

    def within(self, gap: float) -> bool:
        """Whether no prices can beat the best by more than a relative `gap`."""
        value = self.best.value
        return value > -math.inf and self.bound - value <= gap * min(abs(value), abs(self.bound))

    def notes(self, stage: str) -> dict[str, Any]:
        """A stage's own notes, which are saved with the checkpoint."""
        notes: dict[str, Any] = self.saved.state.setdefault(stage, {})
        return notes

    def run(self, job: Job, counts: bool = True) -> Any:
        """Run one job here. Unless it `counts`, the prices that it tries cannot become the best."""
        began = self.seconds
        self._local.begin(self.left, self.best.value if counts else math.inf)
        try:
            return job(self._local)
        finally:
            self._absorb(self._local.gains, self._local.solves, began)

    def run_all(self, jobs: Sequence[Job]) -> list[Any]:
        """Run independent jobs side by side. Give no more than there are workers."""
        solves, seconds = self.left
        if solves < 20 * len(jobs) or (len(jobs) == 1 and not self.settings.scheduler):
            return [self.run(job) for job in jobs]
        began, share = self.seconds, solves // len(jobs) if solves < math.inf else solves
        orders = [Order(job, Budget(share, seconds), self.best.value) for job in jobs]
        receipts = self.workers.run(orders, self.tick)
        spent = sum(receipt.solves for receipt in receipts)
        gains = [  # the jobs ran side by side, so each one's count stands for them all
            gain._replace(solves=min(gain.solves * len(jobs), spent))
            for receipt in receipts
            for gain in receipt.gains
        ]
        self._absorb(sorted(gains, key=lambda gain: gain.solves), spent, began)
        for status in ("interrupted", "time_limit", "solve_limit"):
            if any(receipt.status == status for receipt in receipts):
                raise Spent(status)
        return [receipt.result for receipt in receipts]

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP) -> Floats:
        """The engine's outcome at each point, shared out among the workers."""
        parts = np.array_split(points, max(min(self.workers.count, len(points)), 1))
        return np.concatenate(self.run_all([partial(_outcomes, part, gap) for part in parts]))

    def tighten(self, bound: float) -> None:
        """Take a proven limit on the value."""
        if bound < self.bound:
            self.bound = bound
            self.record(self.saved.solves, self.seconds)

    def record(self, solves: int, seconds: float) -> None:
        """Add the best point and the bound to the history."""
        sense, history = self.problem.sense, self.saved.history
        if self.best.value > -math.inf:
            history.append(
                Record(
                    solves=solves,
                    seconds=max(seconds, history[-1].seconds if history else 0.0),
                    value=sense * self.best.value,
                    bound=sense * self.bound if self.bound < math.inf else None,
                    prices=self.best.prices.tolist(),
                )
            )

    def tick(self, pending: int = 0) -> None:
        """Report progress, and save the checkpoint if it is due."""
        if self._progress:
            value, bound = (
                self.problem.sense * number if math.isfinite(number) else None
                for number in (self.best.value, self.bound)
            )
            self._progress(
                Progress(self.stage, self.saved.solves + pending, self.seconds, value, bound)
            )
        if time.perf_counter() >= self._next_save and self.saved.history:
            self.save()

    def save(self) -> None:
        """Write the checkpoint, if there is one to write."""
        began = time.perf_counter()
        if self._path:
            self.before_saving()
            self.saved.seconds = self.seconds
            self.saved.save(self._path)
        now = time.perf_counter()
        self._next_save = now + max(_SAVE_EVERY, 20 * (now - began))

    def _tick_locally(self) -> None:
        self.tick(self._local.solves)

    def _absorb(self, gains: Sequence[Gain], solves: int, began: float) -> None:
        for gain in gains:
            if gain.point.value > self.best.value:
                self.best = gain.point
                self.record(self.saved.solves + gain.solves, began + gain.seconds)
        self.saved.solves += solves
        self.tick()


def _outcomes(points: Floats, gap: float, objective: Objective) -> Floats:
    return objective.outcomes(points, gap)
