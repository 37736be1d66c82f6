"""Search the whole network for routes that are cheaper than the known ones, or as cheap.

`RouteRounds` asks for cheaper routes while it solves. `RouteSolver` asks for the equal ones
afterwards, to share trips among them. This file holds the memory and the threads of both searches,
and calls their kernels.

Both searches start from the shortest *free* routes, which pay no money and no price per trip. The
contraction hierarchy gives those for a *block* of origins at a time: up to `LANES` origins of one
group of vehicle classes. It must first be *customized*, that is, given the links' present costs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.storage import aligned
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.route.kernels.bushes import EDGE_ROWS, Ties, accumulate, find_bushes
from tollwise.assignment.route.kernels.column_generation import Known, find_routes
from tollwise.assignment.route.kernels.labels import FreeRoutes
from tollwise.assignment.route.kernels.overlay import Overlay, measure_legs
from tollwise.assignment.route.kernels.state import Costs, Routes, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.route.sharing import Bushes
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Flags, Ints
from tollwise.core.threads import Team

# The overlay is used if the square of the number of links that may be tolled is at most this many
# times the number of nodes. Its work grows with the former, and that of the other search with the
# latter.
_OVERLAY_LIMIT = 200

# Nor is it used if its distances from those links to all nodes would take more bytes than this.
_OVERLAY_BYTES = 400e6


class CheaperRoutes(NamedTuple):
    """What a search found. Savings are upper bounds, and are summed over vehicles."""

    routes: list[Routes]  # none of these tables is empty
    passed_over: float  # the saving on the routes that were left out
    saving: float  # the saving on `routes`


class RouteSearch:
    """Holds the threads and the memory of the searches for one solver's `routes`."""

    def __init__(self, layout: RouteLayout, state: State, routes: RouteSet, team: Team) -> None:
        graph, hierarchy, _, demand, traffic, *_ = state
        self._routes, self._team, self._link_type = routes, team, layout.link_type
        self._net = FreeRoutes(
            graph,
            hierarchy,
            traffic.cost,
            traffic.arc_cost,
            layout.first_out,
            layout.out,
            demand.group,
            demand.source,
        )
        self._overlay = _new_overlay(layout)
        blocks = np.arange(len(demand.group))
        self._blocks = np.array_split(
            blocks, min(1 if team.size == 1 else 2 * team.tasks, len(blocks))
        )
        self._distance = aligned(len(layout.first_out) - 1, LANES)

    def find_cheaper(
        self, state: State, costs: Costs, people: Travellers, least: float
    ) -> CheaperRoutes:
        """Return each unknown route that would save its travellers `least` or more."""
        routes, net, overlay, team = self._routes, self._net, self._overlay, self._team
        _customize_free_links(state, costs)
        if overlay is not None:
            rows = range(len(overlay.head) // LANES)
            team.map(partial(measure_legs, net, costs, overlay), rows)
        trips = np.add.reduceat(state.demand.trips, people.first_cell[:-1])
        known = Known(routes.tables.values, routes.first, trips, least)
        results = team.map(
            partial(find_routes, net, overlay, costs, people, known, self._link_type), self._blocks
        )
        savings = sum(saving for _, saving in results) * max(state.tolls.vehicles.tolist())
        return CheaperRoutes([new for new, _ in results if len(new.ids)], *savings.tolist())

    def find_equal(
        self, state: State, costs: Costs, people: Travellers, usable: Flags, slack: float
    ) -> Bushes:
        """Return all the routes on `usable` links that equal the known ones, as one graph.

        A link may be slower than the best way to its head by `slack`, in units of time.
        """
        _customize_free_links(state, costs)
        routes, distance = self._routes, self._distance
        ends, parts, vertices = np.empty(len(routes), dtype=np.int64), [], 0
        edges = np.empty((EDGE_ROWS, LANES * len(usable)), dtype=np.int64)
        for block, group in enumerate(self._net.block_group.tolist()):
            ties = Ties(state.graph, costs, group, usable, slack)
            given = self._net, ties, people, routes.tables, routes.first, block, distance
            while (count := find_bushes(*given, edges, ends)) < 0:
                edges = np.empty((EDGE_ROWS, 2 * edges.shape[1]), dtype=np.int64)
            # Each block numbers its vertices from 1, so they are moved past the earlier blocks'.
            # Vertex 0 is the start of every route, and stays.
            parts.append(edges[:3, :count].copy())
            start, stop = routes.first[people.first_pair[[block * LANES, (block + 1) * LANES]]]
            for numbers in (parts[-1][:2], ends[start:stop]):
                numbers += vertices * (numbers > 0)
            vertices += count
        return Bushes(np.hstack(parts), ends, costs.time.shape)

    def prepare_kernels(self, costs: Costs, people: Travellers) -> None:
        """Compile or load the kernels of `find_cheaper`, by a search from no origins."""
        known = Known(self._routes.tables.values, self._routes.first, np.zeros(0), 0.0)
        net, overlay, no_blocks = self._net, self._overlay, np.zeros(0, dtype=np.int64)
        find_routes(net, overlay, costs, people, known, self._link_type, no_blocks)
        if overlay is not None:
            prepare(measure_legs, net, costs, overlay, 0)

    def prepare_sharing(self, state: State, costs: Costs, people: Travellers) -> None:
        """Compile or load the kernels of `find_equal`, and of the bushes that it returns."""
        routes, row, ids = self._routes, np.zeros(0), np.zeros(0, dtype=np.int64)
        ties = Ties(state.graph, costs, 0, row > 0, 0.0)
        given = self._net, ties, people, routes.tables, routes.first, 0, self._distance
        prepare(find_bushes, *given, routes.tables.ids, ids)
        prepare(accumulate, ids, ids, row, row, False)


def _new_overlay(layout: RouteLayout) -> Overlay | None:
    """Return an overlay of the links that may charge money, or None if it would not serve."""
    graph, has_spread = layout.graph, layout.has_spread
    may_charge = layout.fixed_money.max(axis=0) > 0
    may_charge[layout.tolls.link] |= has_spread.any()
    links, nodes = np.flatnonzero(may_charge), len(layout.first_out) - 1
    too_large = 8.0 * len(links) * nodes * has_spread.sum() > _OVERLAY_BYTES
    if len(layout.pay_links) or too_large or len(links) ** 2 > _OVERLAY_LIMIT * nodes:
        return None

    def in_rows(numbers: Ints) -> Ints:
        return np.append(numbers.astype(np.int64), np.full(-len(numbers) % LANES, -1))

    sinks, head = in_rows(np.unique(layout.people.sink)), in_rows(graph.head[links])
    node, groups = np.append(in_rows(graph.tail[links]), sinks), len(has_spread)
    return Overlay(
        pays_money=has_spread,
        link=np.append(in_rows(links), np.full(len(sinks), -1)),
        node=node,
        head=head,
        gate=np.where(may_charge, np.cumsum(may_charge) - 1, -1),
        distance=aligned(groups, len(head) // LANES, nodes, LANES),
        legs=aligned(groups, len(head), len(node) // LANES, LANES),
        nearest=aligned(groups, len(head), -(-len(node) // LANES**2), LANES),
    )


def _customize_free_links(state: State, costs: Costs) -> None:
    """Give the hierarchy the present costs, with every link closed that is not free."""
    tolled = (costs.money > 0) | (costs.trigger > 0)
    fixed_cost = np.where(tolled, np.inf, state.traffic.fixed_cost)
    customize(state.graph, state.hierarchy, state.traffic._replace(fixed_cost=fixed_cost))
