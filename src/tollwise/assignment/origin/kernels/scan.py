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

For each block, `phast` finds the distances from its origins, and `_find_trees` the shortest-path
trees. A *stray* is a node that some flow reaches by a link that is off its tree. Only a stray can
have a minor link, be beaten or have any excess cost, and near equilibrium there are few. `_collect`
walks back along the trees from each, to find its PASs. A scan also changes flows: it removes any
that it finds going round a cycle.

With turns, nearly half of the nodes are *relays*: such a node has one link out, which is the only
way into its head. A scan finds no distances to them, but uses the distances to those heads.
"""

from typing import Any, NamedTuple

import numpy as np

from tollwise.assignment.jit import erase, inlined, kernel, signed, subroutine
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.shortest_paths import phast_from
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
# A block with up to this many beaten lanes neglects none, since that would add rounds and save
# little in each.
_FEW_BEATEN = 200
# On a network with up to this many links, the processor learns to predict a loop over a node's.
_FEW_LINKS = 256
# This mask has every lane.
_ALL_LANES = (1 << LANES) - 1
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
def scan(state: State, work: Workspace, blocks: Ints, neglect: float) -> None:
    """Scan some blocks at the costs of the last `customize`, and put the findings in `work`.

    This also sets the blocks' masks `used` and `tree`, and the cost of each of their pairs. In a
    block with many beaten nodes, one gets no PAS if its excess cost is under `neglect` times their
    mean. That has no effect on the gap that is measured.
    """
    graph, demand, traffic, tally = state.graph, state.demand, state.traffic, work.tally
    distance, onward = work.scratch.distance, state.hierarchy.leaving[: state.hierarchy.relays]
    clear(work.pas)
    work.origins.size[0] = 0
    for entry in range(TALLIES):
        tally[entry] = 0.0
    erase(work.volume)
    for index in blocks:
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
        phast_from(state.hierarchy, traffic.arc_cost[group], block.sources, distance, len(onward))
        _find_trees(graph, block, work.scratch, onward)
        tally[DEMAND_MISMATCH] += vehicles * _cost_pairs(demand, index, distance)
        strays = _find_strays(graph, block, work.scratch)
        excess, new_route_excess, beaten = _weigh_strays(
            graph, block, work.scratch, strays, len(onward)
        )
        tally[EXCESS] += vehicles * excess
        tally[NEW_ROUTE_EXCESS] += vehicles * new_route_excess
        least = neglect * new_route_excess / beaten if neglect and beaten > _FEW_BEATEN else -np.inf
        _collect(graph, block, work, index, group, strays, least)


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
def _find_trees(graph: Graph, block: Block, scratch: Scratch, onward: Ints) -> None:
    """Set a block's shortest-path trees from the distances in `scratch`.

    The first nodes are relays, which have no distances. `onward` has the one link out of each.
    """
    costless, distance = _enter_relays(graph, block, scratch, onward), scratch.distance
    for node in range(len(onward), len(graph.first_in) - 1):
        start, stop = graph.first_in[np.uint64(node)], graph.first_in[np.uint64(node + 1)]
        if len(onward) and start < stop and graph.tail[start] < len(onward):
            continue  # this is the head of a relay's link
        here = v.load(distance, node)
        limit, nearer = v.mul(here, v.splat(TIE)), v.mul(here, v.splat(1 / TIE**2))
        reachable, reached = v.above(v.splat(np.inf), here), 0
        for link in range(start, stop):
            before = v.load(distance, graph.tail[link])
            shortest = reachable & ~v.above(v.add(before, v.splat(block.cost[link])), limit)
            # Links that lead strictly farther from the origin can never form a cycle.
            outward = shortest & v.above(nearer, before)
            block.tree[link] = outward & ~reached
            reached |= outward
            costless = _note_costless(scratch, costless, link, shortest & ~outward)
        scratch.reached[node] = reached
    _join_costless_links(graph, block, scratch, costless)


@inlined
def _enter_relays(graph: Graph, block: Block, scratch: Scratch, onward: Ints) -> int:
    """Set the trees into and out of each relay, and return the count of costless links.

    The best way into a relay is the best way to the head of its link. If that link has a cost, the
    two together lead outward, even if the way in is a turn that costs nothing.
    """
    costless, distance = 0, scratch.distance
    for relay in range(len(onward)):
        way_out, links = onward[relay], range(graph.first_in[relay], graph.first_in[relay + 1])
        beyond, cost = v.load(distance, graph.head[way_out]), v.splat(block.cost[way_out])
        limit, reachable = (
            v.sub(v.mul(beyond, v.splat(TIE)), cost),
            v.above(v.splat(np.inf), beyond),
        )
        waiting = outward = v.above(cost, v.mul(beyond, v.splat(TIE**4 - 1)))
        for link in links:
            offer = v.add(v.load(distance, graph.tail[link]), v.splat(block.cost[link]))
            longer = v.above(offer, limit)
            block.tree[link] = waiting & ~longer
            waiting &= longer
        block.tree[way_out] = reachable
        scratch.reached[relay] = scratch.reached[graph.head[way_out]] = outward
        if reachable != outward:
            for link in links:
                offer = v.add(v.load(distance, graph.tail[link]), v.splat(block.cost[link]))
                shortest = reachable & ~outward & ~v.above(offer, limit)
                costless = _note_costless(scratch, costless, link, shortest)
            costless = _note_costless(scratch, costless, way_out, reachable & ~outward)
    return costless


@inlined
def _note_costless(scratch: Scratch, count: int, link: int, lanes: int) -> int:
    """Add a link to the `count` costless ones if it has any `lanes`, and return the new count."""
    scratch.costless[np.uint64(count)] = (
        signed(link) << LANES | lanes
    )  # with no branch to mispredict
    return count + (lanes != 0)


@inlined
def _join_costless_links(graph: Graph, block: Block, scratch: Scratch, count: int) -> None:
    """Complete the shortest-path trees with the links that cost nothing.

    Such links could form a cycle, so each joins a tree only once the tree has reached its tail.
    They are in the first `count` entries of `scratch.costless`, each with the mask of
    the lanes for which it is on a shortest path.
    """
    reached, costless = scratch.reached, scratch.costless
    for lane in range(LANES):
        if block.sources[lane] >= 0:
            reached[block.sources[lane]] |= 1 << lane
    while count:
        kept = grown = 0
        for entry in range(count):
            link = costless[entry] >> LANES
            waiting = costless[entry] & _ALL_LANES & ~reached[graph.head[link]]
            joined = waiting & reached[graph.tail[link]]
            block.tree[link] |= joined
            reached[graph.head[link]] |= joined
            costless[kept] = link << LANES | waiting
            kept += waiting != joined
            grown |= joined
        count = kept if grown else 0


@subroutine
def _find_strays(graph: Graph, block: Block, scratch: Scratch) -> int:
    """List in `scratch.strays` the nodes that some flow reaches off its tree, and count them.

    This reads the flows only on the links that `block.used` marks. It adds them to `block.volume`,
    and takes out of `block.used` the lanes that no longer have any.
    """
    links, count = scratch.used_links, 0
    for link in range(len(graph.tail)):
        scratch.main[link], links[np.uint64(count)] = 0, link
        count += block.used[link] != 0
    strays, last_stray = 0, -1
    for entry in range(count):
        v.prefetch(block.flow, links[min(entry + _AHEAD, count - 1)])
        link = links[entry]
        amount = v.load(block.flow, link)
        used = block.used[link] = scratch.main[link] = v.above(amount, v.splat(0.0))
        block.volume[link] += v.total(amount)
        node = scratch.strays[np.uint64(strays)] = signed(graph.head[link])
        is_new = (used & ~signed(block.tree[link]) != 0) & (node != last_stray)
        strays, last_stray = strays + is_new, node if is_new else last_stray
    return strays


@subroutine
def _weigh_strays(
    graph: Graph, block: Block, scratch: Scratch, count: int, relays: int
) -> tuple[float, float, int]:
    """Mark the main links and beaten lanes of the stray nodes, and return their excess cost.

    The other results are the part of that cost at beaten nodes, and the count of their lanes.
    The first `relays` nodes have no distances, so a stray among them takes its own from its links.

    Excess cost is summed as flow times reduced cost, link by link. That equals total cost less the
    cost of shortest routes, without the cancellation that would hide a gap under 1e-13.
    """
    zero, beaten_count = v.splat(0.0), 0
    excess = new_route_excess = zero
    for entry in range(count):
        node = scratch.strays[entry]
        links = range(graph.first_in[node], graph.first_in[node + 1])
        here = v.splat(np.inf) if node < relays else v.load(scratch.distance, node)
        busiest = node_excess = zero
        for link in links:
            busiest = v.most(busiest, flow_on(block.flow, block.used, link))
            if node < relays:
                before = v.load(scratch.distance, graph.tail[link])
                here = v.least(v.add(before, v.splat(block.cost[link])), here)
        limit, nearer = v.mul(here, v.splat(TIE)), v.mul(here, v.splat(1 / TIE**2))
        # These masks hold the lanes that so far have a main link into the node, and flow on a
        # shortest way into it.
        has_main = served = 0
        for link in links:
            amount, before = (
                flow_on(block.flow, block.used, link),
                v.load(scratch.distance, graph.tail[link]),
            )
            offer, used = v.add(before, v.splat(block.cost[link])), signed(block.used[link])
            main = scratch.main[link] = used & ~v.above(busiest, amount) & ~has_main
            has_main |= main
            served |= used & (block.tree[link] | v.above(nearer, before) & ~v.above(offer, limit))
            node_excess = v.add(node_excess, v.only(used, v.mul(amount, v.sub(offer, here))))
        scratch.beaten[entry] = has_main & ~served
        beaten_count += v.count(has_main & ~served)
        v.store(scratch.excess, entry, node_excess)
        excess = v.add(excess, node_excess)
        new_route_excess = v.add(new_route_excess, v.only(~served, node_excess))
    return v.total(excess), v.total(new_route_excess), beaten_count


@inlined
def flow_on(flow: Floats, used: Ints, link: int) -> Any:
    """Return a block's flows on a link.

    If the link is not `used`, the first link's row is read and ignored. That row stays in the
    processor's cache, which spares both a wait for memory and a mispredicted branch.
    """
    return v.only(used[link], v.load(flow, signed(link) if used[link] else 0))


@inlined
def link_into(graph: Graph, masks: Ints, node: int, lane: int) -> int:
    """Return the link into a node whose mask has a lane's bit set, or -1 if there is none."""
    start, stop = (
        signed(graph.first_in[np.uint64(node)]),
        signed(graph.first_in[np.uint64(node + 1)]),
    )
    if stop == start + 1:  # as at every other step of a route with turns
        if masks[np.uint64(start)] >> lane & 1:
            return start
    elif stop <= start + LANES <= len(masks) and len(masks) > _FEW_LINKS:  # this needs no loop
        link = start + v.first_lane(v.masks_with(masks, start, lane))
        return link if link < stop else -1
    for link in range(start, stop):
        if masks[link] >> lane & 1:
            return link
    return -1


@subroutine
def _collect(
    graph: Graph, block: Block, work: Workspace, index: int, group: int, strays: int, least: float
) -> None:
    """Find the PAS that ends at each minor link, and at each main link into a beaten node.

    A lane whose excess cost at a beaten node is under `least` gets no walk for itself, though it
    may share that of another lane.
    """
    scratch = work.scratch
    for entry in range(strays):
        node = scratch.strays[entry]
        large = ~v.above(v.splat(least), v.load(scratch.excess, entry))
        for link in range(graph.first_in[node], graph.first_in[node + 1]):
            minor = signed(block.used[link] & ~scratch.main[link])
            beaten = scratch.main[link] & scratch.beaten[entry]
            waiting, wanted = minor | beaten, minor | large
            while waiting & wanted:
                lane = v.first_lane(waiting & wanted)
                in_use = not beaten >> lane & 1
                source = block.sources[lane]
                a, b, same_trees = _walk(
                    graph, scratch, block.tree, signed(link), lane, source, in_use
                )
                # One walk serves all the lanes that have the same trees.
                lanes = same_trees & (minor if in_use else beaten) & waiting | 1 << lane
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
