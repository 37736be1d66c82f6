"""Find shortest paths from 16 origins at once, over a customizable contraction hierarchy.

Nodes are numbered from low to high. An *arc* joins a node to a higher one, and has a cost UP and a
cost DOWN. It stands for the links between the two, or is a *shortcut* for a path through lower
nodes. The highest nodes, the *core*, were too well connected to be given shortcuts. This shape is
fixed, and `hierarchy.contract` builds it.

*Customization* fits the arcs' costs to the current link costs, so that for every shortest path
there is one of equal cost that takes arcs first upwards and then downwards. It is done for each
*group* of classes that share their costs. Two passes over the arcs, called PHAST, then give every
distance: with no queue, and however much the costs have changed. Each origin has one *lane* of a
vector of distances. See Dibbelt, Strasser and Wagner (2016), and Delling, Goldberg, Nowatzyk and
Werneck (2013).
"""

from typing import Any

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, signed, subroutine
from tollwise.assignment.jit.lanes import LANES, above, add, least, load, splat, store
from tollwise.assignment.shared.state import Graph, Hierarchy, Traffic
from tollwise.core.arrays import Floats, Ints

UP, DOWN = 0, 1  # the directions of an arc: towards its higher node, and towards its lower node


@allocating_kernel
def customize(graph: Graph, hierarchy: Hierarchy, traffic: Traffic) -> None:
    """Set each group's link costs, and the cost of every arc in both directions."""
    for group in range(len(traffic.fixed_cost)):
        _cost_links(graph, hierarchy, traffic, group)
        cost_shortcuts(hierarchy, traffic.arc_cost[group])


@subroutine
def _cost_links(graph: Graph, hierarchy: Hierarchy, traffic: Traffic, group: int) -> None:
    """Set a group's link costs, and give each arc that of its cheapest link in each direction."""
    arc_cost = traffic.arc_cost[group]
    for arc in range(len(arc_cost)):
        arc_cost[arc, UP] = arc_cost[arc, DOWN] = np.inf
    for link in range(len(graph.tail)):
        # The greatest subsidy allowed leaves a cost of zero, which rounding can take below it.
        cost = max(traffic.time[link] + traffic.fixed_cost[group, link], 0.0)
        traffic.cost[group, link] = cost
        arc, direction = hierarchy.link_arc[link], int(graph.tail[link] > graph.head[link])
        arc_cost[arc, direction] = min(arc_cost[arc, direction], cost)


@allocating_kernel
def cost_shortcuts(hierarchy: Hierarchy, cost: Floats) -> None:
    """Lower each `cost`, by arc and direction, to that of the best path through lower nodes."""
    _relax_triangles(hierarchy, cost, np.zeros((len(hierarchy.first_up), 2)))


@subroutine
def _relax_triangles(hierarchy: Hierarchy, cost: Floats, best: Floats) -> None:
    """Lower each arc's cost to that of any two arcs that join its ends by way of a lower node.

    Nodes are taken from the lowest up, so the costs of those two arcs are already final. `best`
    holds the arcs of the current node by their upper end, which spares a search for each. The cases
    for an arc that goes one way only just skip sums that would be infinite.
    """
    first_up, upper, one = hierarchy.first_up, hierarchy.upper, np.uint32(1)
    for node in range(len(first_up) - 1):
        for arc in range(first_up[node], first_up[node + 1]):
            best[upper[arc], UP], best[upper[arc], DOWN] = cost[arc, UP], cost[arc, DOWN]
        for entry in range(hierarchy.first_below[node], hierarchy.first_below[node + 1]):
            via = hierarchy.below[entry]
            rise, fall = cost[via, UP], cost[via, DOWN]
            # The lower node's later arcs are those that lead above this node.
            later = range(via + one, first_up[hierarchy.lower[via] + one])
            if rise == np.inf:
                for arc in later:
                    best[upper[arc], UP] = min(best[upper[arc], UP], fall + cost[arc, UP])
            elif fall == np.inf:
                for arc in later:
                    best[upper[arc], DOWN] = min(best[upper[arc], DOWN], rise + cost[arc, DOWN])
            else:
                for arc in later:
                    other = upper[arc]
                    best[other, UP] = min(best[other, UP], fall + cost[arc, UP])
                    best[other, DOWN] = min(best[other, DOWN], rise + cost[arc, DOWN])
        for arc in range(first_up[node], first_up[node + 1]):
            cost[arc, UP], cost[arc, DOWN] = best[upper[arc], UP], best[upper[arc], DOWN]


@subroutine
def phast(hierarchy: Hierarchy, cost: Floats, sources: Ints, distance: Floats) -> None:
    """Fill `distance`, by node and lane, from each lane's source, given one group's arc costs."""
    nodes = len(hierarchy.first_up) - 1
    for node in range(nodes):
        store(distance, node, splat(np.inf))
    for lane in range(LANES):
        if sources[lane] >= 0:
            distance[sources[lane], lane] = 0.0
    _climb(hierarchy, cost, distance, 0, nodes)
    # The core has no shortcuts of its own, so it is swept until nothing changes, as by
    # Bellman-Ford.
    while _descend(hierarchy, cost, distance, hierarchy.core, nodes):
        _climb(hierarchy, cost, distance, hierarchy.core, nodes)
    _descend(hierarchy, cost, distance, 0, hierarchy.core)


@inlined
def _climb(hierarchy: Hierarchy, cost: Floats, distance: Floats, start: int, stop: int) -> None:
    """Pass distances up the arcs of the nodes from `start` to `stop`, the lowest node first.

    On a large network, `hierarchy.passable` lists the arcs that can be passed in each direction.
    """
    pruned = len(hierarchy.passable) > 0
    first = hierarchy.first_passable[UP] if pruned else hierarchy.first_up
    for node in range(start, stop):
        here = load(distance, node)
        if above(splat(np.inf), here):
            for entry in range(first[node], first[node + 1]):
                arc = hierarchy.passable[entry] if pruned else entry
                other = hierarchy.upper[arc]
                offer = add(here, splat(cost[arc, UP]))
                store(distance, other, least(offer, load(distance, other)))


@inlined
def _descend(hierarchy: Hierarchy, cost: Floats, distance: Floats, start: int, stop: int) -> bool:
    """Pass distances down to the nodes from `start` to `stop`, and return whether any fell."""
    fell, passable, first = 0, hierarchy.passable, hierarchy.first_passable[DOWN]
    for node in range(stop - 1, start - 1, -1):
        before = here = load(distance, node)
        if len(passable) == 0:
            for arc in range(hierarchy.first_up[node], hierarchy.first_up[node + 1]):
                here = least(_from_above(hierarchy, cost, distance, arc), here)
        else:  # take two arcs at a time, since each minimum must wait for the one before
            last = signed(first[node + 1]) - 1
            for entry in range(signed(first[node]), last + 1, 2):
                one, other = passable[np.uint64(entry)], passable[np.uint64(min(entry + 1, last))]
                offer = _from_above(hierarchy, cost, distance, one)
                here = least(least(offer, _from_above(hierarchy, cost, distance, other)), here)
        store(distance, node, here)
        fell |= above(before, here)
    return fell != 0


@inlined
def _from_above(hierarchy: Hierarchy, cost: Floats, distance: Floats, arc: int) -> Any:
    """Return each lane's distance to an arc's lower node by way of that arc."""
    return add(load(distance, hierarchy.upper[arc]), splat(cost[arc, DOWN]))
