"""Follow each origin's routes, to load trips on them or to add up link values along them.

The origin-based solver keeps no routes, but only the link flows of each *commodity*: the trips from
one origin, of one *group* of classes that behave alike. Commodities come in *blocks* of 16, each in
one *lane* of a vector, and a *mask* has a bit for each lane.

The routes follow from those flows. At every node a commodity's traffic is taken to mix, so that all
destinations use the incoming links in the same proportions. Where no traffic arrives yet, it takes
the link of its shortest-path tree.

For each commodity, `sort_links` lists its links in topological order. Values are then added up
forwards along the list, or trips are loaded backwards. A cycle of flow would prevent that order. So
every mode, even one that only reads, removes the cycles that it meets from `Traffic.flow`.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    allocating_subroutine,
    erase,
    inlined,
    signed,
    subroutine,
)
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.kernels.scan import flow_on, link_into
from tollwise.assignment.shared.state import Demand, Graph, State, Traffic
from tollwise.core.arrays import Floats, Ints

# These are the modes of `follow_routes`, which explains them.
RELOAD, LOAD, SKIM = 0, 1, 2
# A node that is not on the search's stack has yet to be met, or has had all its links listed.
_NEW, _DONE = -1, -2


class SortedLinks(NamedTuple):
    """One commodity's links, each listed after all that lead to it."""

    links: Ints  # [entry]
    portion: Floats  # [entry] its part of the traffic into its head
    carried: Ints  # [link] the lanes that go this way
    arriving: Ints  # [node] the lanes that arrive by a link with flow
    merging: Ints  # [node] the lanes that arrive by more than one link
    status: Ints  # [node] new, done, or its depth in the search
    stack: Ints  # [depth] the link being followed
    value: Floats  # [node] trips, a sum along routes or total odds; zero between commodities
    loaded: Ints  # [link] the lanes that have been reloaded on it; zero between blocks


@allocating_kernel
def follow_routes(
    state: State, blocks: Ints, by_pair: Floats, by_link: Floats, mode: int, odds: Floats
) -> float:
    """Load or skim the routes of some blocks. `by_link` is by group and link.

    - `LOAD` sets `by_link` to the flows that `by_pair` trips would put on the routes.
    - `RELOAD` does so too, and also replaces the solver's flows by them.
    - `SKIM` sets `by_pair` to the mean, over each pair's routes, of the sum of `by_link`.

    If `odds` is not empty, it has a number for each link. Trips then take all routes in use or in
    the trees, in proportion to the product of their links' odds, and the result is the sum over
    trips of the logarithm of their routes' total odds. Otherwise the result is zero.
    """
    return _follow(state, blocks, by_pair, by_link, mode, odds, new_sorted_links(state.graph))


@allocating_subroutine
def new_sorted_links(graph: Graph) -> SortedLinks:
    """Return the space in which to sort one commodity's links at a time."""
    nodes, links = len(graph.first_in) - 1, len(graph.tail)
    return SortedLinks(
        np.empty(links, np.uint32),
        np.empty(links),
        np.empty(links, np.uint16),
        np.empty(nodes, np.uint16),
        np.empty(nodes, np.uint16),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.uint32),
        np.empty(nodes),
        np.empty(links, np.uint16),
    )


