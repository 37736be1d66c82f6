"""Find how flow shifts between the routes in use when costs rise a little, at fixed demand.

The route solver's gradients rest on this. A *PAS* is a pair of alternative segments, A and B, and
its *shift* moves flow from A to B. If the segments differ in money, a shift also changes who is
indifferent between them, and the *money slope* is the rate at which that raises the cost of B.

The segments of each PAS in use stay equal in cost. So the shifts minimise a quadratic with no
bounds, whose linear term is the rise in costs, and whose curvature comes from the slopes of the
links and of the money. As in the master problem, the *weak* PASs, whose money slope is by far the
greater, are balanced one at a time. That alternates with conjugate gradients on the *strong* ones.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, kernel, subroutine
from tollwise.assignment.route.kernels.merging import merge_links
from tollwise.assignment.shared.graded import Grades, balance, split_at
from tollwise.assignment.shared.pas import add_up, difference, move, segment
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# Each turn of the strong PASs reduces their residual by this factor. The weak ones undo any more.
_REDUCTION = 0.05
# If no PAS is weak, a turn reduces it by this factor. If asked for much more, `minimise` loses its
# acceleration to rounding error.
_REDUCTION_ALONE = 1e-5
# One turn may take this many iterations. The public networks need under a hundred.
_ITERATIONS = 1000
# The turns stop when one leaves more than this part of the residual before it.
_PROGRESS = 0.7
# `minimise` needs bounds, so they are this many times the largest shift that any PAS would make
# alone. Only a tie between routes of constant time goes so far.
_UNBOUNDED = 1e9


@kernel
def differences(pas: PasSet, by_link: Floats, by_pas: Floats) -> None:
    """Set `by_pas` to each PAS's sum over A less that over B, of values by group and link."""
    for p in range(len(by_pas)):
        by_pas[p] = difference(pas, p, by_link[pas.group[p]])


@kernel
def measure_slopes(pas: PasSet, grades: Grades, slope: Floats, congestion: Floats) -> None:
    """Set each PAS's `congestion`, which is the sum of its links' slopes, and its money slope.

    The money slope is taken where the PAS balances. That matters if nobody has the ranks near
    there, since the flows alone would then put the split at one end of those ranks.
    """
    for p in range(len(congestion)):
        congestion[p] = add_up(pas, p, slope, 0.0)
        if grades.money[p] != 0:
            _, score, rate = balance(pas, grades, p, grades.saving[p], congestion[p], 0.0)
            split_at(pas, grades, p, score, rate)


@kernel
def add_shifts(pas: PasSet, shift: Floats, by_link: Floats) -> None:
    """Add to some flows by group and link the changes that a `shift` on each PAS makes."""
    for p in range(len(shift)):
        if shift[p] != 0:
            move(pas, p, shift[p], by_link[pas.group[p]])


@allocating_kernel
def respond(
    pas: PasSet,
    merged: PasSet,
    weak: Ints,
    strong: Ints,
    slope: Floats,
    money_slope: Floats,
    curvature: Floats,
    saving: Floats,
    target: float,
    shift: Floats,
) -> float:
    """Improve the `shift` of the `weak` and `strong` PASs, and return the residual that is left.

    `saving` is the rise in the cost of A less that of B, and `curvature` is the sum of a PAS's
    slopes with its money's. The residual is the sum of the savings that the shifts leave, in
    absolute value. The work stops when that reaches `target`, or falls too slowly.
    """
    count, rise = len(strong), np.zeros(len(slope))
    for p in range(len(shift)):
        _shift_linearly(pas, p, shift[p], slope, rise)
    by_pas, by_merged = np.empty((4, count)), np.empty((2, len(slope) + count))
    size = merge_links(pas, strong, slope, money_slope, merged, by_merged[0])
    slopes, change = by_merged[0, :size], by_merged[1, :size]
    model = Quadratic(np.arange(count), by_pas[0], by_pas[1], by_pas[2], by_pas[3], slopes, change)
    last_residual, turns = np.inf, 0
    while True:
        residual = _relax(pas, weak, slope, money_slope, curvature, saving, rise, shift)
        strong_residual = largest = 0.0
        for k in range(count):
            p = strong[k]
            model.saving[k] = saving[p] + difference(pas, p, rise) - money_slope[p] * shift[p]
            strong_residual += abs(model.saving[k])
            largest = max(largest, _UNBOUNDED * abs(model.saving[k]) / curvature[p])
        residual += strong_residual
        # The first turn may well raise the residual, as the strong PASs disturb the many weak ones.
        if residual <= target or (turns > 1 and not residual < _PROGRESS * last_residual):
            return residual
        last_residual, turns = residual, turns + 1
        for k in range(count):
            model.low[k], model.high[k] = -largest, largest
        reduction = _REDUCTION if len(weak) else _REDUCTION_ALONE
        minimise(
            merged,
            model,
            count,
            max(reduction * strong_residual, target / 2) * largest,
            _ITERATIONS,
        )
        for k in range(count):
            shift[strong[k]] += model.shift[k]
            _shift_linearly(pas, strong[k], model.shift[k], slope, rise)


@subroutine
def _relax(
    pas: PasSet,
    weak: Ints,
    slope: Floats,
    money_slope: Floats,
    curvature: Floats,
    saving: Floats,
    rise: Floats,
    shift: Floats,
) -> float:
    """Balance each weak PAS in turn, and return the residual that was met."""
    residual = 0.0
    for p in weak:
        left = saving[p] + difference(pas, p, rise) - money_slope[p] * shift[p]
        residual += abs(left)
        shift[p] += left / curvature[p]
        _shift_linearly(pas, p, left / curvature[p], slope, rise)
    return residual


@inlined
def _shift_linearly(pas: PasSet, p: int, amount: float, slope: Floats, rise: Floats) -> None:
    """Add to each link's `rise` in time what a shift causes, at the link's slope."""
    for side in range(2 * (amount != 0)):
        change = (2 * side - 1) * amount
        for entry in segment(pas, p, side):
            rise[pas.links[entry]] += change * slope[pas.links[entry]]
