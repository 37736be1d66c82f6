"""The marginal social cost, `time + flow * slope`, of curves that are held as polynomial pieces.

The system optimum is the equilibrium under marginal costs, and the solver needs costs that are
continuous and never fall. But the marginal cost jumps wherever a curve has a kink, and it can fall
where a curve is not convex. So this module builds a close approximation. It replaces each jump by a
short, steep *ramp*. It *irons* a cost that falls: it takes the slope of the convex envelope of the
link's total time, `flow * time`. `PenalisedPieces` calls this module, and corrects any bound for
the difference from the true marginal cost.

As in `Pieces`, each piece is a polynomial in `u = (flow - start) / width`.
"""

import math

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.model.delay.pieces import DEGREE, POWERS, Pieces, never_falls, positions, straight

# A ramp takes this fraction of a piece's width. A shorter ramp gives a closer bound on total time,
# but makes the equilibrium harder to solve.
_RAMP = 1e-4

# A fall in marginal cost of up to this fraction is put down to the error of the fit, and the cost
# is just held level there. A link with a larger fall is ironed.
_SLIGHT_FALL = 1e-3

# Ironing samples each piece of a curve in this many steps.
_IRONING_STEPS = 8

# This matrix turns a piece's coefficients into those of its part after the ramp, with `u` rescaled
# to run from 0 to 1 over that part.
_AFTER_RAMP = np.array(
    [
        [math.comb(k, j) * _RAMP ** max(k - j, 0) * (1 - _RAMP) ** j for j in range(DEGREE + 1)]
        for k in range(DEGREE + 1)
    ]
)


def exact_margin(start: Floats, width: Floats, time: Floats) -> Floats:
    """Return the coefficients of each piece's true marginal cost, from those of its time."""
    exact = time * (POWERS + 1)
    exact[:, :-1] += (start / width)[:, None] * time[:, 1:] * POWERS[1:]
    return np.asarray(exact)


def marginal_pieces(pieces: Pieces) -> Pieces:
    """Return marginal costs that are continuous and never fall, for each link that has pieces.

    They are exact where the true cost is smooth and rising, except on the ramps.
    """
    link, start, width, time = pieces.unshared()
    exact = exact_margin(start, width, time)

    # Cut each piece into a ramp and the rest. The ramp rises from `low`, the link's highest cost so
    # far, to `middle`. The rest goes on to `high`, in a straight line if the true cost would fall.
    rest = exact @ _AFTER_RAMP
    first = np.diff(link, prepend=-1) != 0  # whether a piece is the first of its link
    rest_start, rest_end = rest[:, 0], rest.sum(axis=1)
    high = np.maximum(rest_start, rest_end)
    ends = np.append(np.flatnonzero(first), len(link))
    for later in positions(ends[:-1], ends[1:])[1:]:
        high[later] = np.maximum(high[later], high[later - 1])
    low = np.where(first, exact[:, 0], np.roll(high, 1))
    middle = np.maximum(low, rest_start)
    smooth = never_falls(rest) & (rest_start >= low)
    rest = np.where(smooth[:, None], rest, straight(middle, high))

    # Links whose cost really falls are ironed instead.
    falling = np.unique(link[np.minimum(rest_start, rest_end) < (1 - _SLIGHT_FALL) * middle])
    kept = ~np.isin(link, falling)
    link, start, width = link[kept], start[kept], width[kept]
    parts = [
        (link, start, _RAMP * width, straight(low, middle)[kept]),
        (link, start + _RAMP * width, (1 - _RAMP) * width, rest[kept]),
    ]
    for ironed in falling.tolist():
        flows, costs = _iron(pieces, ironed)
        lines = straight(costs[:-1], costs[1:])
        parts.append((np.full(len(lines), ironed), flows[:-1], np.diff(flows), lines))
    return pieces.rebuilt(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _iron(pieces: Pieces, link: int) -> tuple[Floats, Floats]:
    """Return flows, and the slope at each of the convex envelope of a link's total time.

    The envelope's slopes are the isotonic (never falling) regression of the sampled slopes.
    """
    from scipy.optimize import isotonic_regression

    time = pieces.time(link)
    flows = np.unique(np.linspace(time.x[:-1], time.x[1:], _IRONING_STEPS + 1))
    flows = flows[np.diff(flows, prepend=-1.0) > 1e-6 * flows]  # closer ones give only noise
    steps = np.diff(flows)
    slopes = isotonic_regression(np.diff(flows * time(flows)) / steps, weights=steps).x
    return np.append(0, flows[:-1] + steps / 2), np.append(min(time(0), slopes[0]), slopes)
