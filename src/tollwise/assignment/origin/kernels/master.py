"""Solve the origin-based solver's master problem, over the PASs that its last scan found.

A *PAS* (paired alternative segments) is two paths, A and B, between the same two nodes, and `p` is
always the number of one. Its *shift* moves flow from A to B, and its *saving* is the cost of A less
that of B. In each round, the solver *scans* the network for PASs, calls `solve_master` for their
shifts, and then moves the flow.

`shared.master` has the steps, and explains the *excess cost* by which they measure progress.

The problem is first *reduced* to the links that are in some PAS and whose time depends on flow.
Near equilibrium those are a small part of the network, and no turn is among them.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, subroutine
from tollwise.assignment.shared.curves import is_constant
from tollwise.assignment.shared.master import Trial, line_search, linearise, sweep
from tollwise.assignment.shared.pas import segment
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import Curves, Traffic, Workspace
from tollwise.core.arrays import Floats, Ints

# This many Newton steps are usually allowed. It is small because a scan costs about as much as a
# few steps, and brings better PASs.
_NEWTON_STEPS = 3
# The quadratic of one Newton step gets this many iterations, which is few for the same reason.
_INNER_ITERATIONS = 30
# A Newton step is accurate enough once its quadratic has this fraction of the excess cost left.
_INNER_REDUCTION = 0.01

# Marks for a link that has no place in the reduced problem: for good, and so far.
_CONSTANT, _NOT_MET = -1, -2


@allocating_kernel
def solve_master(
    curves: Curves,
    traffic: Traffic,
    work: Workspace,
    target: float,
    reduction: float,
    extra_steps: int,
) -> None:
    """Set `work.pas.shift`, so that excess cost is under `target`, or `reduction` times its first.

    The solve may stop short of that, since the next scan measures the true gap. `extra_steps` adds
    Newton steps and makes each more exact.
    """
    pas, count = work.reduced, work.pas.size[0]
    numbers, by_pas = np.empty((2, len(traffic.total)), np.int64), np.empty((5, count))
    links = _reduce(curves, traffic, work, numbers[0], numbers[1], by_pas[0])
    by_link = np.empty((4, links))
    trial = Trial(numbers[1], by_link[0], by_link[1], by_link[2], by_pas[0])
    chosen = np.empty(count, np.int64)
    model = Quadratic(chosen, by_pas[1], by_pas[2], by_pas[3], by_pas[4], trial.slope, by_link[3])
    for place in range(links):
        link = trial.link[place]
        trial.total[place], trial.time[place] = traffic.total[link], traffic.time[link]
        trial.slope[place] = traffic.slope[link]
    target = max(target, reduction * sweep(curves, pas, None, trial))
    for _ in range(_NEWTON_STEPS + extra_steps):
        variables, excess = linearise(pas, None, trial, model)
        if excess <= target:
            break
        inner_target = max(target * 0.5, _INNER_REDUCTION * excess / (1 + extra_steps))
        minimise(pas, model, variables, inner_target, _INNER_ITERATIONS * (1 + extra_steps))
        line_search(curves, pas, None, trial, model, variables)
        sweep(curves, pas, None, trial)


@subroutine
def _reduce(
    curves: Curves, traffic: Traffic, work: Workspace, place: Ints, met: Ints, fixed_saving: Floats
) -> int:
    """Fill `work.reduced`, with no shifts, and return the number of its links.

    Those links are listed in `met`, and `place` gets the place of each in that list.
    """
    pas, reduced, links, kept = work.pas, work.reduced, 0, 0
    for link in range(len(place)):
        place[link] = _CONSTANT if is_constant(curves, link) else _NOT_MET
    for p in range(pas.size[0]):
        fixed_cost, saving = traffic.fixed_cost[pas.group[p]], 0.0
        for side in range(2):
            cost = 0.0
            for entry in segment(pas, p, side):
                link = pas.links[entry]
                if place[link] == _NOT_MET:
                    place[link], met[links], links = links, link, links + 1
                varies = place[link] != _CONSTANT
                cost += fixed_cost[link] + traffic.time[link] * (not varies)
                reduced.links[np.uint64(kept)] = place[link]  # kept only if its time varies
                kept += varies
            saving, reduced.ends[2 * p + side + 1] = cost if side == 0 else saving - cost, kept
        fixed_saving[p], pas.shift[p] = saving, 0.0
    return links
