"""Evaluate the links' volume-delay functions: their time, slope and integral.

Both solvers call these functions, and no other kernel knows what form a curve has. There are two
forms, as in the model's `LinkTimes`:

- a power, `empty + delay * (flow / capacity) ** power`, which is the BPR function;
- polynomial pieces, to which every other kind of curve is fitted. Each piece is a polynomial in
  `u`, which runs from 0 to 1 over the piece's range of flow. Its row of `Curves.table` holds the
  coefficients, one over that range's width, and the area under the curve before the piece.
"""

import numpy as np

from tollwise.assignment.jit import inlined, kernel, subroutine
from tollwise.assignment.shared.state import Curves, Traffic
from tollwise.core.arrays import Floats, Ints
from tollwise.model.delay.pieces import AREA, COEFFICIENTS, DEGREE, INVERSE_WIDTH, Pieces

# A link whose curve is made of pieces has this in place of a power.
PIECEWISE = -1.0

# This cap on delay, in units of time, keeps every product finite.
_LONGEST = 1e120
# A change of flow is small if it alters the delay by under this fraction. Four terms of a series
# then give that alteration to one part in a million.
_SMALL_CHANGE = 0.1


@inlined
def time_and_slope(curves: Curves, link: int, flow: float) -> tuple[float, float]:
    """Return a link's time at some flow, and the derivative of that time by flow."""
    power, ratio = curves.power[link], max(flow, 0.0) * curves.inverse_capacity[link]
    # `rate` is `ratio ** (power - 1)`. The usual powers are multiplied out, which is far quicker.
    if power == 4.0:
        rate = ratio * ratio * ratio
    elif power == 1.0:
        rate = 1.0
    elif power == PIECEWISE:
        return _on_pieces(curves.span, curves.start, curves.table, link, max(flow, 0.0))
    elif power == 2.0:
        rate = ratio
    elif power < 1.0:
        rate = max(ratio, 1e-200) ** (power - 1.0)
    else:
        rate = ratio ** (power - 1.0) if ratio > 0 else 0.0
    rate = min(curves.delay[link] * rate, _LONGEST)
    return curves.empty[link] + rate * ratio, power * rate * curves.inverse_capacity[link]


@inlined
def time_after(
    curves: Curves, link: int, flow: float, change: float, time: float, slope: float
) -> tuple[float, float]:
    """Return a link's time and slope after a `change` of its flow, given all three before it.

    Raising to an unusual power is slow, so a small change takes the binomial series instead.
    """
    power = curves.power[link]
    if power > 2.0 and power != 4.0 and power * abs(change) < _SMALL_CHANGE * flow:
        part = change / flow
        first, second, third = (power - 1) * part, (power - 2) * part, (power - 3) * part
        time += slope * change * (1 + first * (1 / 2 + second * (1 / 6 + third * (1 / 24))))
        return time, slope * (1 + first * (1 + second * (1 / 2 + third * (1 / 6))))
    return time_and_slope(curves, link, flow + change)


@inlined
def is_constant(curves: Curves, link: int) -> bool:
    """Return whether a link's time is known not to depend on its flow."""
    return bool((curves.delay[link] == 0) & (curves.power[link] != PIECEWISE))


@inlined
def integral(curves: Curves, link: int, flow: float, time: float) -> float:
    """Return the integral of a link's time from no flow to `flow`, where its time is `time`."""
    if curves.power[link] != PIECEWISE:
        empty = curves.empty[link]
        return float(flow * (empty + (time - empty) / (curves.power[link] + 1)))
    piece = last_at_most(curves.start, curves.span[link, 0], curves.span[link, 1], flow)
    beyond = flow - curves.start[piece]
    u, mean = beyond * curves.table[piece, INVERSE_WIDTH], 0.0
    for power in range(DEGREE, -1, -1):
        mean = mean * u + curves.table[piece, COEFFICIENTS + power] / (power + 1)
    return float(curves.table[piece, AREA] + beyond * mean)


@inlined
def last_at_most(values: Floats, start: int, stop: int, value: float) -> int:
    """Return the index of the last of the rising `values[start:stop]` that is at most `value`.

    If there is none, return `start`. The bisection has no branch to mispredict.
    """
    count = stop - start
    while count > 1:
        half = count >> 1
        start += half * (values[start + half] <= value)
        count -= half
    return start


@subroutine
def _on_pieces(
    span: Ints, start: Floats, table: Floats, link: int, flow: float
) -> tuple[float, float]:
    """Return the time and the slope of a piecewise curve, both by Horner's rule."""
    piece = last_at_most(start, span[link, 0], span[link, 1], flow)
    u = (flow - start[piece]) * table[piece, INVERSE_WIDTH]
    time, slope = table[piece, COEFFICIENTS + DEGREE], 0.0
    for power in range(DEGREE - 1, -1, -1):
        slope = slope * u + time
        time = time * u + table[piece, COEFFICIENTS + power]
    return time, max(slope, 0.0) * table[piece, INVERSE_WIDTH]


@kernel
def update_times(curves: Curves, traffic: Traffic) -> None:
    """Bring times and slopes in line with the total flows."""
    for link in range(len(traffic.total)):
        traffic.time[link], traffic.slope[link] = time_and_slope(curves, link, traffic.total[link])


def shifted_curves(curves: Curves, change: Floats) -> Curves:
    """Return curves with `change` added to each link's time, which stays at or above zero."""
    empty = np.maximum(curves.empty + change, 0)
    span, start, table = Pieces(curves.span, curves.start, curves.table).raised(
        empty - curves.empty
    )
    return curves._replace(empty=empty, span=span, start=start, table=table)
