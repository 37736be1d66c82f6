"""How flows shift between the routes in use when link costs change a little.

Routes in use stay equal in cost, so the shifts minimise the master problem's quadratic with no
bounds (Tobin and Friesz's sensitivity analysis, on PASs in place of routes).
"""

import numpy as np

from tollwise.equilibrium.kernels.jit import allocating_kernel, erase
from tollwise.equilibrium.kernels.pas import add_up, both_segments, difference, move
from tollwise.equilibrium.kernels.quadratic import Quadratic, minimise
from tollwise.equilibrium.kernels.state import PasSet, Traffic
from tollwise.model.arrays import Floats

_ITERATIONS = 1000  # for each stage; public networks need under a hundred
_STAGE = 1e-5  # well below this, rounding slows `minimise` to plain sweeps; so it is restarted
_UNBOUNDED = 1e9  # times the largest lone shift: only a tie of constant-time routes goes so far
_NEGLIGIBLE = 1e-6  # rises on two segments that cancel to this part leave nothing worth solving for


@allocating_kernel
def respond(traffic: Traffic, pas: PasSet, rise: Floats, tolerance: float, change: Floats) -> float:
    """Set the `change` of flow for a `rise` of cost, both by group and link, at fixed demand.

    It aims for a relative residual of `tolerance`, and returns the one that it reached.
    `pas.max_shift` must be current.
    """
    count, variables, largest = pas.size[0], 0, 0.0
    by_pas, chosen = np.empty((4, count)), np.empty(count, np.int64)
    total = np.empty(len(traffic.slope))
    model = Quadratic(chosen, by_pas[0], by_pas[1], by_pas[2], by_pas[3], traffic.slope, total)
    for p in range(count):
        group, curvature = pas.group[p], add_up(pas, p, traffic.slope, 0.0)
        saving = difference(pas, p, traffic.cost[group])
        # A remnant that one more Newton step would clear is not a route in use.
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
    while tolerance < 0.5:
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
