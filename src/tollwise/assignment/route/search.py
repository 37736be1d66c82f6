"""Search the whole network for routes that are cheaper than the known ones, or as cheap.

`RouteRounds` asks for cheaper routes while it solves. `RouteSolver` asks for the equal ones
afterwards, to share trips among them. This file holds the memory and the threads of both searches,
and calls their kernels.

Both searches start from the shortest *free* routes, which pay no money and no price per trip. The
contraction hierarchy gives those for a *block* of origins at a time: up to `LANES` origins of one
group of vehicle classes. It must first be *customized*, that is, given the links' present costs.
"""

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.jit.lanes import LANES
from tollwise.assignment.origin.storage import new_block, new_workspace
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.route.kernels.bushes import EDGE_ROWS, Ties, accumulate, find_bushes
from tollwise.assignment.route.kernels.column_generation import FreeRoutes, Known, find_routes
from tollwise.assignment.route.kernels.state import Costs, Travellers
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.route.sharing import Bushes
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Flags
from tollwise.core.threads import thread_pool


class RouteSearch:
    """Holds the threads and the memory of the searches for one solver's `routes`."""

    def __init__(self, layout: RouteLayout, state: State, routes: RouteSet, threads: int) -> None:
        graph, hierarchy, _, demand, traffic, *_ = state
        self._routes, self._pool = routes, thread_pool(max(threads - 1, 1))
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
        blocks = np.arange(len(demand.group))
        self._spaces = []  # each thread has some of the blocks, and space to work in
        for thread in range(threads):
            scratch = new_workspace(state, blocks[:0], 1).scratch
            self._spaces.append((blocks[thread::threads].copy(), new_block(state), scratch))

    def add_cheaper(self, state: State, costs: Costs, people: Travellers, least: float) -> float:
        """Add each route that would save its travellers `least` or more: column generation.

        Return the most that the routes which it passes over could save.
        """
        routes = self._routes
        _customize_free_links(state, costs)
        trips = np.add.reduceat(state.demand.trips, people.first_cell[:-1])
        given = self._net, costs, people, Known(routes.tables.values, routes.first, trips, least)
        others = [self._pool.submit(find_routes, *given, *space) for space in self._spaces[1:]]
        try:
            results = [find_routes(*given, *self._spaces[0])]
        finally:
            for other in others:
                other.exception()  # waits, so that no thread is left writing to its space
        results += [other.result() for other in others]
        passed_over = 0.0
        for new, saving in results:
            routes.add(new)
            passed_over += saving
        return passed_over

    def find_equal(
        self, state: State, costs: Costs, people: Travellers, usable: Flags, slack: float
    ) -> Bushes:
        """Return all the routes on `usable` links that equal the known ones, as one graph.

        A link may be slower than the best way to its head by `slack`, in units of time.
        """
        _customize_free_links(state, costs)
        routes, distance = self._routes, self._spaces[0][2].distance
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
        """Compile or load the kernels of `add_cheaper`, by a search from no origins."""
        blocks, block, scratch = self._spaces[0]
        known = Known(self._routes.tables.values, self._routes.first, np.zeros(0), 0.0)
        find_routes(self._net, costs, people, known, blocks[:0], block, scratch)

    def prepare_sharing(self, state: State, costs: Costs, people: Travellers) -> None:
        """Compile or load the kernels of `find_equal`, and of the bushes that it returns."""
        routes, row, ids = self._routes, np.zeros(0), np.zeros(0, dtype=np.int64)
        ties = Ties(state.graph, costs, 0, row > 0, 0.0)
        given = self._net, ties, people, routes.tables, routes.first, 0, self._spaces[0][2].distance
        prepare(find_bushes, *given, routes.tables.ids, ids)
        prepare(accumulate, ids, ids, row, row, False)


def _customize_free_links(state: State, costs: Costs) -> None:
    """Give the hierarchy the present costs, with every link closed that is not free."""
    tolled = (costs.money > 0) | (costs.trigger > 0)
    fixed_cost = np.where(tolled, np.inf, state.traffic.fixed_cost)
    customize(state.graph, state.hierarchy, state.traffic._replace(fixed_cost=fixed_cost))
