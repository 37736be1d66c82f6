"""Gather all the equal routes from each origin into a *bush*: a graph with no cycles.

`RouteSearch.find_equal` calls this, so that trips can be shared among routes that are equally good.
Routes are equal if they have the same ends, the same *money* (the tolls that are kept apart from
time, for a class with a distribution of values of time) and nearly the least time. There can be too
many to list, so a bush holds them as its paths.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*. In a bush, that comes before the route's last trigger. Each
*edge* of a bush stands for a link. Each *vertex* stands for a *state*: a node, the money that a
route has paid on reaching it, and the prices per trip that the rest of the route triggers.

For each origin, `set_labels` first finds the least time to each node for each sum of money (its
*labels*). A depth-first search then goes back from the end of each known route, along every link
that is within a slack of those least times. A state becomes a vertex once a way back from it to the
origin is found. Origins come in *blocks* of `LANES`, all of one group of vehicle classes.

Vertex 0 is the start of all routes. Any other has the number of the first edge into it, plus one.
Every edge is listed after all the edges into its tail.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    by_reference,
    inlined,
    kernel,
    signed,
    subroutine,
)
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.labels import (
    EARLIER,
    PAID,
    FreeRoutes,
    Labels,
    list_tolled,
    new_labels,
    set_labels,
)
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.assignment.route.kernels.store import same_money
from tollwise.assignment.shared.state import Graph
from tollwise.core.arrays import Flags, Floats, Ints

# Rows of a table of edges. An edge's place is that of its link in an array by group and link.
_TAIL, _HEAD, _PLACE = 0, 1, 2
_SIBLING = 3  # the next edge in a chain of all the edges with the same head, or -1
EDGE_ROWS = 4


@by_reference
class Ties(NamedTuple):
    """What decides which routes are equal for one group."""

    graph: Graph
    costs: Costs
    group: int
    usable: Flags  # [link]
    slack: float  # the most time by which a link may be slower than the best way to its head


class _Search(NamedTuple):
    """A depth-first search, back from the destinations of one origin."""

    states: Ints  # [state, column] the vertices that have been tried. The first is the origin
    latest: Ints  # [node] its last state, or -1
    on_path: Flags  # [node] whether the search is now at it, or will return to it
    edges: Ints  # [row, edge]
    counts: Ints  # of the states and of the edges


# Columns of `_Search.states`.
_NODE, _MONEY, _LATER_PRICES = 0, 1, 2
_EARLIER_STATE = 3  # the one made before it at its node
_CALLER = 4  # the state that the search returns to
_NEXT_LINK = 5  # the link into its node that the search tries next
_VERTEX = 6  # its number, or -1 while no route to it has been found
_LEFT_AT = 7  # the count of edges when the search last left it, or -1
_STATES, _EDGES = 0, 1  # entries of `_Search.counts`


@allocating_kernel
def find_bushes(
    net: FreeRoutes,
    ties: Ties,
    people: Travellers,
    routes: Routes,
    first: Ints,
    block: int,
    distance: Floats,
    edges: Ints,
    ends: Ints,
) -> int:
    """Write the `edges` of the bushes of one block. Return their count, or -1 if space ran out.

    `first` has each pair's first route, and `distance` is space for the free routes' times.
    For each route, `ends` is set to the vertex at which it and its equals end. A route that is too
    slow to be in the bush has no equals, and gets a chain of edges to itself.
    """
    costs, group, nodes, room = ties.costs, ties.group, len(net.first_out) - 1, edges.shape[1]
    labels = new_labels(room, nodes, len(costs.pay_link))
    states, latest = np.empty((room, _LEFT_AT + 1), np.int64), np.empty(nodes, np.int64)
    search = _Search(states, latest, np.zeros(nodes, np.bool_), edges, np.zeros(2, np.int64))
    tolled = np.empty(len(ties.usable), np.int64)
    seeds = tolled[: list_tolled(net, costs, group, tolled)]
    phast(net.hierarchy, net.arc_cost[group], net.source[block * LANES :], distance)
    for commodity in range(block * LANES, (block + 1) * LANES):
        if net.source[commodity] < 0:
            continue
        if not set_labels(net, costs, group, seeds, distance, commodity % LANES, labels):
            return -1
        search.counts[_STATES] = 0
        for node in range(nodes):
            latest[node] = -1
        _state(search, net.source[commodity], 0, 0)
        pairs = people.first_pair[commodity : commodity + 2]
        for route in range(first[pairs[0]], first[pairs[1]]):
            sink = signed(people.sink[routes.ids[route, s.PAIR]])
            links = routes.links[routes.ids[route, s.START] : routes.ids[route, s.STOP]]
            state = _state(search, sink, int(routes.values[route, s.MONEY]), 0)
            _explore(ties, labels, search, state)
            if _full(search, len(links) + len(costs.pay_link)):
                return -1
            ends[route] = states[state, _VERTEX]
            if not _in_bush(ties, edges, ends[route], links):
                ends[route] = 0
                for link in links:
                    ends[route] = _add_edge(search, ends[route], -1, group * len(tolled) + link)
    return int(search.counts[_EDGES])


@subroutine
def _explore(ties: Ties, labels: Labels, search: _Search, state: int) -> None:
    """Add the edges of all the quickest routes to a state, unless space runs out."""
    graph, costs, states = ties.graph, ties.costs, search.states
    first_place = ties.group * len(graph.tail)
    state = _enter(graph, search, state, -1)
    while state >= 0 and not _full(search, len(costs.pay_link)):
        row, link = states[state], states[state, _NEXT_LINK]
        if link == graph.first_in[row[_NODE] + 1]:
            search.on_path[row[_NODE]], row[_LEFT_AT] = False, search.counts[_EDGES]
            state = row[_CALLER]
            continue
        before = _state_before(ties, labels, search, state, link)
        if before >= 0 and _enter(graph, search, before, state) >= 0:
            state = before  # the search comes back to this link afterwards
            continue
        if before >= 0 and states[before, _VERTEX] >= 0:
            vertex, due = states[before, _VERTEX], costs.trigger[link] & ~row[_LATER_PRICES]
            for bit in range(len(costs.pay_link)):
                if due >> bit & 1:
                    vertex = _add_edge(search, vertex, -1, first_place + costs.pay_link[bit])
            row[_VERTEX] = _add_edge(search, vertex, row[_VERTEX], first_place + link)
        row[_NEXT_LINK] += 1


@subroutine
def _in_bush(ties: Ties, edges: Ints, vertex: int, links: Ints) -> bool:
    """Return whether the route with these links is a path of the bush, to a vertex."""
    pays, first_place = ties.costs.pays, ties.group * len(ties.usable)
    for entry in range(len(links) - 1, -1, -1):
        if pays[links[entry]]:
            continue
        edge = vertex - 1
        while edge >= 0 and edges[_PLACE, edge] != first_place + links[entry]:
            edge = edges[_SIBLING, edge]
        if edge < 0:
            return False
        vertex = edges[_TAIL, edge]
        while vertex > 0 and pays[edges[_PLACE, vertex - 1] - first_place]:
            vertex = edges[_TAIL, vertex - 1]
    return vertex == 0


@subroutine
def _state_before(ties: Ties, labels: Labels, search: _Search, state: int, link: int) -> int:
    """Return the state from which `link` leads to `state`, or -1 if no equal route goes that way.

    A link from a node on the path of the search is refused too, since it would close a cycle.
    """
    costs, group = ties.costs, ties.group
    row, tail = search.states[state], signed(ties.graph.tail[link])
    due = costs.trigger[link] & ~row[_LATER_PRICES]
    money = row[_MONEY] - int(costs.money[group, link] + labels.due[due, s.MONEY])
    at_tail = _least_time(labels, tail, money, row[_LATER_PRICES] | due)
    at_head = _least_time(labels, row[_NODE], row[_MONEY], row[_LATER_PRICES])
    delay = at_tail + costs.time[group, link] + labels.due[due, s.TIME] - at_head
    if at_head < np.inf and delay <= ties.slack and ties.usable[link]:
        return -1 if search.on_path[tail] else _state(search, tail, money, row[_LATER_PRICES] | due)
    return -1


@inlined
def _enter(graph: Graph, search: _Search, state: int, caller: int) -> int:
    """Start the search of a state and return it; or return -1 if that can find nothing new.

    A search may fail only because its way is barred by the path that led to it. So a state with no
    route is searched again once other edges have been added.
    """
    row = search.states[state]
    if row[_VERTEX] >= 0 or row[_LEFT_AT] == search.counts[_EDGES]:
        return -1
    row[_CALLER], row[_NEXT_LINK] = caller, graph.first_in[row[_NODE]]
    search.on_path[row[_NODE]] = True
    return state


@inlined
def _least_time(labels: Labels, node: int, money: int, later: int) -> float:
    """Return the least time to a node for this money, leaving out the prices per trip `later`."""
    least, label = labels.free[node] if same_money(money, 0) else np.inf, labels.latest[node]
    while label >= 0:
        refund = labels.due[labels.ids[label, PAID] & later]
        if same_money(int(labels.values[label, s.MONEY] - refund[s.MONEY]), money):
            least = min(least, labels.values[label, s.TIME] - refund[s.TIME])
        label = labels.ids[label, EARLIER]
    return float(least)


@inlined
def _state(search: _Search, node: int, money: int, later: int) -> int:
    """Return the state of this node, money and mask of `later` prices, making it if it is new."""
    states, state = search.states, search.latest[node]
    if state == 0:  # all routes start at the same vertex, whatever prices they trigger later
        return 0
    while state >= 0 and not (
        same_money(states[state, _MONEY], money) and states[state, _LATER_PRICES] == later
    ):
        state = states[state, _EARLIER_STATE]
    if state < 0:
        state = search.counts[_STATES]
        row = states[state]
        row[_NODE], row[_MONEY], row[_LATER_PRICES] = node, money, later
        row[_EARLIER_STATE], row[_LEFT_AT] = search.latest[node], -1
        row[_VERTEX] = -1 if state else 0
        search.latest[node], search.counts[_STATES] = state, state + 1
    return signed(state)


@inlined
def _add_edge(search: _Search, tail: int, head: int, place: int) -> int:
    """Add an edge and return its head, which is a new vertex if `head` is -1."""
    edges, edge = search.edges, search.counts[_EDGES]
    head = edge + 1 if head < 0 else head
    edges[_TAIL, edge], edges[_HEAD, edge], edges[_PLACE, edge] = tail, head, place
    edges[_SIBLING, edge] = -1
    if head <= edge:
        edges[_SIBLING, edge], edges[_SIBLING, head - 1] = edges[_SIBLING, head - 1], edge
    search.counts[_EDGES] += 1
    return head


@inlined
def _full(search: _Search, spare: int) -> bool:
    """Return whether there is no room for a step of the search, and `spare` more edges."""
    return bool(max(search.counts[_STATES], search.counts[_EDGES]) + spare + 2 > len(search.states))


@kernel
def accumulate(tail: Ints, head: Ints, weight: Floats, value: Floats, backward: bool) -> None:
    """For each edge in turn, add its `weight` times the `value` at its tail to that at its head.

    If `backward`, the edges are taken from last to first, and from head to tail.
    """
    if backward:
        for edge in range(len(tail) - 1, -1, -1):
            value[tail[edge]] += weight[edge] * value[head[edge]]
    else:
        for edge in range(len(tail)):
            value[head[edge]] += weight[edge] * value[tail[edge]]
