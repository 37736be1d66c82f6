"""How flows shift between the routes in use when link costs change a little."""

import numpy as np

from tollwise.equilibrium.kernels.dealing import difference, push
from tollwise.equilibrium.kernels.jit import erase, kernel
from tollwise.equilibrium.kernels.quadratic import Quadratic, minimise
from tollwise.equilibrium.kernels.state import Swaps, Traffic
from tollwise.model.arrays import Floats

_ITERATIONS = 1000
_STAGE = 1e-5  # `minimise` loses its way in rounding error well below this, so it is restarted


@kernel
def respond(traffic: Traffic, swaps: Swaps, rise: Floats, tolerance: float, change: Floats) -> None:
    """Set the `change` of flow for a `rise` of cost, both by group and link, at fixed demand."""
    count, free, widest = swaps.size[0], 0, 0.0
    by_swap, chosen = np.empty((4, count)), np.empty(count, np.int64)
    total = np.empty(len(traffic.slope))
    model = Quadratic(chosen, by_swap[0], by_swap[1], by_swap[2], by_swap[3], traffic.slope, total)
    for swap in range(count):
        group, curvature = swaps.group[swap], 0.0
        for entry in range(swaps.ends[2 * swap], swaps.ends[2 * swap + 2]):
            curvature += traffic.slope[swaps.links[entry]]
        saving = difference(swaps, swap, traffic.cost[group])
        # A remnant that one more step would clear is not a route in use.
        if swaps.in_use[swap] and abs(saving) < curvature * swaps.room[swap, int(saving < 0)]:
            chosen[free], model.saving[free] = swap, difference(swaps, swap, rise[group])
            widest = max(widest, abs(model.saving[free]) / curvature)
            free += 1
    for k in range(free):  # bounds that only a tie between constant-time routes can reach
        model.low[k], model.high[k] = -1e9 * widest, 1e9 * widest
    erase(change)
    while tolerance < 0.5:
        excess, stage = 0.0, max(tolerance, _STAGE)
        for k in range(free):
            excess += abs(model.saving[k]) * model.high[k]
        minimise(swaps, model, free, stage * excess, _ITERATIONS)
        for link in range(len(total)):
            total[link] *= traffic.slope[link]
        for k in range(free):
            push(swaps, chosen[k], model.shift[k], change[swaps.group[chosen[k]]])
            model.saving[k] += difference(swaps, chosen[k], total)
        tolerance /= stage
