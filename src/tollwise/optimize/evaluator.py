"""The `Evaluator`, through which every search method solves equilibria.

A *job* is a function that takes an evaluator, such as one local search; `Search` runs the jobs.
The evaluator gives its job one number to maximise (the *merit*, which `Point` defines), the
gradient of that number, and the set of feasible prices. It hides the *lower level*, which is the
model that finds the traffic equilibrium at given prices. One such equilibrium is a *solve*, and a
*gain* is a point that beats the best one so far. A point's *shortfall* is the sum of the fractions
by which it misses the scenario's targets. A solve *stalls* if it ends short of its relative gap.

The *penalised* equilibrium has the loss (the objective, as a cost) added to Beckmann's objective
with a weight `s`. Continuation and proofs use it. Its *strength* is `s` in a unit that suits the
problem.
"""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.equilibrium.lower_level import DEFAULT_GAP, LowerLevel, Outcomes, SystemOptimum
from tollwise.equilibrium.penalty.strength import PenaltyRange, penalty_range
from tollwise.model.measures.shortfall import SHORTFALL
from tollwise.parallel.executor import Control, Spent

# The relative gaps to which a search solves its equilibria, by purpose.
SEARCH_GAP = DEFAULT_GAP
EXPLORING_GAP = 1e-8  # for random perturbations. Values err by about 1e-5 of what prices can gain
ROUGH_GAP = 1e-7  # for a first look along a line
GLANCE_GAP = 1e-6  # for values that only guide the search
USABLE_GAP = 1e-6  # an equilibrium that stalls above this is too rough to be compared with others


class Accuracy:
    """How exactly an evaluator works where its job does not say."""

    loosest_gap = 1e-5
    """No solve is looser than this, whatever error in the value a job allows."""
    error_per_gap = 2.0
    """As measured, a value errs by this many times the gap times the worth of all travel time."""
    smoothed_gap = 1e-7
    """The gap for a smoothed value at strength 1. Its gradient errs by `sqrt(gap) / strength`."""
    stepped_gap = 1e-8
    """The gap where all prices have steps. Its error is far below the effect of one step."""
    gap_per_toll = 1e-2
    """The `screening_gap` for each unit of `toll_share`, as measured on a regional network."""
    gradient_tolerance = 1e-5
    """The relative error of a gradient. A local search needs only a direction."""
    stalls_before_easing = 3
    """A stall costs as much as tens of solves, so after this many the evaluator loosens its gap."""


# The work between two looks at the clock, in units of `Size.work`. It takes about 20 ms.
_BATCH_WORK = 200_000
# The most outcomes to remember when all prices have steps. They take some tens of megabytes.
_MOST_REMEMBERED = 100_000

# The merit of missed targets is minus `_VAST` times the shortfall. Even for the least shortfall
# that is below any objective, and yet its square is finite.
_VAST = 1e80
_LEAST_SHORTFALL = 1e-6  # a merit that implies a smaller shortfall is an ordinary objective

# What a job counts for the closing warnings: an equilibrium that "stalled" short of its gap but was
# usable; one that was "dropped" as unusable; and a "gradient", or a local search's "step", whose
# linear solve did not converge.
Trouble: TypeAlias = Literal["stalled", "dropped", "gradient", "step"]

Job: TypeAlias = Callable[["Evaluator"], Any]


class Point(NamedTuple):
    """Prices and their *merit*, `value`, of which more is better.

    Where the targets are met, the merit is the *signed objective*: the objective, negated if it is
    to be minimised. Elsewhere it is minus a vast multiple of the shortfall. So any point that meets
    the targets beats all that do not, and among those the closest is best.
    """

    prices: Floats
    value: float
    if_met: float | None = None  # the signed objective, where the targets are missed

    @classmethod
    def of(cls, prices: Floats, objective: float, shortfall: float) -> "Point":
        """Return the point with a signed objective and a shortfall."""
        if shortfall > 0:
            return cls(prices, -_VAST * shortfall, objective)
        return cls(prices, objective)

    @property
    def shortfall(self) -> float:
        """The sum of the fractions by which targets are missed, or 0 if they are all met."""
        return -self.value / _VAST if -math.inf < self.value < -_VAST * _LEAST_SHORTFALL else 0.0

    @property
    def objective(self) -> float:
        """The signed objective, whether or not the targets are met."""
        return self.value if self.if_met is None else self.if_met


