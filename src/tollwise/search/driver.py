"""The driver that every method runs under. It owns the budget, the history and the checkpoint."""

import contextlib
import math
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from tollwise.equilibrium.interface import LowerLevel, Outcomes
from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice
from tollwise.search.checkpoint import Checkpoint, CheckpointFile, Record
from tollwise.search.cluster import Cluster
from tollwise.search.evaluator import (
    SEARCH_GAP,
    UNLIMITED,
    Budget,
    Evaluator,
    Point,
    Report,
    Spent,
    Trouble,
)
from tollwise.search.workers import Job, Task, Threads, Workers

PROVED = 1e-7  # a value this close to its bound is proved without being asked

_SAVE_EVERY = 1.0  # seconds
_SAVING_PART = 0.05  # of the time, at most: a proof's checkpoint can be large
_LEAST_SHARE = 20  # solves for each job, below which a limit is better spent in one place
_CHUNK_WORK = 2_000_000  # for each worker in a chunk of points: a fraction of a second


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
    resumed: bool = False  # the checkpoint file is this run's own
    progress: Callable[[Progress], None] | None = None
    on_warning: Callable[[Notice], None] | None = None


class Search:
    """One run. Values are signed so that more is better, and `bound` limits them from above.

    `best` and the history change only between jobs, and in a fixed order, so that a run repeats
    exactly. Progress and the checkpoint also show what running jobs have found.
    """

    def __init__(
        self, model: LowerLevel, settings: Settings, saved: Checkpoint | None = None
    ) -> None:
        self.model, self.problem, self.price_set = model, model.problem, model.problem.price_set
        self.settings, self.saved = settings, saved or Checkpoint(problem="", settings={})
        self.solve_work = model.size.work
        self.stage = "searching"
        self.notices: list[Notice] = []
        self.troubles: Counter[Trouble] = Counter()
        self.before_saving: Callable[[], None] = lambda: None  # for a stage to update its notes
        self.on_tick: Callable[[], None] = lambda: None  # for a search that this is a part of
        self.best, self.bound = Point(settings.start, -math.inf), math.inf
        if self.saved.history:
            last, sense = self.saved.history[-1], self.problem.sense
            self.best = Point.of(np.array(last.prices), sense * last.value, last.shortfall)
            self.bound = math.inf if last.bound is None else sense * last.bound

        path = settings.checkpoint
        self.file = CheckpointFile(path, settings.resumed, self.tell) if path else None
        self._earlier, self._started = self.saved.seconds, time.perf_counter()
        self._next_save = 0.0 if path else math.inf
        self.stop = threading.Event()
        self._local = Evaluator(model, self.stop)
        self._local.on_solve = self._tick
        self._running: Callable[[], list[Report]] = list
        self.workers: Workers
        if settings.scheduler is None:
            self.workers = Threads(model, settings.threads, self.stop, self._tick)
        else:
            deadline = time.monotonic() + settings.budget.seconds
            self.workers = Cluster(
                self.problem, settings.scheduler, deadline, self.stop, self._tick, self.tell
            )

    def __enter__(self) -> Self:
        """From here Ctrl-C asks the search to stop, and never strikes between two records."""
        in_charge = threading.current_thread() is threading.main_thread()
        if in_charge and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        if signal.getsignal(signal.SIGINT) == self._interrupt:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            self.save_last()
        finally:
            self.workers.close()
            # These refer back to the search, and would keep its memory until Python's next sweep.
            del self.workers, self._local
            self.before_saving = self.on_tick = lambda: None

    def _interrupt(self, *_: object) -> None:
        self.stop.set()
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

    def chunk_size(self, least: int = 8) -> int:
        """How many points to give `outcomes` at once, with at `least` so many for each worker."""
        return self.workers.count * (least + _CHUNK_WORK // self.solve_work)

    def within(self, gap: float) -> bool:
        """Whether no prices can beat the best by more than a relative `gap`."""
        value = self.best.value
        return value > -math.inf and self.bound - value <= gap * min(abs(value), abs(self.bound))

    def notes(self, stage: str) -> dict[str, Any]:
        """A stage's own notes, which are saved with the checkpoint."""
        notes: dict[str, Any] = self.saved.state.setdefault(stage, {})
        return notes

    def tell(self, notice: Notice) -> None:
        """Add a warning to the result, and pass it on at once."""
        if notice not in self.notices:
            self.notices.append(notice)
            if self.settings.on_warning:
                self.settings.on_warning(notice)

    def run(self, job: Job, counts: bool = True) -> Any:
        """Run one job here. Unless it `counts`, the prices that it tries cannot become the best."""
        self._local.begin(self.left, self.best.value if counts else math.inf)
        return self._watch(partial(job, self._local), lambda: [self._local.report()])

    def run_all(self, jobs: Sequence[Job], mostly_python: bool = True) -> list[Any]:
        """Run independent jobs side by side, as many at a time as there are workers."""
        if len(jobs) > (count := max(self.workers.count, 1)):
            turns = (jobs[at : at + count] for at in range(0, len(jobs), count))
            return [value for turn in turns for value in self.run_all(turn, mostly_python)]
        solves, seconds = self.left
        alone = len(jobs) == 1 and not self.settings.scheduler
        if not jobs or alone or solves < _LEAST_SHARE * len(jobs):
            return [self.run(job) for job in jobs]
        share = solves // len(jobs) if solves < math.inf else solves
        tasks = [Task(job, Budget(share, seconds), self.best.value, mostly_python) for job in jobs]
        results = self._watch(partial(self.workers.run, tasks), self.workers.reports)
        for status in ("interrupted", "time_limit", "solve_limit"):
            if any(result.status == status for result in results):
                raise Spent(status)
        return [result.value for result in results]

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP, strength: float = 0.0) -> Outcomes:
        """The outcome at one or more points, shared among the workers. A `strength` tilts it."""
        parts = np.array_split(points, min(self.workers.count, len(points)))
        job = partial(Evaluator.tilted, strength=strength) if strength else Evaluator.outcomes
        jobs = [partial(job, points=part, gap=gap) for part in parts]
        return Outcomes.joined(self.run_all(jobs, mostly_python=False))

    def tighten(self, bound: float) -> None:
        """Take a proven limit on the value."""
        if bound < self.bound:
            self.bound = bound
            self.record(self.saved.solves, self.seconds)

    def forget_bounds(self) -> None:
        """Strike every bound from the search, its history and its checkpoint."""
        self.bound, self.before_saving = math.inf, lambda: None
        self.saved.state.pop("proof", None)
        for part in self.saved.state.get("apart", {}).values():
            part["state"].pop("proof", None)
            part["history"] = [record | {"bound": None} for record in part["history"]]
        for record in self.saved.history:
            record.bound = None
        self.save_last()

    def record(self, solves: int, seconds: float) -> None:
        """Add the best point and the bound to the history."""
        if self.best.value > -math.inf:
            self.saved.history.append(self._record_of(self.best, solves, seconds))

    def save_last(self) -> None:
        """Write the checkpoint, when no job is running."""
        if self.file and self.saved.history:
            self.file.write_last(self.checkpoint(self.best, self.saved.solves))

    def _watch(self, work: Callable[[], Any], reports: Callable[[], list[Report]]) -> Any:
        """Do some work, and take in what its jobs found, however it ends."""
        began, self._running = self.seconds, reports
        try:
            done = work()
        finally:
            self._running = list
            self._absorb(reports(), began)
        self._tick()
        return done

    def _absorb(self, reports: list[Report], began: float) -> None:
        spent = sum(report.solves for report in reports)
        gains = [  # the jobs ran side by side, so each one's count stands for them all
            gain._replace(solves=min(gain.solves * len(reports), spent))
            for report in reports
            for gain in report.gains
        ]
        for gain in sorted(gains, key=lambda gain: gain.solves):
            if gain.point.value > self.best.value:
                self.best = gain.point
                self.record(self.saved.solves + gain.solves, began + gain.seconds)
        self.saved.solves += spent
        for report in reports:
            self.troubles.update(report.troubles.copy())

    def _tick(self) -> None:
        self.on_tick()
        if self.settings.progress is not None or time.perf_counter() >= self._next_save:
            self.show(*self.standing())

    def standing(self) -> tuple[Point, int]:
        """The best point and the solves, with those of running jobs."""
        best, solves = self.best, self.saved.solves
        for report in self._running():
            solves += report.solves
            if report.gains and report.gains[-1].point.value > best.value:
                best = report.gains[-1].point
        return best, solves

    @contextlib.contextmanager
    def confirming(self) -> Iterator[None]:
        """Keep up the progress through the closing solves, which on a large model take minutes."""
        self.stage = "confirming"
        self.model.report_gaps(lambda _: self._report(self.best, self.saved.solves))
        try:
            yield
        finally:
            self.model.report_gaps(lambda _: None)  # or each would keep the other in memory

    def show(self, best: Point, solves: int) -> None:
        """Report progress, and save the checkpoint if it is due."""
        now = time.perf_counter()
        if self.file and now >= self._next_save and best.value > -math.inf:
            self.file.write(self.checkpoint(best, solves))
            done = time.perf_counter()
            self._next_save = done + max(_SAVE_EVERY, (done - now) / _SAVING_PART)
        self._report(best, solves)

    def _report(self, best: Point, solves: int) -> None:
        if (progress := self.settings.progress) is not None:
            sense = self.problem.sense
            value, bound = (
                sense * x if math.isfinite(x) else None for x in (best.objective, self.bound)
            )
            stage = self.stage + " (targets not yet met)" * bool(best.shortfall)
            progress(Progress(stage, solves, self.seconds, value, bound))

    def checkpoint(self, best: Point, solves: int) -> Checkpoint:
        """As it would be with this best point and so many solves."""
        self.before_saving()
        latest = [] if best is self.best else [self._record_of(best, solves, self.seconds)]
        return self.saved.model_copy(
            update={
                "solves": solves,
                "seconds": self.seconds,
                "history": self.saved.history + latest,
            }
        )

    def _record_of(self, point: Point, solves: int, seconds: float) -> Record:
        sense, history = self.problem.sense, self.saved.history
        return Record(
            solves=solves,
            seconds=max(seconds, history[-1].seconds if history else 0.0),
            value=sense * point.objective,
            shortfall=point.shortfall,
            bound=sense * self.bound if self.bound < math.inf else None,
            prices=point.prices.tolist(),
        )
