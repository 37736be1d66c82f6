"""Widen each commodity's shortest-path tree to all its equal routes, for the fit in `sharing.py`.

The routes must form no cycle, so a link is taken only if it leads outward. Distance alone cannot
tell that of a link that costs nothing, as most turns do. So each node is placed a little beyond its
distance, by a *lead* that depends on what it costs to go on from there.
"""

import numpy as np

from tollwise.equilibrium.kernels.jit import kernel
from tollwise.equilibrium.kernels.jit import lanes as v
from tollwise.equilibrium.kernels.jit.lanes import LANES
from tollwise.equilibrium.kernels.shortest_paths import phast
from tollwise.equilibrium.kernels.state import Graph, State, Workspace
from tollwise.model.arrays import Floats

_FREE_IN_A_ROW = 5  # as in a turn, a connector, and the link to a zone; with room to spare


def leads(graph: Graph, cost: Floats) -> Floats:
    """[group, node] from costs by group and link.

    No lead is more than half of a link's cost plus the lead at its head. So distance plus lead
    never falls along a shortest path, and it rises on a free link that leads on to one with a cost.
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
    """After a scan, add to a thread's trees each link on a route within `slack` of the shortest."""
    graph, traffic, distance = state.graph, state.traffic, work.scratch.distance
    margin, unreached = v.splat(1 + slack), v.splat(np.inf)
    for index in work.blocks:
        group, sources = state.demand.group[index], state.demand.source[index * LANES :]
        phast(state.hierarchy, traffic.arc_cost[group], sources, distance)
        for link in range(len(graph.tail)):
            tail, head = graph.tail[link], graph.head[link]
            before, here = v.load(distance, tail), v.load(distance, head)
            start, end = v.add(before, v.splat(lead[group, tail])), v.splat(lead[group, head])
            outward = v.above(v.add(here, end), v.mul(start, margin)) & v.above(unreached, here)
            offer = v.add(before, v.splat(traffic.cost[group, link]))
            traffic.tree[index, link] |= outward & ~v.above(offer, v.mul(here, margin))
