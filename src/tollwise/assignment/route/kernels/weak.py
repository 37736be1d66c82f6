"""Balance the weak PASs of the route solver's master problem, on several threads at once.

A *PAS* is a pair of alternative segments, A and B. It is *graded* if they differ in money, and
`shared.graded` then gives the *money time*: what that difference is worth to the traveller at the
split. A graded PAS is *weak* if it carries so little flow that a shift changes its money time far
more than its links' times. Those times can then be taken as linear in its shift.

Each thread takes its share of the PASs in turn, on a private copy of the links' times. It cannot
see the other threads' shifts, so it assumes the worst: that all of them load each link as it does.
The shifts of all threads together then never overshoot.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, by_reference, subroutine
from tollwise.assignment.shared import graded
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.master import bound, difference_and_curvature
from tollwise.assignment.shared.pas import segment
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats

# A money time that is to change by less than this fraction moves along its tangent, which spares
# evaluating the normal distribution. The error is about this fraction of the change, and a
# larger change is found to the same fraction.
_NEAR = 1e-3


@by_reference
class Links(NamedTuple):
    """The network's links, as they would be after the shifts so far."""

    start_time: Floats  # [link] its time before any shift
    total: Floats  # [link] its flow
    time: Floats  # [link]
    slope: Floats  # [link] the derivative of its time by flow
    change: Floats  # [thread, link] the flow that weak PASs have moved, which `total` still lacks


@allocating_kernel
def relax_weak(pas: PasSet, grades: Grades, links: Links, weak_below: float, thread: int) -> float:
    """Mark the weak PASs in one thread's share, balance each once, and return their excess cost.

    A PAS is weak if its links' slopes add up to less than `weak_below` times its money's slope. The
    flow that moves is left in the thread's row of `links.change`.
    """
    rise, change = np.empty(len(links.time)), links.change[thread]
    for link in range(len(rise)):
        rise[link], change[link] = links.time[link] - links.start_time[link], 0.0
    return _relax(pas, grades, links, weak_below, thread, rise)


@subroutine
def _relax(
    pas: PasSet, grades: Grades, links: Links, weak_below: float, thread: int, rise: Floats
) -> float:
    """Do the work of `relax_weak`, with a private copy of the `rise` in each link's time."""
    excess, threads, change = 0.0, len(links.change), links.change[thread]
    for p in graded.share(pas, thread, threads):
        grades.is_weak[p] = False
        if grades.money[p] == 0 or weak_below == 0:
            continue
        saving, curvature = difference_and_curvature(pas, p, rise, links.slope)
        saving, slope, start = saving + grades.saving[p], grades.money_slope[p], pas.shift[p]
        if curvature >= weak_below * slope > 0:
            continue
        net, money_time = saving - grades.money_time[p], abs(grades.money_time[p])
        available, moved = bound(pas, p, net) - start, net / (slope + threads * curvature)
        if available == 0:
            grades.is_weak[p] = True
            continue
        if slope > 0 and abs(net) < _NEAR * money_time and abs(moved) < abs(available):
            grades.money_time[p] += slope * moved
            pas.shift[p] += moved
        else:
            shift, score, rate = graded.balance(pas, grades, p, saving, threads * curvature, _NEAR)
            moved = shift - start
            if curvature * abs(moved) > weak_below * abs(net):  # it is not weak over so long a step
                continue
            graded.split_at(pas, grades, p, score, rate)
            pas.shift[p] = shift
        grades.is_weak[p] = True
        excess += abs(moved) * money_time
        for side in range(2):
            amount = (2 * side - 1) * moved
            for entry in segment(pas, p, side):
                link = pas.links[entry]
                change[link] += amount
                rise[link] += threads * amount * links.slope[link]
    return excess
