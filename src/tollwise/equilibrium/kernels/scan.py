"""Measure the true gap, and collect the swaps that can close it.

Each commodity's busiest link into each node forms its *main* tree. Two kinds of swap are taken: a
used link off that tree against the tree, and the tree against a shortest path where that enters a
node by an unused link. If all of these are balanced, the commodity is in equilibrium.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import lanes as v
from tollwise.equilibrium.kernels.elastic import wanted_trips
from tollwise.equilibrium.kernels.jit import erase, inlined, leaf, signed, step
from tollwise.equilibrium.kernels.lanes import LANES
from tollwise.equilibrium.kernels.shortest import label_nodes
from tollwise.equilibrium.kernels.state import (
    ENTERING,
    EXCESS,
    MISMATCH,
    OVERFLOW,
    REPAIRS,
    TALLIES,
    Demand,
    Graph,
    Pad,
    Share,
    State,
)
from tollwise.equilibrium.kernels.swaps import clear, find_or_add
from tollwise.model.arrays import Floats, Ints

_AHEAD = 32  # links by which to prefetch
_TIE = 1 + 2e-14  # distances closer than this differ only by rounding


class _Block(NamedTuple):
    """One block's arrays."""

    flow: Floats  # by link and lane
    tree: Ints  # by link: the mask of shortest-path trees
    cost: Floats  # by link
    key: Ints  # by link
    volume: Floats  # by link, summed over blocks
    sources: Ints  # by lane


@leaf
def scan(state: State, share: Share, slack: float) -> None:
    """Scan a thread's blocks. With `slack`, the trees take in every route that near to shortest."""
    graph, demand, traffic, tally = state.graph, state.demand, state.traffic, share.tally
    clear(share.swaps)
    share.members.size[0] = 0
    for entry in range(TALLIES):
        tally[entry] = 0.0
    erase(share.volume)
    for index in share.blocks:
        group = demand.group[index]
        block = _Block(
            traffic.flow[index],
            traffic.tree[index],
            traffic.cost[group],
            traffic.key[group],
            share.volume[group],
            demand.source[index * LANES : (index + 1) * LANES],
        )
        label_nodes(state.hierarchy, traffic.arc_cost[group], block.sources, share.pad.distance)
        tally[MISMATCH] += demand.vehicles[group] * _cost_pairs(demand, index, share.pad.distance)
        excess, entering = _classify(graph, block, share.pad)
        tally[EXCESS] += demand.vehicles[group] * excess
        tally[ENTERING] += demand.vehicles[group] * entering
        _collect(graph, block, share, index, group)
        if slack > 0:
            _widen(graph, block, share.pad.distance, slack)


@step
def _cost_pairs(demand: Demand, index: int, distance: Floats) -> float:
    mismatch = 0.0
    for lane in range(LANES):
        commodity = index * LANES + lane
        for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
            demand.cost[pair] = distance[demand.sink[pair], lane]
            if demand.slope[pair] > 0:
                wanted = wanted_trips(demand, demand.group[index], pair)
                mismatch += abs(wanted - demand.trips[pair]) * demand.cost[pair]
    return mismatch


@step
def _classify(graph: Graph, block: _Block, pad: Pad) -> tuple[float, float]:
    """Fill the masks. Returns the excess cost, and the part of it at beaten nodes."""
    flow, zero, free = block.flow, v.splat(0.0), 0
    excess = entering = zero
    for node in range(len(graph.first_in) - 1):
        start, stop = graph.first_in[node], graph.first_in[node + 1]
        here = v.load(pad.distance, node)
        limit, busiest, waste = v.mul(here, v.splat(_TIE)), zero, zero
        for link in range(start, stop):
            v.prefetch(flow, link + _AHEAD)
            busiest = v.most(busiest, v.load(flow, link))
        mains = served = reached = 0
        for link in range(start, stop):
            amount, before = v.load(flow, link), v.load(pad.distance, graph.tail[link])
            offer = v.add(before, v.splat(block.cost[link]))
            used = v.above(amount, zero)
            tight = v.above(v.splat(np.inf), offer) & ~v.above(offer, limit)
            main = used & ~v.above(busiest, amount) & ~mains
            solid = tight & v.above(here, v.mul(before, v.splat(_TIE * _TIE)))
            pad.main[link], pad.spare[link] = main, used & ~main
            block.tree[link] = solid & ~reached
            mains, served, reached = mains | main, served | (used & solid), reached | solid
            waste = v.add(waste, v.only(used, v.mul(amount, v.sub(offer, here))))
            block.volume[link] += v.total(amount)
            pad.free[free], pad.free[free + 1] = link, tight & ~solid
            free += 2 * (tight != solid)
        pad.beaten[node] = mains & ~served
        pad.reached[node] = reached
        excess, entering = v.add(excess, waste), v.add(entering, v.only(~served, waste))
    _join_free_links(graph, block, pad, free)
    return v.total(excess), v.total(entering)


@inlined
def _join_free_links(graph: Graph, block: _Block, pad: Pad, count: int) -> None:
    """Complete the shortest-path trees. Free links could form loops, so each must lead outwards."""
    for lane in range(LANES):
        if block.sources[lane] >= 0:
            pad.reached[block.sources[lane]] |= 1 << lane
    while count:
        kept = grown = 0
        for entry in range(0, count, 2):
            link = pad.free[entry]
            waiting = pad.free[entry + 1] & ~pad.reached[graph.head[link]]
            joined = waiting & pad.reached[graph.tail[link]]
            block.tree[link] |= joined
            pad.reached[graph.head[link]] |= joined
            pad.beaten[graph.head[link]] &= ~(joined & (pad.main[link] | pad.spare[link]))
            pad.free[kept], pad.free[kept + 1] = link, waiting
            kept += 2 * (waiting != joined)
            grown |= joined
        count = kept if grown else 0