@subroutine
def _follow(
    state: State,
    blocks: Ints,
    by_pair: Floats,
    by_link: Floats,
    mode: int,
    odds: Floats,
    routes: SortedLinks,
) -> float:
    """Do the work of `follow_routes`. It is separate, as code that makes no arrays is quicker."""
    graph, demand, log_odds = state.graph, state.demand, 0.0
    for link in range(len(routes.loaded)):
        routes.loaded[link] = 0
    if mode != SKIM:
        erase(by_link)
    for block in blocks:
        flow, values = state.traffic.flow[block], by_link[demand.group[block]]
        for lane in range(LANES):
            commodity = block * LANES + lane
            count = sort_links(state, block, lane, routes, len(odds) > 0)
            source = demand.source[commodity]
            first, last = demand.first_pair[commodity], demand.first_pair[commodity + 1]
            sinks, amounts = demand.sink[first:last], by_pair[first:last]
            if len(odds):
                log_odds += _apportion(graph, routes, count, odds, source, sinks, amounts)
            if mode == SKIM:
                sum_along_routes(graph, routes, count, values)
                for pair in range(len(sinks)):
                    amounts[pair] = routes.value[sinks[pair]]
            else:
                for pair in range(len(sinks)):
                    routes.value[sinks[pair]] += amounts[pair]
                _load(graph, routes, count, values, flow if mode == RELOAD else flow[:0], lane)
            forget(graph, routes, count, source)
        if mode == RELOAD:
            _drop_old_flows(flow, state.traffic.used[block], routes.loaded)
    return log_odds


@inlined
def sum_along_routes(graph: Graph, routes: SortedLinks, count: int, values: Floats) -> None:
    """Set each node's `routes.value` to the mean sum of link `values` on the routes to it."""
    for entry in range(count):
        link = routes.links[entry]
        so_far = routes.value[graph.tail[link]] + values[link]
        routes.value[graph.head[link]] += routes.portion[entry] * so_far


@inlined
def _load(
    graph: Graph, routes: SortedLinks, count: int, volume: Floats, flow: Floats, lane: int
) -> None:
    """Load the trips in `routes.value` back towards the origin, and add their flows to `volume`.

    Unless `flow` is empty, they also replace that lane's flows on the links that are listed.
    """
    for entry in range(count - 1, -1, -1):
        link = routes.links[np.uint64(entry)]
        amount = routes.portion[np.uint64(entry)] * routes.value[graph.head[link]]
        routes.value[graph.tail[link]] += amount
        volume[link] += amount
        if len(flow):
            flow[link, lane] = amount
            routes.loaded[link] |= (amount > 0) << lane


@inlined
def _drop_old_flows(flow: Floats, used: Ints, loaded: Ints) -> None:
    """Zero a block's flows that have not been `loaded` afresh, and move that mask into `used`."""
    for link in range(len(used)):
        if used[link] & ~loaded[link]:
            v.store(flow, link, v.only(loaded[link], v.load(flow, link)))
        used[link], loaded[link] = loaded[link], 0


@subroutine
def _apportion(
    graph: Graph,
    routes: SortedLinks,
    count: int,
    odds: Floats,
    source: int,
    sinks: Ints,
    trips: Floats,
) -> float:
    """Set the portions by the product of odds along each route, as in Dial's logit loading.

    Return the sum, over the trips, of the logarithm of their routes' total odds.
    """
    routes.value[source], log_odds = 1.0, 0.0
    for entry in range(count):
        link = routes.links[entry]
        # The two limits keep the total odds finite and above zero, for the division below.
        routes.portion[entry] = min(routes.value[graph.tail[link]] * odds[link], 1e200) + 1e-300
        routes.value[graph.head[link]] += routes.portion[entry]
    for entry in range(count):
        routes.portion[entry] /= routes.value[graph.head[routes.links[entry]]]
    for pair in range(len(sinks)):
        log_odds += trips[pair] * math.log(routes.value[sinks[pair]])
    forget(graph, routes, count, source)
    return log_odds


@inlined
def forget(graph: Graph, routes: SortedLinks, count: int, source: int) -> None:
    """Clear what one commodity's `count` links left at the nodes, ready for the next commodity."""
    for entry in range(count):
        node = graph.head[routes.links[entry]]
        routes.status[node], routes.value[node] = _NEW, 0.0
    routes.status[source], routes.value[source] = _NEW, 0.0


