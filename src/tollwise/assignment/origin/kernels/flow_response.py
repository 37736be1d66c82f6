"""Find how equilibrium flows shift between the routes in use when link costs rise a little.

The origin-based solver's gradients rest on this. A *PAS* (paired alternative segments) is two
paths, A and B, between the same two nodes, and its *shift* moves flow from A to B. A *group* is a
set of classes that behave alike.

Routes in use stay equal in cost. So the shifts minimise a quadratic with no bounds, whose linear
term is the rise in costs and whose curvature comes from the slopes of the links' times. That is
Tobin and Friesz's sensitivity analysis, on PASs in place of routes. It is solved in *stages*, each
of which starts afresh on the residual that the stage before left.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, erase
from tollwise.assignment.shared.pas import add_up, both_segments, difference, move
from tollwise.assignment.shared.quadratic import Quadratic, minimise
from tollwise.assignment.shared.state import PasSet, Traffic
from tollwise.core.arrays import Floats

# A stage may take this many iterations. The public networks need under a hundred.
_ITERATIONS = 1000
# One stage reduces the residual by this factor. If asked for much more, `minimise` loses its
# acceleration to rounding error, and is slow.
_STAGE = 1e-5
# `minimise` needs bounds, so they are this many times the largest shift that any PAS would make
# alone. Only a tie between routes of constant time goes so far.
_UNBOUNDED = 1e9
# If the rises on two segments cancel to this fraction of their size, nothing is left to solve for.
_NEGLIGIBLE = 1e-6


@allocating_kernel
def respond(traffic: Traffic, pas: PasSet, rise: Floats, tolerance: float, change: Floats) -> float:
    """Set the `change` of flow for a `rise` of cost, both by group and link, at fixed demand.

    Return the relative residual that was reached, where the aim is `tolerance`.
    `pas.max_shift` must be current.
    """
    count, variables, largest = pas.size[0], 0, 0.0
    by_pas, chosen = np.empty((4, count)), np.empty(count, np.int64)
    total = np.empty(len(traffic.slope))
    model = Quadratic(chosen, by_pas[0], by_pas[1], by_pas[2], by_pas[3], traffic.slope, total)
    for p in range(count):
        group, curvature = pas.group[p], add_up(pas, p, traffic.slope, 0.0)
        saving = difference(pas, p, traffic.cost[group])
        # Flow that one more Newton step would clear off the dearer segment does not count as use of
        # that segment.
        if pas.in_use[p] and abs(saving) < curvature * pas.max_shift[p, int(saving < 0)]:
            chosen[variables], model.saving[variables] = p, difference(pas, p, rise[group])
            largest = max(largest, abs(model.saving[variables]) / curvature)
            variables += 1
    first_residual, noise = 0.0, 1e-300
    for k in range(variables):
        model.low[k], model.high[k] = -_UNBOUNDED * largest, _UNBOUNDED * largest
        first_residual += abs(model.saving[k])
        for entry in both_segments(pas, chosen[k]):
            noise += _NEGLIGIBLE * abs(rise[pas.group[chosen[k]], pas.links[entry]])

    erase(change)
    residual = first_residual
    while tolerance < 0.5:  # `tolerance` is the reduction that is still to be made
        stage = max(tolerance, _STAGE)
        minimise(pas, model, variables, stage * residual * _UNBOUNDED * largest, _ITERATIONS)
        for link in range(len(total)):
            total[link] *= traffic.slope[link]
        residual = 0.0
        for k in range(variables):
            move(pas, chosen[k], model.shift[k], change[pas.group[chosen[k]]])
            model.saving[k] += difference(pas, chosen[k], total)
            residual += abs(model.saving[k])
        tolerance /= stage
    return residual / (first_residual + noise)
