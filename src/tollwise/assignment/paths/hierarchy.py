"""Build a graph's contraction hierarchy, over which the solvers find shortest paths.

To *contract* (or eliminate) a node is to remove it and join its remaining neighbours to each other
by *shortcuts*. Nodes are contracted in order of least degree, and are then renumbered in that
order. An *arc* joins a node to a higher one, and stands for a shortcut or for the links between the
two. For every shortest path there is then one of equal cost that takes arcs first upwards and then
downwards.

There are three runs of nodes. First come the *outer* ones, which no route can pass through. Then
come the contracted ones. Last is the *core*, whose nodes had too many neighbours to contract.

No cost affects this shape, so `Layout` builds it once. `paths.shortest_paths` gives it costs.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from tollwise.assignment.paths.minimum_degree import eliminate
from tollwise.assignment.paths.shortest_paths import DOWN, UP, cost_shortcuts
from tollwise.assignment.shared.state import Graph, Hierarchy
from tollwise.core.arrays import Flags, Ints

# This mask takes the second number back out of a pair that `_pair` made.
_LOW_BITS = 0xFFFFFFFF

# Nodes with more neighbours than this are left in the core. Road networks without turns stay well
# below it.
MOST_NEIGHBOURS = 120

# Above this many links, the flows of 16 origins outgrow a processor's cache. Reordering the nodes
# and dropping useless arcs then saves more time than it costs.
_LARGE = 8000


def offsets(keys: Ints, count: int) -> Ints:
    """Return where each of `count` keys would start in the sorted `keys`, and then their length."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))]).astype(np.uint32)


def _distinct(keys: Ints) -> Ints:
    """Return the keys in order, with no repeats. This is several times quicker than `np.unique`."""
    keys = np.sort(keys)
    return np.compress(np.diff(keys, prepend=-1) != 0, keys)


class Contraction(NamedTuple):
    """A graph, renumbered in order of contraction."""

    graph: Graph
    hierarchy: Hierarchy
    rank: Ints  # [old node] its new number
    links: Ints  # [new link] its old number


def contract(
    nodes: int, tail: Ints, head: Ints, most_neighbours: int = MOST_NEIGHBOURS
) -> Contraction:
    """Build the hierarchy of a graph with no link from a node to itself."""
    # No route passes through a node without a way in or out, so it goes first, with no shortcuts.
    inner = (np.bincount(tail, minlength=nodes) > 0) & (np.bincount(head, minlength=nodes) > 0)
    is_inner_link = inner[tail] & inner[head]
    order, contracted, node, neighbour = _eliminate(
        inner, tail[is_inner_link], head[is_inner_link], most_neighbours
    )
    large = len(tail) > _LARGE
    if large:
        order[:contracted] = order[_postorder(order, contracted, node, neighbour)]
    outer = nodes - len(order)
    core = outer + contracted
    rank = np.empty(nodes, dtype=np.int64)
    rank[np.concatenate([np.flatnonzero(~inner), order])] = np.arange(nodes)

    links = np.argsort(rank[head], kind="stable")
    tail, head = rank[tail[links]], rank[head[links]]
    link_pairs = _pair(np.minimum(tail, head), np.maximum(tail, head))
    shortcuts = _pair(rank[node], rank[neighbour])[rank[node] < rank[neighbour]]
    arcs = _distinct(np.concatenate([link_pairs, shortcuts]))
    hierarchy = _arrange(arcs, np.zeros((0, 2), dtype=bool), link_pairs, outer, core, nodes)
    if large:
        # Elimination ignores directions, so some shortcuts stand for no path, or for one way only.
        cost = np.full((len(arcs), 2), np.inf)
        cost[hierarchy.link_arc, np.where(tail > head, DOWN, UP)] = 0
        cost_shortcuts(hierarchy, cost)
        useful = np.flatnonzero(np.minimum(cost[:, UP], cost[:, DOWN]) == 0)
        passable = cost.take(useful, axis=0) == 0
        hierarchy = _arrange(arcs[useful], passable, link_pairs, outer, core, nodes)
    graph = Graph(offsets(head, nodes), tail.astype(np.uint32), head.astype(np.uint32))
    return Contraction(graph, hierarchy, rank, links)


def _arrange(
    arcs: Ints, passable: Flags, link_pairs: Ints, outer: int, core: int, nodes: int
) -> Hierarchy:
    """Return the hierarchy that has these sorted `arcs`, each made by `_pair` from its two ends.

    `passable` says, by arc and direction, whether some path goes that way; it is empty if that is
    not known. `link_pairs` has each link's ends in the same form as `arcs`. The nodes from `outer`
    up to `core` are the contracted ones.
    """
    lower, upper = arcs >> 32, arcs & _LOW_BITS
    below = np.flatnonzero((lower >= outer) & (lower < core))
    up, down = np.flatnonzero(passable[:, UP]), np.flatnonzero(passable[:, DOWN])
    return Hierarchy(
        first_up=offsets(lower, nodes),
        upper=upper.astype(np.uint32),
        lower=lower.astype(np.uint32),
        first_below=offsets(upper[below], nodes),
        below=(np.sort(_pair(upper[below], below)) & _LOW_BITS).astype(np.uint32),
        first_passable=np.array([offsets(lower[up], nodes), len(up) + offsets(lower[down], nodes)]),
        passable=np.concatenate([up, down]).astype(np.uint32),
        link_arc=np.searchsorted(arcs, link_pairs).astype(np.uint32),
        core=core,
    )


def _eliminate(
    inner: Flags, tail: Ints, head: Ints, most_neighbours: int
) -> tuple[Ints, int, Ints, Ints]:
    """Contract the `inner` nodes, and return their order and how many of them were contracted.

    The last two results list pairs of a node and a neighbour that it had when it was contracted.
    """
    edges = _distinct(np.concatenate([_pair(tail, head), _pair(head, tail)]))
    first = offsets(edges >> 32, len(inner)).astype(np.int64)
    contracted, space = -1, 64 * len(edges) + 1000  # enough for road networks with turns
    while contracted < 0:
        lists = np.empty(space, dtype=np.int64)
        lists[: len(edges)] = edges & _LOW_BITS
        start, size, order = first[:-1].copy(), np.diff(first), np.flatnonzero(inner).copy()
        contracted = eliminate(lists, start, size, len(edges), order, most_neighbours)
        space *= 4
    entries = np.repeat(start - np.cumsum(size) + size, size) + np.arange(size.sum())
    return order, contracted, np.repeat(np.arange(len(inner)), size), lists[entries]


def _postorder(order: Ints, contracted: int, node: Ints, neighbour: Ints) -> Ints:
    """Return an order of the contracted nodes with the same shortcuts, but neighbours close.

    Any order will do in which each node comes before its lowest upper neighbour, its parent in the
    elimination tree. Taking one subtree at a time puts the links of a route near each other in
    memory, which saves about a tenth of a large solve.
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
