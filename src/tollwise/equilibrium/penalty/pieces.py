"""The link costs of a penalised equilibrium, for curves that are held as polynomial pieces.

A *penalised* equilibrium minimises Beckmann's objective plus a multiple of the operator's loss, and
its dual value bounds what any prices can achieve. `PenalisedTimes` uses this module to build its
link costs, and to keep the bound valid.

With a `weight` of `w`, a link's cost is `(1 - w) * time + w * (time + flow * slope)`: a blend of
its time and its marginal social cost. The integral of that cost is the same blend of Beckmann's
term and of total time. A link with a target also has a *wall*, which is a steep linear rise in cost
past some flow. Flows that stay short of the wall do not feel it, so bounds on those flows still
hold.

As in `Pieces`, each piece is a polynomial in `u = (flow - start) / width`.
"""

import math

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.equilibrium.penalty.marginal_cost import exact_margin, marginal_pieces
from tollwise.model.delay.pieces import AREA, COEFFICIENTS, DEGREE, INVERSE_WIDTH, POWERS, Pieces

# `_CHOOSE[k, j]` is the binomial coefficient "k choose j".
_CHOOSE = np.array([[math.comb(k, j) for j in POWERS] for k in POWERS])

# This matrix turns a polynomial's coefficients into those of its integral in Bernstein's basis. For
# `u` from 0 to 1, the integral lies between the least and the greatest of the results.
_INTEGRAL_BERNSTEIN = np.array(
    [
        [math.comb(j, k + 1) / math.comb(DEGREE + 1, k + 1) / (k + 1) for j in range(DEGREE + 2)]
        for k in POWERS
    ]
)


class PenalisedPieces:
    """Times, marginal costs and walls, cut at the same flows so that they can be added up.

    Each of `links` gets a wall that begins at the flow `wall_start` and rises with `slope`. If
    `blended` is false, marginal costs are not computed, and the weight must be 0.

    The private arrays have a row for each of the common pieces, sorted by link and then by flow.
    `_time`, `_margin` and `_wall` hold coefficients, and `_first` has each link's first row.
    """

    def __init__(
        self, pieces: Pieces, blended: bool, links: Ints, wall_start: Floats, slope: Floats
    ) -> None:
        self._pieces = pieces
        marginal = marginal_pieces(pieces) if blended else pieces
        # A common piece starts at each (link, flow) where any of the three parts starts a piece.
        cuts = [pieces.unshared()[:2], marginal.unshared()[:2], (links, wall_start)]
        link, start = np.unique(np.concatenate([np.array(cut) for cut in cuts], axis=1), axis=1)
        self._link, self._start = link.astype(np.int64), start
        first = np.diff(self._link, prepend=-1) != 0
        self._first = np.flatnonzero(first)
        # A link's last piece is straight and has no end, so it is given a nominal width of 1.
        self._width = np.where(np.roll(first, -1), start + 1, np.roll(start, -1) - start)
        self._time, self._margin = self._recut(pieces), self._recut(marginal)

        wall_at, wall_slope = np.full(len(pieces.span), np.inf), np.zeros(len(pieces.span))
        wall_at[links], wall_slope[links] = wall_start, slope
        beyond = start - wall_at[self._link]
        self._wall = np.zeros_like(self._time)
        self._wall[:, :2] = np.column_stack([np.maximum(beyond, 0), self._width * (beyond >= 0)])
        self._wall *= wall_slope[self._link, None]

        # `_margin` only approximates the true marginal cost, whose integral is total time. For each
        # piece, bound the amount by which the integral of `_margin` can exceed total time there.
        error = self._margin - exact_margin(start, self._width, self._time)
        before = pieces.rebuilt(self._link, start, self._width, error).table[:, AREA]
        self._overstated = before + self._width * (error @ _INTEGRAL_BERNSTEIN).max(axis=1)

    def at(self, weight: float) -> Pieces:
        """Return the penalised curves, with this weight on marginal cost."""
        blend = (1 - weight) * self._time + weight * self._margin + self._wall
        return self._pieces.rebuilt(self._link, self._start, self._width, blend)

    def excess(self, weight: float, penalised: Pieces, flow: Floats, cost: Floats) -> float:
        """Return the most by which a dual bound from approximate marginal costs can be too high.

        `penalised` is the result of `at(weight)`. `flow` and `cost` are each link's flow and
        penalised cost in the solution that gave the bound.

        The bound assumes that each link's flow is the `x` that maximises the *gain*: `cost * x`
        less the integral of the link's cost up to `x`. That is true of the approximate cost. With
        the true cost, the gain on a piece can be higher by up to `weight * _overstated`. The result
        adds up, over links, how far that could raise the greatest gain. So bounds hold even where
        total time is not convex.
        """
        if weight == 0 or len(self._link) == 0:
            return 0.0
        x, area = flow[self._link], penalised.table[:, AREA]
        u = np.clip((x - self._start) / self._width, 0, 1)  # each piece's point nearest the flow
        terms = penalised.table[:, COEFFICIENTS:] * u[:, None] ** (POWERS + 1) / (POWERS + 1)
        gain = cost[self._link] * (self._start + u * self._width)
        gain -= area + self._width * terms.sum(axis=1)
        best = np.maximum.reduceat(gain + weight * self._overstated, self._first)
        return float((best - np.maximum.reduceat(gain, self._first)).sum())

    def _recut(self, pieces: Pieces) -> Floats:
        """Return the coefficients of `pieces` on each of the common pieces, which are finer."""
        # Find the original piece that holds each common piece, by binary search within its link.
        piece, count = pieces.span[self._link, 0], np.diff(pieces.span)[self._link, 0]
        while (half := count >> 1).any():
            piece, count = piece + half * (pieces.start[piece + half] <= self._start), count - half
        # Substitute `offset + stretch * u` for the original piece's `u`, by the binomial theorem.
        table = pieces.table[piece]
        offset = (self._start - pieces.start[piece]) * table[:, INVERSE_WIDTH]
        stretch = self._width * table[:, INVERSE_WIDTH]
        shifted = np.zeros((len(piece), DEGREE + 1))
        for k in POWERS:
            lower = POWERS[: k + 1]
            terms = _CHOOSE[k, lower] * offset[:, None] ** (k - lower) * stretch[:, None] ** lower
            shifted[:, lower] += table[:, COEFFICIENTS + k, None] * terms
        return shifted
