"""Find the PAS of each offer, reusing the PASs of the round before.

A *PAS* is a pair of alternative segments, A and B. Here it is the links by which two routes, or
parts of them, differ. An offer is a *transfer*, which would move travellers to a route of other
money, or a *member*, which would switch one segment of a route for the same money.

A route's *key* is the sum of its links' hash keys, so the change that an offer makes in that key
identifies its PAS. Only a PAS that the round before did not have needs any walk along the routes.
PASs are numbered in the order of the offers, so a solve does not depend on which were known.
"""

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.segments import differing_part, segments_of
from tollwise.assignment.route.kernels.state import Routes
from tollwise.assignment.shared.pas import find, find_or_add
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Ints


@allocating_kernel
def join(routes: Routes, group: Ints, links: int, offers: Ints, last: PasSet, pas: PasSet) -> bool:
    """Set the `PAS` and `SIDE` of some transfers or members, and add their PASs to `pas`.

    Return False if `pas` is full. `last` has the PASs of the round before, `group` is by pair, and
    `links` is the number of the network's links.
    """
    net, sides = np.zeros(links, np.int32), np.empty((2, 2 * links), routes.links.dtype)
    return _join_rows(routes, group, offers, last, pas, net, sides)


@subroutine
def _join_rows(
    routes: Routes, group: Ints, offers: Ints, last: PasSet, pas: PasSet, net: Ints, sides: Ints
) -> bool:
    """Do the work of `join`. `net` and `sides` are space for `_net_links`."""
    ids, are_members = routes.ids, offers.shape[1] == s.MEMBER_IDS
    for row in range(len(offers)):
        offer = offers[row]
        route, other, key = offer[s.ROUTE], offer[s.OTHER], -offer[s.KEY_CHANGE]
        p = find(pas, abs(key))
        if p < 0:
            old = find(last, abs(key))
            if old >= 0:
                start, middle, end = (
                    last.ends[2 * old],
                    last.ends[2 * old + 1],
                    last.ends[2 * old + 2],
                )
                a, b = last.links[start:middle], last.links[middle:end]
            else:
                spans = segments_of(offer) if are_members else differing_part(routes, route, other)
                a, b = routes.links[spans[0] : spans[1]], routes.links[spans[2] : spans[3]]
                a, b = _net_links(b, a, net, sides) if key < 0 else _net_links(a, b, net, sides)
            p = find_or_add(pas, abs(key), group[ids[route, s.PAIR]], a, b)
            if p < 0:
                return False
        offer[s.PAS], offer[s.SIDE] = p, key < 0
    return True


@inlined
def _net_links(a: Ints, b: Ints, net: Ints, sides: Ints) -> tuple[Ints, Ints]:
    """Return the segments `a` and `b`, as rows of `sides`, without the links that both have.

    `net` counts each link's uses in `a` less those in `b`, and is zero before and after.
    """
    for link in a:
        net[link] += 1
    for link in b:
        net[link] -= 1
    in_a = in_b = 0
    for link in a:
        kept = net[link] > 0
        sides[0, in_a], net[link], in_a = link, net[link] - kept, in_a + kept
    for link in b:
        kept = net[link] < 0
        sides[1, in_b], net[link], in_b = link, net[link] + kept, in_b + kept
    return sides[0, :in_a], sides[1, :in_b]
