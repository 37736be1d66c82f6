"""Set prices, and read off what an equilibrium is worth."""

from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.elastic import block_pairs, surplus
from tollwise.equilibrium.kernels.jit import leaf
from tollwise.equilibrium.kernels.state import State
from tollwise.model.arrays import Floats

# Entries of an outcome.
GAP = 0
REVENUE = 1
TRAVEL_TIME = 2
TRIPS = 3
SURPLUS = 4  # consumer surplus plus tolls, in money, less a constant
POTENTIAL = 5  # Beckmann's objective: at least its minimum
FLOOR = 6  # its dual value: at most its minimum
USAGE = 7  # and on, by price: the derivative of Beckmann's objective


@leaf
def set_prices(state: State, prices: Floats) -> None:
    """Put prices into each group's link costs."""
    tolls, extra = state.tolls, state.traffic.extra
    for group in range(len(extra)):
        for link in tolls.link:
            extra[group, link] = tolls.unpriced[group, link]
        for charge in range(len(tolls.link)):
            toll = tolls.weight[charge] * prices[tolls.price[charge]]
            extra[group, tolls.link[charge]] += tolls.sensitivity[group] * toll


@leaf
def take_volumes(state: State, volume: Floats) -> float:
    """Adopt freshly summed flows, which sheds rounding drift. Returns the cost paid."""
    traffic, paid = state.traffic, 0.0
    stale = False
    for link in range(len(traffic.total)):
        total = 0.0
        for group in range(len(volume)):
            flow = traffic.volume[group, link] = max(volume[group, link], 0.0)
            total += flow
            if flow > 0:
                paid += state.demand.vehicles[group] * flow * traffic.cost[group, link]
        stale |= abs(total - traffic.total[link]) > 1e-14 * total + 1e-300
        traffic.total[link] = total
    if stale:
        update_times(state.curves, traffic)
    return paid


@leaf
def measure(state: State, prices: Floats, outcome: Floats) -> None:
    """Fill an outcome, apart from its gap, from the last scan."""
    curves, demand, traffic, tolls = state.curves, state.demand, state.traffic, state.tolls
    for entry in range(REVENUE, len(outcome)):
        outcome[entry] = 0.0
    for link in range(len(traffic.total)):
        delay = (traffic.time[link] - curves.free[link]) * traffic.total[link]
        outcome[FLOOR] -= delay * curves.power[link] / (curves.power[link] + 1)
    outcome[POTENTIAL] = outcome[FLOOR]
    for group in range(len(traffic.volume)):
        time = extra = running = 0.0
        for link in range(len(traffic.total)):
            flow = traffic.volume[group, link]
            if flow > 0:
                time += flow * traffic.time[link]
                extra += flow * traffic.extra[group, link]
                running += flow * tolls.running[link]
        outcome[TRAVEL_TIME] += demand.vehicles[group] * time
        outcome[SURPLUS] += tolls.worth[group] * (extra - running)
        outcome[POTENTIAL] += time + extra
        for charge in range(len(tolls.link)):
            usage = tolls.weight[charge] * traffic.volume[group, tolls.link[charge]]
            outcome[REVENUE] += tolls.payers[group] * usage * prices[tolls.price[charge]]
            outcome[USAGE + tolls.price[charge]] += tolls.sensitivity[group] * usage
    for block in range(len(demand.group)):
        group, trips, kept, worth = demand.group[block], 0.0, 0.0, 0.0
        for pair in block_pairs(demand, block):
            own = surplus(demand, group, pair)
            trips, kept, worth = trips + demand.trips[pair], kept + own[0], worth + own[1]
        outcome[TRIPS] += demand.vehicles[group] * trips
        outcome[SURPLUS] += tolls.worth[group] * kept
        outcome[POTENTIAL] -= worth
        outcome[FLOOR] -= kept
