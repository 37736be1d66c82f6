"""Tell the master problem how much flow can move on each PAS, and whose flow that is.

A *PAS* is a pair of alternative segments: two paths, A and B, that part at one node and meet again
at another. Its *members* are the parts of routes' flows that use one segment and are offered the
other. The *master problem* chooses the shifts on all PASs together, and the members' flow on each
segment bounds the shift.

A PAS is *graded* if its segments differ in money, so that the better one depends on a traveller's
value of time. Travellers are *ranked* from 0 to 1 by falling value of time, and all members of a
graded PAS split at one rank. So the master problem needs their flow below each rank. Each member's
flow is taken as even over its range of ranks, which makes that function piecewise linear. `Grades`
holds its corners, the *knots*.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Options, Routes, Travellers
from tollwise.assignment.shared.graded import Grades
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats


def measure_members(
    routes: Routes, people: Travellers, members: Options, pas: PasSet, money: Floats
) -> Grades:
    """Set `pas.max_shift`, and return the knots of the graded PASs.

    `money` has, for each PAS, the money of segment A less that of segment B.
    """
    count, knots = pas.size[0], 2 * len(members.ids)
    first = np.zeros(count + 2, np.int64)  # one longer than its final form, for the counting sort
    rank, flow, score, split = np.empty(knots), np.empty(knots), np.empty(count), np.zeros(count)
    grades = Grades(money, people.mu, people.sigma, first, rank, flow, score, split)
    _measure(routes.values, members, pas, grades)
    return grades


@allocating_kernel
def _measure(route_values: Floats, members: Options, pas: PasSet, grades: Grades) -> None:
    """List a knot at each end of each graded member's ranks, sort them, and add up the flow."""
    count, first, money = pas.size[0], grades.first, grades.money
    for p in range(count):
        pas.max_shift[p, 0] = pas.max_shift[p, 1] = 0.0
    ids, values = members.ids, members.values
    for row in range(len(ids)):
        first[ids[row, s.PAS] + 2] += 2 * (money[ids[row, s.PAS]] != 0)
    for p in range(count):
        first[p + 2] += first[p + 1]

    # `change` is the step, at each knot, in the flow for each unit of rank.
    rank, change = np.empty(first[-1]), np.empty(first[-1])
    for row in range(len(ids)):
        p, part = ids[row, s.PAS], values[row, s.TO_PART] - values[row, s.FROM_PART]
        amount = route_values[ids[row, s.ROUTE], s.FLOW] * part
        pas.max_shift[p, ids[row, s.SIDE]] += amount
        if money[p] != 0:
            slot, low, high = first[p + 1], values[row, s.FROM_RANK], values[row, s.TO_RANK]
            rank[slot], rank[slot + 1] = low, high
            change[slot], change[slot + 1] = amount / (high - low), -amount / (high - low)
            first[p + 1] += 2

    # `covering` counts the members that cover a rank. Where none does, the rate is exactly zero.
    for p in range(count):
        if first[p + 1] == first[p]:
            continue
        slot, covering, rate, flow, last_rank = first[p], 0, 0.0, 0.0, 0.0
        for knot in first[p] + np.argsort(rank[first[p] : first[p + 1]]):
            flow += rate * (rank[knot] - last_rank)
            grades.rank[slot], grades.flow[slot], last_rank = rank[knot], flow, rank[knot]
            covering += 1 if change[knot] > 0 else -1
            slot, rate = slot + 1, max(rate + change[knot], 0.0) if covering else 0.0
