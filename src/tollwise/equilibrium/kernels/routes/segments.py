"""From choices between whole routes to PASs, which many pairs share."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels.jit import allocating_kernel, inlined, signed, subroutine
from tollwise.equilibrium.kernels.pas import clear, find, find_or_add
from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes.state import Costs, Options, Routes
from tollwise.equilibrium.kernels.routes.store import copy_row, grown
from tollwise.equilibrium.kernels.state import PasSet
from tollwise.model.arrays import Floats, Ints

_OUT_OF_PAS, _OUT_OF_ROWS = -1, -2


class _Marks(NamedTuple):
    """Space for comparing two routes."""

    entry: Ints  # [node] the entry of the other route that arrives there; it may be stale
    paid: Ints  # [node] the prices per trip that it has paid on the way, since the two parted
    net: Ints  # [link] zero between uses
    sides: Ints  # [side, link]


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
    """Fill the PasSet, and return its members and whether it had space.

    `money` is set to that of each PAS's segment A, less B's. One with any gets a last link on B,
    which is no real link: its number is that of the links plus its own.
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
    """Call `_split_choices` with space for its marks, which is slower to make in Python."""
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
    """Cut each choice wherever its two routes are at one node, and have paid the same per trip."""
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
                row[s.ROUTE_START], row[s.ROUTE_STOP], row[s.OTHER_START], row[s.OTHER_STOP] = (
                    a,
                    a_end,
                    b,
                    b_end,
                )
                copy_row(choices.values, choice, members.values, count)
                added = _join(
                    links[a:a_end],
                    links[b:b_end],
                    costs,
                    route_group,
                    pas,
                    money,
                    marks,
                    members,
                    count,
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
    """Complete the next member. Returns 1; or 0 if it adds nothing; or -1 if space ran out."""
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
        p = (
            _add(other, current, costs, group, -key, pas, money, marks)
            if side
            else _add(current, other, costs, group, key, pas, money, marks)
        )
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
    """Whether two members of one route would replace any of the same links."""
    overlap = one[s.ROUTE_START] < other[s.ROUTE_STOP] and other[s.ROUTE_START] < one[s.ROUTE_STOP]
    return bool(overlap or one[s.ROUTE_START] == other[s.ROUTE_START])


@subroutine
def _add(
    a: Ints, b: Ints, costs: Costs, group: int, key: int, pas: PasSet, money: Floats, marks: _Marks
) -> int:
    """A new PAS, without the links that its two segments have in common."""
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
