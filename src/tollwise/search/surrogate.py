"""For a few prices on a large model: search a model of the samples, and solve only its answers.

Kriging stands in for the objective and for each target's miss. The next prices are those with the
greatest expected gain, given the chance that they meet the targets. Each whole solve then adds what
the model lacked, until no gain is expected.
"""

import math

import numpy as np

from tollwise.equilibrium.interface import Outcomes
from tollwise.model.arrays import Floats
from tollwise.search.evaluator import USABLE_GAP, Evaluator, Point
from tollwise.search.kriging import Kriging
from tollwise.search.survey import Scales

_CANDIDATES = 600  # of each kind; and with constraints, which each must be moved onto, a tenth
_NEAREST_RADIUS = 1e-3  # of the samples' own extent
_MOST_MISSES = 12  # checks that are modelled: those that have come nearest to failing
_QUIET = 2  # choices in a row that expect too little, after which to stop


class Surrogate:
    """The samples so far, in coordinates that are logarithmic above each price's useful size."""

    def __init__(self, evaluator: Evaluator, scales: Scales, seed: int) -> None:
        self._evaluator, self._set = evaluator, evaluator.price_set
        self._rng, self._movable = np.random.default_rng(seed), self._set.movable
        self._knee = scales.peak[self._movable]
        self._extent = np.log1p(self._set.span[self._movable] / self._knee)
        self._prices: list[Floats] = []
        self._outputs: list[Floats] = []  # the signed objective, and then the misses
        self.best = Point(self._set.low, -math.inf)
        for prices, outcome in scales.looks:
            self._add(prices, outcome)

    def try_prices(self, prices: Floats) -> None:
        """Solve at the nearest feasible prices, and add that sample."""
        prices = self._set.snap(self._set.nearest(prices))
        point = self._evaluator.at(prices)
        self._add(point.prices, self._evaluator.last)
        self.best = max(self.best, point, key=lambda own: own.value)

    def spread_out(self) -> None:
        """The survey's looks lie on one line. Take the best, and step off it along each price."""
        outputs = np.array(self._outputs)
        shortfall = np.maximum(outputs[:, 1:], 0).sum(axis=1)
        centre = self._prices[np.lexsort([-outputs[:, 0], shortfall])[0]]
        self.try_prices(centre)
        for price, knee in zip(self._movable, self._knee, strict=True):
            for factor in (0.6, 1.6)[: 2 if len(self._movable) > 1 else 0]:
                prices, low = centre.copy(), self._set.low[price]
                prices[price] = low + factor * (prices[price] - low + knee / 4) - knee / 4
                self.try_prices(prices)

    def refine(self, tolerance: float, most: int, nearest: int | None = None) -> bool:
        """Sample while a gain of `tolerance` of the stake is expected. Says if it got that far.

        With `nearest`, the model is of only so many samples round the best, and so is finer.
        """
        quiet, trail = 0, []
        for _ in range(most):
            prices, gain = self._choose(nearest)
            values = np.array(self._outputs)[:, 0]
            stake = min(abs(self.best.objective) or math.inf, np.ptp(values))
            quiet = quiet + 1 if gain <= tolerance * stake else 0
            if prices is None or quiet >= _QUIET or gain <= 0.01 * tolerance * stake:
                return True
            trail.append(self.best.value)
            if (
                nearest
                and len(trail) > nearest
                and trail[-1] - trail[-1 - nearest] <= tolerance * stake
            ):
                return True  # the model has been renewed with no gain, so its hopes are only noise
            self.try_prices(prices)
        return False

    def _add(self, prices: Floats, outcome: Outcomes) -> None:
        if outcome.gap[0] <= USABLE_GAP:
            sense = self._evaluator.model.problem.sense
            again = [at for at, own in enumerate(self._prices) if (own == prices).all()]
            for at in again:
                del self._prices[at], self._outputs[at]
            self._prices.append(prices)
            self._outputs.append(np.append(sense * outcome.value, outcome.misses))

    def _warped(self, prices: Floats) -> Floats:
        above = (prices - self._set.low)[..., self._movable]
        return np.asarray(np.log1p(np.maximum(above, 0) / self._knee) / self._extent)

    def _choose(self, nearest: int | None) -> tuple[Floats | None, float]:
        """The most promising prices, and their expected gain."""
        from scipy.special import ndtr

        seen, centre = self._warped(np.array(self._prices)), self._warped(self.best.prices)
        chosen = np.argsort(np.abs(seen - centre).max(axis=1), kind="stable")[:nearest]
        size = 1.0 if nearest is None else 2 * np.abs(seen[chosen] - centre).max() + 1e-9
        prices = self._candidates(centre, size if nearest is None else size / 2)
        points = self._warped(prices)
        new = np.abs(points[:, None] - seen).max(axis=2).min(axis=1) > 1e-7
        if not new.any():
            return None, 0.0
        prices, points, outputs = prices[new], points[new] / size, np.array(self._outputs)[chosen]
        chance = np.ones(len(points))
        if outputs.shape[1] > 1:
            worst = 1 + np.argsort(-outputs[:, 1:].max(axis=0), kind="stable")[:_MOST_MISSES]
            miss, doubt = Kriging(seen[chosen] / size, outputs[:, worst]).predict(points)
            chance = ndtr(-miss / doubt).min(axis=1)
            if self.best.shortfall:  # the expected fall in the shortfall, in the place of a gain
                gain = _expected(
                    self.best.shortfall - np.maximum(miss, 0).sum(axis=1), doubt.max(axis=1)
                )
                gain *= np.ptp(outputs[:, 0]) / self.best.shortfall
                return prices[gain.argmax()], float(gain.max())
        mean, doubt = Kriging(seen[chosen] / size, outputs[:, :1]).predict(points)
        gain = chance * _expected(mean[:, 0] - self.best.objective, doubt[:, 0])
        return prices[gain.argmax()], float(gain.max())

    def _candidates(self, centre: Floats, reach: float) -> Floats:
        """Feasible prices: anywhere within reach, near the best, and along each of its axes."""
        rng, count = self._rng, _CANDIDATES // (10 if len(self._set.rows) else 1)
        moves = rng.uniform(-reach, reach, (3, count, len(centre)))
        moves[1] *= _NEAREST_RADIUS ** rng.random((count, 1))
        moves[2] *= np.eye(len(centre))[rng.integers(len(centre), size=count)]
        points = np.clip(centre + moves.reshape(-1, len(centre)), 0, 1)
        prices = np.tile(self._set.low, (len(points), 1))
        prices[:, self._movable] += self._knee * np.expm1(points * self._extent)
        prices = self._set.clip(prices)
        if len(self._set.rows):
            prices = np.array([self._set.nearest(own) for own in prices])
        prices = self._set.rounded(prices)
        return np.unique(prices[self._set.contains(prices)], axis=0)


def _expected(lead: Floats, doubt: Floats) -> Floats:
    """The mean of the positive part of a normal variable."""
    from scipy.special import ndtr

    score = np.clip(lead / doubt, -30, 30)
    return np.asarray(lead * ndtr(score) + doubt * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi))
