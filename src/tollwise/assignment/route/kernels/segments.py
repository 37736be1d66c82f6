"""Cut choices between whole routes into choices between short segments.

A *choice* offers some travellers of one route another route between the same ends. A *PAS* is a
pair of alternative segments: two paths, A and B, that part at one node and meet again at another.
Many choices differ by the same PAS, so the *master problem*, which works out the shifts of flow,
has far fewer variables by PAS than by route. `RouteRounds` calls `find_segments` just before it
solves that problem.

The two routes of each choice are walked together, and cut at each node that they share. Each
stretch on which they differ becomes a *member* of a PAS: a row that says which travellers could
switch, and between which links. A PAS is looked up by its *key*, the sum of the hash keys of A's
links less those of B's.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*. Routes are cut only where both have paid the same such prices,
so that a segment's cost does not depend on the rest of its route.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import allocating_kernel, inlined, signed, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Costs, Options, Routes
from tollwise.assignment.route.kernels.store import copy_row, grown
from tollwise.assignment.shared.pas import clear, find, find_or_add
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Floats, Ints

# The kernel returns one of these faults if it runs out of space for PASs, or for members.
_OUT_OF_PAS, _OUT_OF_ROWS = -1, -2


class _Marks(NamedTuple):
    """Space for comparing two routes."""

    entry: Ints  # [node] the entry of the other route that arrives there; it may be stale
    paid: Ints  # [node] the prices per trip that the other route has paid since they parted
    net: Ints  # [link] its count in segment A less that in B; zero between uses
    sides: Ints  # [side, place] the links of a new PAS's two segments


def find_segments(
    routes: Routes,
    group: Ints,
    head: Ints,
    nodes: int,
    costs: Costs,
    choices: Options,
    pas: PasSet,
    money: Floats,
) -> tuple[Options, bool]:
    """Fill `pas` from the choices. Return the members, and whether `pas` had space for all.

    `group` is by pair, and `head` by link. For each PAS, `money` is set to the money of segment A
    less that of B. If that is not zero, B gets an extra last link to stand for the difference. It
    is no real link: its number is the count of links plus the number of the PAS.
    """
    rows = 2 * len(choices.ids) + 64
    members = Options(np.empty((rows, s.MEMBER_IDS), np.int64), np.empty((rows, s.OPTION_VALUES)))
    choice = count = 0
    while True:
        choice, count, fault = _split_from(
            routes, group, head, nodes, costs, choices, pas, money, members, choice, count
        )
        if fault != _OUT_OF_ROWS:
            return Options(members.ids[:count], members.values[:count]), fault == 0
        rows = len(members.ids) + 1
        members = Options(grown(members.ids, rows), grown(members.values, rows))


@allocating_kernel
def _split_from(
    routes: Routes,
    group: Ints,
    head: Ints,
    nodes: int,
    costs: Costs,
    choices: Options,
    pas: PasSet,
    money: Floats,
    members: Options,
    first: int,
    count: int,
) -> tuple[int, int, int]:
    """Call `_split_choices` with space for its marks, which Python would be slower to make."""
    if first == 0:
        clear(pas)
    links = len(head)
    marks = _Marks(
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(links, np.int64),
        np.empty((2, 2 * links + 1), np.uint32),
    )
    return _split_choices(
        routes, group, head, costs, choices, pas, money, marks, members, first, count
    )


@subroutine
def _split_choices(
    routes: Routes,
    group: Ints,
    head: Ints,
    costs: Costs,
    choices: Options,
    pas: PasSet,
    money: Floats,
    marks: _Marks,
    members: Options,
    first: int,
    count: int,
) -> tuple[int, int, int]:
    """Cut the choices from `first` on into members, which are written from the row `count` on.

    Return the choice reached, the new count of members, and a fault or 0. `a` and `b` are the
    entries of `routes.links` at which the uncut parts of the two routes begin.
    """
    links, ids = routes.links, routes.ids
    for choice in range(first, len(choices.ids)):
        route, other = choices.ids[choice, s.ROUTE], choices.ids[choice, s.OTHER]
        a, a_stop = ids[route, s.START], ids[route, s.STOP]
        b, b_stop = ids[other, s.START], ids[other, s.STOP]
        while a < a_stop and b < b_stop and links[np.uint64(a)] == links[np.uint64(b)]:
            a, b = a + 1, b + 1
        while (
            a < a_stop
            and b < b_stop
            and links[np.uint64(a_stop - 1)] == links[np.uint64(b_stop - 1)]
        ):
            a_stop, b_stop = a_stop - 1, b_stop - 1
        if count + a_stop - a + 1 > len(members.ids):
            return choice, count, _OUT_OF_ROWS
        paid = 0
        for entry in range(b, b_stop):
            paid |= costs.pays[links[entry]]
            marks.entry[head[links[entry]]], marks.paid[head[links[entry]]] = entry, paid
        route_group, paid, entry = group[ids[route, s.PAIR]], 0, a
        while a < a_stop or b < b_stop:
            a_end, b_end = a_stop, b_stop
            if entry < a_stop:
                link = links[entry]
                paid, entry, node = paid | costs.pays[link], entry + 1, head[link]
                there = marks.entry[node]
                meets = b <= there < b_stop and head[links[there]] == node
                if not meets or costs.pays[link] or marks.paid[node] != paid:
                    continue
                a_end, b_end = entry, there + 1
            if a_end - a != 1 or b_end - b != 1 or links[a] != links[b]:
                row = members.ids[count]
                row[s.ROUTE], row[s.OTHER] = route, other
                row[s.ROUTE_START], row[s.ROUTE_STOP] = a, a_end
                row[s.OTHER_START], row[s.OTHER_STOP] = b, b_end
                copy_row(choices.values, choice, members.values, count)
                current, offered = links[a:a_end], links[b:b_end]
                added = _join(
                    current, offered, costs, route_group, pas, money, marks, members, count
                )
                if added < 0:
                    return choice, count, _OUT_OF_PAS
                count += added
            a, b = a_end, b_end
    return len(choices.ids), count, 0


@inlined
def _join(
    current: Ints,
    other: Ints,
    costs: Costs,
    group: int,
    pas: PasSet,
    money: Floats,
    marks: _Marks,
    members: Options,
    count: int,
) -> int:
    """Join the member in the row `count` to the PAS of its two segments, which may be new.

    Return 1 if the member is to be kept, 0 if it adds nothing, and -1 if `pas` is full.
    """
    key = change = 0
    for link in current:
        key, change = key + costs.key[group, link], change - costs.key[0, link]
    for link in other:
        key, change = key - costs.key[group, link], change + costs.key[0, link]
    if key == 0:
        return 0
    side = int(key < 0)
    p = find(pas, abs(key))
    if p < 0:
        a, b = (other, current) if side else (current, other)
        p = _add(a, b, costs, group, abs(key), pas, money, marks)
        if p < 0:
            return -1
    ids, values = members.ids, members.values
    ids[count, s.PAS], ids[count, s.SIDE], ids[count, s.KEY_CHANGE] = p, side, change
    # The same travellers are not offered one PAS twice. Nor are they offered two ways round the
    # same links, since the master problem would count on both; the first offer is the cheapest.
    earlier = count - 1
    while earlier >= 0 and ids[earlier, s.ROUTE] == ids[count, s.ROUTE]:
        overlap = min(values[earlier, s.TO_PART], values[count, s.TO_PART]) - max(
            values[earlier, s.FROM_PART], values[count, s.FROM_PART]
        )
        rivals = money[p] == 0 == money[ids[earlier, s.PAS]] and cross(ids[earlier], ids[count])
        if overlap > 1e-12 and (rivals or ids[earlier, s.PAS] == p):
            return 0
        earlier -= 1
    return 1


@inlined
def cross(one: Ints, other: Ints) -> bool:
    """Return whether two members of one route would replace any of the same links."""
    overlap = one[s.ROUTE_START] < other[s.ROUTE_STOP] and other[s.ROUTE_START] < one[s.ROUTE_STOP]
    return bool(overlap or one[s.ROUTE_START] == other[s.ROUTE_START])


@subroutine
def _add(
    a: Ints, b: Ints, costs: Costs, group: int, key: int, pas: PasSet, money: Floats, marks: _Marks
) -> int:
    """Add the PAS of the segments `a` and `b`, without the links that they have in common.

    Return its number, which is negative if `pas` is full.
    """
    net, sides, dearer = marks.net, marks.sides, 0.0
    for link in a:
        net[link], dearer = net[link] + 1, dearer + costs.money[group, link]
    for link in b:
        net[link], dearer = net[link] - 1, dearer - costs.money[group, link]
    in_a = in_b = 0
    for link in a:
        if net[link] > 0:
            sides[0, in_a], net[link], in_a = link, net[link] - 1, in_a + 1
    for link in b:
        if net[link] < 0:
            sides[1, in_b], net[link], in_b = link, net[link] + 1, in_b + 1
    if dearer != 0:
        sides[1, in_b], in_b = len(net) + pas.size[0], in_b + 1
    p = find_or_add(pas, key, group, sides[0, :in_a], sides[1, :in_b])
    if p >= 0:
        money[p] = dearer
    return signed(p)
