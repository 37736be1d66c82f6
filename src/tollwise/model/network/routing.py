"""The graph on which routes are found, and checks of which zones it connects.

A network has rules that a plain shortest-path search does not know: some nodes may not be passed
through, a zone may have several nodes, and turns may be penalised or banned. `routing_graph` builds
these rules into a larger graph for the equilibrium solver. The scenario's reader uses the same
graph to find origin-destination pairs that have no route, or no route free of prices.
"""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.core.errors import Notice, first_few
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.network.network import Network
from tollwise.model.network.turns import Joins, Turns, allowed_turns, merge_free_joins, successions
from tollwise.model.pricing.price import Price


class RoutingGraph(NamedTuple):
    """The network with its rules built in, so that every path is an allowed route.

    A node that may not be passed through is split: links arrive at a copy that has no way out. A
    zone with several nodes gets a source and a sink, joined to those nodes by free links. If the
    network has turns, every junction is expanded instead (see `_by_turn`). The network's links keep
    their numbers, and the added links follow them.
    """

    nodes: int
    tail: Ints
    head: Ints
    source: Ints  # by zone: the node where its trips start
    sink: Ints  # by zone: the node where its trips end
    added_time: Floats  # by added link: its constant time, which is a turn's penalty or zero


# The graph of each network is kept for as long as the network itself is in use.
_graphs: "weakref.WeakKeyDictionary[Network, RoutingGraph]" = weakref.WeakKeyDictionary()


def routing_graph(network: Network) -> RoutingGraph:
    """Return a network's routing graph. It is built only once for each network."""
    if network not in _graphs:
        turns = network.turns
        _graphs[network] = _by_node(network) if turns is None else _by_turn(network, turns)
    return _graphs[network]


def _by_node(network: Network) -> RoutingGraph:
    """Return the graph of a network without turns, which keeps the network's nodes."""
    arrival = np.arange(len(network.node_ids))  # [node] the node at which its incoming links end
    blocked = np.flatnonzero(~network.through)
    arrival[blocked] = len(arrival) + np.arange(len(blocked))
    nodes = len(arrival) + len(blocked)
    tails, heads, ends = [network.tail], [arrival[network.head]], []
    for members in network.zone_nodes:
        if len(members) == 1:
            ends.append((members[0], arrival[members[0]]))
            continue
        zone_nodes = np.array(members)
        tails += [np.full(len(zone_nodes), nodes), arrival[zone_nodes]]
        heads += [zone_nodes, np.full(len(zone_nodes), nodes + 1)]
        ends.append((nodes, nodes + 1))
        nodes += 2
    source, sink = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    tail, head = np.concatenate(tails), np.concatenate(heads)
    return RoutingGraph(nodes, tail, head, source, sink, np.zeros(len(tail) - len(network.tail)))


def _by_turn(network: Network, turns: Turns) -> RoutingGraph:
    """Return the graph of a network with turns, in which each link has an entry and an exit node.

    Added links of constant time, called joins, are of four kinds. They lead from a link to the next
    link (a turn), from a zone's source to a link, from a link to a zone's sink, and from a source
    straight to the sink of another zone that shares a node with the first.
    """
    links, zones = len(network.tail), len(network.zone_nodes)
    entries, exits = np.arange(2 * links).reshape(2, -1)
    source, sink = 2 * links + np.arange(2 * zones).reshape(2, -1)
    zone = np.repeat(np.arange(zones), [len(members) for members in network.zone_nodes])
    member = np.array([node for members in network.zone_nodes for node in members], dtype=np.int64)
    allowed = allowed_turns(network.tail, network.head, ~network.closed, network.through, turns)
    starts, first_link = successions(member, network.tail)
    last_link, ends = successions(network.head, member)
    one, other = successions(member, member)  # two zones may have a node in common
    one, other = one[one != other], other[one != other]
    tails = exits[allowed.tail], source[zone[starts]], exits[last_link], source[zone[one]]
    heads = entries[allowed.head], entries[first_link], sink[zone[ends]], sink[zone[other]]
    time = np.concatenate([allowed.time, np.zeros(len(starts) + len(ends) + len(one))])
    number, joins = merge_free_joins(
        2 * (links + zones),
        Joins(np.concatenate(tails), np.concatenate(heads), time),
        np.concatenate([entries, sink]),
        np.concatenate([exits, source]),
    )
    return RoutingGraph(
        nodes=int(number.max()) + 1,
        tail=np.concatenate([number[entries], joins.tail]),
        head=np.concatenate([number[exits], joins.head]),
        source=number[source],
        sink=number[sink],
        added_time=joins.time,
    )


def stranded_pairs(network: Network, travellers: TravelClass, avoid: Flags | None = None) -> Flags:
    """Return whether each pair of a class lacks a route that keeps off the links in `avoid`.

    Closed links, and links from which the class is banned, are always avoided.
    """
    graph = routing_graph(network)
    usable = np.ones(len(graph.tail), dtype=bool)
    usable[: len(network.tail)] = ~(network.closed | travellers.banned)
    if avoid is not None:
        usable[: len(avoid)] &= ~avoid
    links = (graph.tail[usable], graph.head[usable])
    forward = csr_array((np.ones(len(links[0])), links), shape=(graph.nodes, graph.nodes))

    def reached(matrix: csr_array, start: int) -> Flags:
        is_reached = np.zeros(graph.nodes, dtype=bool)
        is_reached[breadth_first_order(matrix, start, return_predecessors=False)] = True
        return is_reached

    # Nearly every pair is joined through the largest strong component. Search only for the rest.
    component = connected_components(forward, connection="strong")[1]
    hub = int(np.argmax(component == np.bincount(component).argmax()))
    source, sink = graph.source[travellers.origin], graph.sink[travellers.destination]
    stranded: Flags = ~(reached(forward.T.tocsr(), hub)[source] & reached(forward, hub)[sink])
    for origin in np.unique(travellers.origin[stranded]):
        pairs = slice(*np.searchsorted(travellers.origin, [origin, origin + 1]))
        stranded[pairs] = ~reached(forward, int(graph.source[origin]))[sink[pairs]]
    return stranded


def captive_demand(
    network: Network, classes: Sequence[TravelClass], prices: Sequence[Price], when: str = ""
) -> list[Notice]:
    """Return a warning if some trips can neither avoid a price nor stay home.

    Revenue from such trips grows without limit as the price rises. `when` holds the words that name
    the period in the message, if there are any.
    """
    pairs: dict[tuple[int, int], None] = {}  # used as a set that keeps its order
    trips = 0.0
    for travellers in classes:
        priced = np.zeros(len(network.tail), dtype=bool)
        for price in prices:
            priced[price.links[price.weights > 0]] |= price.factor(travellers) > 0
        if priced.any() and travellers.fixed_pairs.any():
            captive = stranded_pairs(network, travellers, priced) & travellers.fixed_pairs
            ends = travellers.origin[captive].tolist(), travellers.destination[captive].tolist()
            pairs |= dict.fromkeys(zip(*ends, strict=True))
            trips += travellers.trips[captive].sum()
    if not pairs:
        return []
    zones = network.zone_ids
    names = first_few((f"{zones[start]}->{zones[end]}" for start, end in pairs), len(pairs))
    message = (
        f"{trips:,.10g} trips ({names}){when} have no unpriced route and cannot stay home, so "
        "revenue grows without limit and only max holds it. Give them an elasticity, or leave a "
        "route free."
    )
    return [Notice("captive_demand", message)]
