"""Load only the trips that cross some links. Traffic mixes at every node, as in `loading.py`."""

import numpy as np

from tollwise.equilibrium.kernels.jit import allocating_kernel, subroutine
from tollwise.equilibrium.kernels.jit.lanes import LANES
from tollwise.equilibrium.kernels.loading import SortedLinks, begin, forget, new_sorted_links, order
from tollwise.equilibrium.kernels.state import Graph, State
from tollwise.model.arrays import Floats

# Rows of the sums at each node, for one commodity.
_SO_FAR = 0  # the mean crossings of a trip on its way there
_TRIPS = 1  # those that reach it
_TO_COME = 2  # the crossings that all of these will yet make


@allocating_kernel
def load_select_link(state: State, marked: Floats, by_link: Floats) -> None:
    """Add each trip's flow to `by_link`, by group, once for each `marked` link on its route."""
    graph, demand, routes = state.graph, state.demand, new_sorted_links(state.graph)
    sums = np.zeros((3, len(routes.status)))
    for index in range(len(demand.group)):
        flow, count = state.traffic.flow[index], -1
        for commodity in range(index * LANES, (index + 1) * LANES):
            while True:  # again, after any cycle has been broken
                if count < 0:
                    begin(graph, flow, state.traffic.tree[index], routes, False)
                count = order(graph, demand, flow, routes, commodity)
                if count >= 0:
                    break
            for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
                sums[_TRIPS, demand.sink[pair]] += demand.trips[pair]
            _follow(graph, routes, count, marked, sums, by_link[demand.group[index]])
            forget(graph, routes, count, demand.source[commodity])


@subroutine
def _follow(
    graph: Graph, routes: SortedLinks, count: int, marked: Floats, sums: Floats, by_link: Floats
) -> None:
    """Forwards for the crossings before each link, and backwards for those after. Clears `sums`."""
    for entry in range(count):
        link = routes.links[entry]
        so_far = sums[_SO_FAR, graph.tail[link]] + marked[link]
        sums[_SO_FAR, graph.head[link]] += routes.portion[entry] * so_far
    for entry in range(count - 1, -1, -1):
        link = routes.links[entry]
        tail, head = graph.tail[link], graph.head[link]
        trips = routes.portion[entry] * sums[_TRIPS, head]
        from_here = routes.portion[entry] * sums[_TO_COME, head] + trips * marked[link]
        by_link[link] += trips * sums[_SO_FAR, tail] + from_here
        sums[_TRIPS, tail] += trips
        sums[_TO_COME, tail] += from_here
    for node in range(sums.shape[1]):
        sums[_SO_FAR, node] = sums[_TRIPS, node] = sums[_TO_COME, node] = 0.0
