"""Fit a volume-delay curve by polynomial pieces, and refuse one that an equilibrium cannot use.

`link_times` calls `fit_curve` for each curve of a network, since the solver takes curves other than
BPR only as `Pieces`. The range of flow is first cut into a few intervals. Each interval is sampled,
and is halved until a polynomial that does not fall, or else a straight line, matches every sample.
A kink therefore ends up within a straight piece that is too short to matter. The intervals of all
links are handled together, in arrays.

A link's *preload* is fixed background traffic. The pieces give time against the flow on top of it.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.errors import InputError
from tollwise.core.limits import LARGEST_NUMBER
from tollwise.model.delay.base import LinkCurve
from tollwise.model.delay.pieces import DEGREE, Pieces, never_falls, straight

# A piece may miss its samples by this fraction of the time. Between samples the error can be a few
# times larger, and the manual promises 1e-6. Each tenfold cut costs a third more pieces.
_TOLERANCE = 3e-8

# Each interval is sampled at these Chebyshev-Lobatto points on [0, 1]. Every second point fixes the
# polynomial, and the rest test it.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2

# This matrix turns a polynomial's coefficients into its values at those points.
_VALUES_AT_NODES = np.vander(_NODES, DEGREE + 1, increasing=True).T

# This matrix turns the rise above the first sample, at every second point, into the coefficients of
# all powers but the constant.
_INTERPOLATE = np.linalg.inv(_VALUES_AT_NODES[1:, 2::2])

# The first intervals end at these ratios of flow to capacity: closely where curves bend, and then
# in steps small enough that a piece's largest time does not swamp its smallest with rounding error.
_FIRST_BREAKS = np.concatenate([[0, 0.5, 1, 1.5, 2], 4.0 ** np.arange(1, 51)])

# Every curve is fitted and checked up to at least this many times capacity, whatever the demand.
_LEAST_REACH = 2.0

# No real link is loaded past this ratio of flow to capacity. A curve that overflows only there, as
# `exp(vc)` does, goes on as a straight line and is not refused.
_ABSURD_RATIO = 16.0

# An interval is not halved once its width is this fraction of the flow at its end. Rounding error
# would blur the samples of a shorter one.
_SHORTEST = 2.0**-44

# An interval is halved at most this many times, which is enough for `vc ** 0.25` at zero flow.
_MOST_HALVINGS = 120

# A curve that needs more halvings than this on one link is refused. Each halving adds a piece, and
# a curve with a dozen kinks needs about 300.
_MOST_PIECES = 600

# This many intervals are sampled at once, so that the samples stay in the processor's cache.
_BATCH = 4096


def fit_curve(
    link_curve: LinkCurve, preload: Floats, most_flow: float, describe: Callable[[int], str]
) -> Pieces:
    """Return pieces for a curve, with a row of `Pieces.span` for each of the curve's links.

    `preload` is by those links too. `most_flow` is the most that any link could carry. `describe`
    names a link for the `InputError` that a negative, falling or infinite time raises.
    """
    return _Fit(link_curve, preload, describe).run(most_flow)


class _Fit:
    """The fit of one curve to its links.

    Links that have the same preload and the same values in the curve's columns have the same
    *shape*, which is fitted once. Intervals of flow are held in three parallel arrays: `shape` has
    the number of each interval's shape, and `low` and `high` have the flows at its ends.
    """

    def __init__(
        self, link_curve: LinkCurve, preload: Floats, describe: Callable[[int], str]
    ) -> None:
        rows = np.column_stack([preload, *link_curve.columns.values()])
        rows, first, self._shape_of = np.unique(
            rows, axis=0, return_index=True, return_inverse=True
        )
        self._curve, self._describe = link_curve.curve, describe
        self._example = link_curve.links[first]  # [shape] a link to name in messages
        self._preload = rows[:, 0]
        self._columns = dict(zip(link_curve.columns, rows.T[1:], strict=True))

    def run(self, most_flow: float) -> Pieces:
        """Halve the intervals until each has a piece that fits, and return all the pieces."""
        shape, low, high = self._first_intervals(most_flow)
        # `done` collects the shape, start, width and coefficients of the finished pieces.
        done = [self._tails(shape, low, high)]
        # The tolerance is relative, so a time near zero could never be matched. Such a time is
        # measured against this floor instead: a millionth of the time at the first interval's end.
        floor = 1e-6 * self._time(shape[low == 0], high[low == 0, None])[:, 0]
        halved = np.zeros(len(floor), dtype=np.int64)
        for halvings in range(_MOST_HALVINGS + 1):
            unfinished = []
            for index in range(0, len(shape), _BATCH):
                batch = slice(index, index + _BATCH)
                shapes, start, end = shape[batch], low[batch], high[batch]
                last_try = (halvings == _MOST_HALVINGS) | (end - start <= _SHORTEST * end)
                coefficients, good = self._try(shapes, start, end, floor[shapes], last_try)
                done.append((shapes[good], start[good], (end - start)[good], coefficients[good]))
                unfinished.append(~good)
            left = np.concatenate(unfinished)
            shape, low, high = shape[left], low[left], high[left]
            if len(shape) == 0:
                break
            halved += np.bincount(shape, minlength=len(halved))
            if (too_many := halved[shape] > _MOST_PIECES).any():
                index = int(too_many.argmax())
                self._refuse(shape[index], low[index], "is too irregular to follow", "Simplify it.")
            middle = (low + high) / 2
            shape, low, high = np.tile(shape, 2), np.append(low, middle), np.append(middle, high)
        pieces = Pieces.of(*(np.concatenate(column) for column in zip(*done, strict=True)))
        return pieces._replace(span=pieces.span[self._shape_of.ravel()])

    def _first_intervals(self, most_flow: float) -> tuple[Ints, Floats, Floats]:
        """Return the shape and the two ends of each starting interval, by shape and then by flow.

        A curve that has no capacity takes a sixteenth of `most_flow` in its place. A shape's
        intervals stop early if its time overflows at an absurdly high flow.
        """
        capacity = self._columns.get("capacity", np.full(len(self._preload), np.inf))
        unit = np.where(np.isfinite(capacity) & (capacity > 0), capacity, most_flow / 16)[:, None]
        reach = np.maximum(most_flow, _LEAST_REACH * unit)
        ratios = np.union1d(_FIRST_BREAKS, self._curve.kinks())
        breaks = np.clip(ratios * unit - self._preload[:, None], 0, reach)
        shape, interval = np.nonzero(np.diff(breaks, axis=1) > 0)
        low, high = breaks[shape, interval], breaks[shape, interval + 1]
        overflows = ~(self._time(shape, high[:, None])[:, 0] <= LARGEST_NUMBER)
        needless = overflows & (low > 0) & (ratios[interval] >= _ABSURD_RATIO)
        cut = np.full(len(unit), np.inf)
        np.minimum.at(cut, shape[needless], low[needless])
        kept = low < cut[shape]
        return shape[kept], low[kept], high[kept]

    def _tails(self, shape: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """Return the shape, start, width and coefficients of each shape's endless last piece.

        That piece is straight, and has the slope of the last thousandth of the last interval.
        """
        last = np.diff(shape, append=-1) != 0
        shape, end, step = shape[last], high[last], 1e-3 * (high - low)[last]
        before, time = self._time(shape, np.column_stack([end - step, end])).T
        with np.errstate(all="ignore"):  # a bad time is refused when its interval is sampled
            return shape, end, step, straight(time, np.maximum(2 * time - before, time))

    def _try(
        self, shape: Ints, low: Floats, high: Floats, floor: Floats, last_try: Flags
    ) -> tuple[Floats, Flags]:
        """Return the coefficients of a piece for each interval, and whether the piece is accepted.

        The piece is the interpolating polynomial if that fits and never falls, and is otherwise a
        straight line. Where `last_try` is set, the piece is accepted even if it does not fit.
        """
        flow = low[:, None] + (high - low)[:, None] * _NODES
        flow[:, -1] = high
        time = self._time(shape, flow)
        self._check(shape, flow, time)
        first, last = time[:, 0], np.maximum(time[:, -1], time[:, 0])
        allowed = _TOLERANCE * np.maximum(first, floor)

        def error(coefficients: Floats) -> Floats:
            return np.asarray(np.abs(coefficients @ _VALUES_AT_NODES - time).max(axis=1))

        curved = np.column_stack([first, (time[:, 2::2] - first[:, None]) @ _INTERPOLATE])
        line = straight(first, last)
        line_error = error(line)
        is_line = line_error <= 1e-14 * last  # where rounding would give a polynomial false bends
        curve_fits = (error(curved) <= allowed) & never_falls(curved) & ~is_line
        good = curve_fits | (line_error <= allowed) | last_try
        return np.where(curve_fits[:, None], curved, line), good

    def _time(self, shape: Ints, flow: Floats) -> Floats:
        """Return the curve's time at `flow`, which has a row of flows for each entry of `shape`."""
        link = {name: values[shape, None] for name, values in self._columns.items()}
        with np.errstate(all="ignore"):
            time = self._curve.time_at(flow + self._preload[shape, None], link)
        return np.broadcast_to(np.asarray(time, dtype=np.float64), flow.shape)

    def _check(self, shape: Ints, flow: Floats, time: Floats) -> None:
        """Raise `InputError` if any sampled time is not finite, is negative, or falls."""

        def refuse(bad: Flags, fault: str, remedy: str) -> None:
            if bad.any():
                row, node = np.unravel_index(bad.argmax(), bad.shape)
                words = fault.format(f"{time[row, node]:.6g}")
                self._refuse(shape[row], flow[row, node], words, remedy)

        tail = "If it is meant for lower flows only, give it a straight tail with min and max."
        refuse(~(np.abs(time) <= LARGEST_NUMBER), "is not finite, or overflows ({})", tail)
        refuse(time < 0, "is negative ({})", tail)
        highest = np.maximum.accumulate(time, axis=1)
        refuse(time < highest * (1 - _TOLERANCE), "falls (to {})", "Time may not fall. " + tail)

    def _refuse(self, shape: int, flow: float, fault: str, remedy: str) -> NoReturn:
        """Raise `InputError` about a fault at some flow, naming a link that has this shape."""
        raise InputError(
            f"the time of link {self._describe(self._example[shape])} {fault} at a flow "
            f"of {flow + self._preload[shape]:,.6g}. {remedy}"
        )
