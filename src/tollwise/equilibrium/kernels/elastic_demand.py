"""Demand curves, and the step that moves demand towards them.

Routes and demand are settled in turn. Between rounds, every pair's trips move the same part of the
way to what it would want at its present cost. That is a descent direction for Beckmann's objective,
and Barzilai and Borwein's secant rule gives the step.
"""

import math

from tollwise.equilibrium.kernels.jit import inlined, kernel
from tollwise.equilibrium.kernels.jit.lanes import LANES
from tollwise.equilibrium.kernels.state import (
    DEMAND_DESCENT,
    DEMAND_RETREATS,
    DEMAND_STEP,
    Demand,
)
from tollwise.model.arrays import Floats

FIRST_STEP = 0.85  # under 1, since congestion takes back part of any change in cost

_MOST_RETREATS = 4  # from one move; each at least undoes the overshoot of a quadratic
_LONGEST_SECANT = 100.0  # times the last step, where the secant finds almost no curvature
_RESIDUE = 1e-14  # what is left of a pair's trips, below this part of them, is rounding error


@inlined
def block_pairs(demand: Demand, block: int) -> range:
    """The pairs of one block."""
    return range(demand.first_pair[block * LANES], demand.first_pair[(block + 1) * LANES])


@inlined
def wanted_trips(demand: Demand, group: int, pair: int) -> float:
    """The trips that a pair would make at its shortest route's cost."""
    fall = demand.slope[pair] * demand.cost[pair]
    if demand.exponential[group]:
        return float(demand.intercept[pair] * math.exp(-fall))
    return float(max(demand.intercept[pair] - fall, 0.0))


@inlined
def surplus_and_benefit(demand: Demand, group: int, pair: int) -> tuple[float, float]:
    """A pair's consumer surplus at its shortest route's cost, and what its actual trips are worth.

    The second is the integral of inverse demand. Both are in time units. With fixed demand they
    leave out the same infinite constant.
    """
    trips, most, slope = demand.trips[pair], demand.intercept[pair], demand.slope[pair]
    if slope == 0:
        return -trips * demand.cost[pair], 0.0
    wanted = wanted_trips(demand, group, pair)
    if demand.exponential[group]:
        return wanted / slope, trips * (math.log(most) - math.log(trips + 1e-300) + 1) / slope
    return wanted * wanted / (2 * slope), trips * (most - trips / 2) / slope


@kernel
def move_demand(demand: Demand, memory: Floats, again: bool, stalled_rounds: int) -> None:
    """Move every pair's trips towards its curve. The flows must then be reloaded.

    If demand is moving `again` at the same prices, the last move gives a secant. But in a solve
    that has stalled, a move that overshot is partly taken back instead.
    """
    last_step, descent = memory[DEMAND_STEP], memory[DEMAND_DESCENT]
    if again and stalled_rounds > 0 and memory[DEMAND_RETREATS] < _MOST_RETREATS:
        ascent = _slope_along_last_move(demand)
        # Secant steps are meant to overshoot now and then, so at first only a gross one counts.
        leeway = 30.0 if stalled_rounds < 20 else 0.5
        if ascent > leeway * descent > 0:
            memory[DEMAND_RETREATS] += 1
            memory[DEMAND_STEP] *= max(descent / (descent + ascent), 0.1)
            _advance(demand, memory[DEMAND_STEP] - last_step)
            return

    # Sums over pairs, each weighted by the inverse slope of its demand curve.
    unmet_now = unmet_before = closed = 0.0
    for block in range(len(demand.group)):
        group = demand.group[block]
        for pair in block_pairs(demand, block):
            if demand.slope[pair] > 0:
                wanted, before = wanted_trips(demand, group, pair), demand.unmet[pair]
                now = demand.unmet[pair] = wanted - demand.trips[pair]
                slope = demand.slope[pair]
                if demand.exponential[group]:
                    slope *= max(demand.trips[pair], wanted, abs(before), 1e-200)
                unmet_now += now * now / slope
                unmet_before += before * before / slope
                closed += before * (before - now) / slope
    step = last_step
    if again:
        closed = max(closed, unmet_before / _LONGEST_SECANT, 1e-300)
        step = min(last_step * unmet_before / closed, 1.0)
    memory[DEMAND_STEP], memory[DEMAND_DESCENT] = max(step, 1e-9), max(unmet_now, 1e-300)
    memory[DEMAND_RETREATS] = 0.0
    _advance(demand, memory[DEMAND_STEP])


@inlined
def _slope_along_last_move(demand: Demand) -> float:
    """Of Beckmann's objective. By one pair's trips, that is its cost less its inverse demand."""
    slope = 0.0
    for block in range(len(demand.group)):
        exponential = demand.exponential[demand.group[block]]
        for pair in block_pairs(demand, block):
            if demand.slope[pair] > 0:
                trips, most = demand.trips[pair], demand.intercept[pair]
                fall = math.log(most / (trips + 1e-200)) if exponential else most - trips
                slope += demand.unmet[pair] * (demand.cost[pair] - fall / demand.slope[pair])
    return slope


@inlined
def _advance(demand: Demand, step: float) -> None:
    for pair in range(len(demand.trips)):
        trips = demand.trips[pair] + step * demand.unmet[pair]
        demand.trips[pair] = trips if trips > _RESIDUE * demand.trips[pair] else 0.0
