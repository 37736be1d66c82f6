"""Find, link by link, the routes from one origin that are cheapest for some value of time.

A traveller's cost on a route is `time + theta * money`, where `theta` is one over their value of
time. A *free* route pays no money and no price per trip, and the contraction hierarchy gives the
quickest one to every node. `set_labels` finds the other routes. A *label* is a route to a node,
with its time and money. Labels start at the links that are not free, and are extended in order of
time, as in Dijkstra's method, for as long as nothing beats them.

This search works with any tolls, and leaves labels at every node, which the sharing of equal routes
needs. Where few links are tolled, `overlay.py` finds the labels of the destinations far sooner.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*. A set of such prices is a *mask*, with a bit for each.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import (
    allocating_subroutine,
    by_reference,
    inlined,
    signed,
    subroutine,
)
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Costs
from tollwise.assignment.shared.state import Graph, Hierarchy
from tollwise.core.arrays import Floats, Ints


@by_reference
class FreeRoutes(NamedTuple):
    """The network and its hierarchy at the costs of the free links, and the links by tail."""

    graph: Graph
    hierarchy: Hierarchy
    cost: Floats  # [group, link] infinite if it is not free
    arc_cost: Floats  # [group, arc, direction]
    first_out: Ints  # [node + 1] its first entry in `out`
    out: Ints  # [entry] the links, sorted by tail
    block_group: Ints  # [block] the group to which the block belongs
    source: Ints  # [commodity] the origin of `block * LANES + lane`; negative for an empty lane


class Labels(NamedTuple):
    """The routes from one origin that are not free, and that nothing yet beats."""

    values: Floats  # [label, column] its `TIME` and `MONEY`
    ids: Ints  # [label, column]
    latest: Ints  # [node] the last label settled there, or -1
    heap: Ints  # [place] the labels still to settle: a binary heap, by time
    heap_time: Floats  # [place]
    free: Floats  # [node] the time of the free route
    due: Floats  # [mask, column] the `TIME` and `MONEY` of some prices per trip


# Columns of `Labels.ids`.
LINK = 0  # the last link of the label's route; -1 if it ends with a free leg
PARENT = 1  # the label that it extends; -1 if the rest is free
PAID = 2  # the mask of the prices per trip that the route has paid
EARLIER = 3  # the label settled at its node before it


@allocating_subroutine
def new_labels(room: int, nodes: int, bits: int) -> Labels:
    """Return space for `room` labels, with so many nodes and prices per trip."""
    return Labels(
        np.empty((room, s.MONEY + 1)),
        np.empty((room, EARLIER + 1), np.int32),
        np.empty(nodes, np.int32),
        np.empty(room, np.int32),
        np.empty(room),
        np.empty(nodes),
        np.empty((1 << bits, s.MONEY + 1)),
    )


@subroutine
def list_tolled(net: FreeRoutes, costs: Costs, group: int, tolled: Ints) -> int:
    """Write in `tolled` the links that a group may use but not for free, and return their count."""
    count = 0
    for link in range(len(tolled)):
        tolled[count] = link
        count += net.cost[group, link] == np.inf and costs.time[group, link] < np.inf
    return count


@subroutine
def set_labels(
    net: FreeRoutes,
    costs: Costs,
    group: int,
    seeds: Ints,
    distance: Floats,
    lane: int,
    labels: Labels,
) -> bool:
    """Find the labels of the origin in one `lane`. Return False if they ran out of space.

    `seeds` are the links that are not free, and `distance` has the free routes' times by node and
    lane. The main loop extends the label `parent` along the links `onward`, and then settles the
    quickest waiting label that is not beaten, which is the next parent.
    """
    graph, due, time, money = net.graph, labels.due, costs.time[group], costs.money[group]
    for node in range(len(labels.latest)):
        labels.latest[node], labels.free[node] = -1, distance[node, lane]
    for mask in range(len(due)):
        due[mask, s.TIME] = due[mask, s.MONEY] = 0.0
        for bit in range(len(costs.pay_link)):
            if mask >> bit & 1:
                due[mask, s.TIME] += time[costs.pay_link[bit]]
                due[mask, s.MONEY] += money[costs.pay_link[bit]]

    made = waiting = 0
    parent, onward = -1, seeds
    while True:
        if made + len(onward) > len(labels.heap):
            return False
        for link in onward:
            if parent < 0:
                so_far, spent, paid = labels.free[graph.tail[link]], 0.0, 0
            else:
                so_far, spent = labels.values[parent, s.TIME], labels.values[parent, s.MONEY]
                paid = signed(labels.ids[parent, PAID])
            new = costs.trigger[link] & ~paid
            so_far = so_far + time[link] + due[new, s.TIME]
            spent = spent + money[link] + due[new, s.MONEY]
            if not _beaten(labels, graph.head[link], so_far, spent, paid | new):
                labels.values[made, s.TIME], labels.values[made, s.MONEY] = so_far, spent
                ids = labels.ids[made]
                ids[LINK], ids[PARENT], ids[PAID] = link, parent, paid | new
                _push(labels, waiting, made, so_far)
                made, waiting = made + 1, waiting + 1
        while True:
            if waiting == 0:
                return True
            waiting -= 1
            parent = _pop(labels, waiting)
            node, label = graph.head[labels.ids[parent, LINK]], labels.values[parent]
            if not _beaten(labels, node, label[s.TIME], label[s.MONEY], labels.ids[parent, PAID]):
                break
        labels.ids[parent, EARLIER], labels.latest[node] = labels.latest[node], parent
        onward = net.out[net.first_out[node] : net.first_out[node + 1]]


@inlined
def _beaten(labels: Labels, node: int, time: float, money: float, paid: int) -> bool:
    """Return whether, for every `theta`, the free route or a settled label does as well.

    The candidate reaches `node` with this `time` and `money`, and has `paid` some prices per trip.
    A rival that has not paid one of those is charged for it, since it might have to pay later.
    """
    due = labels.due
    free_time, free_money = labels.free[node] + due[paid, s.TIME], due[paid, s.MONEY]
    if not time < free_time:
        return True
    other = labels.latest[node]
    while other >= 0:
        unpaid = paid & ~labels.ids[other, PAID]
        other_time = labels.values[other, s.TIME] + due[unpaid, s.TIME]
        other_money = labels.values[other, s.MONEY] + due[unpaid, s.MONEY]
        if other_time <= time and other_money <= money:
            return True
        if labels.ids[other, PAID] == paid:  # the latest such label has the least money
            # In the plane of time and money, the candidate is beaten if it lies on or above the
            # line from this label to the free route.
            return bool(
                (time - other_time) * (other_money - free_money)
                >= (free_time - other_time) * (other_money - money)
            )
        other = labels.ids[other, EARLIER]
    return False


@inlined
def _push(labels: Labels, size: int, label: int, time: float) -> None:
    """Add a label to the heap, which holds `size` labels before the call."""
    heap, times, hole = labels.heap, labels.heap_time, size
    while hole > 0 and times[(hole - 1) >> 1] > time:
        heap[hole], times[hole] = heap[(hole - 1) >> 1], times[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole], times[hole] = label, time


@inlined
def _pop(labels: Labels, size: int) -> int:
    """Remove and return the heap's quickest label, which leaves `size` labels.

    The hole sinks to the bottom of the heap, where the last label fills it.
    """
    heap, times, hole = labels.heap, labels.heap_time, 0
    quickest = signed(heap[0])
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += times[np.uint64(child + 1)] < times[np.uint64(child)]
        heap[np.uint64(hole)] = heap[np.uint64(child)]
        times[np.uint64(hole)] = times[np.uint64(child)]
        hole = child
    if hole < size:
        _push(labels, hole, heap[size], times[size])
    return quickest
