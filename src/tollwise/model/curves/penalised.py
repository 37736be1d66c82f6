"""Link times in a penalised equilibrium: part of the way to marginal costs, with walls at targets.

With a `weight` of `w`, a link's cost is `(1 - w) * time + w * (time + flow * slope)`. Its integral
is then the same blend of Beckmann's term and of total time. A *wall* is a steep rise in cost past
some flow. It costs nothing to flows that stay short of it, so bounds on those flows still hold.
"""

import math

import numpy as np

from tollwise.model.arrays import Floats, Ints
from tollwise.model.curves.marginal import exact_margin, marginal_pieces
from tollwise.model.curves.pieces import AREA, COEFFICIENTS, DEGREE, INVERSE_WIDTH, POWERS, Pieces

_CHOOSE = np.array([[math.comb(k, j) for j in POWERS] for k in POWERS])

# From a polynomial's coefficients to its integral's, in Bernstein's basis. For `u` from 0 to 1, the
# integral lies between the least and the greatest of those.
_INTEGRAL_BERNSTEIN = np.array(
    [
        [math.comb(j, k + 1) / math.comb(DEGREE + 1, k + 1) / (k + 1) for j in range(DEGREE + 2)]
        for k in POWERS
    ]
)


class PenalisedPieces:
    """For curves in pieces. Times, marginal costs and walls are all cut at the same flows.

    The walls are on some `links`, each from a flow `at` and with a `slope`. Without `blended`, the
    weight must be 0.
    """

    def __init__(
        self, pieces: Pieces, blended: bool, links: Ints, at: Floats, slope: Floats
    ) -> None:
        self._pieces, marginal = pieces, marginal_pieces(pieces) if blended else pieces
        cuts = [own.unshared()[:2] for own in (pieces, marginal)] + [(links, at)]
        link, start = np.unique(np.concatenate([np.array(own) for own in cuts], axis=1), axis=1)
        self._link, self._start = link.astype(np.int64), start
        first = np.diff(self._link, prepend=-1) != 0
        self._first = np.flatnonzero(first)
        self._width = np.where(np.roll(first, -1), start + 1, np.roll(start, -1) - start)
        self._time, self._margin = self._recut(pieces), self._recut(marginal)

        wall_at, wall_slope = np.full(len(pieces.span), np.inf), np.zeros(len(pieces.span))
        wall_at[links], wall_slope[links] = at, slope
        beyond = start - wall_at[self._link]
        self._wall = np.zeros_like(self._time)
        self._wall[:, :2] = np.column_stack([np.maximum(beyond, 0), self._width * (beyond >= 0)])
        self._wall *= wall_slope[self._link, None]

        # [piece] the most by which the integral of `_margin` lies above total time, within it.
        error = self._margin - exact_margin(start, self._width, self._time)
        before = pieces.rebuilt(self._link, start, self._width, error).table[:, AREA]
        self._overstated = before + self._width * (error @ _INTEGRAL_BERNSTEIN).max(axis=1)

    def at(self, weight: float) -> Pieces:
        """The penalised curves."""
        blend = (1 - weight) * self._time + weight * self._margin + self._wall
        return self._pieces.rebuilt(self._link, self._start, self._width, blend)

    def excess(self, weight: float, penalised: Pieces, flow: Floats, cost: Floats) -> float:
        """By how much a dual bound from the curves `at` a weight may overstate the true one.

        That bound rests on each link's `flow` maximising `cost * x` less the integral. Marginal
        costs are smoothed, so the true integral differs, and another `x` may gain on it. What it
        can gain is bounded here, piece by piece. So bounds hold even where total time is not
        convex.
        """
        if weight == 0 or len(self._link) == 0:
            return 0.0
        x, area = flow[self._link], penalised.table[:, AREA]
        u = np.clip((x - self._start) / self._width, 0, 1)  # the point of each piece nearest to it
        terms = penalised.table[:, COEFFICIENTS:] * u[:, None] ** (POWERS + 1) / (POWERS + 1)
        gain = cost[self._link] * (self._start + u * self._width)
        gain -= area + self._width * terms.sum(axis=1)
        best = np.maximum.reduceat(gain + weight * self._overstated, self._first)
        return float((best - np.maximum.reduceat(gain, self._first)).sum())

    def _recut(self, pieces: Pieces) -> Floats:
        """The coefficients of some curves, on these pieces."""
        piece, count = pieces.span[self._link, 0], np.diff(pieces.span)[self._link, 0]
        while (half := count >> 1).any():
            piece, count = piece + half * (pieces.start[piece + half] <= self._start), count - half
        table = pieces.table[piece]
        offset = (self._start - pieces.start[piece]) * table[:, INVERSE_WIDTH]
        stretch = self._width * table[:, INVERSE_WIDTH]
        shifted = np.zeros((len(piece), DEGREE + 1))
        for k in POWERS:
            lower = POWERS[: k + 1]
            terms = _CHOOSE[k, lower] * offset[:, None] ** (k - lower) * stretch[:, None] ** lower
            shifted[:, lower] += table[:, COEFFICIENTS + k, None] * terms
        return shifted
