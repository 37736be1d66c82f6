"""Measure the true gap, and collect the paired alternative segments that can close it.

The origin-based solver scans once in each round. A *PAS* (paired alternative segments) is two
paths, A and B, between the same two nodes. It is *balanced* if no flow could move to a cheaper
segment. A *commodity* is the trips from one origin, of one *group* of classes that behave alike.
Commodities come in *blocks* of 16, each in one *lane* of a vector, and a *mask* has a bit for each
lane.

A commodity's busiest link into each node is its *main* link there, and these links form its *main
tree*. (The term, and this way of finding PASs, are ours.) Two kinds of PAS are taken:

- a *minor* link, which is used but off that tree, against the tree;
- the tree against a shortest path, at a *beaten* node: one whose shortest way in has no flow.

If all of these are balanced, the commodity is in equilibrium. With the first kind balanced, all its
used routes to a node cost the same as the tree's. Suppose that the tree is dearer than a shortest
path somewhere, and take the nearest such node. No shortest link into it can be in use, so it is
beaten, and its PAS of the second kind is not balanced.

For each block, `phast` finds the distances from its origins, `classify` marks the links and nodes,
and `_collect` walks back along the trees to find each PAS. A scan also changes flows: it removes
any that it finds going round a cycle.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import erase, inlined, kernel, signed, subroutine
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.shared.elastic_demand import wanted_trips
from tollwise.assignment.shared.pas import clear, find_or_add
from tollwise.assignment.shared.state import (
    CYCLE_COST,
    DEMAND_MISMATCH,
    EXCESS,
    NEW_ROUTE_EXCESS,
    OVERFLOW,
    TALLIES,
    Demand,
    Graph,
    Scratch,
    State,
    Workspace,
)
from tollwise.core.arrays import Floats, Ints

# Flows are prefetched this many links ahead. That is 4 kB, about what is read while memory answers.
_AHEAD = 32
# Distances within this ratio differ only by the rounding of a long route's sum.
TIE = 1 + 2e-14


class Block(NamedTuple):
    """One block's arrays."""

    flow: Floats  # [link, lane]
    used: Ints  # [link] the mask of lanes with flow on it
    tree: Ints  # [link] the mask of lanes whose shortest-path tree holds it
    cost: Floats  # [link] the generalised cost to the block's group
    key: Ints  # [link] random numbers, whose sums identify a PAS
    volume: Floats  # [link] the flow, summed over the blocks of its group
    sources: Ints  # [lane] the origin's node, or -1 in an unused lane


@kernel
def scan(state: State, work: Workspace) -> None:
    """Scan a thread's blocks at the costs of the last `customize`, and put the findings in `work`.

    This also sets the blocks' masks `used` and `tree`, and the cost of each of their pairs.
    """
    graph, demand, traffic, tally = state.graph, state.demand, state.traffic, work.tally
    distance = work.scratch.distance
    clear(work.pas)
    work.origins.size[0] = 0
    for entry in range(TALLIES):
        tally[entry] = 0.0
    erase(work.volume)
    for index in work.blocks:
        group = demand.group[index]
        vehicles = state.tolls.vehicles[group]
        block = Block(
            traffic.flow[index],
            traffic.used[index],
            traffic.tree[index],
            traffic.cost[group],
            traffic.key[group],
            work.volume[group],
            demand.source[index * LANES : (index + 1) * LANES],
        )
        phast(state.hierarchy, traffic.arc_cost[group], block.sources, distance)
        tally[DEMAND_MISMATCH] += vehicles * _cost_pairs(demand, index, distance)
        excess, new_route_excess = classify(graph, block, work.scratch)
        tally[EXCESS] += vehicles * excess
        tally[NEW_ROUTE_EXCESS] += vehicles * new_route_excess
        _collect(graph, block, work, index, group)


@subroutine
def _cost_pairs(demand: Demand, index: int, distance: Floats) -> float:
    """Set the cost of each origin-destination pair of the block numbered `index`.

    Return the cost of the trips by which elastic demand is off its curves.
    """
    mismatch = 0.0
    for lane in range(LANES):
        commodity = index * LANES + lane
        for pair in range(demand.first_pair[commodity], demand.first_pair[commodity + 1]):
            demand.cost[pair] = distance[demand.sink[pair], lane]
            if demand.slope[pair] > 0:
                wanted = wanted_trips(demand, demand.group[index], pair)
                mismatch += abs(wanted - demand.trips[pair]) * demand.cost[pair]
    return mismatch


