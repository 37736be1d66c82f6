"""Follow each commodity's routes: load trips on them, or add up link values along them.

At every node a commodity's traffic is taken to mix, so that all destinations use the incoming
links in the same proportions. Where no traffic arrives yet, it takes the shortest path.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import lanes as v
from tollwise.equilibrium.kernels.jit import erase, inlined, kernel, step, signed
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.kernels.state import Demand, Graph, State
from tollwise.model.arrays import Floats, Ints

RELOAD, SPREAD, SKIM = 0, 1, 2
_NEW, _DONE = -1, -2


class _Routes(NamedTuple):
    """One commodity's links, each listed after all that lead to it."""

    links: Ints
    portion: Floats  # by entry: its part of the traffic into its head
    carried: Ints  # by link: the lanes that go this way
    inflow: Floats  # by node and lane
    status: Ints  # by node: new, done, or its depth in the search
    stack: Ints  # by depth: the link being followed
    value: Floats  # by node


@kernel
def follow_routes(state: State, blocks: Ints, by_pair: Floats, by_link: Floats, mode: int) -> None:
    """Treat the routes of some blocks in one of three ways. `by_link` is by group and link.

    `RELOAD` replaces the flows by `by_pair` trips, and sums them in `by_link`. `SPREAD` only sums
    them. `SKIM` sets `by_pair` to the mean over its routes of the sum of `by_link`.
    """
    nodes, links = len(state.graph.first_in) - 1, len(state.graph.tail)
    routes = _Routes(
        np.empty(links, np.int64), np.empty(links), np.empty(links, np.int64), np.empty((nodes, LANES)),
        np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes),
    )  # fmt: skip
    _follow(state, blocks, by_pair, by_link, mode, routes, np.empty((links, LANES)))


@step
def _follow(
    state: State,
    blocks: Ints,
    by_pair: Floats,
    by_link: Floats,
    mode: int,
    routes: _Routes,
    loaded: Floats,
) -> None:
    graph, demand = state.graph, state.demand
    for node in range(len(routes.status)):
        routes.status[node], routes.value[node] = _NEW, 0.0
    for link in range(len(loaded)):
        v.store(loaded, link, v.splat(0.0))
    if mode != SKIM:
        erase(by_link)
    for index in blocks:
        flow, values = state.traffic.flow[index], by_link[demand.group[index]]
        _find_carried(graph, flow, state.traffic.tree[index], routes)
        for lane in range(LANES):
            commodity = index * LANES + lane
            count = _order(graph, demand, flow, routes, commodity)
            while count < 0:
                for node in range(len(routes.status)):
                    routes.status[node] = _NEW
                _find_carried(graph, flow, state.traffic.tree[index], routes)
                count = _order(graph, demand, flow, routes, commodity)
            pairs = range(demand.first_pair[commodity], demand.first_pair[commodity + 1])
            if mode == SKIM:
                for entry in range(count):
                    link = routes.links[entry]
                    cost = routes.value[graph.tail[link]] + values[link]
                    routes.value[graph.head[link]] += routes.portion[entry] * cost
                for pair in pairs:
                    by_pair[pair] = routes.value[demand.sink[pair]]
            else:
                for pair in pairs:
                    routes.value[demand.sink[pair]] += by_pair[pair]
                for entry in range(count - 1, -1, -1):
                    link = routes.links[entry]
                    loaded[link, lane] = routes.portion[entry] * routes.value[graph.head[link]]
                    routes.value[graph.tail[link]] += loaded[link, lane]
            for entry in range(count):
                node = graph.head[routes.links[entry]]
                routes.status[node], routes.value[node] = _NEW, 0.0
            routes.status[demand.source[commodity]] = _NEW
            routes.value[demand.source[commodity]] = 0.0
        if mode != SKIM:
            for link in range(len(loaded)):
                values[link] += v.total(v.load(loaded, link))
                if mode == RELOAD:
                    v.store(flow, link, v.load(loaded, link))
                v.store(loaded, link, v.splat(0.0))


@step
def _find_carried(graph: Graph, flow: Floats, tree: Ints, routes: _Routes) -> None:
    zero = v.splat(0.0)
    for node in range(len(routes.status)):
        inflow = zero
        for link in range(graph.first_in[node], graph.first_in[node + 1]):
            inflow = v.add(inflow, v.load(flow, link))
        v.store(routes.inflow, node, inflow)
    for link in range(len(flow)):
        unused = ~v.above(v.load(routes.inflow, graph.head[link]), zero)
        routes.carried[link] = v.above(v.load(flow, link), zero) | (tree[link] & unused)


@step
def _order(graph: Graph, demand: Demand, flow: Floats, routes: _Routes, commodity: int) -> int:
    """Search back from each destination. Returns the links listed, or -1 after breaking a loop."""
    lane, status, stack, count = commodity % LANES, routes.status, routes.stack, 0
    status[demand.source[commodity]] = _DONE
    for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
        node = signed(demand.sink[pair])
        if status[node] == _DONE:
            continue
        depth, link = 0, signed(graph.first_in[node])
        status[node] = depth
        while depth >= 0:
            if link == graph.first_in[node + 1]:
                count = _list_links(graph, flow, routes, node, lane, count)
                status[node] = _DONE
                depth -= 1
                if depth >= 0:
                    node, link = signed(graph.head[stack[depth]]), stack[depth] + 1
            elif not routes.carried[link] >> lane & 1 or status[graph.tail[link]] == _DONE:
                link += 1
            else:
                stack[depth], node = link, signed(graph.tail[link])
                depth += 1
                if status[node] != _NEW:
                    _break_loop(flow, stack[status[node] : depth], lane)
                    return -1
                status[node], link = depth, signed(graph.first_in[node])
    return count


@inlined
def _list_links(
    graph: Graph, flow: Floats, routes: _Routes, node: int, lane: int, count: int
) -> int:
    start = count
    for link in range(graph.first_in[node], graph.first_in[node + 1]):
        if routes.carried[link] >> lane & 1:
            routes.links[count], routes.portion[count] = link, 1.0
            count += 1
    if count > start + 1:
        for entry in range(start, count):
            routes.portion[entry] = flow[routes.links[entry], lane] / routes.inflow[node, lane]
    return count


@inlined
def _break_loop(flow: Floats, loop: Ints, lane: int) -> None:
    amount = np.inf
    for link in loop:
        if flow[link, lane] > 0:
            amount = min(amount, flow[link, lane])
    for link in loop:
        flow[link, lane] = max(flow[link, lane] - amount, 0.0)
