"""Find the routes that are cheapest for some value of time, by a search among the tolled links.

A traveller's cost on a route is `time + theta * money`, where `theta` is one over their value of
time. A route is a chain of tolled links, joined by *legs* that charge no money. Everyone agrees on
the best leg between two places, since it is simply the quickest. So the search needs only a small
graph, the *overlay*, whose arcs are those legs. Its *gates* are the links that may be tolled, and
its *targets* are the gates and then the destinations.

`measure_legs` finds the legs from every gate, once for all origins. `set_overlay_labels` then
searches from one origin. A *label* is a route to a target, with its time and money. Labels are
extended in order of money, so those that reach one target also arrive in order of money. A new one
is therefore of use only if it is the quickest there so far, and that test is made for `LANES`
targets at once. Only the quickest for each sum of money is made. Each target keeps the lower convex
hull of its labels, as a stack.

The work grows with the square of the number of gates, and prices per trip are not allowed for.
`labels.py` has the search for the other cases.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import by_reference, inlined, kernel, signed, subroutine
from tollwise.assignment.jit import lanes as v
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.paths.shortest_paths import phast
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.labels import EARLIER, LINK, PARENT, FreeRoutes, Labels
from tollwise.assignment.route.kernels.state import Costs
from tollwise.core.arrays import Flags, Floats, Ints


@by_reference
class Overlay(NamedTuple):
    """The gates, the targets and the legs. A *row* is `LANES` targets, or as many gates."""

    pays_money: Flags  # [group] whether it has a spread. Any other group has only free routes
    link: Ints  # [target] the gate's link, or -1 for a destination or an unused place in a row
    node: Ints  # [target] the gate's tail, or the destination; -1 for an unused place
    head: Ints  # [gate] the head of its link; -1 for an unused place
    gate: Ints  # [link] its number among the gates, or -1
    distance: Floats  # [group, row of gates, node, lane] the time of the leg from the gate's head
    legs: Floats  # [group, gate, row, lane] the same to each target, and over it if it is a gate
    nearest: Floats  # [group, gate, row // LANES, row % LANES] the least of that row of `legs`


class Frontier(NamedTuple):
    """The state of the search from one origin."""

    quickest: Floats  # [row, lane] the time of each target's latest label
    waiting: Floats  # [row, lane] the least money of a gate's labels that are still to be extended
    top: Ints  # [target] its latest label, or -1
    # [row, lane] the label whose extension has made the target quicker, at the money that is being
    # extended; or -1. These are floats, so that a whole row can be set at once.
    parent: Floats
    slowest: Floats  # [row // LANES, row % LANES] the greatest of that row of `quickest`


@kernel
def measure_legs(net: FreeRoutes, costs: Costs, overlay: Overlay, row: int) -> None:
    """Fill in the legs from one row of gates."""
    for group in range(len(overlay.pays_money)):
        if overlay.pays_money[group]:
            distance = overlay.distance[group, row]
            phast(net.hierarchy, net.arc_cost[group], overlay.head[row * LANES :], distance)
            legs = overlay.legs[group, row * LANES :]
            for target in range(len(overlay.node)):
                node, over = max(overlay.node[target], 0), _time_over(costs, overlay, group, target)
                for lane in range(LANES):
                    legs[lane, target // LANES, target % LANES] = distance[node, lane] + over
            for lane in range(LANES):
                nearest = overlay.nearest[group, row * LANES + lane]
                for place in range(nearest.size):
                    least = v.lowest(v.load(legs[lane], place)) if place < legs.shape[1] else np.inf
                    nearest[place // LANES, place % LANES] = least


@inlined
def _time_over(costs: Costs, overlay: Overlay, group: int, target: int) -> float:
    """Return the time of a target's link. It is infinite if no label should be made there."""
    link = overlay.link[target]
    if link < 0:
        return 0.0 if overlay.node[target] >= 0 else np.inf
    return float(costs.time[group, link]) if costs.money[group, link] > 0 else np.inf


