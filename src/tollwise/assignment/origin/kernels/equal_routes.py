"""Widen each origin's shortest-path tree to hold all the routes that tie with the shortest.

Where classes tie, equilibrium does not say who takes which route. The rule that shares routes among
them (`load_by_fitted_odds`) needs every such route, in use or not. Origins are treated in *blocks*
of 16, each in one *lane* of a vector. `Traffic.tree` has a bit for each block, link and lane, which
says whether the link is in that origin's tree.

The routes must form no cycle, so a link is taken only if it leads outward from the origin. Distance
alone cannot tell that of a link that costs nothing, as most turns do. So each node is placed a
little beyond its distance, by a *lead* that depends on what it costs to go on from there. A link
leads outward if distance plus lead rises along it.
"""

import numpy as np

from tollwise.assignment.jit import kernel
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.shared.state import Graph, State, Workspace
from tollwise.core.arrays import Floats

# Leads see past this many costless links in a row. A turn, a connector and the link to a zone make
# three, so there is room to spare.
_FREE_IN_A_ROW = 5


def leads(graph: Graph, cost: Floats) -> Floats:
    """Return the lead of each [group, node], given the cost of each [group, link].

    No lead is more than half of a link's cost plus the lead at its head. So distance plus lead
    never falls along a shortest path, and it rises on a costless link that leads on to one with a
    cost.
    """
    lead = np.zeros((len(cost), len(graph.first_in) - 1))
    at_dead_end = cost[np.isfinite(cost)].max(initial=1.0)
    for _ in range(1 + _FREE_IN_A_ROW):
        onward, lead = (cost + lead[:, graph.head]) / 2, np.full_like(lead, at_dead_end)
        for group_lead, offers in zip(lead, onward, strict=True):
            np.minimum.at(group_lead, graph.tail, offers)
    return lead


@kernel
def widen_trees(state: State, work: Workspace, lead: Floats, slack: float) -> None:
    """Add to a thread's trees each outward link that ties with the shortest way to its head.

    `slack` is the relative difference of cost that counts as a tie. A scan must have set the trees.
    """
    graph, traffic, distance = state.graph, state.traffic, work.scratch.distance
    margin, unreached = v.splat(1 + slack), v.splat(np.inf)
    for block in work.blocks:
        group, sources = state.demand.group[block], state.demand.source[block * LANES :]
        phast(state.hierarchy, traffic.arc_cost[group], sources, distance)
        for link in range(len(graph.tail)):
            tail, head = graph.tail[link], graph.head[link]
            before, here = v.load(distance, tail), v.load(distance, head)
            start, end = v.add(before, v.splat(lead[group, tail])), v.splat(lead[group, head])
            outward = v.above(v.add(here, end), v.mul(start, margin)) & v.above(unreached, here)
            offer = v.add(before, v.splat(traffic.cost[group, link]))
            traffic.tree[block, link] |= outward & ~v.above(offer, v.mul(here, margin))
