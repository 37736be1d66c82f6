"""Cut choices between whole routes into choices between short segments.

A *choice* offers the travellers of one route another route between the same ends, for the same
money. A *PAS* is a pair of alternative segments: two paths, A and B, that part at one node and meet
again at another. Many choices differ by the same PAS, so the *master problem*, which works out the
shifts of flow, has far fewer variables by PAS than by route.

The two routes of each choice are walked together, and cut at the nodes that they share. Each
stretch on which they differ becomes a *member* of a PAS: a row that says which route could switch,
and between which links. The member notes the change in the route's *key*, the sum of the hash keys
of its links, by which `pool.py` then looks the PAS up.

Routes are cut only where both have spent the same money, so that a switch keeps a traveller on the
same level of toll. A price per trip is paid once, however many of its links a route crosses, and is
charged on an artificial *pay link*. Both routes must also have paid the same such prices, so that a
segment's cost does not depend on the rest of its route.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, subroutine
from tollwise.assignment.jit.lanes import prefetch
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Costs, Routes
from tollwise.assignment.route.kernels.store import grown, same_money
from tollwise.assignment.shared.state import Graph
from tollwise.core.arrays import Floats, Ints

# The links of a choice's routes are asked for this many choices before they are read.
_AHEAD = 3


class _Marks(NamedTuple):
    """What the offered route has done on reaching each node, since the two routes parted."""

    entry: Ints  # [node] its entry of `Routes.links` that arrives there; it may be stale
    paid: Ints  # [node] the prices per trip that it has paid
    key: Ints  # [node] the sum of its links' keys
    money: Floats  # [node] the money that it has spent


def find_members(routes: Routes, group: Ints, graph: Graph, costs: Costs, choices: Ints) -> Ints:
    """Return the members of some choices, without their PASs and sides. `group` is by pair."""
    members, choice, count = np.empty((2 * len(choices) + 64, s.MEMBER_IDS), np.int64), 0, 0
    while True:
        choice, count = _cut_from(routes, group, graph, costs, choices, members, choice, count)
        if choice == len(choices):
            return members[:count]
        members = grown(members, len(members) + 1)


@allocating_kernel
def _cut_from(
    routes: Routes,
    group: Ints,
    graph: Graph,
    costs: Costs,
    choices: Ints,
    members: Ints,
    first: int,
    count: int,
) -> tuple[int, int]:
    """Call `_cut_choices` with space for its marks, which Python would be slower to make."""
    by_node = np.zeros((3, len(graph.first_in)), np.int64)
    marks = _Marks(by_node[0], by_node[1], by_node[2], np.empty(len(graph.first_in)))
    return _cut_choices(routes, group, graph.head, costs, choices, marks, members, first, count)


@subroutine
def _cut_choices(
    routes: Routes,
    group: Ints,
    head: Ints,
    costs: Costs,
    choices: Ints,
    marks: _Marks,
    members: Ints,
    first: int,
    count: int,
) -> tuple[int, int]:
    """Cut the choices from `first` on into members, while `members` has space after `count` rows.

    Return the choice reached, and the new count of members. `a` and `b` are the entries of
    `routes.links` at which the uncut parts of the two routes begin.
    """
    links, ids = routes.links, routes.ids
    for choice in range(first, len(choices)):
        route, other = choices[choice, s.ROUTE], choices[choice, s.OTHER]
        later = choices[min(choice + _AHEAD, len(choices) - 1)]
        prefetch(links, ids[later[s.ROUTE], s.START])
        prefetch(links, ids[later[s.OTHER], s.START])
        a, a_stop, b, b_stop = differing_part(routes, route, other)
        if count + a_stop - a + 1 > len(members):
            return choice, count
        keys, money = costs.key[group[ids[route, s.PAIR]]], costs.money[group[ids[route, s.PAIR]]]
        paid, key, spent = 0, 0, 0.0
        for entry in range(b, b_stop):
            link = links[np.uint64(entry)]
            paid, key, spent = paid | costs.pays[link], key + keys[link], spent + money[link]
            node = head[link]
            marks.entry[node], marks.paid[node] = entry, paid
            marks.key[node], marks.money[node] = key, spent
        paid, key, spent, entry, changed = 0, 0, 0.0, a, 0
        while a < a_stop or b < b_stop:
            a_end, b_end, change = a_stop, b_stop, ids[other, s.KEY] - ids[route, s.KEY]
            if entry < a_stop:
                link = links[np.uint64(entry)]
                paid, key, spent = paid | costs.pays[link], key + keys[link], spent + money[link]
                entry, node = entry + 1, head[link]
                there = marks.entry[node]
                if not (b <= there < b_stop and head[links[there]] == node) or costs.pays[link]:
                    continue
                if marks.paid[node] != paid or not same_money(marks.money[node], spent):
                    continue
                a_end, b_end, change = entry, there + 1, marks.key[node] - key
            if change != changed:
                row = members[count]
                row[s.ROUTE], row[s.OTHER], row[s.KEY_CHANGE] = route, other, change - changed
                row[s.ROUTE_START], row[s.ROUTE_STOP] = a, a_end
                row[s.OTHER_START], row[s.OTHER_STOP] = b, b_end
                count += not _is_repeat(members, count)
            a, b, changed = a_end, b_end, change
    return len(choices), count


@inlined
def differing_part(routes: Routes, route: int, other: int) -> tuple[int, int, int, int]:
    """Return the start and the stop of each of two routes, without the ends that they share."""
    links, ids = routes.links, routes.ids
    a, a_stop = ids[route, s.START], ids[route, s.STOP]
    b, b_stop = ids[other, s.START], ids[other, s.STOP]
    while a < a_stop and b < b_stop and links[np.uint64(a)] == links[np.uint64(b)]:
        a, b = a + 1, b + 1
    while (
        a < a_stop and b < b_stop and links[np.uint64(a_stop - 1)] == links[np.uint64(b_stop - 1)]
    ):
        a_stop, b_stop = a_stop - 1, b_stop - 1
    return a, a_stop, b, b_stop


@inlined
def segments_of(member: Ints) -> tuple[int, int, int, int]:
    """Return the start and the stop of a member's segment of its route, and of the other route."""
    return member[s.ROUTE_START], member[s.ROUTE_STOP], member[s.OTHER_START], member[s.OTHER_STOP]


@inlined
def _is_repeat(members: Ints, row: int) -> bool:
    """Return whether an earlier member offers the same route the same switch."""
    earlier = row - 1
    while earlier >= 0 and members[earlier, s.ROUTE] == members[row, s.ROUTE]:
        if members[earlier, s.KEY_CHANGE] == members[row, s.KEY_CHANGE]:
            return True
        earlier -= 1
    return False


@inlined
def cross(one: Ints, other: Ints) -> bool:
    """Return whether two members of one route would replace any of the same links."""
    overlap = one[s.ROUTE_START] < other[s.ROUTE_STOP] and other[s.ROUTE_START] < one[s.ROUTE_STOP]
    return bool(overlap or one[s.ROUTE_START] == other[s.ROUTE_START])
