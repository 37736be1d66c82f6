"""Look for a better peak by dividing the toll of links in series among them in other ways.

A *chain* is a set of prices in series: many of the same travellers pay them one after another, and
mind only their sum. Others join or leave between the links, and each such group makes a narrow peak
at the *split* of that sum which just keeps it. These peaks lie far apart but differ little in
height, so the small random perturbations of the iterated local search seldom pass from one to
another. That search therefore calls `split_chains` when its best peak has long stood still.
"""

from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.optimize.evaluator import Point, best_of
from tollwise.optimize.heuristics.explorer import PARAMS as EXPLORER
from tollwise.optimize.heuristics.explorer import Explorer


@dataclass(frozen=True)
class SplittingParams:
    """A pair is a range from which a value is drawn, and is half-open for whole numbers."""

    least_overlap: float = 0.3
    """Two prices are in series if at least this fraction of the traffic of one pays the other."""

    least_change: float = 1e-3
    """A change in traffic below this fraction of the greatest is only the error of the solves."""

    chain_prices: tuple[int, int] = (2, 6)
    """The most prices in one chain."""

    kept_toll: tuple[float, float] = (0.7, 1.0)
    """The fraction of the chain's sum that is divided. Climbs do best to come from below."""

    evenness: float = 1.5
    """The parameter of the Dirichlet distribution of the shares. At 1 all splits are as likely."""

    first_step: float = 0.03
    """The first step of a climb, in typical levels. A longer one would leap a narrow peak."""

    least_promise: float = 0.07
    """A chain is given up when less than this fraction of its splits have been promising."""

    same_height: float = 2e-4
    """A peak within this fraction of the stake of the best one lies on the same ridge."""


PARAMS = SplittingParams()


def overlap(change: Floats) -> Floats:
    """Return, by [price, price], the fraction of one's traffic that pays the other too.

    That is the greater of the two such fractions, or zero if the prices are not in series. `change`
    is from `measure_coupling`: travellers who leave one price's links, or come to them, do the same
    on the links of any other price that they pay.
    """
    direct = np.diag(change)
    measured = np.abs(direct) > PARAMS.least_change * np.abs(direct).max()
    shared = change / np.where(measured, direct, np.inf)[:, None] * measured
    np.fill_diagonal(shared, 0)
    shared = np.minimum(np.maximum(shared, shared.T), 1)
    return np.where(shared >= PARAMS.least_overlap, shared, 0.0)


def split_chains(explorer: Explorer, point: Point, overlaps: Floats, solves: int) -> Point:
    """Climb from random splits for at most about so many solves, and return the best peak.

    A split is *promising* if it leads to another peak that is nearly as good as the best. A chain
    is chosen more often, the more of its splits have been so.
    """
    evaluator, rng, stake = explorer.evaluator, explorer.rng, explorer.stake
    last = evaluator.solves + evaluator.repeats + solves
    tried, promising = np.ones((2, len(overlaps)))  # [price] the splits of chains that it was in
    while evaluator.solves + evaluator.repeats < last:
        promise = promising / tried
        chain = random_chain(overlaps, promise**2 * (promise >= PARAMS.least_promise), rng)
        if len(chain) == 0:
            break
        prices, low = point.prices.copy(), explorer.low[chain]
        toll = (prices[chain] - low).sum() * rng.uniform(*PARAMS.kept_toll)
        prices[chain] = low + toll * rng.dirichlet(np.full(len(chain), PARAMS.evenness))
        # A peak a little below the best may pass it once the neighbouring prices adjust.
        rival = point._replace(value=point.value - EXPLORER.close_enough * stake)
        peak = explorer.climb(prices, chain, rival, PARAMS.first_step)
        peak = explorer.adjust_neighbours(peak, point)
        tried[chain] += 1
        promising[chain] += rival.value < peak.value < point.value - PARAMS.same_height * stake
        point = best_of(point, peak)
    return point


def random_chain(overlaps: Floats, odds: Floats, rng: np.random.Generator) -> Ints:
    """Draw a price by its `odds`, and add others by the traffic that they share with the chain."""
    chosen: list[int] = []
    size, odds = rng.integers(*PARAMS.chain_prices), odds * overlaps.any(axis=1)
    while len(chosen) < size and odds.any():
        chosen.append(int(rng.choice(len(odds), p=odds / odds.sum())))
        odds = overlaps[chosen].max(axis=0)
        odds[chosen] = 0
    return np.array(chosen)
