"""All that a search method sees: a value to maximise, its gradient, a feasible set and a budget."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium import sensitivity
from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.kernels import outcome
from tollwise.model.arrays import Floats

SEARCH_GAP = 1e-10
ROUGH_GAP = 1e-7
_BATCH_WORK = 200_000  # engine work times solves between looks at the clock


class Point(NamedTuple):
    """Prices, and the objective there with the sign that makes more better."""

    prices: Floats
    value: float


class Gain(NamedTuple):
    """A new best point, and how far into the budget it came."""

    point: Point
    solves: int
    seconds: float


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


class Objective:
    """Evaluates prices on one engine, within a budget, and notes each new best."""

    def __init__(self, engine: Engine, stop: threading.Event | None = None) -> None:
        self.engine, self.price_set = engine, engine.problem.price_set
        self.on_solve: Callable[[], None] = lambda: None
        self._stop = stop or threading.Event()
        self.begin(UNLIMITED, -math.inf)

    def begin(self, budget: Budget, record: float) -> None:
        """Start on a new budget. Only values above the `record` count as gains."""
        self._budget, self.record = budget, record
        self._first, self._started = self.engine.solves, time.perf_counter()
        self.gains: list[Gain] = []

    @property
    def solves(self) -> int:
        """The equilibria computed on this budget."""
        return self.engine.solves - self._first

    def at(self, prices: Floats, rough: bool = False) -> Point:
        """Evaluate feasible prices. A `rough` value is solved again before it can be a gain."""
        prices = self.price_set.clip(prices)
        gap = ROUGH_GAP if rough else SEARCH_GAP
        self._reserve(1)
        self._last = self.engine.solve(prices[None], gap)[0]
        point = Point(prices, self.engine.problem.sense * float(self.engine.value(self._last)))
        if point.value > self.record + 1e-13 * abs(point.value):
            if rough:
                return self.at(prices)
            self._gain(point)
        return point

    def outcomes(self, points: Floats, gap: float = SEARCH_GAP) -> Floats:
        """The engine's outcome at each of many points, which need not be feasible."""
        parts = [np.zeros((0, outcome.USAGE + points.shape[1]))]
        while len(points):
            count = self._reserve(min(len(points), 1 + _BATCH_WORK // self.engine.work))
            batch, points = points[:count], points[count:]
            parts.append(self.engine.solve(batch, gap))
            values = np.where(self.price_set.allows(batch), self.values(parts[-1]), -np.inf)
            if values.max() > self.record:
                self._gain(Point(batch[values.argmax()], float(values.max())))
        return np.concatenate(parts)

    def values(self, outcomes: Floats) -> Floats:
        """The value of each outcome."""
        return self.engine.problem.sense * self.engine.value(outcomes)

    def gradient(self) -> Floats:
        """The gradient at the prices evaluated last."""
        if self.engine.tied:
            needed = 2 * len(self.price_set.low) + 1
            if self._reserve(needed) < needed:
                raise Spent("solve_limit")
        return self.engine.problem.sense * sensitivity.gradient(self.engine, 1e-5)

    def usage(self) -> Floats:
        """The traffic that feels each price, at the prices evaluated last."""
        return np.asarray(self._last[outcome.USAGE :])

    def _gain(self, point: Point) -> None:
        self.record = point.value
        self.gains.append(Gain(point, self.solves, time.perf_counter() - self._started))

    def _reserve(self, count: int) -> int:
        """How many of `count` solves the budget allows. Raises `Spent` if that is none."""
        self.on_solve()
        if self._stop.is_set():
            raise Spent("interrupted")
        if time.perf_counter() - self._started >= self._budget.seconds:
            raise Spent("time_limit")
        left = self._budget.solves - self.solves - self.engine.unprepared
        if left < 1:
            raise Spent("solve_limit")
        return int(min(count, left))
