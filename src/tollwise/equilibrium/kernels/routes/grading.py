"""Add up the members of each PAS, into the bounds and the grades of the master problem."""

import numpy as np

from tollwise.equilibrium.kernels.graded import Grades
from tollwise.equilibrium.kernels.jit import allocating_kernel
from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes.state import Options, Routes, Travellers
from tollwise.equilibrium.kernels.state import PasSet
from tollwise.model.arrays import Floats


def measure_members(
    routes: Routes, people: Travellers, members: Options, pas: PasSet, money: Floats
) -> Grades:
    """Set `pas.max_shift`, and return the grades of the PASs whose `money` is not zero."""
    count, knots = pas.size[0], 2 * len(members.ids)
    first = np.zeros(count + 2, np.int64)  # one longer than its final form, for the counting sort
    rank, flow, score, split = np.empty(knots), np.empty(knots), np.empty(count), np.zeros(count)
    grades = Grades(money, people.mu, people.sigma, first, rank, flow, score, split)
    _measure(routes.values, members, pas, grades)
    return grades


@allocating_kernel
def _measure(route_values: Floats, members: Options, pas: PasSet, grades: Grades) -> None:
    """List two knots for each member of a graded PAS. Then sort them, and add up their flow."""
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
            at, low, high = first[p + 1], values[row, s.FROM_RANK], values[row, s.TO_RANK]
            rank[at], rank[at + 1] = low, high
            change[at], change[at + 1] = amount / (high - low), -amount / (high - low)
            first[p + 1] += 2

    for p in range(count):
        if first[p + 1] == first[p]:
            continue
        at, covering, rate, flow, last = first[p], 0, 0.0, 0.0, 0.0
        for knot in first[p] + np.argsort(rank[first[p] : first[p + 1]]):
            flow += rate * (rank[knot] - last)
            grades.rank[at], grades.flow[at], last = rank[knot], flow, rank[knot]
            covering += 1 if change[knot] > 0 else -1
            at, rate = at + 1, max(rate + change[knot], 0.0) if covering else 0.0
