"""Put prices into link costs before a solve, and add up the equilibrium's totals after it.

A *price* is a decision variable, and a *charge* is one price on one link, with a weight that turns
the price into a toll. A *group* is a set of classes that behave alike. Its flows are in
passenger-car units and its costs in units of time; `Tolls` has the factors that turn them into
vehicles and money. Its origin-destination pairs are stored in *blocks* of origins.

A solver takes several rows of prices in one call, and returns their equilibria as a `Batch`.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import by_reference, kernel
from tollwise.assignment.shared.curves import integral, time_and_slope
from tollwise.assignment.shared.elastic_demand import block_pairs, surplus_and_benefit
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats

# Columns of `Batch.totals`.
GAP = 0  # the relative gap reached
REVENUE = 1  # the money that the prices collect
TRAVEL_TIME = 2  # summed over vehicles
TRIPS = 3  # in vehicles
SURPLUS = 4  # consumer surplus plus tolls, in money, less a constant
BECKMANN = 5  # Beckmann's objective at these flows: at least its minimum
DUAL_BOUND = 6  # the value of its dual at these link times: at most that minimum
VALUE = 7  # the problem's objective. `record` leaves this and `MISFIT` at zero, for its callers
MISFIT = 8  # how far the sharing of routes among tied classes is from its rule
# From here on there is a column for each price. It holds the derivative of Beckmann's objective by
# that price, which is the flow that pays it, weighted by the cost in time of a unit of the price.
USAGE = 9


@by_reference
class Batch(NamedTuple):
    """The equilibria at several rows of prices."""

    totals: Floats  # [row, column]
    volume: Floats  # [row, group, link]
    time: Floats  # [row, link]


def new_batch(state: State, rows: int) -> Batch:
    """Return an unfilled batch with space for `rows` equilibria."""
    groups, links = state.traffic.volume.shape
    columns = USAGE + state.tolls.payers.shape[1]
    return Batch(
        np.empty((rows, columns)), np.empty((rows, groups, links)), np.empty((rows, links))
    )


@kernel
def set_prices(state: State, prices: Floats) -> None:
    """Put prices into each group's link costs."""
    tolls, fixed_cost = state.tolls, state.traffic.fixed_cost
    for group in range(len(fixed_cost)):
        for link in tolls.link:
            fixed_cost[group, link] = tolls.unpriced[group, link]
        for charge in range(len(tolls.link)):
            price = tolls.price[charge]
            toll = tolls.weight[charge] * prices[price]
            fixed_cost[group, tolls.link[charge]] += tolls.sensitivity[group, price] * toll


@kernel
def adopt_volumes(state: State, volume: Floats) -> float:
    """Take freshly summed flows, by group and link, and return the total cost of all vehicles.

    This replaces the running link totals, which drift by rounding as flow is shifted.
    """
    traffic, total_cost = state.traffic, 0.0
    for link in range(len(traffic.total)):
        total = 0.0
        for group in range(len(volume)):
            flow = traffic.volume[group, link] = max(volume[group, link], 0.0)
            total += flow
            cost = min(traffic.cost[group, link], 1e300)  # a banned link's cost is infinite
            total_cost += state.tolls.vehicles[group] * flow * cost
        if abs(total - traffic.total[link]) > 1e-14 * total + 1e-300:  # by more than rounding
            traffic.time[link], traffic.slope[link] = time_and_slope(state.curves, link, total)
        traffic.total[link] = total
    return total_cost


@kernel
def record(state: State, prices: Floats, batch: Batch, row: int) -> None:
    """Fill a row of a batch, apart from its gap, from the flows and the last scan."""
    demand, traffic, tolls, totals = state.demand, state.traffic, state.tolls, batch.totals[row]
    for column in range(GAP + 1, len(totals)):
        totals[column] = 0.0

    # Both values of Beckmann's objective begin as its integrals less flow times time. One then adds
    # the cost of the routes in use, and the other that of the shortest.
    link_terms = 0.0
    for link in range(len(traffic.total)):
        flow, time = traffic.total[link], traffic.time[link]
        batch.time[row, link] = time
        link_terms += integral(state.curves, link, flow, time) - flow * time
    totals[BECKMANN] = totals[DUAL_BOUND] = link_terms

    for group in range(len(traffic.volume)):
        time = fixed_cost = distance_cost = 0.0
        for link in range(len(traffic.total)):
            flow = batch.volume[row, group, link] = traffic.volume[group, link]
            if flow > 0:
                time += flow * traffic.time[link]
                fixed_cost += flow * traffic.fixed_cost[group, link]
                distance_cost += flow * tolls.distance_cost[group, link]
        totals[TRAVEL_TIME] += tolls.vehicles[group] * time
        totals[SURPLUS] += tolls.value_of_time[group] * (fixed_cost - distance_cost)
        totals[BECKMANN] += time + fixed_cost
        for charge in range(len(tolls.link)):
            usage = tolls.weight[charge] * traffic.volume[group, tolls.link[charge]]
            price = tolls.price[charge]
            totals[REVENUE] += tolls.payers[group, price] * usage * prices[price]
            totals[USAGE + price] += tolls.sensitivity[group, price] * usage

    for block in range(len(demand.group)):
        group = demand.group[block]
        trips = surplus = benefit = 0.0
        for pair in block_pairs(demand, block):
            pair_surplus, pair_benefit = surplus_and_benefit(demand, group, pair)
            trips += demand.trips[pair]
            surplus += pair_surplus
            benefit += pair_benefit
        totals[TRIPS] += tolls.vehicles[group] * trips
        totals[SURPLUS] += tolls.value_of_time[group] * surplus
        totals[BECKMANN] -= benefit
        totals[DUAL_BOUND] -= surplus
