"""A surrogate model of a few prices, which chooses where a slow model should be solved next.

Kriging (a Gaussian process) stands in for the objective, and for the amount by which each target is
missed. The next prices are those with the greatest expected gain over the best so far, weighted by
the chance that they meet the targets.

Each true solve adds a sample to the model, until no gain is expected. Most samples only show where
the best prices are not, so each can first be *screened*: solved to a loose gap, and no further if
it is clearly worse than the best. The stage `SurrogateSearch` is the caller. The objective is
*signed* so that more is better, and a point's *shortfall* is the sum of the fractions by which it
misses its targets.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import Outcomes
from tollwise.optimize.evaluator import (
    USABLE_GAP,
    Evaluator,
    Point,
    best_of,
    screening_gap,
    toll_share,
)
from tollwise.optimize.heuristics.kriging import Kriging
from tollwise.optimize.heuristics.scaling import Scales


@dataclass(frozen=True)
class SurrogateParams:
    """The expected gain is maximised over random candidates, which is cheap beside a solve."""

    candidates: tuple[int, int] = (600, 60)
    """The candidates of each kind. The second number is for prices with linear constraints, where
    each candidate must be moved to a feasible point."""

    nearest_radius: float = 1e-3
    """How near to the best prices a candidate can be, as a fraction of the region searched."""

    most_misses: int = 12
    """How many limits of targets are modelled. They are those that have come nearest to failing."""

    doubts: tuple[float, float] = (0.03, 0.004)
    """A screened sample is solved again tightly if it would be the best with this much more of the
    objective and this much less of each miss. These fractions exceed the errors that were seen: the
    first with single values of time, and the second with a distribution, which has no cliffs."""

    quiet_choices: int = 2
    """The search stops after this many choices in a row that expect too little."""


PARAMS = SurrogateParams()


class Surrogate:
    """The samples so far, and the search of a model through them.

    The model's coordinates run from 0 to 1. They are about linear up to each price's natural size,
    its *knee*, and logarithmic above it, so that a very high max takes up little of the cube.
    """

    def __init__(self, evaluator: Evaluator, scales: Scales, seed: int) -> None:
        self._evaluator, self._set = evaluator, evaluator.price_set
        self._rng, self._movable = np.random.default_rng(seed), self._set.movable
        self._knee = scales.peak[self._movable]
        self._extent = np.log1p(self._set.span[self._movable] / self._knee)
        # By prices: the signed objective, and then the misses.
        self._samples: dict[tuple[float, ...], Floats] = {}
        self.best = Point(self._set.low, -math.inf)
        periods = evaluator.model.problem.periods
        self._doubt = PARAMS.doubts[all(period.has_spread for period in periods)]
        self._first_samples = scales.samples
        shares = (toll_share(*sample) for sample in scales.samples)
        self._screening_gap = screening_gap(max(shares, default=0.0))
        for prices, outcome in scales.samples:
            self._add(prices, outcome)

    def try_prices(self, prices: Floats, screen: bool = True) -> None:
        """Solve at the nearest feasible prices, and add that sample."""
        prices = self._set.snap(self._set.nearest(prices))
        if screen and (prices != self.best.prices).any():
            outcome = self._evaluator.glance(prices, self._screening_gap)
            if outcome.gap[0] <= self._screening_gap and self._is_clearly_worse(outcome):
                return self._add(prices, outcome)
        point = self._evaluator.at(prices)
        self._add(point.prices, self._evaluator.last)
        self.best = best_of(self.best, point)

    def sample_axes(self) -> None:
        """Sample on each side of the best along each price, as the first samples lie on a line."""
        sampled, outputs = self._arrays()
        shortfall = np.maximum(outputs[:, 1:], 0).sum(axis=1)
        centre = sampled[np.lexsort([-outputs[:, 0], shortfall])[0]]
        self.try_prices(centre, screen=False)
        for prices, outcome in self._first_samples:  # a loose one may seem worse than it is
            is_other = self._set.allows(prices) and (prices != self.best.prices).any()
            if is_other and not self._is_clearly_worse(outcome):
                self.try_prices(prices, screen=False)
        for price, knee in zip(self._movable, self._knee, strict=True):
            for factor in (0.6, 1.6) if len(self._movable) > 1 else ():
                prices, low = centre.copy(), self._set.low[price]
                prices[price] = low + factor * (prices[price] - low + knee / 4) - knee / 4
                self.try_prices(prices)

    def refine(self, tolerance: float, solves: int, nearest: int | None = None) -> bool:
        """Sample until the expected gain is below `tolerance`. Return False if `solves` run out.

        The tolerance is a fraction of the best value, or of the range of values if that is less.
        With `nearest`, the model takes only that many samples around the best, and so is finer.
        """
        quiet, trail = 0, []
        for _ in range(solves):
            prices, gain = self._choose(nearest)
            values = self._arrays()[1][:, 0]
            least_gain = tolerance * min(abs(self.best.objective) or math.inf, np.ptp(values))
            quiet = quiet + 1 if gain <= least_gain else 0
            if prices is None or quiet >= PARAMS.quiet_choices or gain <= 0.01 * least_gain:
                return True
            trail.append(self.best.value)
            if nearest and len(trail) > nearest and trail[-1] - trail[-1 - nearest] <= least_gain:
                return True  # a whole model's worth of samples has gained nothing: it sees noise
            # Without steps, the finer model's samples all lie too near to the best to be screened.
            self.try_prices(prices, screen=nearest is None or self._set.step is not None)
        return False

    def _is_clearly_worse(self, outcome: Outcomes) -> bool:
        """Return whether a screened outcome is worse than the best, even allowing for its error."""
        signed = self._evaluator.model.problem.sense * float(outcome.value[0])
        shortfall = float(np.maximum(outcome.misses - self._doubt, 0).sum())
        at_best = Point.of(self.best.prices, signed + self._doubt * abs(signed), shortfall)
        return at_best.value < self.best.value

    def _add(self, prices: Floats, outcome: Outcomes) -> None:
        """Keep a sample, unless its equilibrium stalled too far from its gap to be trusted."""
        if outcome.gap[0] <= max(self._screening_gap, USABLE_GAP):
            signed = self._evaluator.model.problem.sense * outcome.value
            self._samples.pop(tuple(prices), None)  # so that the samples stay in order of age
            self._samples[tuple(prices)] = np.append(signed, outcome.misses)

    def _arrays(self) -> tuple[Floats, Floats]:
        """Return the samples' prices and outputs, with a row for each sample."""
        return np.array(list(self._samples)), np.array(list(self._samples.values()))

    def _coordinates(self, prices: Floats) -> Floats:
        """Return the model's coordinates of some prices, which are for the movable ones only."""
        above = (prices - self._set.low)[..., self._movable]
        return np.asarray(np.log1p(np.maximum(above, 0) / self._knee) / self._extent)

    def _choose(self, nearest: int | None) -> tuple[Floats | None, float]:
        """Return the most promising prices and their expected gain, or None if all are sampled."""
        sampled, outputs = self._arrays()
        seen, centre = self._coordinates(sampled), self._coordinates(self.best.prices)
        chosen = np.argsort(np.abs(seen - centre).max(axis=1), kind="stable")[:nearest]
        size = 1.0 if nearest is None else 2 * np.abs(seen[chosen] - centre).max() + 1e-9
        prices = self._candidates(centre, size if nearest is None else size / 2)
        points = self._coordinates(prices)
        new = np.abs(points[:, None] - seen).max(axis=2).min(axis=1) > 1e-7
        if not new.any():
            return None, 0.0
        prices, points = prices[new], points[new] / size
        seen, outputs, chance = seen[chosen] / size, outputs[chosen], np.ones(len(points))
        if outputs.shape[1] > 1:
            worst = 1 + np.argsort(-outputs[:, 1:].max(axis=0), kind="stable")[: PARAMS.most_misses]
            miss, deviation = Kriging(seen, outputs[:, worst]).predict(points)
            chance = ndtr(-miss / deviation).min(axis=1)
            if self.best.shortfall:  # until the targets are met, a fall in the shortfall is a gain
                fall = self.best.shortfall - np.maximum(miss, 0).sum(axis=1)
                gain = _expected_gain(fall, deviation.max(axis=1))
                gain *= np.ptp(outputs[:, 0]) / self.best.shortfall
                return prices[gain.argmax()], float(gain.max())
        mean, deviation = Kriging(seen, outputs[:, :1]).predict(points)
        gain = chance * _expected_gain(mean[:, 0] - self.best.objective, deviation[:, 0])
        return prices[gain.argmax()], float(gain.max())

    def _candidates(self, centre: Floats, reach: float) -> Floats:
        """Return feasible prices of three kinds: anywhere in reach, very near, and on the axes."""
        rng, count = self._rng, PARAMS.candidates[len(self._set.rows) > 0]
        moves = rng.uniform(-reach, reach, (3, count, len(centre)))
        moves[1] *= PARAMS.nearest_radius ** rng.random((count, 1))
        moves[2] *= np.eye(len(centre))[rng.integers(len(centre), size=count)]
        points = np.clip(centre + moves.reshape(-1, len(centre)), 0, 1)
        prices = np.tile(self._set.low, (len(points), 1))
        prices[:, self._movable] += self._knee * np.expm1(points * self._extent)
        prices = self._set.clip(prices)
        if len(self._set.rows):
            prices = np.array([self._set.nearest(row) for row in prices])
        prices = self._set.rounded(prices)
        return np.unique(prices[self._set.contains(prices)], axis=0)


def _expected_gain(mean: Floats, deviation: Floats) -> Floats:
    """Return the mean of the positive part of a normal variable."""
    score = np.clip(mean / deviation, -30, 30)
    density = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray(mean * ndtr(score) + deviation * density)
