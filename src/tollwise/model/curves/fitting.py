"""Fit a curve by polynomial pieces, and refuse one that an equilibrium cannot use.

All links are fitted at once. Each interval of flow is sampled, and is halved until a polynomial
that does not fall, or else a straight line, matches every sample. A kink therefore ends up within a
straight piece that is too short to matter.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.curves.base import LinkCurve
from tollwise.model.curves.pieces import DEGREE, Pieces, never_falls, straight
from tollwise.model.errors import InputError
from tollwise.model.limits import LARGEST_NUMBER

# Relative error at the samples. Between them it can be a few times this, and the manual promises
# 1e-6. Each tenfold cut costs a third more pieces.
_TOLERANCE = 3e-8

# Chebyshev-Lobatto points on [0, 1]. Every second one fixes the polynomial, and the rest test it.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2
_VALUES_AT_NODES = np.vander(_NODES, DEGREE + 1, increasing=True).T
_INTERPOLATE = np.linalg.inv(_VALUES_AT_NODES[1:, 2::2])  # for the rise above the first sample

# The first intervals end at these ratios of flow to capacity: closely where curves bend, and then
# in steps small enough that a piece's largest time does not swamp its smallest with rounding error.
_FIRST_BREAKS = np.concatenate([[0, 0.5, 1, 1.5, 2], 4.0 ** np.arange(1, 51)])

# Every curve is checked to twice capacity, whatever the demand.
_LEAST_REACH = 2.0

# Past this ratio no real link is loaded. A curve that overflows only there, as `exp(vc)` does,
# goes on as a straight line and is not refused.
_ABSURD_RATIO = 16.0

_SHORTEST = 2.0**-44  # of a piece's own flow: rounding blurs the samples of a shorter one
_MOST_HALVINGS = 120  # enough for `vc ** 0.25` at no flow
_MOST_PIECES = 600  # for one link. A curve with a dozen kinks needs about 300
_BATCH = 4096  # intervals sampled at once, so that the samples stay in the processor's cache


def fit_curve(
    use: LinkCurve, preload: Floats, most_flow: float, describe: Callable[[int], str]
) -> Pieces:
    """The time of each of a curve's links against its own flow, on top of its `preload`.

    `most_flow` is the most that any link could carry. `describe` names a link for a message.
    """
    return _Fit(use, preload, describe).run(most_flow)


class _Fit:
    """Links whose columns agree share one *shape*, which is fitted once."""

    def __init__(self, use: LinkCurve, preload: Floats, describe: Callable[[int], str]) -> None:
        rows = np.column_stack([preload, *use.columns.values()])
        rows, first, self._shape_of = np.unique(
            rows, axis=0, return_index=True, return_inverse=True
        )
        self._curve, self._describe, self._example = use.curve, describe, use.links[first]
        self._preload = rows[:, 0]
        self._columns = dict(zip(use.columns, rows.T[1:], strict=True))

    def run(self, most_flow: float) -> Pieces:
        shape, low, high = self._first_intervals(most_flow)
        tail = self._tails(shape, low, high)
        # A time near zero is matched to a part of the time at the first break, and not of itself.
        floor = 1e-6 * self._time(shape[low == 0], high[low == 0, None])[:, 0]
        done, count = [tail], np.zeros(len(floor), dtype=np.int64)
        for halvings in range(_MOST_HALVINGS + 1):
            unfinished = []
            for at in range(0, len(shape), _BATCH):
                some = slice(at, at + _BATCH)
                own, start, end = shape[some], low[some], high[some]
                last_try = (halvings == _MOST_HALVINGS) | (end - start <= _SHORTEST * end)
                coefficients, good = self._try(own, start, end, floor[own], last_try)
                done.append((own[good], start[good], (end - start)[good], coefficients[good]))
                unfinished.append(~good)
            left = np.concatenate(unfinished)
            shape, low, high = shape[left], low[left], high[left]
            if len(shape) == 0:
                break
            count += np.bincount(shape, minlength=len(count))
            if (restless := count[shape] > _MOST_PIECES).any():
                at = int(restless.argmax())
                self._refuse(shape[at], low[at], "is too irregular to follow", "Simplify it.")
            middle = (low + high) / 2
            shape, low, high = np.tile(shape, 2), np.append(low, middle), np.append(middle, high)
        pieces = Pieces.of(*(np.concatenate(column) for column in zip(*done, strict=True)))
        return pieces._replace(span=pieces.span[self._shape_of.ravel()])

    def _first_intervals(self, most_flow: float) -> tuple[Ints, Floats, Floats]:
        """The shape and the two ends of each interval, in order."""
        capacity = self._columns.get("capacity", np.full(len(self._preload), np.inf))
        unit = np.where(np.isfinite(capacity) & (capacity > 0), capacity, most_flow / 16)[:, None]
        reach = np.maximum(most_flow, _LEAST_REACH * unit)
        ratios = np.union1d(_FIRST_BREAKS, self._curve.kinks())
        breaks = np.clip(ratios * unit - self._preload[:, None], 0, reach)
        shape, at = np.nonzero(np.diff(breaks, axis=1) > 0)
        low, high = breaks[shape, at], breaks[shape, at + 1]
        overflows = ~(self._time(shape, high[:, None])[:, 0] <= LARGEST_NUMBER)
        needless = overflows & (low > 0) & (ratios[at] >= _ABSURD_RATIO)
        cut = np.full(len(unit), np.inf)
        np.minimum.at(cut, shape[needless], low[needless])
        kept = low < cut[shape]
        return shape[kept], low[kept], high[kept]

    def _tails(self, shape: Ints, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """For each shape, a straight piece that goes on at the slope where its last one ends."""
        last = np.diff(shape, append=-1) != 0
        shape, end, step = shape[last], high[last], 1e-3 * (high - low)[last]
        before, time = self._time(shape, np.column_stack([end - step, end])).T
        with np.errstate(all="ignore"):  # a bad time is refused when its interval is sampled
            return shape, end, step, straight(time, np.maximum(2 * time - before, time))

    def _try(
        self, shape: Ints, low: Floats, high: Floats, floor: Floats, last_try: Flags
    ) -> tuple[Floats, Flags]:
        """A piece for each interval, and whether it is good enough."""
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
        link = {name: values[shape, None] for name, values in self._columns.items()}
        with np.errstate(all="ignore"):
            time = self._curve.time_at(flow + self._preload[shape, None], link)
        return np.broadcast_to(np.asarray(time, dtype=np.float64), flow.shape)

    def _check(self, shape: Ints, flow: Floats, time: Floats) -> None:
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
        raise InputError(
            f"the time of link {self._describe(self._example[shape])} {fault} at a flow "
            f"of {flow + self._preload[shape]:,.6g}. {remedy}"
        )
