"""Evaluate demand curves, and move elastic demand towards them.

A *pair* is an origin and a destination, for one *group* of classes that behave alike. It wants
`intercept - slope * cost` trips, or `intercept * exp(-slope * cost)`. Pairs are stored by origin,
and `LANES` origins of one group form a *block*.

The solvers settle routes and demand in turn. Between rounds of shifting flow, `move_demand` moves
every pair's trips by the same fraction, the *step*, of its *unmet* demand: the trips that it wants
at its present cost, less those that it makes. That is a descent direction for Beckmann's objective,
and Barzilai and Borwein's secant rule gives the step.
"""

import math

from tollwise.assignment.jit import inlined, kernel
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.shared.state import (
    DEMAND_DESCENT,
    DEMAND_RETREATS,
    DEMAND_STEP,
    Demand,
)
from tollwise.core.arrays import Floats

# The first step is under 1, since congestion takes back part of any change in cost.
FIRST_STEP = 0.85

# One move may be partly taken back this many times. Each retreat at least undoes the overshoot of a
# quadratic.
_MOST_RETREATS = 4
# A step is at most this many times the last. That matters where the secant finds almost no
# curvature.
_LONGEST_SECANT = 100.0
# If a move leaves less than this fraction of a pair's trips, what is left is rounding error.
_RESIDUE = 1e-14


@inlined
def block_pairs(demand: Demand, block: int) -> range:
    """Return the range of the pairs whose origins are in one block."""
    return range(demand.first_pair[block * LANES], demand.first_pair[(block + 1) * LANES])


@inlined
def wanted_trips(demand: Demand, group: int, pair: int) -> float:
    """Return the trips that a pair would make at its shortest route's cost."""
    fall = demand.slope[pair] * demand.cost[pair]
    if demand.exponential[group]:
        return float(demand.intercept[pair] * math.exp(-fall))
    return float(max(demand.intercept[pair] - fall, 0.0))


@inlined
def surplus_and_benefit(demand: Demand, group: int, pair: int) -> tuple[float, float]:
    """Return a pair's consumer surplus, and what its actual trips are worth to their makers.

    The surplus is at the cost of the shortest route, and the worth is the integral of inverse
    demand. Both are in units of time. With fixed demand they leave out the same infinite constant.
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

    If demand is moving `again` at the same prices, the last move gives a secant for the step. But
    if the gap has not fallen for some `stalled_rounds`, a move that overshot is partly taken back
    instead. `memory` is `State.memory`, which keeps what is known of the last move.
    """
    last_step, descent = memory[DEMAND_STEP], memory[DEMAND_DESCENT]
    if again and stalled_rounds > 0 and memory[DEMAND_RETREATS] < _MOST_RETREATS:
        ascent = _slope_along_last_move(demand)
        # Secant steps are meant to overshoot now and then, so only a gross overshoot counts until
        # 20 rounds have stalled.
        leeway = 30.0 if stalled_rounds < 20 else 0.5
        if ascent > leeway * descent > 0:
            memory[DEMAND_RETREATS] += 1
            memory[DEMAND_STEP] *= max(descent / (descent + ascent), 0.1)
            _advance(demand, memory[DEMAND_STEP] - last_step)
            return

    # These are sums over pairs, each weighted by the inverse slope of its demand curve: the squares
    # of unmet demand now and before the last move, and how much of the latter that move closed.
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
    """Return the slope of Beckmann's objective in the direction of demand's last move.

    The derivative by one pair's trips is the pair's cost less its inverse demand.
    """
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
    """Add `step` times its unmet demand to each pair's trips, which never turn negative."""
    for pair in range(len(demand.trips)):
        trips = demand.trips[pair] + step * demand.unmet[pair]
        demand.trips[pair] = trips if trips > _RESIDUE * demand.trips[pair] else 0.0
