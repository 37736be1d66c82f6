"""Load only the trips that cross some marked links, for select-link analysis by origin.

The origin-based solver keeps the link flows of each *commodity*: the trips from one origin, of one
*group* of classes that behave alike. Commodities come in *blocks* of `LANES`. A commodity's traffic
is taken to mix at every node, so where a trip goes next does not depend on how it came.

So the crossings made by the trips on a link are those made before it, which a pass forwards from
the origin finds, plus those made on it and after it, which a pass backwards finds.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, erase, subroutine
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.kernels import loading
from tollwise.assignment.origin.kernels.loading import SortedLinks
from tollwise.assignment.shared.state import Graph, State
from tollwise.core.arrays import Floats

# These are the rows of the sums at each node, for one commodity.
_TRIPS = 0  # the trips that reach the node
_TO_COME = 1  # the crossings that all those trips have yet to make


@allocating_kernel
def load_select_link(state: State, marked: Floats, by_link: Floats) -> None:
    """Add each trip's flow to `by_link`, by group, once for each `marked` link on its route."""
    graph, demand, routes = state.graph, state.demand, loading.new_sorted_links(state.graph)
    sums = np.zeros((2, len(routes.status)))
    for block in range(len(demand.group)):
        for lane in range(LANES):
            commodity = block * LANES + lane
            count = loading.sort_links(state, block, lane, routes, False)
            for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
                sums[_TRIPS, demand.sink[pair]] += demand.trips[pair]
            _follow(graph, routes, count, marked, sums, by_link[demand.group[block]])
            loading.forget(graph, routes, count, demand.source[commodity])


@subroutine
def _follow(
    graph: Graph, routes: SortedLinks, count: int, marked: Floats, sums: Floats, by_link: Floats
) -> None:
    """Add the crossings of one commodity's trips to `by_link`, and then clear `sums`.

    `routes` lists its `count` links in topological order, with each one's portion of the traffic
    into its head.
    """
    loading.sum_along_routes(graph, routes, count, marked)  # the crossings on the way to each node
    for entry in range(count - 1, -1, -1):
        link = routes.links[entry]
        tail, head = graph.tail[link], graph.head[link]
        trips = routes.portion[entry] * sums[_TRIPS, head]
        from_here = routes.portion[entry] * sums[_TO_COME, head] + trips * marked[link]
        by_link[link] += trips * routes.value[tail] + from_here
        sums[_TRIPS, tail] += trips
        sums[_TO_COME, tail] += from_here
    erase(sums)
