"""Search the network for routes that are cheaper than the known ones (column generation).

`RouteSearch` calls `find_routes`. A traveller's cost on a route is `time + theta * money`, where
`theta` is one over their value of time. The travellers of an origin-destination pair are *ranked*
from 0 to 1 by rising `theta`. A pair's *envelope* is the set of routes that are cheapest for some
rank, and the search finds those that are not yet known.

Origins are taken in *blocks* of `LANES`, all of one group of vehicle classes, and an origin's place
in its block is its *lane*. Each block takes three steps:

1. A contraction hierarchy gives the quickest *free* route to every node. A free route pays no money
and no price per trip.

2. `set_labels` finds the other routes. A *label* is a route to a node, with its time and money.
Labels start at the links that are not free, and are extended in order of time, as in Dijkstra's
method, for as long as nothing beats them. So the work follows the traffic that could pay.

3. `_collect` takes the envelope of each destination's labels, and writes out the new routes.

A price per trip is paid once, however many of its links (its *triggers*) a route crosses. It is
charged on an artificial *pay link*. A set of such prices is a *mask*, with a bit for each.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import (
    allocating_kernel,
    allocating_subroutine,
    by_reference,
    inlined,
    signed,
    subroutine,
)
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.kernels.scan import TIE, Block, classify, link_into
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.lognormal import envelope
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.assignment.route.kernels.store import (
    copy_row,
    empty_routes,
    goes_before,
    grown_routes,
    write_route,
)
from tollwise.assignment.shared.state import Graph, Hierarchy, Scratch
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


@by_reference
class Known(NamedTuple):
    """The routes so far, and what a new one must save to be worth adding."""

    values: Floats  # as `Routes.values`, sorted by pair
    first: Ints  # [pair + 1] the pair's first route
    trips: Floats  # [pair]
    least_saving: float  # summed over the trips that would take it


class Labels(NamedTuple):
    """The routes from one origin that are not free, and that nothing yet beats."""

    values: Floats  # [label, column] its `TIME` and `MONEY`
    ids: Ints  # [label, column]
    latest: Ints  # [node] the last label settled there, or -1
    heap: Ints  # [place] the labels still to settle: a binary heap, by time
    heap_time: Floats  # [place]
    free: Floats  # [node] the time of the free route
    due: Floats  # [mask, column] the `TIME` and `MONEY` of some prices per trip
    # For one destination: its labels by falling money, their envelope, and a route's links.
    sorted: Floats  # [place, column] with the label in `FLOW`; -1 is the free route
    chosen: Ints  # the rows of `sorted` that are on the envelope
    ends: Floats  # the ranks between which each of those is cheapest
    path: Ints


# Columns of `Labels.ids`.
_LINK = 0  # the last link of the label's route
_PARENT = 1  # the label before that link; -1 if the rest is free
PAID = 2  # the mask of the prices per trip that the route has paid
EARLIER = 3  # the label settled at its node before it


def find_routes(
    net: FreeRoutes,
    costs: Costs,
    people: Travellers,
    known: Known,
    blocks: Ints,
    block: Block,
    scratch: Scratch,
) -> tuple[Routes, float]:
    """Return the new routes of some blocks, and the most that those passed over could save.

    The blocks must be in rising order. `block` is space to work in, with no flow.
    """
    new, ends, pair, passed_over = empty_routes(len(known.trips)), (0, 0), 0, 0.0
    while True:
        pair, count, used, rows, entries, saving = _find_from(
            net, costs, people, known, blocks, block, scratch, new, ends, pair
        )
        ends, passed_over = (count, used), passed_over + saving
        if rows == 0:
            return Routes(new.ids[:count], new.values[:count], new.links[:used]), passed_over
        new = grown_routes(new, rows, entries)


@allocating_kernel
def _find_from(
    net: FreeRoutes,
    costs: Costs,
    people: Travellers,
    known: Known,
    blocks: Ints,
    block: Block,
    scratch: Scratch,
    new: Routes,
    ends: tuple[int, int],
    pair: int,
) -> tuple[int, int, int, int, int, float]:
    """Write in `new` the new routes of the pairs from `pair` on, until space runs out.

    `ends` has the numbers of rows and of entries of links that are in use in `new`. Return the pair
    reached; those two numbers afterwards; the rows and entries that are needed to go on, which are
    zero if all is done; and the saving on the routes that were passed over as not worth adding.
    """
    graph, nodes, bits = net.graph, len(net.first_out) - 1, len(costs.pay_link)
    labels = new_labels(4 * nodes, nodes, bits)
    tolled, passed_over = np.empty(len(graph.tail), np.int64), 0.0
    for index in blocks:
        first_pair = people.first_pair[index * LANES : (index + 1) * LANES + 1]
        if first_pair[LANES] <= pair:
            continue
        group, sources = net.block_group[index], net.source[index * LANES : (index + 1) * LANES]
        trees = Block(
            block.flow, block.used, block.tree, net.cost[group], block.key, block.volume, sources
        )
        phast(net.hierarchy, net.arc_cost[group], sources, scratch.distance)
        classify(graph, trees, scratch)
        seeds = tolled[: list_tolled(net, costs, group, tolled)]
        for lane in range(LANES):
            start, stop = max(pair, first_pair[lane]), first_pair[lane + 1]
            if start >= stop:
                continue
            while not set_labels(net, costs, group, seeds, scratch.distance, lane, labels):
                labels = new_labels(2 * len(labels.heap), nodes, bits)
            pair, ends, needed, saving = _collect(
                graph, costs, people, known, labels, trees, lane, start, stop, new, ends
            )
            passed_over += saving
            if pair < stop:
                return pair, ends[0], ends[1], needed[0], needed[1], passed_over
    return pair, ends[0], ends[1], 0, 0, passed_over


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
        np.empty((room + 1, s.MONEY + 1)),
        np.empty(room + 1, np.int64),
        np.empty(room + 2),
        np.empty(room + nodes, np.uint32),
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
                ids[_LINK], ids[_PARENT], ids[PAID] = link, parent, paid | new
                _push(labels, waiting, made, so_far)
                made, waiting = made + 1, waiting + 1
        while True:
            if waiting == 0:
                return True
            waiting -= 1
            parent = _pop(labels, waiting)
            node, label = graph.head[labels.ids[parent, _LINK]], labels.values[parent]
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


@subroutine
def _collect(
    graph: Graph,
    costs: Costs,
    people: Travellers,
    known: Known,
    labels: Labels,
    block: Block,
    lane: int,
    start: int,
    stop: int,
    new: Routes,
    ends: tuple[int, int],
) -> tuple[int, tuple[int, int], tuple[int, int], float]:
    """Write in `new` the envelope's unknown routes, for the pairs from `start` up to `stop`.

    `ends` has the rows and entries of `new` that are in use. Return the pair reached, the new ends,
    the rows and entries that are needed to go on, and the saving on the routes passed over.
    """
    (count, used), passed_over = ends, 0.0
    for pair in range(start, stop):
        group, sink, before, saved = people.group[pair], people.sink[pair], (count, used), 0.0
        ranked = labels.sorted[: _sort_labels(labels, sink)]
        size, labels.chosen[0], labels.ends[0], labels.ends[1] = 1, 0, 0.0, 1.0
        if len(ranked) > 1:
            mu, sigma = people.mu[group], people.sigma[group]
            size = envelope(
                ranked[:, s.TIME], ranked[:, s.MONEY], mu, sigma, labels.chosen, labels.ends
            )
        for k in range(size):
            best, rival = ranked[labels.chosen[k]], np.inf  # the quickest known that costs no more
            for route in range(known.first[pair], known.first[pair + 1]):
                if known.values[route, s.MONEY] <= best[s.MONEY]:
                    rival = min(rival, known.values[route, s.TIME])
            if rival <= TIE * best[s.TIME]:
                continue
            share = labels.ends[k + 1] - labels.ends[k]
            saving = (rival - best[s.TIME]) * known.trips[pair] * share
            if saving < known.least_saving:
                saved += saving
                continue
            path = labels.path[_trace(graph, labels, block, lane, sink, int(best[s.FLOW])) :]
            entries = used + len(path) + len(costs.pay_link)
            if count == len(new.ids) or entries > len(new.links):
                return pair, before, (count + 1, entries), passed_over
            used = write_route(costs, path, new, count, used, pair)
            new.values[count, s.TIME], new.values[count, s.MONEY] = best[s.TIME], best[s.MONEY]
            count += 1
        passed_over += saved
    return stop, (count, used), (0, 0), passed_over


@inlined
def _sort_labels(labels: Labels, node: int) -> int:
    """Put a node's free route and labels in `labels.sorted`, and return their count."""
    rows, label, count = labels.sorted, labels.latest[node], 0
    if labels.free[node] < np.inf:
        rows[0, s.FLOW], rows[0, s.TIME], rows[0, s.MONEY] = -1, labels.free[node], 0.0
        count = 1
    while label >= 0:
        place = count
        while place > 0 and goes_before(labels.values[label], rows[place - 1]):
            copy_row(rows, place - 1, rows, place)
            place -= 1
        copy_row(labels.values, label, rows, place)
        rows[place, s.FLOW] = label
        label, count = labels.ids[label, EARLIER], count + 1
    return count


@inlined
def _trace(graph: Graph, labels: Labels, block: Block, lane: int, node: int, label: int) -> int:
    """Write a label's route at the end of `labels.path`, and return the place where it starts.

    The route is traced backwards: through the label's parents, and then along the free route.
    """
    path, start, here = labels.path, len(labels.path), signed(node)
    while label >= 0 or here != block.sources[lane]:
        if label >= 0:
            link, label = signed(labels.ids[label, _LINK]), signed(labels.ids[label, _PARENT])
        else:
            link = link_into(graph, block.tree, here, lane)
        start -= 1
        path[start], here = link, signed(graph.tail[link])
    return start