@step
def _widen(graph: Graph, block: _Block, distance: Floats, slack: float) -> None:
    for link in range(len(graph.tail)):
        before, here = v.load(distance, graph.tail[link]), v.load(distance, graph.head[link])
        longer = v.above(v.add(before, v.splat(block.cost[link])), v.mul(here, v.splat(1 + slack)))
        block.tree[link] |= (
            v.above(here, v.mul(before, v.splat(1 + slack)))
            & ~longer
            & v.above(v.splat(np.inf), here)
        )


@inlined
def _link_into(graph: Graph, masks: Ints, node: int, lane: int) -> int:
    """A lane's tree link into a node, or -1."""
    found = -1
    for link in range(graph.first_in[node], graph.first_in[node + 1]):
        if masks[link] >> lane & 1:
            found = signed(link)
    return found


@step
def _collect(graph: Graph, block: _Block, share: Share, index: int, group: int) -> None:
    pad = share.pad
    for link in range(len(graph.tail)):
        beaten = pad.main[link] & pad.beaten[graph.head[link]]
        waiting = pad.spare[link] | beaten
        while waiting:
            lane = v.first_lane(waiting)
            in_use = not beaten >> lane & 1
            kind = pad.spare[link] if in_use else beaten
            a, b, alike = _walk(graph, pad, block.tree, link, lane, block.sources[lane], in_use)
            alike = alike & kind & waiting | 1 << lane
            waiting &= ~alike
            if b > 0:
                _record(block.key, share, index, group, a, b, alike, in_use)
            elif a > 0:
                share.tally[REPAIRS] += _remove(block, pad.walks[0], a, lane)


@inlined
def _walk(
    graph: Graph, pad: Pad, tree: Ints, link: int, lane: int, source: int, in_use: bool
) -> tuple[int, int, int]:
    """Walk back from a link's head on both sides, a step each in turn, until they meet.

    Returns the number of links on each side, and the lanes whose trees agree with this lane's. If
    flow is found to circulate, or to come from nowhere, its links are returned as side A alone.
    """
    mark, walks, stride = pad.mark, pad.walks, pad.walks.shape[1]
    mark[-1] += 2 * stride  # the last entry counts walks, so that old marks need no clearing
    mark_a, mark_b = mark[-1], mark[-1] + stride
    masks_b = pad.main if in_use else tree
    at_a = at_b = signed(graph.head[link])
    mark[at_a], a, b, alike = mark_a, 0, 0, -1
    while a == 0 or at_a != source or at_b != source:
        if a == 0 or at_a != source:
            back = link if a == 0 else _link_into(graph, pad.main, at_a, lane)
            if back < 0:
                return _keep(walks, 0, a - 1, a), 0, 0
            walks[0, a], at_a = back, signed(graph.tail[back])
            a += 1
            if mark[at_a] >= mark_b:
                b = mark[at_a] - mark_b
                break
            if mark[at_a] >= mark_a:
                return _keep(walks, 0, mark[at_a] - mark_a, a), 0, 0
            mark[at_a] = mark_a + a
        if at_b != source:
            back = _link_into(graph, masks_b, at_b, lane)
            if back < 0:
                return _keep(walks, 1, b - 1, b) if in_use else 0, 0, 0
            walks[1, b], at_b = back, signed(graph.tail[back])
            b += 1
            if mark[at_b] >= mark_b or mark[at_b] == mark_a:
                first = max(mark[at_b] - mark_b, 0)
                return _keep(walks, 1, first, b) if in_use else 0, 0, 0
            if mark[at_b] > mark_a:
                a = mark[at_b] - mark_a
                break
            mark[at_b] = mark_b + b
    for k in range(1, a):
        alike &= pad.main[walks[0, k]]
    for k in range(b):
        alike &= masks_b[walks[1, k]]
    return a, b, alike


@inlined
def _keep(walks: Ints, side: int, start: int, stop: int) -> int:
    """Move part of a walk to the front of side A, and return its length."""
    for k in range(start, stop):
        walks[0, k - start] = walks[side, k]
    return stop - start


@inlined
def _remove(block: _Block, links: Ints, count: int, lane: int) -> float:
    """Take away the flow that runs along all of these links. Returns what it cost."""
    amount, cost = np.inf, 0.0
    for k in range(count):
        amount = min(amount, block.flow[links[k], lane])
    for k in range(count):
        block.flow[links[k], lane] -= amount
        block.volume[links[k]] -= amount
        cost += block.cost[links[k]]
    return amount * cost


@inlined
def _record(
    keys: Ints, share: Share, index: int, group: int, a: int, b: int, lanes: int, in_use: bool
) -> None:
    swaps, members, pad, key = share.swaps, share.members, share.pad, 0
    for k in range(a):
        key += keys[pad.walks[0, k]]
    for k in range(b):
        key -= keys[pad.walks[1, k]]
    known = swaps.size[0]
    swap = find_or_add(swaps, key, group, pad.walks[0, :a], pad.walks[1, :b])
    if swap < 0 or members.size[0] == len(members.swap):
        share.tally[OVERFLOW] += 1
        return
    swaps.in_use[swap] |= in_use
    if swap < known and members.block[members.latest[swap]] == index:
        members.lanes[members.latest[swap]] |= lanes
        return
    member = members.latest[swap] = members.size[0]
    members.swap[member], members.block[member], members.lanes[member] = swap, index, lanes
    members.size[0] += 1
