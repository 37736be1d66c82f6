"""Turn penalties and bans, and the graph in which they are ordinary links.

Each link gets two nodes of its own, its entry and its exit. A *turn link* joins the exit of one
link to the entry of the next, wherever that turn is allowed, and takes the penalty as its time.
Every junction is expanded so, since a U-turn anywhere could be a way round a ban elsewhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.model.arrays import Flags, Floats, Ints, freeze


@dataclass(frozen=True, eq=False)
class Turns:
    """The listed turns, each once. Any other is free, except that U-turns are banned."""

    arriving: Ints  # [turn] a link
    leaving: Ints  # [turn] a link that starts where that one ends
    penalty: Floats  # [turn] in units of time; infinite if banned

    def __post_init__(self) -> None:
        freeze(self)


class Joins(NamedTuple):
    """Links of constant time that a routing graph has beyond the network's own."""

    tail: Ints
    head: Ints
    time: Floats


def successions(head: Ints, tail: Ints) -> tuple[Ints, Ints]:
    """Every pair of positions `i, j` with `head[i] == tail[j]`, sorted."""
    order = np.argsort(tail, kind="stable")
    start, stop = (np.searchsorted(tail[order], head, side) for side in ("left", "right"))
    count = stop - start
    first = np.repeat(np.arange(len(head)), count)
    return first, order[np.arange(len(first)) + (stop - np.cumsum(count))[first]]


def allowed_turns(tail: Ints, head: Ints, is_open: Flags, through: Flags, turns: Turns) -> Joins:
    """Each turn that a route may make, from a link (`tail`) to a link (`head`)."""
    ways_in, ways_out = np.flatnonzero(is_open & through[head]), np.flatnonzero(is_open)
    first, second = successions(head[ways_in], tail[ways_out])
    arriving, leaving = ways_in[first], ways_out[second]
    penalty = np.where(tail[arriving] == head[leaving], np.inf, 0.0)
    _, place, listed = np.intersect1d(
        arriving * len(tail) + leaving,
        turns.arriving * len(tail) + turns.leaving,
        assume_unique=True,
        return_indices=True,
    )
    penalty[place] = turns.penalty[listed]
    allowed = np.isfinite(penalty)
    return Joins(arriving[allowed], leaving[allowed], penalty[allowed])


def merge_free_joins(nodes: int, joins: Joins, tail: Ints, head: Ints) -> tuple[Ints, Joins]:
    """Drop the joins that cost nothing and offer no choice. Returns each node's new number.

    If a free join is the only way out of its tail, or the only way into its head, its two ends can
    be one node with no change to any route. That takes most turn links out of a road with few
    junctions. `tail` has the tail of every other link, and each node where trips end, since that
    is a way out too. `head` has their heads, and each node where trips start.
    """
    number = np.arange(nodes)
    for other_ends in (tail, head):  # both at once could open a new route
        own = number[joins.tail if other_ends is tail else joins.head]
        ways = np.bincount(np.concatenate([own, number[other_ends]]), minlength=nodes)
        merged = (joins.time == 0) & (ways[own] == 1)
        pairs = number[joins.tail[merged]], number[joins.head[merged]]
        together = csr_array((np.ones(merged.sum()), pairs), shape=(nodes, nodes))
        number = connected_components(together, directed=False)[1][number].astype(np.int64)
        joins = Joins(joins.tail[~merged], joins.head[~merged], joins.time[~merged])
    return number, Joins(number[joins.tail], number[joins.head], joins.time)
