"""All that a job sees: a value to maximise, its gradient, a feasible set and a budget."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tollwise.equilibrium.interface import DEFAULT_GAP, LowerLevel, Outcomes, SystemOptimum
from tollwise.model.arrays import Flags, Floats
from tollwise.model.measures.shortfall import SHORTFALL
from tollwise.model.penalty_range import PenaltyRange, penalty_range

SEARCH_GAP = DEFAULT_GAP
EXPLORING_GAP = 1e-8  # for random moves. It leaves the value within about 1e-5 of the stake
ROUGH_GAP = 1e-7  # for a first look along a line
GLANCE_GAP = 1e-6  # for values that only guide the search
USABLE_GAP = 1e-6  # an equilibrium that stalls above this is too rough to be compared with others

_LOOSEST_GAP = 1e-5  # whatever error a caller allows
_ERROR_FOR_GAP = 2.0  # the value's error, in gaps times the worth of all travel time, as measured
_SMOOTHED_GAP = 1e-7  # at full strength. The error in a gradient is its root, over the strength
_GRADIENT_TOLERANCE = 1e-5  # a climb needs only a direction
_BATCH_WORK = 200_000  # between looks at the clock: about 20 ms
_STALLS_BEFORE_EASING = 3  # a stall costs tens of solves, so after these a job asks for less
_VAST, _LEAST_SHORTFALL = 1e80, 1e-6  # their product is beyond any objective, and its square finite
_STEPPED_GAP = 1e-8  # where all prices have steps, neighbours differ by far more than this leaves
_MOST_REMEMBERED = 100_000  # points on steps

# "stalled": short of its gap, but usable. "dropped": not usable. "gradient": its linear solve did
# not converge. "step": nor did the subproblem of a climb.
Trouble: TypeAlias = Literal["stalled", "dropped", "gradient", "step"]


class Point(NamedTuple):
    """Prices, and their merit: more is better.

    Where the targets are met, that is the objective with the right sign. Elsewhere it is minus a
    vast multiple of the shortfall; so any point that meets them beats all that do not, and of those
    the closest is best.
    """

    prices: Floats
    value: float
    if_met: float | None = None  # the signed objective, where the targets are missed

    @classmethod
    def of(cls, prices: Floats, objective: float, shortfall: float) -> "Point":
        """From the signed objective."""
        return (
            cls(prices, -_VAST * shortfall, objective) if shortfall > 0 else cls(prices, objective)
        )

    @property
    def shortfall(self) -> float:
        """As `Outcomes.shortfall`."""
        return -self.value / _VAST if -math.inf < self.value < -_VAST * _LEAST_SHORTFALL else 0.0

    @property
    def objective(self) -> float:
        """Signed, whether or not the targets are met."""
        return self.value if self.if_met is None else self.if_met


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
        self._stalls, self._least_gap, self._usable = 0, 0.0, False
        self._error_for_gap = math.inf  # until it is known
        step = self.price_set.step
        self._all_stepped = step is not None and bool(step[self.price_set.movable].all())
        self._gap = self._gap_of_gains = _STEPPED_GAP if self._all_stepped else SEARCH_GAP
        # Rounding to steps leads back to the same prices again and again.
        self._seen: dict[bytes, Outcomes] = {}
        self._gradients: dict[bytes, Floats] = {}
        self._asked = self._held = b""  # the prices of the last `at`, and of the last solve
        self.last = Outcomes(np.zeros((0, 0)))  # of the prices that `at` evaluated last
        self.begin(UNLIMITED, -math.inf)

    def begin(self, budget: Budget, incumbent: float) -> None:
        """Start a job. Only values above the `incumbent` count as gains."""
        self._budget, self._incumbent = budget, incumbent
        self._first, self._started = self.model.solves, time.perf_counter()
        self._gains: list[Gain] = []
        self.repeats = 0  # points in this job that needed no solve
        self.troubles: Counter[Trouble] = Counter()

    @property
    def solves(self) -> int:
        """The equilibria computed in this job."""
        return self.model.solves - self._first

    def report(self) -> Report:
        """The job so far. Another thread may call this, and the lists then go on growing."""
        return Report(self.solves, self._gains, self.troubles)

    def at(self, prices: Floats, rough: bool = False, error: float = 0.0) -> Point:
        """Evaluate prices of the polyhedron, moved onto their steps.

        The value may be `rough`, or off by about `error`. Such a value, or one from `at_gap`, is
        solved again before it can be a gain.
        """
        prices = self.price_set.snap(self.price_set.clip(prices))
        self._asked, gap = prices.tobytes(), max(self._gap, ROUGH_GAP * rough)
        gap = max(gap, min(error / self._error_for_gap, _LOOSEST_GAP))
        gap = self._gap if self._all_stepped else gap
        self.reserve(1)
        if (last := self._seen.get(self._asked)) is None:
            last = self._solve(prices[None], gap)
            if self._all_stepped and len(self._seen) < _MOST_REMEMBERED:
                self._seen[self._asked] = last
        else:
            self.repeats += 1
        self.last, value = last, self._sense * float(last.value[0])
        point = Point.of(prices, value, float(last.shortfall[0]) if last.limit_count else 0.0)
        self._usable = bool(last.gap[0] <= max(gap, USABLE_GAP))
        if not self._usable:
            known = [number for number in (self._lowest, point.value) if math.isfinite(number)]
            return Point(prices, min(known, default=0.0))
        self._lowest = min(self._lowest, point.value)
        if error and self._error_for_gap == math.inf and self._reach and not last.limit_count:
            self._error_for_gap = (
                _ERROR_FOR_GAP * float(last.travel_time[0]) / self._reach.unit or math.inf
            )
        if point.value > self._incumbent + 1e-13 * abs(point.value):  # by more than rounding
            if gap > self._gap_of_gains:
                with self.at_gap(self._gap_of_gains):
                    return self.at(prices)
            self._gain(point)
        return point

    @contextlib.contextmanager
    def within(self, solves: int) -> Iterator[None]:
        """Leave the block, with no error, once it has taken so many solves."""
        whole = self._budget
        self._budget = whole._replace(solves=min(whole.solves, self.solves + solves))
        try:
            yield
        except Spent as spent:
            if spent.status != "solve_limit" or self._budget == whole:
                raise
        finally:
            self._budget = whole

    @contextlib.contextmanager
    def at_gap(self, gap: float, also_gains: bool = False) -> Iterator[None]:
        """For a while, `at` solves to another gap."""
        before = self._gap, self._gap_of_gains
        self._gap = max(gap, _STEPPED_GAP * self._all_stepped)
        if also_gains or self._all_stepped:
            self._gap_of_gains = self._gap
        try:
            yield
        finally:
            self._gap, self._gap_of_gains = before

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP) -> Outcomes:
        """The outcome at each of one or more points, which need not be feasible."""
        parts = []
        for batch in self._batches(points):
            found = self._solve(batch, gap)
            signed, shortfall = self._sense * found.value, found.shortfall
            merit = np.where(shortfall > 0, -_VAST * shortfall, signed)
            merit[~(self.price_set.allows(batch) & usable(found))] = -np.inf
            if merit[best := merit.argmax()] > self._incumbent:
                self._gain(Point.of(batch[best], float(signed[best]), float(shortfall[best])))
            parts.append(found)
        return Outcomes.joined(parts)

    def glance(self, prices: Floats, gap: float = GLANCE_GAP) -> Outcomes:
        """A rough outcome at any prices within their bounds. It cannot be a gain."""
        self.reserve(1)
        return self._solve(prices[None], gap)

    def tilted(self, points: Floats, strength: float, gap: float) -> Outcomes:
        """The tilted equilibrium at each of one or more points."""
        s = strength * self.tilt_unit
        return Outcomes.joined(
            [self.model.solve_penalised(own, gap, s) for own in self._batches(points)]
        )

    def smoothed(self, prices: Floats, strength: float, ease: float = 1.0) -> tuple[float, Floats]:
        """The signed objective as a tilt smooths it, and its gradient.

        It takes two solves, whose gap is `ease` times the usual.
        """
        gap, s = ease * _SMOOTHED_GAP * math.sqrt(min(strength, 1)), strength * self.tilt_unit
        self.reserve(1)
        plain = self._solve(prices[None], gap)
        self.reserve(1)
        tilted = self.model.solve_penalised(prices[None], gap, s)
        value = float(plain.beckmann[0] - tilted.beckmann[0]) / s
        return value, (plain.usage[0] - tilted.usage[0]) / s

    @cached_property
    def _reach(self) -> PenaltyRange | None:
        return penalty_range(self.model.problem)

    @property
    def tilt_unit(self) -> float:
        """The `s` of a tilt whose strength is 1."""
        assert self._reach is not None
        return self._reach.unit

    @cached_property
    def smooths_exactly(self) -> bool:
        """Whether a slight tilt has the very peaks of the merit."""
        reach, problem = self._reach, self.model.problem
        return bool(
            reach and reach.exact and not problem.has_targets and self.price_set.step is None
        )

    def gradient(self) -> Floats:
        """That of the merit, at the prices that `at` evaluated last."""
        if not self._usable:
            return np.zeros(len(self.price_set.low))
        if self._asked in self._gradients:
            return self._gradients[self._asked]
        needed = self.model.size.gradient_solves + (self._held != self._asked)
        if needed and self.reserve(needed) < needed:
            raise Spent("solve_limit")
        if self._held != self._asked:
            self._solve(np.frombuffer(self._asked)[None], self._gap)
        missed = bool(self.last.limit_count and self.last.shortfall[0])
        measure = SHORTFALL if missed else self.model.problem.goal
        values, converged = self.model.gradient(measure, _GRADIENT_TOLERANCE)
        if not converged:
            self.troubles["gradient"] += 1
        values = values * (-_VAST if missed else self._sense)
        if self._asked in self._seen:
            self._gradients[self._asked] = values
        return values

    def system_optimum(self) -> SystemOptimum | None:
        """The lower level's."""
        self._held = b""
        return self.model.system_optimum()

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

    def _batches(self, points: Floats) -> Iterator[Floats]:
        """Each fits the budget, provided that the one before has been solved."""
        most = 1 + _BATCH_WORK // self.model.size.work
        while len(points):
            count = self.reserve(min(len(points), most))
            yield points[:count]
            points = points[count:]

    def _solve(self, points: Floats, gap: float) -> Outcomes:
        gap, self._held = max(gap, self._least_gap), points[-1].tobytes()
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
