"""Demand curves, and the step that moves demand towards them."""

import math

from tollwise.equilibrium.kernels.jit import inlined, leaf
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.kernels.state import DEMAND_FALL, DEMAND_RETREATS, DEMAND_STEP, Demand
from tollwise.model.arrays import Floats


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
def surplus(demand: Demand, group: int, pair: int) -> tuple[float, float]:
    """A pair's surplus at its shortest route's cost, and the worth of its actual trips.

    Both are in time units. With fixed demand they leave out the same infinite constant.
    """
    trips, most, slope = demand.trips[pair], demand.intercept[pair], demand.slope[pair]
    if slope == 0:
        return -trips * demand.cost[pair], 0.0
    wanted = wanted_trips(demand, group, pair)
    if demand.exponential[group]:
        return wanted / slope, trips * (math.log(most) - math.log(trips + 1e-300) + 1) / slope
    return wanted * wanted / (2 * slope), trips * (most - trips / 2) / slope


@inlined
def _regret(demand: Demand, group: int, pair: int) -> float:
    """The cost of a pair's trip less the worth of its last one: the objective's slope by trips."""
    trips, most = demand.trips[pair], demand.intercept[pair]
    worth = math.log(most / (trips + 1e-200)) if demand.exponential[group] else most - trips
    return float(demand.cost[pair] - worth / demand.slope[pair])


@leaf
def move_demand(demand: Demand, memory: Floats, again: bool, waited: int) -> None:
    """Move every pair's trips the same part of the way to its curve.

    If demand is moving `again` at the same prices, that part is Barzilai and Borwein's secant step;
    but once the solve has `waited` for progress, a move that overshot is partly taken back instead.
    """
    part, rise, leeway = memory[DEMAND_STEP], 0.0, 30.0 if waited < 20 else 0.5
    for block in range(len(demand.group) if again and waited else 0):
        for pair in block_pairs(demand, block):
            if demand.slope[pair] > 0:
                rise += demand.lag[pair] * _regret(demand, demand.group[block], pair)
    if rise > leeway * memory[DEMAND_FALL] > 0 and memory[DEMAND_RETREATS] < 4:
        memory[DEMAND_RETREATS] += 1
        memory[DEMAND_STEP] *= max(memory[DEMAND_FALL] / (memory[DEMAND_FALL] + rise), 0.1)
        _advance(demand, memory[DEMAND_STEP] - part)
        return
    before = closed = fall = memory[DEMAND_RETREATS] = 0.0
    for block in range(len(demand.group)):
        group = demand.group[block]
        for pair in block_pairs(demand, block):
            if demand.slope[pair] > 0:
                wanted, old = wanted_trips(demand, group, pair), demand.lag[pair]
                demand.lag[pair] = wanted - demand.trips[pair]
                rate = demand.slope[pair]
                if demand.exponential[group]:
                    rate *= max(demand.trips[pair], wanted, abs(old), 1e-200)
                fall += demand.lag[pair] * demand.lag[pair] / rate
                before += old * old / rate
                closed += old * (old - demand.lag[pair]) / rate
    if again:
        part = min(part * before / max(closed, 0.01 * before, 1e-300), 1.0)
    memory[DEMAND_STEP], memory[DEMAND_FALL] = max(part, 1e-9), max(fall, 1e-300)
    _advance(demand, memory[DEMAND_STEP])


@inlined
def _advance(demand: Demand, part: float) -> None:
    for pair in range(len(demand.trips)):
        trips = demand.trips[pair] + part * demand.lag[pair]
        demand.trips[pair] = trips if trips > 1e-14 * demand.trips[pair] else 0.0
