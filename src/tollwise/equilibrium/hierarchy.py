"""Order a graph's nodes, and build the arcs of its contraction hierarchy."""

import numpy as np

from tollwise.equilibrium.kernels.ordering import eliminate
from tollwise.equilibrium.kernels.state import Graph, Hierarchy
from tollwise.model.arrays import Ints


def offsets(keys: Ints, count: int) -> Ints:
    """Where each key's run starts in a sorted list of keys, and one more."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))]).astype(np.uint32)


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return np.compress(np.diff(keys, prepend=-1) != 0, keys)


def contract(nodes: int, tail: Ints, head: Ints) -> tuple[Graph, Hierarchy, Ints, Ints]:
    """The renumbered graph, its hierarchy, each node's new number and each new link's old one."""
    # No route passes through a node without a way in or out, so it needs no shortcuts.
    inner = (np.bincount(tail, minlength=nodes) > 0) & (np.bincount(head, minlength=nodes) > 0)
    both = inner[tail] & inner[head]
    edges = _distinct(
        np.concatenate([tail[both] << 32 | head[both], head[both] << 32 | tail[both]])
    )
    first = offsets(edges >> 32, nodes).astype(np.int64)
    done, space = -1, 16 * len(edges) + 1000
    while done < 0:
        lists = np.empty(space, dtype=np.int64)
        lists[: len(edges)] = edges & 0xFFFFFFFF
        start, size, order = first[:-1].copy(), np.diff(first), np.flatnonzero(inner).copy()
        done, space = eliminate(lists, start, size, len(edges), order), 4 * space
    ends = nodes - len(order)
    rank = np.empty(nodes, dtype=np.int64)
    rank[np.concatenate([np.flatnonzero(~inner), order])] = np.arange(nodes)

    links = np.argsort(rank[head], kind="stable")
    tail, head = rank[tail[links]], rank[head[links]]
    entries = np.repeat(start - np.cumsum(size) + size, size) + np.arange(size.sum())
    low, high = np.repeat(rank, size), rank[lists[entries]]
    link_keys = np.minimum(tail, head) << 32 | np.maximum(tail, head)
    arcs = _distinct(np.concatenate([link_keys, (low << 32 | high)[low < high]]))
    lower, upper = arcs >> 32, arcs & 0xFFFFFFFF
    below = np.flatnonzero((lower >= ends) & (lower < ends + done))
    hierarchy = Hierarchy(
        first_up=offsets(lower, nodes),
        upper=upper.astype(np.uint32),
        lower=lower.astype(np.uint32),
        first_below=offsets(upper[below], nodes),
        below=np.sort(upper[below] << 32 | below).astype(np.uint32),
        link_arc=np.searchsorted(arcs, link_keys).astype(np.uint32),
        core=ends + done,
    )
    graph = Graph(offsets(head, nodes), tail.astype(np.uint32), head.astype(np.uint32))
    return graph, hierarchy, rank, links
