"""Cut the loops out of new routes.

A route that takes a segment of another may then pass a node twice. Congestion soon empties a loop
that costs something. But a loop of no cost would stay, and could be copied into ever longer routes.
So every route that the solver keeps passes each node at most once.

A price per trip is charged on an artificial *pay link*, which lies apart from the network.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Costs, Routes
from tollwise.assignment.route.kernels.store import write_route
from tollwise.assignment.shared.state import Graph
from tollwise.core.arrays import Floats, Ints


@allocating_kernel
def remove_loops(routes: Routes, graph: Graph, group: Ints, costs: Costs, volume: Floats) -> None:
    """Shorten each route that has a loop, and take its flow off that loop in `volume`.

    `group` is by pair, and `volume` is the flow by group and link.
    """
    left_at, path = (
        np.zeros(len(graph.first_in), np.int64),
        np.empty(len(graph.first_in), np.uint32),
    )
    for route in range(len(routes.ids)):
        ids, flow = routes.ids[route], routes.values[route, s.FLOW]
        links = routes.links[ids[s.START] : ids[s.STOP]]
        length, had_loop = _without_loops(graph, costs, links, left_at, path)
        if not had_loop:
            continue
        pair, money = ids[s.PAIR], 0.0
        for link in links:
            volume[group[pair], link] -= flow
        stop = write_route(costs, group[pair], path[:length], routes, route, ids[s.START], pair)
        for link in routes.links[ids[s.START] : stop]:
            volume[group[pair], link] += flow
            money += costs.money[group[pair], link]
        routes.values[route, s.FLOW], routes.values[route, s.MONEY] = flow, money


@subroutine
def _without_loops(
    graph: Graph, costs: Costs, links: Ints, left_at: Ints, path: Ints
) -> tuple[int, bool]:
    """Write a route in `path` with no loop or pay link. Return its length, and if it had a loop.

    `left_at` has, for each node, the place in `path` of the link that leaves it. It may be stale.
    """
    length, had_loop = 0, False
    for link in links:
        if costs.pays[link]:
            continue
        left_at[graph.tail[link]], path[length] = length, link
        length += 1
        place = left_at[graph.head[link]]
        if place < length and graph.tail[path[place]] == graph.head[link]:
            length, had_loop = place, True
    return length, had_loop