def best_of(*points: Point) -> Point:
    """Return the point with the greatest merit, or the first of them if several tie."""
    return max(points, key=lambda point: point.value)


class Gain(NamedTuple):
    """A new best point, and how far into its job it came."""

    point: Point
    solves: int
    seconds: float


class Report(NamedTuple):
    """What a job has done so far."""

    solves: int
    gains: list[Gain]  # each is better than the one before. A running job reports only its last
    troubles: Mapping[Trouble, int]


def usable(outcomes: Outcomes) -> Flags:
    """Return which of some equilibria are exact enough to count."""
    return np.asarray(outcomes.gap <= USABLE_GAP)


def toll_share(prices: Floats, outcome: Outcomes) -> float:
    """Return the time that the prices are worth to those who pay them, over all travel time."""
    return float(np.nan_to_num(np.abs(prices) @ outcome.usage[0] / (outcome.travel_time[0] or 1)))


def screening_gap(share: float) -> float:
    """Return a gap that gives the traffic on priced links to about 0.1%, given their `toll_share`.

    The relative gap is a part of the cost of all trips. So the more of that cost lies in the
    prices, the sooner a solve notices traffic that has yet to respond to them.
    """
    return float(np.clip(Accuracy.gap_per_toll * share, ROUGH_GAP, Accuracy.loosest_gap))


