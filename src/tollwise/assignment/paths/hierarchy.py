"""Build a graph's contraction hierarchy, over which the solvers find shortest paths.

To *contract* (or eliminate) a node is to remove it, and to add a *shortcut* from each remaining
node that leads to it to each that it leads to. Nodes are renumbered in their order of contraction.
An *arc* leads from one node to another, and stands for a shortcut or for the links between the two.
For every shortest path there is then one of equal cost that takes arcs first upwards, to higher
nodes, and then downwards.

Nodes are contracted in order of least degree, or by regions if the network has turns. The last
nodes, the *core*, had too many neighbours to contract. With turns, the first nodes are the
*relays*, which are the entries of most links. A relay has one link out, and that is the only way
into its head. So a search may leave relays out, and read the routes through them at those heads.

No cost affects this shape, so `Layout` builds it once. `paths.shortest_paths` gives it costs.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from tollwise.assignment.jit import kernel
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.minimum_degree import eliminate
from tollwise.assignment.paths.regions import order_links
from tollwise.assignment.shared.state import Graph, Hierarchy
from tollwise.core.arrays import Ints

# This mask takes the second number back out of a pair that `_pair` made.
_LOW_BITS = 0xFFFFFFFF

# Nodes with more neighbours than this are left in the core. Road networks stay well below it.
_MOST_NEIGHBOURS = 120
# With turns, the core begins where a region would have more links than this in and out.
_LONGEST_BOUNDARY = 480
# Relays are reordered only among those of this many consecutive roads.
_NEARBY = 256

# Above this many links, the flows of 16 origins outgrow a processor's cache. Reordering the nodes
# then saves more time than it costs.
_LARGE = 8000


def offsets(keys: Ints, count: int) -> Ints:
    """Return where each of `count` keys would start in the sorted `keys`, and then their length."""
    starts = np.zeros(count + 1, dtype=np.uint32)
    starts[1:] = np.bincount(keys, minlength=count).cumsum()
    return starts


def _distinct(keys: Ints) -> Ints:
    """Return the keys in order, with no repeats. This is several times quicker than `np.unique`."""
    keys, is_first = np.sort(keys), np.ones(len(keys), dtype=bool)
    is_first[1:] = keys[1:] != keys[:-1]
    return keys.compress(is_first)


def _sorting(keys: Ints) -> Ints:
    """Return the stable order that sorts the keys. This is quicker than `np.argsort`."""
    return np.sort(_pair(keys, np.arange(len(keys)))) & _LOW_BITS


class Contraction(NamedTuple):
    """A graph, renumbered in order of contraction."""

    graph: Graph
    hierarchy: Hierarchy
    rank: Ints  # [old node] its new number
    links: Ints  # [new link] its old number


def contract(
    nodes: int, tail: Ints, head: Ints, junctions: Ints | None = None, zones: Ints | None = None
) -> Contraction:
    """Build the hierarchy of a graph with no link from a node to itself.

    The last two arguments are for a graph that stands for a network with turns. `junctions` has the
    two junctions that each link joins, by end and link; they are equal for a link, such as a turn,
    that joins no two. `zones` has a row of the nodes where trips start, and one of where they end.
    """
    if junctions is None or zones is None:
        (order, core), relays = _by_degree(nodes, tail, head), 0
    else:
        order, relays, core = _by_regions(nodes, tail, head, junctions, zones)
    rank = np.empty(nodes, dtype=np.int64)
    rank[order] = np.arange(nodes)
    links = _sorting(rank[head])
    tail, head = rank[tail[links]], rank[head[links]]
    graph = Graph(offsets(head, nodes), tail.astype(np.uint32), head.astype(np.uint32))
    return Contraction(graph, _arrange(nodes, tail, head, relays, core), rank, links)


def _arrange(nodes: int, tail: Ints, head: Ints, relays: int, core: int) -> Hierarchy:
    """Return the hierarchy that comes of contracting the nodes below `core`, the lowest first."""
    leaving, first_out = _sorting(tail), offsets(tail, nodes)
    first, space = np.zeros((2, nodes + 1), dtype=np.int64), 8 * len(tail) + nodes
    while True:
        heads, met = np.empty((2, space), dtype=np.int64), np.full(nodes, -1)
        if _list_arcs(first_out, head[leaving], core, first, heads, met):
            break
        space *= 4
    up_tail, down_tail = (np.repeat(np.arange(nodes), np.diff(starts)) for starts in first)
    up_head, down_head = heads[0, : len(up_tail)], heads[1, : len(down_tail)]

    by_head = _sorting(down_head)
    down_arc = np.empty(len(by_head), dtype=np.uint32)
    down_arc[by_head] = np.arange(len(up_head), len(up_head) + len(by_head))
    every_node = np.arange(nodes)
    tails = np.concatenate([up_tail, down_tail, every_node])
    visits = _distinct(_pair(tails // LANES, np.concatenate([up_head, down_head, every_node])))
    batch_starts = np.minimum(np.arange(0, nodes + LANES, LANES), nodes)
    return Hierarchy(
        first_up=first[0].astype(np.uint32),
        first_down=offsets(down_head, nodes) + np.uint32(len(up_head)),
        upper=np.concatenate([up_head, down_tail[by_head]]).astype(np.uint32),
        first_leaving=first_out[batch_starts],
        leaving=leaving.astype(np.uint32),
        first_visit=offsets(visits >> 32, len(batch_starts) - 1),
        visit=visits.astype(np.uint32),
        first_descent=first[1, batch_starts].astype(np.uint32),
        descent_arc=down_arc,
        descent_head=down_head.astype(np.uint32),
        relays=relays,
        core=core,
    )


@kernel
def _list_arcs(first_out: Ints, head: Ints, core: int, first: Ints, heads: Ints, met: Ints) -> bool:
    """List the heads of the arcs that leave each node, and return whether there was space.

    `first_out` and `head` describe the links, sorted by tail. Row 0 of `first` and `heads` is for
    the arcs that lead upwards, and row 1 for those that lead downwards. A node has an arc for each
    of its links; and if it has an arc down to a contracted node, then it has one to the head of
    each arc up from there. `met` has, for each node, the last node that was given an arc to it.
    """
    up = down = 0
    for node in range(len(met)):
        if max(up, down) + len(met) > heads.shape[1]:
            return False
        met[node], followed = node, down
        others = head[first_out[node] : first_out[node + 1]]
        while True:
            for other in others:
                if met[other] != node:
                    # The head is written in both rows, and kept in the one whose count moves on.
                    met[other], heads[0, up], heads[1, down] = node, other, other
                    up, down = up + (other > node), down + (other < node)
            if followed == down:
                break
            lower, followed = heads[1, followed], followed + 1
            others = heads[0, first[0, lower] : first[0, lower + (lower < core)]]
        first[0, node + 1], first[1, node + 1] = up, down
    return True


def _by_regions(
    nodes: int, tail: Ints, head: Ints, junctions: Ints, zones: Ints
) -> tuple[Ints, int, int]:
    """Return the nodes of a graph with turns in order, and the counts of relays and of contracted.

    The head of a *road*, which is a link between junctions, takes that road's place in the order of
    `order_links`. Any other node lies within one junction or ends every route, so it makes few
    shortcuts and goes before all of those.
    """
    roads = np.flatnonzero(junctions[0] != junctions[1])
    contracted = order_links(junctions[0, roads], junctions[1, roads], _LONGEST_BOUNDARY)
    place = np.full(len(roads), len(roads))  # the roads that are left out share the last place
    place[contracted] = np.arange(len(contracted))
    ways_in, ways_out = (np.bincount(ends, minlength=nodes) for ends in (head, tail))
    ways_in[zones[0]] += 1  # to start at a node is one more way into it
    is_sole = (ways_out[tail] == 1) & (ways_in[head] == 1)
    is_relay = np.zeros(nodes, dtype=bool)
    is_relay[tail[is_sole]] = True
    is_relay[head[is_sole]] = is_relay[head[roads]] = is_relay[zones] = False

    # Relays are kept near the others of their region, and beside those with as many links in,
    # which helps the processor to predict the loops over links.
    key = np.zeros(nodes, dtype=np.int64)
    key[tail[roads]] = place // _NEARBY
    key = key * (ways_in.max() + 1) + ways_in
    within = key.max() + 1
    key[~is_relay] = within
    np.maximum.at(key, head[roads], within + 1 + place)
    key[ways_out == 0] = within
    return _sorting(key), int(is_relay.sum()), int((key <= within + len(roads)).sum())


def _by_degree(nodes: int, tail: Ints, head: Ints) -> tuple[Ints, int]:
    """Return the nodes in order of least degree, and how many of them to contract."""
    # No route passes through a node without a way in or out, so it goes first, with no shortcuts.
    inner = (np.bincount(tail, minlength=nodes) > 0) & (np.bincount(head, minlength=nodes) > 0)
    large, is_inner = len(tail) > _LARGE, inner[tail] & inner[head]
    tail, head = tail[is_inner], head[is_inner]
    edges = _distinct(np.concatenate([_pair(tail, head), _pair(head, tail)]))
    first = offsets(edges >> 32, len(inner)).astype(np.int64)
    contracted, space = -1, 32 * len(edges) + 1000  # enough for road networks
    while contracted < 0:
        lists = np.empty(space, dtype=np.int64)
        lists[: len(edges)] = edges & _LOW_BITS
        start, size, order = first[:-1].copy(), np.diff(first), np.flatnonzero(inner).copy()
        contracted = eliminate(lists, start, size, len(edges), order, _MOST_NEIGHBOURS)
        space *= 4
    if large:
        entries = np.repeat(start - np.cumsum(size) + size, size) + np.arange(size.sum())
        node = np.repeat(np.arange(len(inner)), size)
        order[:contracted] = order[_postorder(order, contracted, node, lists[entries])]
    return np.concatenate([np.flatnonzero(~inner), order]), nodes - len(order) + contracted


def _postorder(order: Ints, contracted: int, node: Ints, neighbour: Ints) -> Ints:
    """Return an order of the contracted nodes with the same shortcuts, but neighbours close.

    `node` and `neighbour` list the neighbours that each node had when it was contracted. Any order
    will do in which each node comes before the lowest of those, its parent in the elimination tree.
    Taking one subtree at a time puts the links of a route near each other in memory, which saves
    about a tenth of a large solve.
    """
    place = np.zeros(order.max() + 1, dtype=np.int64)
    place[order] = np.arange(len(order))
    below = place[node] < contracted
    parent = np.full(contracted, contracted)  # the core counts as one root
    np.minimum.at(parent, place[node[below]], place[neighbour[below]])
    tree = csr_array((np.ones(contracted), (parent, np.arange(contracted))), (contracted + 1,) * 2)
    return np.asarray(depth_first_order(tree, contracted, return_predecessors=False)[:0:-1])


def _pair(first: Ints, second: Ints) -> Ints:
    """Return two numbers packed into one, which sorts by the first and then by the second."""
    return first << 32 | second
