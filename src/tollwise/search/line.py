"""Global searches along one line through the current prices."""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from tollwise.model.arrays import Floats
from tollwise.model.price_set import PriceSet
from tollwise.search.evaluator import Evaluator, Point

_PEAKS_REFINED = 3
_BASE_PROMISE = 0.3  # of a gap between the worst samples, against 1.3 beside the best
_PLATEAU_PROMISE = 1e-3  # a factor for a gap whose ends are level: its link is probably empty
_FINE_POINTS = 21  # across two spacings of the last grid, so each is ten times finer
_NEARBY, _CAUTION = 4, 1.2  # gaps on each side whose slopes count; and a factor on those slopes
_MOST_PARTNERS = 20  # prices that are each tried as the one to give way along a constraint


class Line:
    """The feasible part of a line, with every sample taken on it. Step 0 is the start."""

    def __init__(
        self,
        evaluator: Evaluator,
        start: Point,
        direction: Floats,
        rough: bool = False,
        error: float = 0.0,
    ) -> None:
        self.evaluator, self.start, self.direction, self._rough = evaluator, start, direction, rough
        self._error = error
        self.low, self.high = evaluator.price_set.segment(start.prices, direction)
        self.samples = {0.0: start}

    @property
    def best(self) -> Point:
        """The best sample. A gain within rounding error does not move the prices."""
        best = max(self.samples.values(), key=lambda point: point.value)
        return best if best.value > self.start.value + 1e-12 * abs(self.start.value) else self.start

    def value(self, step: float) -> float:
        """The objective at a step along the line."""
        if step not in self.samples:
            prices = self.start.prices + step * self.direction
            self.samples[step] = self.evaluator.at(prices, self._rough, self._error)
        return self.samples[step].value

    def profile(self) -> tuple[Floats, Floats]:
        """The steps in order, and their values."""
        steps = sorted(self.samples)
        return np.array(steps), np.array([self.samples[step].value for step in steps])

    def peaks(self) -> list[float]:
        """The steps of the samples that are local maxima, best first."""
        steps, values = self.profile()
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        return [float(steps[at]) for at in sorted(found, key=lambda at: -values[at])]

    def explore(self, count: int, rng: np.random.Generator | None = None) -> None:
        """Split the gaps that are widest and most promising. Plateaus hardly count."""
        for _ in range(count):  # plain floats: with so few samples they beat arrays
            steps = sorted(self.samples)
            values = _comparable([self.samples[step] for step in steps])
            top, spread = max(values), max(values) - min(values) + 1e-300
            level = 1e-6 * spread + 1e-9 * abs(top)  # the noise of a rough equilibrium
            scores = [
                (steps[at + 1] - steps[at])
                * (1 + _BASE_PROMISE - (top - max(left, right)) / spread)
                # Not the first gap: a narrow peak may hide before the plateau begins.
                * (_PLATEAU_PROMISE if at and abs(left - right) <= level else 1)
                for at, (left, right) in enumerate(itertools.pairwise(values))
            ]
            at = scores.index(max(scores))
            part = 0.5 if rng is None else rng.uniform(0.3, 0.7)
            self.value(steps[at] + part * (steps[at + 1] - steps[at]))


def _comparable(points: list[Point]) -> list[float]:
    """Their values; but those that miss a target lie just below the rest, and not vastly."""
    met = [point.value for point in points if not point.shortfall]
    if len(met) in (0, len(points)):
        return [point.value for point in points]
    spread, worst = max(met) - min(met) or abs(met[0]) or 1.0, max(own.shortfall for own in points)
    return [
        min(met) - spread * own.shortfall / worst if own.shortfall else own.value for own in points
    ]


LineSearch: TypeAlias = Callable[[Line], None]


def global_search(line: Line, points: int, refine: int = 30) -> None:
    """Sample the whole line, then give its best few peaks `refine` steps of Brent's method."""
    for step in np.linspace(line.low, line.high, max(points // 3, 2)):
        line.value(step)
    line.explore(points - max(points // 3, 2))
    steps, values = line.profile()
    for rank, at in enumerate(np.searchsorted(steps, line.peaks()[:_PEAKS_REFINED])):
        left, right = max(at - 1, 0), min(at + 1, len(steps) - 1)
        drop = values[at] - min(values[left], values[right])
        if rank == 0 or values[at] + drop > line.best.value:  # if concave, it rises no further
            minimize_scalar(
                lambda step: -line.value(float(step)),
                bounds=(steps[left], steps[right]),
                method="bounded",
                options={"xatol": 1e-6 * (steps[right] - steps[left]), "maxiter": refine},
            )


def grid_search(line: Line, points: int) -> None:
    """Sample the line on a grid, and then on finer grids around the best sample."""
    low, high = line.low, line.high
    for count in (points, _FINE_POINTS, _FINE_POINTS):
        grid = np.linspace(low, high, count)
        for step in grid:
            line.value(step)
        steps, values = line.profile()
        best, spacing = steps[values.argmax()], grid[1] - grid[0]
        low, high = max(best - spacing, line.low), min(best + spacing, line.high)


def directions(price_set: PriceSet, prices: Floats, price: int) -> Iterator[Floats]:
    """A price's axis; and the same along any constraints that it lies on, where the axis jams."""
    axis = np.zeros(len(prices))
    axis[price] = price_set.span[price]
    yield axis
    rows = price_set.active(prices) * price_set.span
    if not rows[:, price].any():
        return
    inside = (prices > price_set.low) & (prices < price_set.high)
    others = np.flatnonzero(rows.any(axis=0) & (np.arange(len(prices)) != price))
    partners = [[other] for other in others[:_MOST_PARTNERS]]
    if len(others) > 1:
        partners.append(others[inside[others]].tolist())  # and all that are off their bounds
    for chosen in partners:
        moving = [price, *chosen]
        basis = null_space(rows[:, moving])
        along = basis @ basis[0]  # the price's axis, projected onto the constraints
        if along[0] > 1e-9:
            direction = np.zeros(len(prices))
            direction[moving] = along * price_set.span[moving]
            yield direction


def sawtooth_search(line: Line, reach: float, tolerance: float, most: int) -> None:
    """Sample within `reach` of the start, wherever the slopes nearby leave room for a gain.

    This is Piyavskii's method, with the steepest rise and the steepest fall taken apart and nearby.
    Revenue climbs slowly and drops sharply, so a narrow tooth can hide just before each drop.
    """
    low, high = max(line.low, -reach), min(line.high, reach)
    for step in (low, low / 3, low / 10, high / 10, high / 3, high):
        line.value(step)
    for _ in range(most - len(line.samples) + 1 if high > low else 0):
        steps = np.array(sorted(line.samples))
        values = np.array(_comparable([line.samples[step] for step in steps]))
        widths = np.diff(steps)
        slopes = np.pad(np.diff(values) / widths, _NEARBY, "edge")
        nearby = np.lib.stride_tricks.sliding_window_view(slopes, 2 * _NEARBY + 1)
        rise = _CAUTION * np.maximum(nearby.max(axis=1), 0) + 1e-300
        fall = _CAUTION * np.maximum(-nearby.min(axis=1), 0) + rise
        across = np.clip((np.diff(values) + fall * widths) / (rise + fall), 0, widths)
        at = int((values[:-1] + rise * across).argmax())
        if values[at] + rise[at] * across[at] <= values.max() + tolerance:
            return
        line.value(float(steps[at] + np.clip(across[at], 0.2 * widths[at], 0.8 * widths[at])))
