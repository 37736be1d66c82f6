"""Find shortest paths from 16 origins at once, over a customizable contraction hierarchy.

Nodes are numbered from low to high. An *arc* leads up to a higher node, or down to a lower one. It
stands for the links between the two, or is a *shortcut* for a path through lower nodes. The highest
nodes, the *core*, were too well connected to be given shortcuts. This shape is fixed, and
`hierarchy.contract` builds it.

*Customization* fits the arcs' costs to the current link costs, so that for every shortest path
there is one of equal cost that takes arcs first upwards and then downwards. It is done for each
*group* of classes that share their costs. Two passes over the arcs, called PHAST, then give every
distance: with no queue, and however much the costs have changed. Each origin has one *lane* of a
vector of distances. See Dibbelt, Strasser and Wagner (2016), and Delling, Goldberg, Nowatzyk and
Werneck (2013).
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, new_vectors, subroutine
from tollwise.assignment.jit.lanes import LANES, above, add, least, load, splat, store
from tollwise.assignment.shared.state import Graph, Hierarchy, Traffic
from tollwise.core.arrays import Floats, Ints

# A remainder by an unsigned number needs no test of its sign.
_LANES = np.uint32(LANES)


@allocating_kernel
def customize(graph: Graph, hierarchy: Hierarchy, traffic: Traffic) -> None:
    """Set each group's link costs, and the cost of every arc."""
    _cost_groups(graph, hierarchy, traffic, new_vectors(len(graph.first_in) - 1))


@subroutine
def _cost_groups(graph: Graph, hierarchy: Hierarchy, traffic: Traffic, distance: Floats) -> None:
    """Do the work of `customize`. It is separate, as code that makes no arrays is quicker."""
    for node in range(len(distance)):
        store(distance, node, splat(np.inf))
    for group in range(len(traffic.fixed_cost)):
        link_cost, cost = traffic.cost[group], traffic.arc_cost[group]
        for link in range(len(link_cost)):
            # The greatest subsidy allowed leaves a cost of zero, which rounding can take below it.
            link_cost[link] = max(traffic.time[link] + traffic.fixed_cost[group, link], 0.0)
        for batch in range(len(hierarchy.first_visit) - 1):
            _cost_batch(graph, hierarchy, batch, link_cost, cost, distance)


@inlined
def _cost_batch(
    graph: Graph,
    hierarchy: Hierarchy,
    batch: int,
    link_cost: Floats,
    cost: Floats,
    distance: Floats,
) -> None:
    """Set the `cost` of the arcs that leave a *batch* of 16 consecutive nodes, each in one lane.

    An arc's cost is that of the best path through lower nodes. Such a path is a link and then arcs
    that lead upwards, whose costs are known if the batches are taken from the lowest. `distance`
    must be infinite, and is left so.
    """
    start = batch * LANES
    for entry in range(hierarchy.first_leaving[batch], hierarchy.first_leaving[batch + 1]):
        link = hierarchy.leaving[entry]
        head, lane = graph.head[link], graph.tail[link] % _LANES
        distance[head, lane] = min(distance[head, lane], link_cost[link])
    visits = hierarchy.visit[hierarchy.first_visit[batch] : hierarchy.first_visit[batch + 1]]
    for node in visits:
        if node >= start + LANES:
            break
        if node >= start:
            for arc in range(hierarchy.first_up[node], hierarchy.first_up[node + 1]):
                cost[arc] = distance[hierarchy.upper[arc], node % _LANES]
        if node < hierarchy.core:
            _pass_up(hierarchy, cost, distance, node)
    for entry in range(hierarchy.first_descent[batch], hierarchy.first_descent[batch + 1]):
        arc = hierarchy.descent_arc[entry]
        cost[arc] = distance[hierarchy.descent_head[entry], hierarchy.upper[arc] % _LANES]
    for node in visits:
        store(distance, node, splat(np.inf))


@inlined
def phast(hierarchy: Hierarchy, cost: Floats, sources: Ints, distance: Floats) -> None:
    """Fill `distance`, by node and lane, from each lane's source, given one group's arc costs."""
    phast_from(hierarchy, cost, sources, distance, 0)


@subroutine
def phast_from(
    hierarchy: Hierarchy, cost: Floats, sources: Ints, distance: Floats, start: int
) -> None:
    """Do as `phast`, but only for the nodes from `start` on, which must include the sources."""
    nodes = len(hierarchy.first_up) - 1
    for node in range(start, nodes):
        store(distance, node, splat(np.inf))
    for lane in range(LANES):
        if sources[lane] >= 0:
            distance[sources[lane], lane] = 0.0
    _climb(hierarchy, cost, distance, start, nodes)
    # The core has no shortcuts of its own, so it is swept until nothing changes, as by
    # Bellman-Ford.
    while _descend(hierarchy, cost, distance, hierarchy.core, nodes):
        _climb(hierarchy, cost, distance, hierarchy.core, nodes)
    _descend(hierarchy, cost, distance, start, hierarchy.core)


@inlined
def _climb(hierarchy: Hierarchy, cost: Floats, distance: Floats, start: int, stop: int) -> None:
    """Pass distances up the arcs of the nodes from `start` to `stop`, the lowest node first."""
    for node in range(start, stop):
        if above(splat(np.inf), load(distance, node)):
            _pass_up(hierarchy, cost, distance, node)


@inlined
def _pass_up(hierarchy: Hierarchy, cost: Floats, distance: Floats, node: int) -> None:
    """Lower the distances at the heads of a node's upward arcs to those by way of that node."""
    here = load(distance, node)
    for arc in range(hierarchy.first_up[node], hierarchy.first_up[node + 1]):
        other = hierarchy.upper[arc]
        store(distance, other, least(add(here, splat(cost[arc])), load(distance, other)))


@inlined
def _descend(hierarchy: Hierarchy, cost: Floats, distance: Floats, start: int, stop: int) -> bool:
    """Pass distances down to the nodes from `start` to `stop`, and return whether any fell."""
    fell = 0
    for node in range(stop - 1, start - 1, -1):
        before = here = load(distance, node)
        for arc in range(
            hierarchy.first_down[np.uint64(node)], hierarchy.first_down[np.uint64(node + 1)]
        ):
            here = least(add(load(distance, hierarchy.upper[arc]), splat(cost[arc])), here)
        store(distance, node, here)
        fell |= above(before, here)
    return fell != 0
