"""Order the links of a network with turns, which gives its contraction hierarchy its shape.

With turns, the routing graph has a node at the end of each link, and `hierarchy.contract` needs an
order in which to contract those. Minimum degree does that badly, since it cannot see the junctions.

Here each junction begins as a *region* by itself. A region's *boundary* is the links that enter or
leave it. Neighbouring regions are merged two at a time, and the links between the two are then
contracted. That leaves a *shortcut* from each link that enters the new region to each that leaves
it. So the best merge is one that contracts many links and needs few new shortcuts. On
Chicago-Sketch this makes half as many shortcuts as minimum degree, and a ninth of the work to give
them costs.

Each link has two *ends*: `2 * link` at its tail, and `2 * link + 1` at its head. A region is named
by one of its junctions, and keeps two linked lists: of its boundary's ends, and of the links inside
it.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import by_reference, inlined, kernel
from tollwise.core.arrays import Floats, Ints

# A sweep makes the merges whose score is under a limit, which then grows by this factor.
# A factor of 1.25 takes fewer sweeps, but makes about 4% more shortcuts.
_GROWTH = 1.05
# This marks the end of a linked list.
_NONE = -1


@by_reference
class _Lists(NamedTuple):
    """A linked list for each region."""

    first: Ints  # [region]
    last: Ints  # [region]
    following: Ints  # [item]


@by_reference
class _Regions(NamedTuple):
    """The regions so far."""

    of_end: Ints  # [end] its region, for as long as its link is on a boundary
    size: Ints  # [region] the number of links on its boundary
    shared: Ints  # [region] space to count the links to each neighbour; zero between counts
    score: Floats  # [region] that of its best merge, or zero if it must be worked out again
    merged: Ints  # [region] the last sweep in which it was merged
    boundary: _Lists
    inside: _Lists


def order_links(tail: Ints, head: Ints, longest_boundary: int) -> Ints:
    """Return the links to contract, in order, given two different junctions for each link.

    No merge may make a boundary of over `longest_boundary` links, so some links may be left out.
    The links of each region come together, which keeps those of a route close in memory.
    """
    of_end = np.column_stack([tail, head]).ravel().astype(np.int64)
    size, order = np.bincount(of_end), np.empty(len(tail), dtype=np.int64)
    boundary, inside = (
        _Lists(np.full(len(size), _NONE), np.full(len(size), _NONE), np.full(items, _NONE))
        for items in (len(of_end), len(tail))
    )
    shared, score, merged = np.zeros_like(size), np.zeros(len(size)), np.zeros_like(size)
    regions = _Regions(of_end, size, shared, score, merged, boundary, inside)
    return order[: _merge_all(regions, longest_boundary, order)]


@kernel
def _merge_all(regions: _Regions, longest_boundary: int, order: Ints) -> int:
    """Merge regions while any can be, list the links inside them in `order`, and count those."""
    for end in range(len(regions.of_end)):
        _append(regions.boundary, regions.of_end[end], end, end)
    sweep, limit, lowest = 0, 0.0, 0.0
    while lowest < np.inf:
        sweep, limit, lowest = sweep + 1, max(_GROWTH * limit, lowest, 1.0), np.inf
        for region in range(len(regions.size)):
            if regions.score[region] <= limit:
                partner, score = _best_partner(regions, region, longest_boundary)
                regions.score[region] = score
                if score <= limit and max(regions.merged[region], regions.merged[partner]) < sweep:
                    _merge(regions, region, partner)
                    regions.merged[region] = sweep
            lowest = min(lowest, regions.score[region])
    count = 0
    for link in regions.inside.first:
        while link != _NONE:
            order[count], link = link, regions.inside.following[link]
            count += 1
    return count


@inlined
def _best_partner(regions: _Regions, region: int, longest_boundary: int) -> tuple[int, float]:
    """Return the best neighbour to merge with, and its score, which is infinite if there is none.

    The score is in proportion to the new shortcuts for each link that the merge would contract.
    """
    end = regions.boundary.first[region]
    while end != _NONE:
        regions.shared[regions.of_end[end ^ 1]] += 1
        end = regions.boundary.following[end]
    partner, lowest, end = region, np.inf, regions.boundary.first[region]
    while end != _NONE:
        other = regions.of_end[end ^ 1]
        shared, regions.shared[other] = regions.shared[other], 0
        ours, theirs = regions.size[region] - shared, regions.size[other] - shared
        if shared and ours + theirs <= longest_boundary and ours * theirs < lowest * shared:
            partner, lowest = other, ours * theirs / shared
        end = regions.boundary.following[end]
    return partner, lowest


@inlined
def _merge(regions: _Regions, region: int, partner: int) -> None:
    """Take `partner` into `region`, and move the links between them from the boundary to inside."""
    boundary, inside = regions.boundary, regions.inside
    if inside.first[partner] != _NONE:
        _append(inside, region, inside.first[partner], inside.last[partner])
    _append(boundary, region, boundary.first[partner], boundary.last[partner])
    end = boundary.first[region]
    boundary.first[region] = boundary.first[partner] = inside.first[partner] = _NONE
    regions.size[region], regions.score[region], regions.score[partner] = 0, 0.0, np.inf
    while end != _NONE:
        following, other = boundary.following[end], regions.of_end[end ^ 1]
        regions.of_end[end] = region
        if other != region and other != partner:
            _append(boundary, region, end, end)
            regions.size[region] += 1
            regions.score[other] = 0.0
        elif end & 1:
            _append(inside, region, end >> 1, end >> 1)
        end = following


@inlined
def _append(lists: _Lists, region: int, first: int, last: int) -> None:
    """Add the linked items from `first` to `last` at the end of a region's list."""
    if lists.first[region] == _NONE:
        lists.first[region] = first
    else:
        lists.following[lists.last[region]] = first
    lists.last[region], lists.following[last] = last, _NONE
