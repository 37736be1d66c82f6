"""The driver under every search method. It runs jobs, and keeps the budget, history and checkpoint.

`solve` makes one `Search` and passes it to each *stage* of the method in turn. A stage hands its
work to `Search.run` or `run_all` as *jobs*, which are functions of an `Evaluator`. The driver
records every *gain* that they make: every point that beats the best so far. Points are compared by
*merit*, which is the objective signed so that more is better, and is very low if a target is
missed. A *solve* is one equilibrium, and a *trouble* is a solve or gradient that did not converge.
`Size.work` estimates the time of one solve, and ten million of it take about a second.
"""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.core.interrupts import ctrl_c_postponed
from tollwise.equilibrium.lower_level import LowerLevel, Outcomes
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.optimize.checkpoint import Checkpoint, CheckpointFile, Record
from tollwise.optimize.evaluator import SEARCH_GAP, Evaluator, Job, Point, Report, Trouble
from tollwise.optimize.workers import Workers
from tollwise.parallel.executor import Caller, Control

PROVED = 1e-7  # a value within this relative gap of its bound is proved, even without `prove`

# Jobs run side by side only if the budget has this many solves for each. Otherwise they run one
# after another, since a few whole jobs find more than many that are cut short.
_LEAST_SHARE = 20
# Each worker gets this much `Size.work` in one chunk of points. It takes a fraction of a second.
_CHUNK_WORK = 2_000_000


class Budget(NamedTuple):
    """What a search may spend."""

    solves: float = math.inf
    seconds: float = math.inf


class Progress(NamedTuple):
    """How a search stands. `value` and `bound` have the objective's sign, as users see it."""

    stage: str
    solves: int
    seconds: float
    value: float | None
    bound: float | None


@dataclass(frozen=True)
class Settings:
    """The caller's choices. `solve` describes those that have no comment here."""

    start: Floats
    threads: int
    points: int | None = None
    seed: int = 0
    budget: Budget = field(default_factory=Budget)
    keep_going: bool = False  # search until the budget is spent, and not by the method's own rule
    scheduler: str | None = None
    checkpoint: Path | None = None
    resumed: bool = False  # whether the checkpoint file is this run's, and may be overwritten
    progress: Callable[[Progress], None] | None = None
    on_warning: Callable[[Notice], None] | None = None
    stop: threading.Event = field(default_factory=threading.Event)  # Ctrl-C sets it, to end the run


