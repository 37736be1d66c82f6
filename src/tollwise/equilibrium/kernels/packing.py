"""Origin flows in a fiftieth of their space, so that a result can keep its own.

At most nodes a commodity arrives by one link, whose flow follows from conservation. So the masks of
used links, and the flows into the few nodes where its routes *merge*, determine all the rest.
"""

import numpy as np

from tollwise.equilibrium.kernels.jit import (
    allocating_kernel,
    erase,
    inlined,
    kernel,
    signed,
    subroutine,
)
from tollwise.equilibrium.kernels.jit import lanes as v
from tollwise.equilibrium.kernels.jit.lanes import LANES
from tollwise.equilibrium.kernels.state import Demand, Graph, State
from tollwise.model.arrays import Floats, Ints


@kernel
def pack(first_in: Ints, used: Ints, flow: Floats, merging: Floats) -> int:
    """List the flows into merge nodes, as far as they fit. Returns how many there are."""
    count = 0
    for block in range(len(used)):
        masks, block_flow = used[block], flow[block]
        for node in range(len(first_in) - 1):
            lanes = _merging_lanes(first_in, masks, node)
            if lanes == 0:
                continue
            for link in range(first_in[node], first_in[node + 1]):
                waiting = masks[link] & lanes
                while waiting:
                    if count < len(merging):
                        merging[count] = block_flow[link, v.first_lane(waiting)]
                    count += 1
                    waiting &= waiting - 1
    return count


@inlined
def _merging_lanes(first_in: Ints, masks: Ints, node: int) -> int:
    once = twice = 0
    for link in range(first_in[node], first_in[node + 1]):
        twice |= once & masks[link]
        once |= masks[link]
    return twice


@allocating_kernel
def unpack(state: State, merging: Floats) -> None:
    """Set `Traffic.flow` from `Traffic.used`, the trips, and what `pack` listed."""
    graph, traffic, nodes = state.graph, state.traffic, len(state.graph.first_in) - 1
    outflow = np.empty((LANES, nodes))
    sole_link, unknown = np.empty((LANES, nodes), np.int64), np.empty((LANES, nodes), np.int64)
    count = 0
    for block in range(len(traffic.used)):
        masks, flow = traffic.used[block], traffic.flow[block]
        erase(flow)
        erase(outflow)
        erase(unknown)
        for node in range(nodes):
            lanes = _merging_lanes(graph.first_in, masks, node)
            for lane in range(LANES):
                sole_link[lane, node] = -1
            for link in range(graph.first_in[node], graph.first_in[node + 1]):
                waiting = signed(masks[link])
                while waiting:
                    lane = v.first_lane(waiting)
                    waiting &= waiting - 1
                    if lanes >> lane & 1:
                        flow[link, lane] = merging[count]
                        outflow[lane, graph.tail[link]] += merging[count]
                        count += 1
                    else:
                        sole_link[lane, node] = link
                        unknown[lane, graph.tail[link]] += 1
        for lane in range(LANES):
            _conserve(
                graph,
                state.demand,
                block,
                lane,
                flow,
                outflow[lane],
                sole_link[lane],
                unknown[lane],
            )


@subroutine
def _conserve(
    graph: Graph,
    demand: Demand,
    block: int,
    lane: int,
    flow: Floats,
    outflow: Floats,
    sole_link: Ints,
    unknown: Ints,
) -> None:
    """Give each node's sole link in what leaves that node, once no link out is still `unknown`."""
    commodity = block * LANES + lane
    for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
        outflow[demand.sink[pair]] += demand.trips[pair]
        outflow[demand.source[commodity]] -= demand.trips[pair]
    for start in range(len(outflow)):
        node = start
        while unknown[node] == 0 and sole_link[node] >= 0:
            link, amount = sole_link[node], max(outflow[node], 0.0)
            flow[link, lane], sole_link[node] = amount, -1
            node = signed(graph.tail[link])
            outflow[node] += amount
            unknown[node] -= 1
