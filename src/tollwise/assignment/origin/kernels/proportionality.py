"""Make all who face the same choice of two segments split between them in the same proportion.

Equilibrium fixes the total flow on each link, but not whose it is. This rule, Bar-Gera's condition
of proportionality, picks the split that favours nobody. It leaves every link's total as it is.
`even_out` repeats the pass here until little flow moves.

A *PAS* (paired alternative segments) is such a choice: two paths, A (side 0) and B (side 1),
between the same two nodes. Flows are kept by origin, in *blocks* of 16 origins, each in one *lane*
of a vector. A block belongs to one *group* of classes that behave alike. A group faces a PAS's
choice if neither segment is banned to it, and it agrees on the costs of their links. It agrees if
its random link *keys* add up to the key of the PAS.
"""

from typing import Any

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.shared.pas import add_up, segment
from tollwise.assignment.shared.state import Graph, PasSet, State, Traffic
from tollwise.core.arrays import Flags, Floats


@allocating_kernel
def make_proportional(state: State, pas: PasSet, among: Flags) -> float:
    """Make one pass over the PASs in use, `among` some groups, and return the flow that moved.

    `Traffic.volume` is left out of date, and `Traffic.used` keeps the lanes that have left a link.
    """
    traffic, groups, moved = state.traffic, state.demand.group, 0.0
    along = np.empty((2 * len(groups), LANES))  # [2 * block + side, lane]
    indifferent = np.empty(len(among), np.bool_)  # [group]
    for p in range(pas.size[0]):
        if not pas.in_use[p]:
            continue
        for group in range(len(among)):
            allowed = add_up(pas, p, traffic.fixed_cost[group], 0.0) < np.inf
            key = 0
            for side in range(2):
                for entry in segment(pas, p, side):
                    key += (1 - 2 * side) * traffic.key[group, pas.links[entry]]
            indifferent[group] = among[group] and allowed and key == pas.key[p]
        on_a = on_b = 0.0
        for block in range(len(groups)):
            if indifferent[groups[block]]:
                for side in range(2):
                    through = _whole_way(state.graph, traffic.flow[block], pas, p, side)
                    v.store(along, 2 * block + side, through)
                on_a += v.total(v.load(along, 2 * block))
                on_b += v.total(v.load(along, 2 * block + 1))
        for block in range(len(groups)):
            if indifferent[groups[block]] and on_a > 0 and on_b > 0:
                leaving_a = v.mul(v.load(along, 2 * block), v.splat(on_b / (on_a + on_b)))
                leaving_b = v.mul(v.load(along, 2 * block + 1), v.splat(on_a / (on_a + on_b)))
                size = v.total(v.sub(v.most(leaving_a, leaving_b), v.least(leaving_a, leaving_b)))
                if size > 0:
                    moved += size
                    _add(traffic, block, pas, p, 0, v.sub(leaving_b, leaving_a))
                    _add(traffic, block, pas, p, 1, v.sub(leaving_a, leaving_b))
    return moved


@inlined
def _whole_way(graph: Graph, flow: Floats, pas: PasSet, p: int, side: int) -> Any:
    """Return each lane's flow along the whole of a segment, if traffic mixes at every node.

    A segment's links are listed from its end backwards.
    """
    last, stop = pas.ends[2 * p + side], pas.ends[2 * p + side + 1]
    amount = v.load(flow, pas.links[last])
    for link in pas.links[last + 1 : stop]:
        if not v.above(amount, v.splat(0.0)):
            break
        inflow = v.splat(1e-300)
        for other in range(graph.first_in[graph.head[link]], graph.first_in[graph.head[link] + 1]):
            inflow = v.add(inflow, v.load(flow, other))
        amount = v.mul(v.least(amount, inflow), v.div(v.load(flow, link), inflow))
    return amount


@inlined
def _add(traffic: Traffic, block: int, pas: PasSet, p: int, side: int, amount: Any) -> None:
    """Add an amount for each lane to a segment's flows, which never turn negative."""
    flow, gaining = traffic.flow[block], v.above(amount, v.splat(0.0))
    for entry in segment(pas, p, side):
        link = pas.links[entry]
        v.store(flow, link, v.most(v.add(v.load(flow, link), amount), v.splat(0.0)))
        traffic.used[block, link] |= gaining
