"""Pack the flows by origin into about a fiftieth of their space, so that a result can keep them.

A *commodity* is the trips from one origin, of one group of classes. Commodities come in *blocks* of
16, each in one *lane*, and a *mask* has a bit for each lane. `Traffic.flow` is by block, link and
lane, and `Traffic.used` has the mask of the lanes with flow, by block and link.

At most nodes a commodity arrives by a *sole* link, whose flow follows from conservation. So the
trips, the masks of used links, and the flows into the few nodes where its routes *merge* determine
all the rest. `pack` lists those flows, and `unpack` reads them back in the same order.
"""

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    erase,
    inlined,
    kernel,
    signed,
    subroutine,
)
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats, Ints


@kernel
def pack(first_in: Ints, used: Ints, flow: Floats, merging: Floats) -> int:
    """List the flows into merge nodes in `merging`, as far as they fit, and return their count."""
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
    """Return the mask of the lanes that arrive at a node by more than one link."""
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
            _conserve(state, block, lane, outflow[lane], sole_link[lane], unknown[lane])


@subroutine
def _conserve(
    state: State, block: int, lane: int, outflow: Floats, sole_link: Ints, unknown: Ints
) -> None:
    """Set the flows on one commodity's sole links, working back from its destinations.

    The arrays are by node. `outflow` is the known flow out, `sole_link` is the sole link in or -1,
    and `unknown` counts the links out whose flow is still to be set. Once that count is zero, the
    sole link must carry all that leaves the node or ends there.
    """
    demand, flow, commodity = state.demand, state.traffic.flow[block], block * LANES + lane
    for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
        outflow[demand.sink[pair]] += demand.trips[pair]
        outflow[demand.source[commodity]] -= demand.trips[pair]
    for start in range(len(outflow)):
        node = start
        while unknown[node] == 0 and sole_link[node] >= 0:
            link, amount = sole_link[node], max(outflow[node], 0.0)
            flow[link, lane], sole_link[node] = amount, -1
            node = signed(state.graph.tail[link])
            outflow[node] += amount
            unknown[node] -= 1
