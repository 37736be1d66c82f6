"""The marginal social cost, `time + flow * slope`, of curves in pieces.

It jumps wherever the curve has a kink, and can fall where the curve is not convex. An equilibrium
needs neither, so what is made here only comes close to it. `penalised.py` then makes up the
difference, in any bound that rests on it.
"""

import math

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.curves.pieces import DEGREE, POWERS, Pieces, never_falls, positions, straight

# The part of a piece over which a jump is spread. A shorter ramp gives a closer bound on total
# time, and a stiffer equilibrium.
_RAMP = 1e-4

_SLIGHT_FALL = 1e-3  # relative. Up to this it comes of the fit, and the cost is just held level
_IRONING_STEPS = 8  # on each piece of a curve whose marginal cost really falls

# From a polynomial's coefficients to those of its part after the ramp, stretched to the whole.
_AFTER_RAMP = np.array(
    [
        [math.comb(k, j) * _RAMP ** max(k - j, 0) * (1 - _RAMP) ** j for j in range(DEGREE + 1)]
        for k in range(DEGREE + 1)
    ]
)


def exact_margin(start: Floats, width: Floats, time: Floats) -> Floats:
    """The coefficients of the marginal cost on each piece, from those of its time."""
    exact = time * (POWERS + 1)
    exact[:, :-1] += (start / width)[:, None] * time[:, 1:] * POWERS[1:]
    return np.asarray(exact)


def marginal_pieces(pieces: Pieces) -> Pieces:
    """Exact where it is smooth and rising, with a ramp at each jump, and ironed where it falls."""
    link, start, width, time = pieces.unshared()
    exact = exact_margin(start, width, time)

    # Each piece is cut into a ramp, from the highest cost so far, and the rest.
    rest, first = exact @ _AFTER_RAMP, np.diff(link, prepend=-1) != 0
    own_start, own_end = rest[:, 0], rest.sum(axis=1)
    high, ends = np.maximum(own_start, own_end), np.append(np.flatnonzero(first), len(link))
    for later in positions(ends[:-1], ends[1:])[1:]:
        high[later] = np.maximum(high[later], high[later - 1])
    low = np.where(first, exact[:, 0], np.roll(high, 1))
    middle = np.maximum(low, own_start)
    smooth = never_falls(rest) & (own_start >= low)
    rest = np.where(smooth[:, None], rest, straight(middle, high))

    falling = np.unique(link[np.minimum(own_start, own_end) < (1 - _SLIGHT_FALL) * middle])
    kept = ~np.isin(link, falling)
    link, start, width = link[kept], start[kept], width[kept]
    parts = [
        (link, start, _RAMP * width, straight(low, middle)[kept]),
        (link, start + _RAMP * width, (1 - _RAMP) * width, rest[kept]),
    ]
    for own in falling.tolist():
        flows, costs = _iron(pieces, own)
        parts.append(
            (
                np.full(len(flows) - 1, own),
                flows[:-1],
                np.diff(flows),
                straight(costs[:-1], costs[1:]),
            )
        )
    return pieces.rebuilt(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _iron(pieces: Pieces, link: int) -> tuple[Floats, Floats]:
    """Points on the slope of the greatest convex function under a link's total time."""
    from scipy.optimize import isotonic_regression

    time = pieces.time(link)
    flows = np.unique(np.linspace(time.x[:-1], time.x[1:], _IRONING_STEPS + 1))
    flows = flows[np.diff(flows, prepend=-1.0) > 1e-6 * flows]  # closer ones give only noise
    steps = np.diff(flows)
    slopes = isotonic_regression(np.diff(flows * time(flows)) / steps, weights=steps).x
    return np.append(0, flows[:-1] + steps / 2), np.append(min(time(0), slopes[0]), slopes)
