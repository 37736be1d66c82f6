"""Link times as polynomial pieces: the form in which the solver takes any curve but BPR.

A *piece* covers the flows from its `start` to the start of the next piece. There the time is a
polynomial in `u = (flow - start) / width`, which runs from 0 to 1. A curve's pieces join up, and
none falls, so Beckmann's objective is convex and its integral is exact. A curve's last piece is a
straight line that has no end.

`fit_curve` makes the pieces. Those of all curves lie in flat arrays, curve after curve, so that the
solver's compiled code can read them.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# The degree of each piece. Agencies' polynomial curves up to this power are matched exactly, and
# other smooth curves need a few dozen pieces.
DEGREE = 7

# Columns of `Pieces.table`.
INVERSE_WIDTH = 0  # one over the piece's width
AREA = 1  # the integral of time, from no flow to the piece's start
COEFFICIENTS = 2  # this column and the rest hold the coefficients of `u ** 0` to `u ** DEGREE`

# The power of `u` that goes with each coefficient.
POWERS = np.arange(DEGREE + 1)

# This matrix turns a polynomial's coefficients into those of its derivative in Bernstein's basis.
# If none of the results is negative, the polynomial does not fall for `u` from 0 to 1.
_SLOPE_BERNSTEIN = np.array(
    [
        [k * math.comb(j, k - 1) / math.comb(DEGREE - 1, k - 1) if k else 0 for j in range(DEGREE)]
        for k in POWERS
    ]
)


class Pieces(NamedTuple):
    """The pieces of many curves. Links with the same curve point to the same pieces."""

    span: Ints  # [link, 2] its first piece, and one past its last; equal if it has none
    start: Floats  # [piece] the flow at which it starts. Within a curve, these rise from 0
    table: Floats  # [piece, column]

    @classmethod
    def none(cls, links: int) -> "Pieces":
        """Return an empty set of pieces for a network with this many links."""
        span = np.zeros((links, 2), dtype=np.int64)
        return cls(span, np.zeros(0), np.zeros((0, COEFFICIENTS + DEGREE + 1)))

    @classmethod
    def of(cls, curve: Ints, start: Floats, width: Floats, coefficients: Floats) -> "Pieces":
        """Sort and pack pieces that come in any order, each with the number of its curve.

        The result's `span` has a row for each curve, and not for each link.
        """
        order = np.lexsort([start, curve])
        curve, start, width = curve[order], start[order], width[order]
        coefficients = coefficients[order]
        ends = np.searchsorted(curve, np.arange(curve.max(initial=-1) + 2))
        piece_area = width * (coefficients @ (1 / (POWERS + 1)))
        area = np.zeros(len(curve))
        for later in positions(ends[:-1], ends[1:])[1:]:
            area[later] = area[later - 1] + piece_area[later - 1]
        table = np.column_stack([1 / width, area, coefficients])
        return cls(np.column_stack([ends[:-1], ends[1:]]), start, table)

    @classmethod
    def joined(cls, links: int, parts: Sequence[tuple[Ints, "Pieces"]]) -> "Pieces":
        """Return one set of pieces for a network with this many links, from several parts.

        Each part is some links, and pieces whose `span` has a row for each of those links. If a
        link is in several parts, the last part counts.
        """
        span, start, table = cls.none(links)
        for part_links, part in parts:
            span[part_links] = part.span + len(start)
            start, table = np.concatenate([start, part.start]), np.vstack([table, part.table])
        return cls(span, start, table)

    @property
    def used(self) -> Flags:
        """Whether each link has pieces."""
        return np.asarray(self.span[:, 1] > self.span[:, 0])

    @property
    def flat_somewhere(self) -> Flags:
        """Whether each link has a piece of constant time, so that routes over the link can tie."""
        level = np.concatenate([[0], np.cumsum(~self.table[:, COEFFICIENTS + 1 :].any(axis=1))])
        return np.asarray(level[self.span[:, 1]] > level[self.span[:, 0]])

    def time(self, link: int) -> "PPoly":
        """Return one link's time as a function of flow, as SciPy's piecewise polynomial."""
        from scipy.interpolate import PPoly

        rows = slice(*self.span[link])
        start, table = self.start[rows], self.table[rows]
        by_flow = table[:, COEFFICIENTS:] * table[:, INVERSE_WIDTH, None] ** POWERS
        return PPoly(by_flow.T[::-1], np.append(start, start[-1] + 1 / table[-1, INVERSE_WIDTH]))

    def raised(self, change: Floats) -> "Pieces":
        """Return a copy in which `change[link]` is added to each link's time at every flow."""
        link, start, width, coefficients = self.unshared()
        coefficients[:, 0] += change[link]
        return self.rebuilt(link, start, width, coefficients)

    def unshared(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Return the link, start, width and coefficients of every piece of every link.

        Links that share a curve each get a copy of its pieces, so that each can be changed alone.
        """
        count = self.span[:, 1] - self.span[:, 0]
        link = np.repeat(np.arange(len(count)), count)
        piece = np.arange(len(link)) + (self.span[:, 1] - np.cumsum(count))[link]
        table = self.table[piece]
        return link, self.start[piece], 1 / table[:, INVERSE_WIDTH], table[:, COEFFICIENTS:]

    def rebuilt(self, link: Ints, start: Floats, width: Floats, coefficients: Floats) -> "Pieces":
        """Return new pieces for the same network, from arrays like those that `unshared` gives."""
        pieces = Pieces.of(link, start, width, coefficients)
        span = np.zeros_like(self.span)
        span[: len(pieces.span)] = pieces.span
        return pieces._replace(span=span)


def positions(first: Ints, stop: Ints) -> list[Ints]:
    """Return the indices of every curve's first piece, then of every second piece, and so on.

    A curve's pieces run from `first` to before `stop`. A loop over the result can form a running
    total along all curves at once.
    """
    return [(first + k)[first + k < stop] for k in range((stop - first).max(initial=0))]


def never_falls(coefficients: Floats) -> Flags:
    """Return whether each polynomial is sure not to fall for `u` from 0 to 1, but for rounding."""
    slopes = coefficients @ _SLOPE_BERNSTEIN
    return np.asarray(slopes.min(axis=1) >= -1e-10 * np.abs(slopes).max(axis=1))


def straight(first: Floats, last: Floats) -> Floats:
    """Return the coefficients of straight pieces that go from the times `first` to `last`."""
    coefficients = np.zeros((len(first), DEGREE + 1))
    coefficients[:, 0], coefficients[:, 1] = first, last - first
    return coefficients