class Search:
    """One run, to be used in a `with` block. `bound` limits the merit of `best` from above.

    `best` and the history change only between jobs, and in a fixed order, so that a run repeats
    exactly. Progress and the checkpoint also show what running jobs have found.
    """

    def __init__(
        self, model: LowerLevel, settings: Settings, saved: Checkpoint | None = None
    ) -> None:
        self.model, self.problem, self.price_set = model, model.problem, model.problem.price_set
        self.settings, self.saved = settings, saved or Checkpoint(problem="", settings={})
        self.stage = "searching"  # as the progress names it
        self.before: Sequence[Snapshot] = ()  # the flows at the current prices, if they are kept
        self.notices: list[Notice] = []
        self.troubles: Counter[Trouble] = Counter()
        self.before_saving: Callable[[], None] = lambda: None  # for a stage to update its notes
        self.best, self.bound = Point(settings.start, -math.inf), math.inf
        if self.saved.history:
            last, sense = self.saved.history[-1], self.problem.sense
            self.best = Point.of(np.array(last.prices), sense * last.value, last.shortfall)
            self.bound = math.inf if last.bound is None else sense * last.bound

        path = settings.checkpoint
        self.file = CheckpointFile(path, settings.resumed, self.tell) if path else None
        self._earlier, self._started = self.saved.seconds, time.perf_counter()
        self._deadline = time.monotonic() + settings.budget.seconds
        self._evaluator = Evaluator(model)  # for the jobs that run on the caller's thread
        self._evaluator.on_solve = self._tick
        self._running: Callable[[], list[Report]] = list  # returns the reports of running jobs
        caller = Caller(settings.stop, self._deadline, self._tick, self.tell)
        self.workers = Workers(model, settings.threads, settings.scheduler, caller)

    def __enter__(self) -> Self:
        """Within the block, a first Ctrl-C only sets `stop`, and so cannot damage the records."""
        self._ctrl_c = contextlib.ExitStack()
        self._ctrl_c.enter_context(ctrl_c_postponed(self._interrupt))
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(KeyboardInterrupt):  # `stop` has already passed this Ctrl-C on
            self._ctrl_c.close()
        try:
            self.save_last()
        finally:
            self.workers.executor.close()
            # These refer back to the search, and would keep its memory until Python's next sweep.
            del self.workers, self._evaluator
            self.before_saving = lambda: None

    def _interrupt(self, _presses: int) -> None:
        """Handle Ctrl-C: ask the jobs to stop, or stop at once if they have been asked before."""
        if self.settings.stop.is_set():
            raise KeyboardInterrupt
        self.settings.stop.set()

    @property
    def seconds(self) -> float:
        """The time spent, with that of the runs that this one resumes."""
        return self._earlier + time.perf_counter() - self._started

    @property
    def left(self) -> Budget:
        """What remains of the budget. Its time is for this run; its solves are for all runs."""
        solves = self.settings.budget.solves - self.saved.solves
        return Budget(solves, self._deadline - time.monotonic())

    def end_within(self, seconds: float) -> None:
        """Let the search go on for so many seconds from now, in place of its budget's."""
        self._deadline = time.monotonic() + seconds
        self.workers.executor.end_by(self._deadline)

    def chunk_size(self, least: int = 8) -> int:
        """Return how many points to give `outcomes` at once: at `least` so many for each worker."""
        return self.workers.count * (least + _CHUNK_WORK // self.model.size.work)

    def within(self, gap: float) -> bool:
        """Return whether the bound shows that no prices can beat the best by a relative `gap`."""
        value = self.best.value
        return value > -math.inf and self.bound - value <= gap * min(abs(value), abs(self.bound))

    def notes(self, stage: str) -> dict[str, Any]:
        """Return a stage's notes: JSON values that it may change, and that the checkpoint keeps."""
        notes: dict[str, Any] = self.saved.state.setdefault(stage, {})
        return notes

    def tell(self, notice: Notice) -> None:
        """Add a warning to the result, and pass it to the caller at once."""
        if notice not in self.notices:
            self.notices.append(notice)
            if self.settings.on_warning:
                self.settings.on_warning(notice)

    def run(self, job: Job, counts: bool = True) -> Any:
        """Run one job on this thread. Unless it `counts`, its prices cannot become the best."""
        control = Control(self.settings.stop, self._deadline, Report(0, [], {}))
        incumbent = self.best.value if counts else math.inf
        work = partial(self._evaluator.run, job, control, self.left.solves, incumbent)
        return self._watch(work, lambda: [control.report])

    def run_all(self, jobs: Sequence[Job], mostly_python: bool = True) -> list[Any]:
        """Run independent jobs side by side, and return their results. The jobs must be picklable.

        They run in rounds of one job for each worker, and a round shares the solves that are left.
        Pass `mostly_python=False` for jobs that spend their time in compiled code, on which threads
        need not take turns.
        """
        if len(jobs) > (count := self.workers.count):
            rounds = (jobs[first : first + count] for first in range(0, len(jobs), count))
            return [result for batch in rounds for result in self.run_all(batch, mostly_python)]
        solves, alone = self.left.solves, len(jobs) == 1 and not self.settings.scheduler
        if not jobs or alone or solves < _LEAST_SHARE * len(jobs):
            return [self.run(job) for job in jobs]
        share = solves // len(jobs) if solves < math.inf else solves
        work = partial(self.workers.run, jobs, share, self.best.value, mostly_python)
        return list(self._watch(work, self.workers.executor.reports))

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP, strength: float = 0.0) -> Outcomes:
        """Return the outcome at each row of prices, sharing the rows among the workers.

        With a `strength`, these are the outcomes of the penalised equilibrium.
        """
        parts = np.array_split(points, min(self.workers.count, len(points)))
        job = partial(Evaluator.penalised, strength=strength) if strength else Evaluator.outcomes
        jobs = [partial(job, points=part, gap=gap) for part in parts]
        return Outcomes.joined(self.run_all(jobs, mostly_python=False))

    def tighten(self, bound: float) -> None:
        """Take a proven upper limit on the merit, if it is tighter than `bound`."""
        if bound < self.bound:
            self.bound = bound
            self.record(self.saved.solves, self.seconds)

    def forget_bounds(self) -> None:
        """Strike every bound from the search, its history and its checkpoint."""
        self.bound = math.inf
        self.saved.forget_bounds()
        self.save_last()

    def record(self, solves: int, seconds: float) -> None:
        """Add the best point and the bound to the history, if there is a best point yet."""
        if self.best.value > -math.inf:
            self.saved.history.append(self._record_of(self.best, solves, seconds))

    def save_last(self) -> None:
        """Write the checkpoint for the last time. No job may be running."""
        if self.file and self.saved.history:
            self.file.write_last(partial(self.checkpoint, self.best, self.saved.solves))

    def _watch(self, work: Callable[[], Any], reports: Callable[[], list[Report]]) -> Any:
        """Return `work()`, and take in the `reports` of its jobs, however it ends."""
        began, self._running = self.seconds, reports
        try:
            result = work()
        finally:
            self._running = list
            self._absorb(reports(), began)
        self._tick()
        return result

    def _absorb(self, reports: list[Report], began: float) -> None:
        """Add the solves, gains and troubles of jobs that began together to the search's."""
        spent = sum(report.solves for report in reports)
        # The jobs ran side by side, so at any gain each had made about as many solves.
        gains = [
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
            self.troubles.update(report.troubles)

    def _tick(self) -> None:
        """Show the progress and save the checkpoint, if either is wanted. Jobs call this often."""
        if self.settings.progress is not None or (self.file and self.file.is_due):
            self.show(*self.standing())

    def standing(self) -> tuple[Point, int]:
        """Return the best point and the number of solves, counting those of running jobs."""
        best, solves = self.best, self.saved.solves
        for report in self._running():
            solves += report.solves
            if report.gains and report.gains[-1].point.value > best.value:
                best = report.gains[-1].point
        return best, solves

    @contextlib.contextmanager
    def confirming(self) -> Iterator[None]:
        """Keep up the progress through the closing solves, which on a large model take minutes."""
        self.stage, lock = "confirming", threading.Lock()

        def report(_gap: float) -> None:
            with lock:  # periods may be solved side by side
                self._report(self.best, self.saved.solves)

        self.model.report_gaps(report)
        try:
            yield
        finally:
            self.model.report_gaps(lambda _: None)  # or each would keep the other in memory

    def show(self, best: Point, solves: int) -> None:
        """Report a best point and a number of solves, and save them if the checkpoint is due."""
        if self.file and self.file.is_due and best.value > -math.inf:
            self.file.write(partial(self.checkpoint, best, solves))
        self._report(best, solves)

    def _report(self, best: Point, solves: int) -> None:
        """Pass a best point and a number of solves to the caller's `progress` function."""
        if (progress := self.settings.progress) is not None:
            stage = f"{self.stage} (targets not yet met)" if best.shortfall else self.stage
            value, bound = self._unsigned(best.objective), self._unsigned(self.bound)
            progress(Progress(stage, solves, self.seconds, value, bound))

    def checkpoint(self, best: Point, solves: int) -> Checkpoint:
        """Return the checkpoint as it would be with this best point and so many solves."""
        self.before_saving()
        latest = [] if best is self.best else [self._record_of(best, solves, self.seconds)]
        history = self.saved.history + latest
        return self.saved.model_copy(
            update={"solves": solves, "seconds": self.seconds, "history": history}
        )

    def _record_of(self, point: Point, solves: int, seconds: float) -> Record:
        """Return the history's row for a point. Its time is never before that of the last row."""
        history = self.saved.history
        return Record(
            solves=solves,
            seconds=max(seconds, history[-1].seconds if history else 0.0),
            value=self.problem.sense * point.objective,
            shortfall=point.shortfall,
            bound=self._unsigned(self.bound),
            prices=point.prices.tolist(),
        )

    def _unsigned(self, signed: float) -> float | None:
        """Return a signed objective or bound as the user sees it, or None if there is none yet."""
        return self.problem.sense * signed if math.isfinite(signed) else None