@subroutine
def set_overlay_labels(
    costs: Costs,
    overlay: Overlay,
    group: int,
    distance: Floats,
    lane: int,
    labels: Labels,
    frontier: Frontier,
) -> bool:
    """Find the destinations' labels for the origin in one `lane`. Return False if space ran out.

    `distance` has the free routes' times by node and lane. Those routes become labels too, so the
    destinations' entries of `labels.free` are made infinite.
    """
    targets, gates, made = len(overlay.node), len(overlay.head), 0
    if targets > len(labels.ids):
        return False
    for target in range(targets):
        over = _time_over(costs, overlay, group, target)
        time, frontier.top[target] = distance[max(overlay.node[target], 0), lane] + over, -1
        # A target that takes no labels must not count as the slowest of its row.
        frontier.quickest[target // LANES, target % LANES] = time if over < np.inf else 0.0
        frontier.waiting[target // LANES, target % LANES] = np.inf
        frontier.parent[target // LANES, target % LANES] = -1.0
        if time < np.inf:
            _stack(costs, overlay, group, labels, frontier, target, made, -1, 0.0)
            made += 1
    for row in range(targets // LANES):
        _note_slowest(frontier, row)
    while True:
        money = _least(frontier.waiting, gates // LANES)
        if money == np.inf:
            break
        for row in range(gates // LANES):
            due = ~v.above(v.load(frontier.waiting, row), v.splat(money)) & (1 << LANES) - 1
            while due:
                gate, due = row * LANES + v.first_lane(due), due & due - 1
                _extend(overlay, group, labels, frontier, gate, money)
        if made + targets > len(labels.ids):
            return False
        for row in range(targets // LANES):
            quicker = v.above(v.load(frontier.parent, row), v.splat(-1.0))
            if quicker:
                _note_slowest(frontier, row)
            while quicker:
                place, quicker = v.first_lane(quicker), quicker & quicker - 1
                target, parent = row * LANES + place, int(frontier.parent[row, place])
                _stack(costs, overlay, group, labels, frontier, target, made, parent, money)
                made += 1
            v.store(frontier.parent, row, v.splat(-1.0))
    for target in range(gates, targets):
        if overlay.node[target] >= 0:
            labels.latest[overlay.node[target]] = frontier.top[target]
            labels.free[overlay.node[target]] = np.inf
    return True


@inlined
def _note_slowest(frontier: Frontier, row: int) -> None:
    negated = v.sub(v.splat(0.0), v.load(frontier.quickest, row))
    frontier.slowest[row // LANES, row % LANES] = -v.lowest(negated)


@inlined
def _least(table: Floats, rows: int) -> float:
    """Return the least entry in the first rows of a table."""
    by_lane = v.splat(np.inf)
    for row in range(rows):
        by_lane = v.least(by_lane, v.load(table, row))
    return float(v.lowest(by_lane))


@inlined
def _extend(
    overlay: Overlay, group: int, labels: Labels, frontier: Frontier, gate: int, money: float
) -> None:
    """Extend a gate's label of this `money` along its legs, and note the targets that gain.

    Nothing is extended if a dearer label has since taken that one off the hull. A row of targets is
    skipped if even its nearest would be reached later than its slowest already is.
    """
    label, following = signed(frontier.top[gate]), np.inf
    while label >= 0 and labels.values[label, s.MONEY] > money:
        following, label = labels.values[label, s.MONEY], signed(labels.ids[label, EARLIER])
    frontier.waiting[gate // LANES, gate % LANES] = following
    if label < 0 or labels.values[label, s.MONEY] != money:
        return
    so_far, parent = v.splat(labels.values[label, s.TIME]), v.splat(float(label))
    legs, nearest = overlay.legs[group, gate], overlay.nearest[group, gate]
    for part in range(len(nearest)):
        rows = v.above(v.load(frontier.slowest, part), v.add(so_far, v.load(nearest, part)))
        while rows:
            row, rows = part * LANES + v.first_lane(rows), rows & rows - 1
            before, offer = v.load(frontier.quickest, row), v.add(so_far, v.load(legs, row))
            quicker = v.above(before, offer)
            v.store(frontier.quickest, row, v.least(offer, before))
            kept = v.only(~quicker, v.load(frontier.parent, row))
            v.store(frontier.parent, row, v.add(kept, v.only(quicker, parent)))


@inlined
def _stack(
    costs: Costs,
    overlay: Overlay,
    group: int,
    labels: Labels,
    frontier: Frontier,
    target: int,
    label: int,
    parent: int,
    money: float,
) -> None:
    """Make a `label` of a target's quickest time, and take those that it beats off the stack.

    `money` is that of the label `parent`, which it extends.
    """
    values, link = labels.values, overlay.link[target]
    row, lane = target // LANES, target % LANES
    time, last = frontier.quickest[row, lane], signed(frontier.top[target])
    if link >= 0:
        money += costs.money[group, link]
        frontier.waiting[row, lane] = min(frontier.waiting[row, lane], money)
    while last >= 0:
        before = signed(labels.ids[last, EARLIER])
        last_time, last_money = values[last, s.TIME], values[last, s.MONEY]
        # The last label stays if it lies below the line from the one before it to the new one.
        if last_money < money and (
            before < 0
            or (values[before, s.TIME] - last_time) * (money - last_money)
            > (last_time - time) * (last_money - values[before, s.MONEY])
        ):
            break
        last = before
    values[label, s.TIME], values[label, s.MONEY] = time, money
    ids = labels.ids[label]
    ids[LINK], ids[PARENT], ids[EARLIER], frontier.top[target] = link, parent, last, label