@subroutine
def classify(graph: Graph, block: Block, scratch: Scratch) -> tuple[float, float]:
    """Fill a block's masks, and return its excess cost and the part of that at beaten nodes.

    Excess cost is summed as flow times reduced cost, link by link. That equals total cost less the
    cost of shortest routes, without the cancellation that would hide a gap under 1e-13.
    """
    flow, zero, costless = block.flow, v.splat(0.0), 0
    excess = new_route_excess = zero
    for node in range(len(graph.first_in) - 1):
        start, stop = graph.first_in[node], graph.first_in[node + 1]
        here = v.load(scratch.distance, node)
        limit, busiest, node_excess = v.mul(here, v.splat(TIE)), zero, zero
        for link in range(start, stop):
            v.prefetch(flow, link + _AHEAD)
            busiest = v.most(busiest, v.load(flow, link))
        # These masks hold the lanes that so far have a main link into the node, flow on a shortest
        # way into it, and a link of the shortest-path tree into it.
        has_main = served = reached = 0
        for link in range(start, stop):
            amount, before = v.load(flow, link), v.load(scratch.distance, graph.tail[link])
            offer = v.add(before, v.splat(block.cost[link]))
            used = v.above(amount, zero)
            main = used & ~v.above(busiest, amount) & ~has_main
            shortest = v.above(v.splat(np.inf), offer) & ~v.above(offer, limit)
            # Links that lead strictly farther from the origin can never form a cycle.
            outward = shortest & v.above(here, v.mul(before, v.splat(TIE * TIE)))
            block.used[link], scratch.main[link], scratch.minor[link] = used, main, used & ~main
            block.tree[link] = outward & ~reached
            has_main |= main
            served |= used & outward
            reached |= outward
            node_excess = v.add(node_excess, v.only(used, v.mul(amount, v.sub(offer, here))))
            block.volume[link] += v.total(amount)
            # The entry is always written, but kept only for a costless link on a shortest path. A
            # branch here would be mispredicted.
            scratch.costless[costless], scratch.costless[costless + 1] = link, shortest & ~outward
            costless += 2 * (shortest != outward)
        scratch.beaten[node] = has_main & ~served
        scratch.reached[node] = reached
        excess = v.add(excess, node_excess)
        new_route_excess = v.add(new_route_excess, v.only(~served, node_excess))
    _join_costless_links(graph, block, scratch, costless)
    return v.total(excess), v.total(new_route_excess)


@inlined
def _join_costless_links(graph: Graph, block: Block, scratch: Scratch, count: int) -> None:
    """Complete the shortest-path trees with the links that cost nothing.

    Such links could form a cycle, so each joins a tree only once the tree has reached its tail.
    `classify` left them in the first `count` entries of `scratch.costless`, each followed by the
    mask of the lanes for which it is on a shortest path.
    """
    reached, costless = scratch.reached, scratch.costless
    for lane in range(LANES):
        if block.sources[lane] >= 0:
            reached[block.sources[lane]] |= 1 << lane
    while count:
        kept = grown = 0
        for entry in range(0, count, 2):
            link = costless[entry]
            waiting = costless[entry + 1] & ~reached[graph.head[link]]
            joined = waiting & reached[graph.tail[link]]
            block.tree[link] |= joined
            reached[graph.head[link]] |= joined
            scratch.beaten[graph.head[link]] &= ~(joined & block.used[link])
            costless[kept], costless[kept + 1] = link, waiting
            kept += 2 * (waiting != joined)
            grown |= joined
        count = kept if grown else 0


@inlined
def link_into(graph: Graph, masks: Ints, node: int, lane: int) -> int:
    """Return the link into a node whose mask has a lane's bit set, or -1 if there is none."""
    tree_link = -1
    for link in range(graph.first_in[node], graph.first_in[node + 1]):
        if masks[link] >> lane & 1:
            tree_link = signed(link)
    return tree_link


@subroutine
def _collect(graph: Graph, block: Block, work: Workspace, index: int, group: int) -> None:
    """Find the PAS that ends at each minor link, and at each main link into a beaten node."""
    scratch = work.scratch
    for link in range(len(graph.tail)):
        beaten = scratch.main[link] & scratch.beaten[graph.head[link]]
        waiting = scratch.minor[link] | beaten
        while waiting:
            lane = v.first_lane(waiting)
            in_use = not beaten >> lane & 1
            same_kind = scratch.minor[link] if in_use else beaten
            source = block.sources[lane]
            a, b, same_trees = _walk(graph, scratch, block.tree, link, lane, source, in_use)
            lanes = same_trees & same_kind & waiting | 1 << lane  # one walk serves them all
            waiting &= ~lanes
            if b > 0:
                _record(block.key, work, index, group, a, b, lanes, in_use)
            elif a > 0:
                work.tally[CYCLE_COST] += _remove(block, scratch.walks[0], a, lane)


