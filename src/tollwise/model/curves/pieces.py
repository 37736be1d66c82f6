"""Link times as polynomial pieces: the form in which the solver takes any curve but BPR.

A piece covers the flows from its `start` to the next one's, where its time is a polynomial in
`u = (flow - start) / width`. A curve's pieces join up, and none falls, so Beckmann's objective is
convex and its integral is exact. Its last piece is a straight line that has no end.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# Agencies' polynomial curves, up to this power, are then matched exactly, and smooth ones need a
# few dozen pieces.
DEGREE = 7

# Columns of `Pieces.table`.
INVERSE_WIDTH = 0
AREA = 1  # the integral of time, from no flow to the piece's start
COEFFICIENTS = 2  # and on: of `u ** 0` to `u ** DEGREE`

POWERS = np.arange(DEGREE + 1)

# From a polynomial's coefficients to its derivative's, in Bernstein's basis. If none of those is
# negative, the polynomial does not fall for `u` from 0 to 1.
_SLOPE_BERNSTEIN = np.array(
    [
        [k * math.comb(j, k - 1) / math.comb(DEGREE - 1, k - 1) if k else 0 for j in range(DEGREE)]
        for k in POWERS
    ]
)


class Pieces(NamedTuple):
    """The pieces of many curves. Links with the same curve point to the same pieces."""

    span: Ints  # [link, 2] its first piece, and one past its last; equal if it has none
    start: Floats  # [piece] rising within a curve, from 0
    table: Floats  # [piece, column]

    @classmethod
    def none(cls, links: int) -> "Pieces":
        """No pieces, for so many links."""
        span = np.zeros((links, 2), dtype=np.int64)
        return cls(span, np.zeros(0), np.zeros((0, COEFFICIENTS + DEGREE + 1)))

    @classmethod
    def of(cls, curve: Ints, start: Floats, width: Floats, coefficients: Floats) -> "Pieces":
        """Pieces in any order, each with the number of its curve. `span` is then by curve."""
        order = np.lexsort([start, curve])
        curve, start, width = curve[order], start[order], width[order]
        coefficients = coefficients[order]
        ends = np.searchsorted(curve, np.arange(curve.max(initial=-1) + 2))
        own_area, area = width * (coefficients @ (1 / (POWERS + 1))), np.zeros(len(curve))
        for later in positions(ends[:-1], ends[1:])[1:]:
            area[later] = area[later - 1] + own_area[later - 1]
        table = np.column_stack([1 / width, area, coefficients])
        return cls(np.column_stack([ends[:-1], ends[1:]]), start, table)

    @classmethod
    def joined(cls, links: int, parts: Sequence[tuple[Ints, "Pieces"]]) -> "Pieces":
        """One set for all links, from sets for some of them."""
        span, start, table = cls.none(links)
        for own, part in parts:
            span[own] = part.span + len(start)
            start, table = np.concatenate([start, part.start]), np.vstack([table, part.table])
        return cls(span, start, table)

    @property
    def used(self) -> Flags:
        """[link] whether it has pieces."""
        return np.asarray(self.span[:, 1] > self.span[:, 0])

    @property
    def flat_somewhere(self) -> Flags:
        """[link] whether any of its pieces is level, so that routes over it can tie."""
        level = np.concatenate([[0], np.cumsum(~self.table[:, COEFFICIENTS + 1 :].any(axis=1))])
        return np.asarray(level[self.span[:, 1]] > level[self.span[:, 0]])

    def time(self, link: int) -> "PPoly":
        """One link's time, as SciPy's piecewise polynomial."""
        from scipy.interpolate import PPoly

        own = slice(*self.span[link])
        start, table = self.start[own], self.table[own]
        by_flow = table[:, COEFFICIENTS:] * table[:, INVERSE_WIDTH, None] ** POWERS
        return PPoly(by_flow.T[::-1], np.append(start, start[-1] + 1 / table[-1, INVERSE_WIDTH]))

    def raised(self, change: Floats) -> "Pieces":
        """The same, with a constant added to each link's time."""
        link, start, width, coefficients = self.unshared()
        coefficients[:, 0] += change[link]
        return self.rebuilt(link, start, width, coefficients)

    def unshared(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The link, start, width and coefficients of each link's own copy of its pieces."""
        count = self.span[:, 1] - self.span[:, 0]
        link = np.repeat(np.arange(len(count)), count)
        piece = np.arange(len(link)) + (self.span[:, 1] - np.cumsum(count))[link]
        table = self.table[piece]
        return link, self.start[piece], 1 / table[:, INVERSE_WIDTH], table[:, COEFFICIENTS:]

    def rebuilt(self, link: Ints, start: Floats, width: Floats, coefficients: Floats) -> "Pieces":
        """Pieces for the same links, from arrays like those of `unshared`."""
        pieces = Pieces.of(link, start, width, coefficients)
        span = np.zeros_like(self.span)
        span[: len(pieces.span)] = pieces.span
        return pieces._replace(span=span)


def positions(first: Ints, stop: Ints) -> list[Ints]:
    """Every curve's first piece, then every curve's second, and so on: for running totals."""
    return [(first + k)[first + k < stop] for k in range((stop - first).max(initial=0))]


def never_falls(coefficients: Floats) -> Flags:
    """Whether each polynomial is sure not to fall for `u` from 0 to 1, but for rounding."""
    slopes = coefficients @ _SLOPE_BERNSTEIN
    return np.asarray(slopes.min(axis=1) >= -1e-10 * np.abs(slopes).max(axis=1))


def straight(first: Floats, last: Floats) -> Floats:
    """The coefficients of straight pieces with these times at their two ends."""
    coefficients = np.zeros((len(first), DEGREE + 1))
    coefficients[:, 0], coefficients[:, 1] = first, last - first
    return coefficients
