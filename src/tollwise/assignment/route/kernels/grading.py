"""Tell the master problem how much flow can move on each PAS, and whose flow that is.

A *PAS* is a pair of alternative segments, A and B. The *master problem* chooses the shifts on all
PASs together, and the flow that is offered the other segment bounds each shift. Those offers are
*members* if the segments cost the same money, and *transfers* if they do not.

In the second case the PAS is *graded*, since the better segment depends on a traveller's value of
time. Travellers are *ranked* from 0 to 1 by falling value of time, and all transfers of a graded
PAS split at one rank. So the master problem needs their flow below each rank. Each transfer's flow
is even over its range of ranks, which makes that function piecewise linear. `Grades` holds
its corners, the *knots*.
"""

from tollwise.assignment.jit import inlined, kernel, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.segments import cross
from tollwise.assignment.route.kernels.state import Routes, Transfers
from tollwise.assignment.shared.graded import Grades, share, split_by_shift
from tollwise.assignment.shared.pas import difference
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# A member with one rival before it may count on this part of its route's flow. With none, routes in
# use drift apart in cost and need a third more rounds. With much more, the same flow is promised
# twice.
_FOR_RIVALS = 0.1


@kernel
def measure_offers(
    routes: Routes, time: Floats, transfers: Transfers, members: Ints, pas: PasSet, grades: Grades
) -> None:
    """Set `pas.max_shift`, and each PAS's money and saving. List the knots, but do not sort them.

    `time` is by group and link. The arrays of `grades` by PAS must begin as zeros.
    """
    count, first, ids, values = pas.size[0], grades.first, transfers.ids, transfers.values
    for p in range(count):
        pas.max_shift[p, 0] = pas.max_shift[p, 1] = pas.shift[p] = 0.0
    for row in range(len(members)):
        amount = routes.values[members[row, s.ROUTE], s.FLOW] * _part_offered(members, row)
        pas.max_shift[members[row, s.PAS], members[row, s.SIDE]] += amount
    for row in range(len(ids)):
        first[ids[row, s.PAS] + 2] += 2
    for p in range(count):
        if first[p + 2] == 0:
            grades.saving[p] = difference(pas, p, time[pas.group[p]])
        first[p + 2] += first[p + 1]

    # Until they are sorted, knots hold in `grades.rate` the step that they make in it.
    for row in range(len(ids)):
        p, side, amount = ids[row, s.PAS], ids[row, s.SIDE], values[row, s.AMOUNT]
        route, other = routes.values[ids[row, s.ROUTE]], routes.values[ids[row, s.OTHER]]
        grades.money[p] = (1 - 2 * side) * (route[s.MONEY] - other[s.MONEY])
        grades.saving[p] = (1 - 2 * side) * (route[s.TIME] - other[s.TIME])
        pas.max_shift[p, side] += amount
        slot, low, high = first[p + 1], values[row, s.FROM_RANK], values[row, s.TO_RANK]
        grades.rank[slot], grades.rank[slot + 1] = low, high
        grades.rate[slot], grades.rate[slot + 1] = amount / (high - low), -amount / (high - low)
        first[p + 1] += 2


@inlined
def _part_offered(members: Ints, row: int) -> float:
    """Return the part of its route's flow on which the master problem may count for a member.

    Members are *rivals* if they would replace some of the same links of one route, so that no
    traveller can take both. The first of them leads to the quickest route, and gets all the flow.
    """
    earlier, rivals = row - 1, 0
    while earlier >= 0 and members[earlier, s.ROUTE] == members[row, s.ROUTE]:
        rivals += cross(members[earlier], members[row])
        earlier -= 1
    return _FOR_RIVALS / rivals if rivals else 1.0


@kernel
def sort_knots(pas: PasSet, grades: Grades, parts: int, part: int) -> None:
    """Finish the knots in one of some equal `parts` of the PASs, and note their present splits."""
    for p in share(pas, part, parts):
        start, stop = grades.first[p], grades.first[p + 1]
        if start < stop:
            _add_up_flow(grades.rank[start:stop], grades.rate[start:stop], grades.flow[start:stop])
            split_by_shift(pas, grades, p, 0.0)


@subroutine
def _add_up_flow(rank: Floats, rates: Floats, flow: Floats) -> None:
    """Sort the knots of one PAS, turn their steps into `rates`, and set the `flow` below each."""
    _sort(rank, rates)
    # `covering` counts the transfers that cover a rank. Where none does, the rate is exactly zero.
    covering, rate, below, last_rank = 0, 0.0, 0.0, 0.0
    for knot in range(len(rank)):
        below += rate * (rank[knot] - last_rank)
        covering += 1 if rates[knot] > 0 else -1
        rate = max(rate + rates[knot], 0.0) if covering else 0.0
        flow[knot], rates[knot], last_rank = below, rate, rank[knot]


@inlined
def _sort(keys: Floats, values: Floats) -> None:
    """Sort `keys` in place, and move `values` with them.

    This is Shell's sort with Knuth's strides. It needs no memory, and is plain insertion on the few
    knots that most PASs have.
    """
    stride = 1
    while 3 * stride + 1 < len(keys) // 3:
        stride = 3 * stride + 1
    while stride:
        for place in range(stride, len(keys)):
            key, value, hole = keys[place], values[place], place
            while hole >= stride and keys[hole - stride] > key:
                keys[hole], values[hole] = keys[hole - stride], values[hole - stride]
                hole -= stride
            keys[hole], values[hole] = key, value
        stride //= 3