class Evaluator:
    """Evaluates prices on one lower level, within a budget, and notes each new best point.

    Any method that needs a solve raises `Spent` once the budget is gone. A stalled equilibrium ends
    nothing: if it is not `usable`, its prices are given the worst merit seen so far.
    """

    def __init__(self, model: LowerLevel) -> None:
        self.model, self.price_set = model, model.problem.price_set
        self.on_solve: Callable[[], None] = lambda: None  # is called before each batch of solves
        self.last = Outcomes(np.zeros((0, 0)))  # of the prices that `at` evaluated last
        self._last_is_usable, self._sense, self._lowest = False, model.problem.sense, math.inf
        self._stalls, self._least_gap = 0, 0.0  # the gap that stalls have shown to be within reach
        self._error_per_gap = math.inf  # the error in a value for each unit of gap, once known
        step = self.price_set.step
        self._all_stepped = step is not None and bool(step[self.price_set.movable].all())
        # The gap of an ordinary solve, and the gap that a point must reach to count as a gain.
        self._gap = self._gap_of_gains = Accuracy.stepped_gap if self._all_stepped else SEARCH_GAP
        # Rounding to steps leads back to the same prices again and again, so those are remembered.
        self._seen: dict[bytes, Outcomes] = {}
        self._gradients: dict[bytes, Floats] = {}
        # As bytes: the prices last given to `at`, and those whose flows the model now holds.
        self._asked = self._held = b""
        self._begin(Control(threading.Event(), math.inf), math.inf, -math.inf)

    def run(self, job: Job, control: Control, most_solves: float, incumbent: float) -> Any:
        """Return `job(self)`, and keep a `Report` of it in `control`, however it ends.

        Only a merit above the `incumbent` counts as a gain.
        """
        self._begin(control, most_solves, incumbent)
        try:
            return job(self)
        finally:
            control.report = Report(self.solves, self.gains, self.troubles)

    def _begin(self, control: Control, most_solves: float, incumbent: float) -> None:
        """Reset the budget and the records for a new job."""
        self._control, self._most_solves = control, most_solves
        self.incumbent = incumbent  # the merit that a gain must beat
        self._first, self._started = self.model.solves, time.perf_counter()
        self.gains: list[Gain] = []  # in this job, each better than the one before
        self.repeats = 0  # the points in this job that were remembered, and needed no solve
        self.troubles: Counter[Trouble] = Counter()

    @property
    def solves(self) -> int:
        """The equilibria computed in this job."""
        return self.model.solves - self._first

    def at(self, prices: Floats, rough: bool = False, error: float = 0.0) -> Point:
        """Return the point at prices that meet the constraints, after rounding them to their steps.

        The merit may be `rough`, or off by about `error`. Such a merit, or one within `at_gap`, is
        solved again more tightly before it can be a gain.
        """
        prices = self.price_set.snap(self.price_set.clip(prices))
        self._asked, gap = prices.tobytes(), self._gap
        if not self._all_stepped:
            allowed = min(error / self._error_per_gap, Accuracy.loosest_gap)
            gap = max(gap, ROUGH_GAP if rough else 0.0, allowed)
        self.reserve(1)
        if (last := self._seen.get(self._asked)) is None:
            last = self._solve(prices[None], gap)
            if self._all_stepped and len(self._seen) < _MOST_REMEMBERED:
                self._seen[self._asked] = last
        else:
            self.repeats += 1
        self.last, value = last, self._sense * float(last.value[0])
        point = Point.of(prices, value, float(last.shortfall[0]) if last.limit_count else 0.0)
        self._last_is_usable = bool(last.gap[0] <= max(gap, USABLE_GAP))
        if not self._last_is_usable:
            known = [number for number in (self._lowest, point.value) if math.isfinite(number)]
            return Point(prices, min(known, default=0.0))
        self._lowest = min(self._lowest, point.value)
        if error and self._error_per_gap == math.inf and self._penalty and not last.limit_count:
            worth_of_time = float(last.travel_time[0]) / self._penalty.unit
            self._error_per_gap = Accuracy.error_per_gap * worth_of_time or math.inf
        if point.value > self.incumbent + 1e-13 * abs(point.value):  # by more than rounding
            if gap > self._gap_of_gains:
                with self.at_gap(self._gap_of_gains):
                    return self.at(prices)
            self._gain(point)
        return point

    def near(self, prices: Floats, rough: bool = False, error: float = 0.0) -> Point:
        """Return what `at` does for the nearest prices that meet the bounds and constraints."""
        return self.at(self.price_set.nearest(prices), rough, error)

    @contextlib.contextmanager
    def within(self, solves: int) -> Iterator[None]:
        """Leave the block, with no error, once it has taken so many solves."""
        outer = self._most_solves
        self._most_solves = min(outer, self.solves + solves)
        try:
            yield
        except Spent as spent:
            if spent.status != "solve_limit" or self._most_solves == outer:
                raise
        finally:
            self._most_solves = outer

    @contextlib.contextmanager
    def at_gap(self, gap: float, also_gains: bool = False) -> Iterator[None]:
        """Make `at` solve to another gap within the block.

        A gain is still solved again to the earlier gap, unless `also_gains` accepts the new one.
        """
        before = self._gap, self._gap_of_gains
        self._gap = max(gap, Accuracy.stepped_gap) if self._all_stepped else gap
        if also_gains or self._all_stepped:
            self._gap_of_gains = self._gap
        try:
            yield
        finally:
            self._gap, self._gap_of_gains = before

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP) -> Outcomes:
        """Return the outcome at each row of prices. Only feasible rows can be gains."""
        parts = []
        for batch in self._batches(points):
            solved = self._solve(batch, gap)
            signed, shortfall = self._sense * solved.value, solved.shortfall
            merit = np.where(shortfall > 0, -_VAST * shortfall, signed)
            merit[~(self.price_set.allows(batch) & usable(solved))] = -np.inf
            best = merit.argmax()
            if merit[best] > self.incumbent:
                self._gain(Point.of(batch[best], float(signed[best]), float(shortfall[best])))
            parts.append(solved)
        return Outcomes.joined(parts)

    def glance(self, prices: Floats, gap: float = GLANCE_GAP) -> Outcomes:
        """Return a rough outcome at any prices within their bounds. It cannot be a gain."""
        self.reserve(1)
        return self._solve(prices[None], gap)

    def penalised(self, points: Floats, strength: float, gap: float) -> Outcomes:
        """Return the outcome of the penalised equilibrium at each row of prices."""
        s = strength * self.penalty_unit
        return Outcomes.joined(
            [self.model.solve_penalised(batch, gap, s) for batch in self._batches(points)]
        )

    def smoothed(self, prices: Floats, strength: float, ease: float = 1.0) -> tuple[float, Floats]:
        """Return the signed objective as the value-function penalty smooths it, and its gradient.

        The value is the difference in Beckmann's objective between the plain and the penalised
        equilibrium, over the penalty's weight. Both are solved to `ease` times the usual gap.
        """
        gap = ease * Accuracy.smoothed_gap * math.sqrt(min(strength, 1))
        plain, s = self.glance(prices, gap), strength * self.penalty_unit
        self.reserve(1)
        penalised = self.model.solve_penalised(prices[None], gap, s)
        value = float(plain.beckmann[0] - penalised.beckmann[0]) / s
        return value, (plain.usage[0] - penalised.usage[0]) / s

    @cached_property
    def _penalty(self) -> PenaltyRange | None:
        """The strengths that the penalty can have, or None if the objective has no penalty."""
        return penalty_range(self.model.problem)

    @property
    def penalty_unit(self) -> float:
        """The weight `s` of a penalty whose strength is 1."""
        assert self._penalty is not None
        return self._penalty.unit

    @cached_property
    def smooths_exactly(self) -> bool:
        """Whether a slight penalty gives a smoothed objective with the same peaks as the merit."""
        continuous = self.price_set.step is None and not self.model.problem.has_targets
        allowed = self._penalty
        return continuous and allowed is not None and allowed.exact and allowed.strongest > 0

    def gradient(self) -> Floats:
        """Return the gradient of the merit at the prices that `at` evaluated last."""
        if not self._last_is_usable:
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
        values, converged = self.model.gradient(measure, Accuracy.gradient_tolerance)
        if not converged:
            self.troubles["gradient"] += 1
        values = values * (-_VAST if missed else self._sense)
        if self._asked in self._seen:
            self._gradients[self._asked] = values
        return values

    def system_optimum(self) -> SystemOptimum | None:
        """Return the lower level's system optimum, which replaces the flows that it holds."""
        self._held = b""
        return self.model.system_optimum()

    def reserve(self, count: int) -> int:
        """Report progress, and return how many of `count` solves the budget allows.

        Raises:
            Spent: If it allows none, or if the job has been stopped.
        """
        solves = self.solves
        self._control.report = Report(solves, self.gains[-1:], dict(self.troubles))
        self.on_solve()
        self._control.check()
        left = self._most_solves - solves - self.model.setup_solves
        if left < 1:
            raise Spent("solve_limit")
        return int(min(count, left))

    def _batches(self, points: Floats) -> Iterator[Floats]:
        """Yield the rows in batches. Each fits the budget if the one before has been solved."""
        most = 1 + _BATCH_WORK // self.model.size.work
        while len(points):
            count = self.reserve(min(len(points), most))
            yield points[:count]
            points = points[count:]

    def _solve(self, points: Floats, gap: float) -> Outcomes:
        """Return the lower level's outcomes, and count those that stalled."""
        gap, self._held = max(gap, self._least_gap), points[-1].tobytes()
        outcomes = self.model.solve(points, gap)
        for reached in outcomes.gap.tolist():
            if not reached <= max(gap, USABLE_GAP):  # written so as to catch NaN too
                self.troubles["dropped"] += 1
            elif reached > gap:
                self.troubles["stalled"] += 1
                self._stalls += 1
                if self._stalls >= Accuracy.stalls_before_easing:
                    self._least_gap = min(max(self._least_gap, 2 * reached), USABLE_GAP)
        return outcomes

    def _gain(self, point: Point) -> None:
        """Note a new best point, which later points must beat."""
        self.incumbent = point.value
        self.gains.append(Gain(point, self.solves, time.perf_counter() - self._started))