@inlined
def _walk(
    graph: Graph, scratch: Scratch, tree: Ints, link: int, lane: int, source: int, in_use: bool
) -> tuple[int, int, int]:
    """Walk back from a link's head on both sides, a step each in turn, until they meet.

    Side A takes the link and then the main tree. Side B takes the main tree if the PAS is `in_use`,
    and else the shortest-path tree. The links go in `scratch.walks`. Return the number of links on
    each side, and the mask of lanes whose trees agree with this lane's. If flow is found to
    circulate, or to come from nowhere, which rounding can cause, its links are returned as side A
    alone.

    Each node that is passed gets a mark, which is its side's *base* plus the links walked to reach
    it. So a side can tell who was there before, and when. Each walk takes higher bases than any
    before, so that old marks need no clearing. The last entry of `mark` holds the latest base of A.
    """
    mark, walks, stride = scratch.mark, scratch.walks, scratch.walks.shape[1]
    mark[-1] += 2 * stride
    base_a, base_b = mark[-1], mark[-1] + stride
    tree_b = scratch.main if in_use else tree
    node_a = node_b = signed(graph.head[link])
    mark[node_a] = base_a
    a = b = 0
    while a == 0 or node_a != source or node_b != source:
        if a == 0 or node_a != source:
            back = link if a == 0 else link_into(graph, scratch.main, node_a, lane)
            if back < 0:  # flow from nowhere
                return _keep(walks, 0, a - 1, a), 0, 0
            walks[0, a], node_a = back, signed(graph.tail[back])
            a += 1
            if mark[node_a] >= base_b:  # B has been here
                b = mark[node_a] - base_b
                break
            if mark[node_a] >= base_a:  # a cycle
                return _keep(walks, 0, mark[node_a] - base_a, a), 0, 0
            mark[node_a] = base_a + a
        if node_b != source:
            back = link_into(graph, tree_b, node_b, lane)
            if back < 0:
                return _keep(walks, 1, b - 1, b) if in_use else 0, 0, 0
            walks[1, b], node_b = back, signed(graph.tail[back])
            b += 1
            if mark[node_b] >= base_b or mark[node_b] == base_a:  # a cycle
                first = max(mark[node_b] - base_b, 0)
                return _keep(walks, 1, first, b) if in_use else 0, 0, 0
            if mark[node_b] > base_a:  # A has been here
                a = mark[node_b] - base_a
                break
            mark[node_b] = base_b + b
    same_trees = -1
    for k in range(1, a):
        same_trees &= scratch.main[walks[0, k]]
    for k in range(b):
        same_trees &= tree_b[walks[1, k]]
    return a, b, same_trees


@inlined
def _keep(walks: Ints, side: int, start: int, stop: int) -> int:
    """Move part of a walk to the front of side A, and return its length."""
    for k in range(start, stop):
        walks[0, k - start] = walks[side, k]
    return stop - start


@inlined
def _remove(block: Block, links: Ints, count: int, lane: int) -> float:
    """Take away a lane's flow that runs along all the first `count` links, and return its cost."""
    amount, cost = np.inf, 0.0
    for k in range(count):
        amount = min(amount, block.flow[links[k], lane])
    for k in range(count):
        link = links[k]
        block.flow[link, lane] -= amount
        block.volume[link] -= amount
        if block.flow[link, lane] == 0:
            block.used[link] &= ~(1 << lane)
        cost += block.cost[link]
    return amount * cost


@inlined
def _record(
    keys: Ints, work: Workspace, index: int, group: int, a: int, b: int, lanes: int, in_use: bool
) -> None:
    """Note the PAS just walked, and that some `lanes` of the block `index` may shift flow on it.

    `a` and `b` count the links of its two sides. If there is no space, an overflow is tallied.
    """
    pas, origins, walks, key = work.pas, work.origins, work.scratch.walks, 0
    for k in range(a):
        key += keys[walks[0, k]]
    for k in range(b):
        key -= keys[walks[1, k]]
    known = pas.size[0]
    p = find_or_add(pas, key, group, walks[0, :a], walks[1, :b])
    if p < 0 or origins.size[0] == len(origins.pas):
        work.tally[OVERFLOW] += 1
        return
    pas.in_use[p] |= in_use
    if p < known and origins.block[origins.latest[p]] == index:
        origins.lanes[origins.latest[p]] |= lanes
        return
    entry = origins.latest[p] = origins.size[0]
    origins.pas[entry], origins.block[entry], origins.lanes[entry] = p, index, lanes
    origins.size[0] += 1