@inlined
def sort_links(state: State, block: int, lane: int, routes: SortedLinks, whole_tree: bool) -> int:
    """List one commodity's links in `routes`, and return how many there are.

    A block's lanes must be taken in order, with a call of `forget` after each. With `whole_tree`,
    every link of the shortest-path tree is taken, even into a node that has flow.
    """
    flow, count = state.traffic.flow[block], 0 if lane else -1
    while True:
        if count < 0:  # this is a new block, or breaking a cycle has changed its flows
            _begin(state.graph, state.traffic, block, routes, whole_tree)
        count = _order(state.graph, state.demand, flow, routes, block * LANES + lane)
        if count >= 0:
            return count


@subroutine
def _begin(
    graph: Graph, traffic: Traffic, block: int, routes: SortedLinks, whole_tree: bool
) -> None:
    """Find which lanes each link carries: those with flow, and the tree's where none arrives.

    Also note the lanes that merge at each node, and mark every node as new.
    """
    flow, used, tree = traffic.flow[block], traffic.used[block], traffic.tree[block]
    arriving = routes.arriving
    for node in range(len(routes.status)):
        routes.status[node], routes.value[node] = _NEW, 0.0
        arriving[node] = routes.merging[node] = 0
    for link in range(len(used)):
        node = graph.head[link]
        with_flow = v.above(flow_on(flow, used, link), v.splat(0.0))
        carried = routes.carried[link] = with_flow | (tree[link] if whole_tree else 0)
        routes.merging[node] |= arriving[node] & carried
        arriving[node] |= carried
    for link in range(len(used)):
        routes.carried[link] |= tree[link] & ~arriving[graph.head[link]]


@subroutine
def _order(graph: Graph, demand: Demand, flow: Floats, routes: SortedLinks, commodity: int) -> int:
    """Search depth first, back from each destination, and list each node's links as it is done.

    Return how many were listed, or -1 after breaking a cycle: the search must then begin again.
    """
    lane, status, stack, count = commodity % LANES, routes.status, routes.stack, 0
    status[demand.source[commodity]] = _DONE
    for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
        node, depth = signed(demand.sink[pair]), 0
        while status[node] != _DONE:
            status[node], link = depth, link_into(graph, routes.carried, node, lane)
            if link < 0 or routes.merging[node] >> lane & 1:  # follow the first that is not done
                link = _unfinished(graph, routes, node, lane)
                count = _list_links(graph, flow, routes, node, lane, count) if link < 0 else count
            elif status[graph.tail[link]] == _DONE:
                routes.links[count], routes.portion[count] = link, 1.0
                count, link = count + 1, -1
            if link < 0:  # nothing more leads here: go back down the stack
                status[node], depth = _DONE, depth - 1
                node = signed(graph.head[stack[depth]]) if depth >= 0 else node
                continue
            stack[depth], node, depth = link, signed(graph.tail[link]), depth + 1
            if status[node] != _NEW:
                _break_cycle(flow, stack[status[node] : depth], lane)
                return -1
    return count


@inlined
def _unfinished(graph: Graph, routes: SortedLinks, node: int, lane: int) -> int:
    """Return a lane's first link into a node from a node that is not yet done, or else -1."""
    for link in range(graph.first_in[node], graph.first_in[node + 1]):
        if routes.carried[link] >> lane & 1 and routes.status[graph.tail[link]] != _DONE:
            return signed(link)
    return -1


@inlined
def _list_links(
    graph: Graph, flow: Floats, routes: SortedLinks, node: int, lane: int, count: int
) -> int:
    """Append a lane's links into a node to the `count` already listed, and return the count."""
    links, inflow = range(graph.first_in[node], graph.first_in[node + 1]), 1e-300
    for link in links:
        inflow += flow[link, lane]
    for link in links:
        if routes.carried[link] >> lane & 1:
            routes.links[count], routes.portion[count] = link, flow[link, lane] / inflow
            count += 1
    return count


@inlined
def _break_cycle(flow: Floats, cycle: Ints, lane: int) -> None:
    """Take the least positive flow on a cycle's links away from all of them."""
    amount = np.inf
    for link in cycle:
        if flow[link, lane] > 0:
            amount = min(amount, flow[link, lane])
    for link in cycle:
        flow[link, lane] = max(flow[link, lane] - amount, 0.0)
