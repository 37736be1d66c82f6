"""All that a job sees: a value to maximise, its gradient, a feasible set and a budget."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tollwise.equilibrium.interface import DEFAULT_GAP, LowerLevel, Outcomes
from tollwise.model.arrays import Flags, Floats
from tollwise.search.effort import solve_work

SEARCH_GAP = DEFAULT_GAP
ROUGH_GAP = 1e-7  # for a first look along a line
USABLE_GAP = 1e-6  # an equilibrium that stalls above this is too rough to be compared with others

_GRADIENT_TOLERANCE = 1e-5  # a climb needs only a direction
_BATCH_WORK = 200_000  # between looks at the clock: about 20 ms
_STALLS_BEFORE_EASING = 3  # a stall costs tens of solves, so after these a job asks for less

# "stalled": short of its gap, but usable. "dropped": not usable. "gradient": its linear solve did
# not converge. "step": nor did the subproblem of a climb.
Trouble: TypeAlias = Literal["stalled", "dropped", "gradient", "step"]


class Point(NamedTuple):
    """Prices, and the objective there with the sign that makes more better."""

    prices: Floats
    value: float


class Gain(NamedTuple):
    """A new best point, and how far into the job it came."""

    point: Point
    solves: int
    seconds: float


class Report(NamedTuple):
    """What a job has done so far."""

    solves: int
    gains: list[Gain]  # each better than the one before
    troubles: Counter[Trouble]


class Budget(NamedTuple):
    """What may still be spent."""

    solves: float = math.inf
    seconds: float = math.inf


UNLIMITED = Budget()


class Spent(Exception):
    """The search must end. `status` says why."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status


def usable(outcomes: Outcomes) -> Flags:
    """Which of some equilibria are exact enough to count."""
    return np.asarray(outcomes.gap <= USABLE_GAP)


class Evaluator:
    """Evaluates prices on one lower level, within a budget, and notes each new best.

    A stalled equilibrium ends nothing. If it is not `usable`, its prices seem as bad as any seen.
    """

    def __init__(self, model: LowerLevel, stop: threading.Event | None = None) -> None:
        self.model, self.price_set = model, model.problem.price_set
        self.on_solve: Callable[[], None] = lambda: None
        self._stop, self._sense = stop or threading.Event(), model.problem.sense
        self._lowest = math.inf
        self._stalls, self._least_gap = 0, 0.0
        self.begin(UNLIMITED, -math.inf)

    def begin(self, budget: Budget, incumbent: float) -> None:
        """Start a job. Only values above the `incumbent` count as gains."""
        self._budget, self._incumbent = budget, incumbent
        self._first, self._started = self.model.solves, time.perf_counter()
        self._gains: list[Gain] = []
        self.troubles: Counter[Trouble] = Counter()

    @property
    def solves(self) -> int:
        """The equilibria computed in this job."""
        return self.model.solves - self._first

    def report(self) -> Report:
        """The job so far. Another thread may call this, and the lists then go on growing."""
        return Report(self.solves, self._gains, self.troubles)

    def at(self, prices: Floats, rough: bool = False) -> Point:
        """Evaluate feasible prices. A `rough` value is solved again before it can be a gain."""
        prices = self.price_set.clip(prices)
        self.reserve(1)
        self._last = last = self._solve(prices[None], ROUGH_GAP if rough else SEARCH_GAP)
        value = self._sense * float(last.value[0])
        if not last.gap[0] <= USABLE_GAP:
            known = [number for number in (self._lowest, value) if math.isfinite(number)]
            return Point(prices, min(known, default=0.0))
        self._lowest, point = min(self._lowest, value), Point(prices, value)
        if value > self._incumbent + 1e-13 * abs(value):  # by more than rounding
            if rough:
                return self.at(prices)
            self._gain(point)
        return point

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP) -> Outcomes:
        """The outcome at each of one or more points, which need not be feasible."""
        parts, most = [], 1 + _BATCH_WORK // solve_work(self.model)
        while len(points):
            count = self.reserve(min(len(points), most))
            batch, points = points[:count], points[count:]
            found = self._solve(batch, gap)
            counts = self.price_set.allows(batch) & usable(found)
            values = np.where(counts, self._sense * found.value, -np.inf)
            if values.max() > self._incumbent:
                self._gain(Point(batch[values.argmax()], float(values.max())))
            parts.append(found.table)
        return Outcomes(np.concatenate(parts))

    def gradient(self) -> Floats:
        """The gradient at the prices that `at` evaluated last."""
        if not self._last.gap[0] <= USABLE_GAP:
            return np.zeros(len(self.price_set.low))
        if self.model.size.shares_routes:
            differences = 2 * len(self.price_set.low) + 1
            if self.reserve(differences) < differences:
                raise Spent("solve_limit")
        values, converged = self.model.gradient(_GRADIENT_TOLERANCE)
        if not converged:
            self.troubles["gradient"] += 1
        return self._sense * values

    def usage(self) -> Floats:
        """The traffic that feels each price, at the prices that `at` evaluated last."""
        return np.asarray(self._last.usage[0])

    def reserve(self, count: int) -> int:
        """How many of `count` solves the budget allows. Raises `Spent` if that is none."""
        self.on_solve()
        if self._stop.is_set():
            raise Spent("interrupted")
        if time.perf_counter() - self._started >= self._budget.seconds:
            raise Spent("time_limit")
        left = self._budget.solves - self.solves - self.model.setup_solves
        if left < 1:
            raise Spent("solve_limit")
        return int(min(count, left))

    def _solve(self, points: Floats, gap: float) -> Outcomes:
        gap = max(gap, self._least_gap)
        outcomes = self.model.solve(points, gap)
        for reached in outcomes.gap.tolist():
            if reached <= gap:
                continue
            if not reached <= USABLE_GAP:
                self.troubles["dropped"] += 1
                continue
            self.troubles["stalled"] += 1
            self._stalls += 1
            if self._stalls >= _STALLS_BEFORE_EASING:
                self._least_gap = min(max(self._least_gap, 2 * reached), USABLE_GAP)
        return outcomes

    def _gain(self, point: Point) -> None:
        self._incumbent = point.value
        self._gains.append(Gain(point, self.solves, time.perf_counter() - self._started))
