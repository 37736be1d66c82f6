"""Searches along one straight line through the current prices, which use no gradient.

A `Line` remembers its samples, and the three `..._search` functions choose where to take them. They
return nothing, since the evaluator notes each new best point and `Line.best` has the line's best.
More value is always better, and a point that misses a target has a very low value.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from tollwise.core.arrays import Floats
from tollwise.model.pricing.price_set import PriceSet
from tollwise.optimize.evaluator import Evaluator, Point, best_of


@dataclass(frozen=True)
class LineParams:
    """An *interval* is the stretch of a line between two neighbouring samples.

    `Line.explore` samples the interval whose width times its weight, or *promise*, is greatest.
    """

    peaks_refined: int = 3
    """How many of a line's peaks Brent's method refines. Lower ones seldom overtake them."""

    least_promise: float = 0.3
    """The weight of an interval between the worst samples. One beside the best weighs 1 more."""

    plateau_promise: float = 1e-3
    """A factor on the weight of an interval with level ends, whose priced link is likely empty."""

    fine_points: int = 21
    """The points of a finer grid. It spans two intervals of the last, so is ten times finer."""

    nearby_intervals: int = 4
    """The intervals on each side whose slopes bound the slope within an interval."""

    slope_margin: float = 1.2
    """A factor on those slopes, since the steepest part may not have been sampled."""

    most_partners: int = 20
    """How many other prices are each tried as the one that gives way along a constraint."""


PARAMS = LineParams()


class Line:
    """The feasible part of a line, with every sample taken on it.

    The point at a *step* is `start + step * direction`, and steps from `low` to `high` are
    feasible. `rough` and `error` are passed on to `Evaluator.at`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Point,
        direction: Floats,
        rough: bool = False,
        error: float = 0.0,
    ) -> None:
        self.evaluator, self.start, self.direction = evaluator, start, direction
        self._rough, self._error = rough, error
        self.low, self.high = evaluator.price_set.segment(start.prices, direction)
        self.samples = {0.0: start}

    @property
    def best(self) -> Point:
        """The best sample, or the start if no sample beats it by more than rounding error."""
        best = best_of(*self.samples.values())
        return best if best.value > self.start.value + 1e-12 * abs(self.start.value) else self.start

    def value(self, step: float) -> float:
        """Return the value at a step, solving for it unless it has been sampled before."""
        if step not in self.samples:
            prices = self.start.prices + step * self.direction
            self.samples[step] = self.evaluator.at(prices, self._rough, self._error)
        return self.samples[step].value

    def take(self, steps: Iterable[float]) -> None:
        """Sample the line at each of the steps in turn."""
        for step in steps:
            self.value(step)

    def profile(self) -> tuple[list[float], list[float]]:
        """Return the sampled steps in order, and values for them that can be compared in size.

        A point that misses a target has a vast negative value, which would dwarf the differences
        among the rest. Here such points lie just below the worst point that meets the targets.
        """
        steps = sorted(self.samples)
        points = [self.samples[step] for step in steps]
        met = [point.value for point in points if not point.shortfall]
        if len(met) in (0, len(points)):
            return steps, [point.value for point in points]
        height = max(met) - min(met) or abs(met[0]) or 1.0
        worst = max(point.shortfall for point in points)
        return steps, [
            min(met) - height * point.shortfall / worst if point.shortfall else point.value
            for point in points
        ]

    def peaks(self) -> list[float]:
        """Return the steps of the samples that are local maxima, best first."""
        steps, values = self.profile()
        padded = np.array([-np.inf, *values, -np.inf])
        maxima = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        return [float(steps[index]) for index in sorted(maxima, key=lambda index: -values[index])]

    def explore(self, count: int, rng: np.random.Generator | None = None) -> None:
        """Take `count` more samples, each in the interval that is widest and most promising.

        With `rng`, a sample lies at a random place near the middle of its interval.
        """
        for _ in range(count):  # with so few samples, plain floats are quicker than arrays
            steps, values = self.profile()
            top, height = max(values), max(values) - min(values) + 1e-300
            noise = 1e-6 * height + 1e-9 * abs(top)  # about that of a rough equilibrium
            scores = [
                (steps[index + 1] - steps[index])
                * (1 + PARAMS.least_promise - (top - max(left, right)) / height)
                # The first interval is never a plateau, since a narrow peak may hide in it.
                * (PARAMS.plateau_promise if index and abs(left - right) <= noise else 1)
                for index, (left, right) in enumerate(itertools.pairwise(values))
            ]
            index = scores.index(max(scores))
            part = 0.5 if rng is None else rng.uniform(0.3, 0.7)
            self.value(steps[index] + part * (steps[index + 1] - steps[index]))

    def sample(self, points: int, rng: np.random.Generator | None = None) -> None:
        """Sample the whole line: a third of the points evenly, and the rest by their promise."""
        even = max(points // 3, 2)
        self.take(np.linspace(self.low, self.high, even))
        self.explore(points - even, rng)


def global_search(line: Line, points: int, iterations: int = 30) -> None:
    """Sample the whole line, and give its best few peaks some iterations of Brent's method."""
    line.sample(points)
    steps = sorted(line.samples)
    for rank, peak in enumerate(line.peaks()[: PARAMS.peaks_refined]):
        index = steps.index(peak)
        left, right = steps[max(index - 1, 0)], steps[min(index + 1, len(steps) - 1)]
        drop = line.value(peak) - min(line.value(left), line.value(right))
        # A concave peak cannot rise above its sample by more than it drops to a neighbour.
        if rank == 0 or line.value(peak) + drop > line.best.value:
            minimize_scalar(
                lambda step: -line.value(float(step)),
                bounds=(left, right),
                method="bounded",
                options={"xatol": 1e-6 * (right - left), "maxiter": iterations},
            )


def grid_search(line: Line, points: int) -> None:
    """Sample the line on a grid, and then on two finer grids around the best sample."""
    low, high = line.low, line.high
    for count in (points, PARAMS.fine_points, PARAMS.fine_points):
        grid = np.linspace(low, high, count)
        line.take(grid)
        best, spacing = line.peaks()[0], grid[1] - grid[0]
        low, high = max(best - spacing, line.low), min(best + spacing, line.high)


def sawtooth_search(line: Line, reach: float, tolerance: float, points: int) -> None:
    """Sample within `reach` of the start, wherever the nearby slopes leave room for a gain.

    Revenue climbs slowly and drops sharply, so a narrow tooth can hide just before each drop. This
    is Piyavskii's method, with separate local bounds on the rate of rise and the rate of fall. It
    ends after `points` samples, or when no interval could gain more than `tolerance`.
    """
    low, high = max(line.low, -reach), min(line.high, reach)
    line.take([low, low / 3, low / 10, high / 10, high / 3, high])
    for _ in range(points - len(line.samples) + 1 if high > low else 0):
        steps, values = np.array(line.profile())
        widths = np.diff(steps)
        slopes = np.pad(np.diff(values) / widths, PARAMS.nearby_intervals, "edge")
        nearby = np.lib.stride_tricks.sliding_window_view(slopes, 2 * PARAMS.nearby_intervals + 1)
        rise = PARAMS.slope_margin * np.maximum(nearby.max(axis=1), 0) + 1e-300
        fall = PARAMS.slope_margin * np.maximum(-nearby.min(axis=1), 0) + rise
        # How far into each interval the steepest rise from its left meets the steepest fall.
        across = np.clip((np.diff(values) + fall * widths) / (rise + fall), 0, widths)
        index = int((values[:-1] + rise * across).argmax())
        if values[index] + rise[index] * across[index] <= values.max() + tolerance:
            return
        line.value(
            float(steps[index] + np.clip(across[index], 0.2 * widths[index], 0.8 * widths[index]))
        )


def directions(price_set: PriceSet, prices: Floats, price: int) -> Iterator[Floats]:
    """Yield the directions in which to vary one price.

    The first is its axis. If `prices` lie on a constraint that blocks the axis, the others run
    along that constraint, with one other price or all of them giving way.
    """
    axis = np.zeros(len(prices))
    axis[price] = price_set.span[price]
    yield axis
    rows = price_set.active(prices) * price_set.span
    if not rows[:, price].any():
        return
    inside = (prices > price_set.low) & (prices < price_set.high)
    others = np.flatnonzero(rows.any(axis=0) & (np.arange(len(prices)) != price))
    partners = [[other] for other in others[: PARAMS.most_partners]]
    if len(others) > 1:
        partners.append(others[inside[others]].tolist())
    for chosen in partners:
        moving = [price, *chosen]
        basis = null_space(rows[:, moving])
        along = basis @ basis[0]  # the price's axis, projected onto the constraints
        if along[0] > 1e-9:
            direction = np.zeros(len(prices))
            direction[moving] = along * price_set.span[moving]
            yield direction
