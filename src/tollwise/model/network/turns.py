"""Turn penalties and bans, and the tools to build a graph in which turns are ordinary links.

`routing_graph` uses this module for a network that lists turns. Each link gets two nodes to itself,
its entry and its exit. A *join* is an added link of constant time. Wherever a turn is allowed, a
join leads from the exit of one link to the entry of the next, with the turn's penalty as its time.
Every junction is expanded in this way, since a U-turn anywhere could be a way round a ban
elsewhere. `merge_free_joins` then removes the joins that make no difference.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from tollwise.core.arrays import Flags, Floats, Ints, freeze


@dataclass(frozen=True, eq=False)
class Turns:
    """The turns that the input lists, each once. An unlisted turn is free, unless it is a U-turn.

    An unlisted U-turn is banned.
    """

    arriving: Ints  # [turn] the link from which the turn is made
    leaving: Ints  # [turn] the link onto which the turn is made
    penalty: Floats  # [turn] in units of time; infinite if banned

    def __post_init__(self) -> None:
        freeze(self)


class Joins(NamedTuple):
    """Links of constant time that a routing graph adds to those of the network."""

    tail: Ints
    head: Ints
    time: Floats


def successions(head: Ints, tail: Ints) -> tuple[Ints, Ints]:
    """Return two arrays `i` and `j` that list every match `head[i] == tail[j]`, sorted by `i`.

    Given the heads and tails of links, these are the pairs in which link `j` can follow link `i`.
    """
    order = np.argsort(tail, kind="stable")
    start, stop = (np.searchsorted(tail[order], head, side) for side in ("left", "right"))
    count = stop - start
    first = np.repeat(np.arange(len(head)), count)
    return first, order[np.arange(len(first)) + (stop - np.cumsum(count))[first]]


def allowed_turns(tail: Ints, head: Ints, is_open: Flags, through: Flags, turns: Turns) -> Joins:
    """Return each turn that a route may make, with its penalty as its time.

    The arguments `tail`, `head` and `is_open` are by link, and `through` says which nodes a route
    may pass through. In the result, `tail` is the arriving link and `head` is the leaving link.
    """
    ways_in, ways_out = np.flatnonzero(is_open & through[head]), np.flatnonzero(is_open)
    first, second = successions(head[ways_in], tail[ways_out])
    arriving, leaving = ways_in[first], ways_out[second]
    penalty = np.where(tail[arriving] == head[leaving], np.inf, 0.0)
    # Encode each turn as one integer, to match the possible turns with the listed turns.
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
    """Drop the joins that cost nothing and offer no choice, by merging their two ends.

    Return each node's new number, and the remaining joins between the renumbered nodes.

    If a free join is the only way out of its tail, or the only way into its head, its two ends can
    be one node with no change to any route. That removes most joins from a road with few junctions.
    `tail` lists the other ways out: the tail of each link that is not a join, and each node where
    trips end. `head` lists the other ways in: those links' heads, and each node where trips start.
    """
    number = np.arange(nodes)
    # Merge by ways out first, and then by ways in. Doing both at once could open a new route.
    for other_ends in (tail, head):
        join_ends = number[joins.tail if other_ends is tail else joins.head]
        ways = np.bincount(np.concatenate([join_ends, number[other_ends]]), minlength=nodes)
        merged = (joins.time == 0) & (ways[join_ends] == 1)
        pairs = number[joins.tail[merged]], number[joins.head[merged]]
        together = csr_array((np.ones(merged.sum()), pairs), shape=(nodes, nodes))
        number = connected_components(together, directed=False)[1][number].astype(np.int64)
        joins = Joins(joins.tail[~merged], joins.head[~merged], joins.time[~merged])
    return number, Joins(number[joins.tail], number[joins.head], joins.time)
