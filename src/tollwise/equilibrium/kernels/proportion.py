"""Make all who face the same choice of two segments split between them in the same proportion.

Equilibrium fixes the total flow on each link, but not whose it is. This rule, Bar-Gera's
proportionality, picks the split that favours nobody, and leaves the totals as they are.
"""

from typing import Any

import numpy as np

from tollwise.equilibrium.kernels import lanes as v
from tollwise.equilibrium.kernels.jit import inlined, kernel
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.kernels.state import Graph, State, Swaps
from tollwise.model.arrays import Floats, Ints


@kernel
def even_out(state: State, swaps: Swaps) -> float:
    """One pass over the swaps in use. Returns the flow that it moved."""
    traffic, groups, moved = state.traffic, state.demand.group, 0.0
    along, alike = np.empty((2 * len(groups), LANES)), np.empty(len(traffic.key), np.bool_)
    for swap in range(swaps.size[0]):
        a = swaps.links[swaps.ends[2 * swap] : swaps.ends[2 * swap + 1]]
        b = swaps.links[swaps.ends[2 * swap + 1] : swaps.ends[2 * swap + 2]]
        for group in range(len(alike)):
            key, cost = 0, 0.0
            for link in a:
                key, cost = key + traffic.key[group, link], cost + traffic.extra[group, link]
            for link in b:
                key, cost = key - traffic.key[group, link], cost + traffic.extra[group, link]
            alike[group] = swaps.in_use[swap] and key == swaps.key[swap] and cost < np.inf
        on_a = on_b = 0.0
        for block in range(len(groups)):
            if alike[groups[block]]:
                v.store(along, 2 * block, _whole_way(state.graph, traffic.flow[block], a))
                v.store(along, 2 * block + 1, _whole_way(state.graph, traffic.flow[block], b))
                on_a += v.total(v.load(along, 2 * block))
                on_b += v.total(v.load(along, 2 * block + 1))
        for block in range(len(groups)):
            if alike[groups[block]] and on_a > 0 and on_b > 0:
                leaving = v.mul(v.load(along, 2 * block), v.splat(on_b / (on_a + on_b)))
                coming = v.mul(v.load(along, 2 * block + 1), v.splat(on_a / (on_a + on_b)))
                size = v.total(v.sub(v.most(leaving, coming), v.least(leaving, coming)))
                if size > 0:
                    moved += size
                    _add(traffic.flow[block], a, v.sub(coming, leaving))
                    _add(traffic.flow[block], b, v.sub(leaving, coming))
    return moved


@inlined
def _whole_way(graph: Graph, flow: Floats, segment: Ints) -> Any:
    """Each lane's flow along the whole of a segment, whose links are listed from its end."""
    zero, amount = v.splat(0.0), v.load(flow, segment[0])
    for link in segment[1:]:
        if not v.above(amount, zero):
            break
        inflow = v.splat(1e-300)
        for other in range(graph.first_in[graph.head[link]], graph.first_in[graph.head[link] + 1]):
            inflow = v.add(inflow, v.load(flow, other))
        amount = v.mul(v.least(amount, inflow), v.div(v.load(flow, link), inflow))
    return amount


@inlined
def _add(flow: Floats, segment: Ints, amount: Any) -> None:
    for link in segment:
        v.store(flow, link, v.most(v.add(v.load(flow, link), amount), v.splat(0.0)))
