"""Order a graph's nodes, and build the arcs of its contraction hierarchy."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order

from tollwise.equilibrium.kernels.minimum_degree import eliminate
from tollwise.equilibrium.kernels.shortest_paths import DOWN, UP, cost_shortcuts
from tollwise.equilibrium.kernels.state import Graph, Hierarchy
from tollwise.model.arrays import Flags, Ints

_LOW_BITS = 0xFFFFFFFF

# Road networks without turns stay well below this degree. What exceeds it is left uncontracted, as
# the core.
MOST_NEIGHBOURS = 120

# Links. From here one block's flows outgrow a processor's cache, and tidying the hierarchy saves
# more than it costs.
_LARGE = 8000


def offsets(keys: Ints, count: int) -> Ints:
    """Where each key's run starts in a sorted list of keys, and one more."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))]).astype(np.uint32)


def _distinct(keys: Ints) -> Ints:
    """Sorted, with no repeats. This is several times quicker than `np.unique`."""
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
    both = inner[tail] & inner[head]
    order, contracted, node, neighbour = _eliminate(inner, tail[both], head[both], most_neighbours)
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
    """Index some sorted arcs, given the directions in which each is `passable`, if that is known.

    Nodes from `outer` up to `core` are the contracted ones.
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
    """The inner nodes in order; how many were contracted; and each one's neighbours as it went."""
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
    """Another order of the contracted nodes, with the same shortcuts, that keeps neighbours close.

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
    """Two numbers as one, which sorts by the first and then by the second."""
    return first << 32 | second
