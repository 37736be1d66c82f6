"""Bring the route flows of a `RouteSolver` to equilibrium, in rounds.

A round loads the known routes on the links, measures their excess cost over the cheapest, and now
and then searches the network for cheaper routes. It then moves either the demand towards its
curves, or flow between routes. Flow moves on *PASs*, pairs of alternative segments, which are the
places where two routes part and meet again. The *master problem* chooses the shifts on all PASs
together.

A *pair* is the trips of one *group* (a set of vehicle classes that choose routes alike) between one
origin and one destination. A group with a *spread* of values of time has its tolls as *money*,
apart from time, and its travellers are *ranked* from 0 to 1 by falling value of time.
`kernels/state.py` explains the arrays.

The constants that steer the rounds affect speed alone, since a solve succeeds only when a search of
the whole network confirms its gap.
"""

import math
from collections.abc import Callable

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.origin.storage import new_workspace
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels import store
from tollwise.assignment.route.kernels.flow_shifting import switch
from tollwise.assignment.route.kernels.gap import assess
from tollwise.assignment.route.kernels.grading import measure_members
from tollwise.assignment.route.kernels.segments import find_segments
from tollwise.assignment.route.kernels.state import Options
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.route.search import RouteSearch
from tollwise.assignment.shared.curves import update_times
from tollwise.assignment.shared.elastic_demand import move_demand
from tollwise.assignment.shared.master import solve_master
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Floats

# No smaller relative gap than this is reported, since rounding would hide it.
_SMALLEST_GAP = 1e-16

# The master problem is solved to no less than this part of the excess cost that the gap allows. A
# finer solution would only chase rounding error.
_MARGIN = 0.05

# The master problem aims to leave this part of the excess cost. New routes would undo any more.
_MASTER_REDUCTION = 0.01

# A search of the network has *stalled* if it leaves more than this part of the best gap so far.
_PROGRESS = 0.9

# A solve gives up after this many stalls in a row.
_PATIENCE = 100

# A solve gives up after only this many if the gap is already near what rounding allows.
_PATIENCE_NEAR_ROUNDING = 10

# The network is searched when the excess cost has fallen to this part of what it was after the last
# search, since the known routes have then done their work.
_SEARCH_WHEN = 0.1

# The network is searched after this many rounds at the latest.
_ROUNDS_BETWEEN_SEARCHES = 2

# A new route is added only if it saves this many times a pair's mean excess cost. Most pairs are
# small, and the large ones are enough to balance a PAS.
_WORTH_ADDING = 3.0

# A route's flow is merged into another's if it is below this times the gap times all trips, since
# so small a flow is lost in the next shifts.
_WORTH_KEEPING = 1e-4

# Money is rounded to this many digits of the largest toll, so that sums of a thousand are exact.
_MONEY_DIGITS = 12


class RouteRounds:
    """Holds the routes of one solver, and the costs at which they are brought to equilibrium.

    Attributes:
        costs: Each group's time and money on each link. Money is in whole numbers of a tiny unit.
        people: The pairs and their spreads of values of time, in that unit.
        passed_over: The most that vehicles could save on routes that the last search left out.
    """

    def __init__(self, layout: RouteLayout, state: State, threads: int) -> None:
        self._layout, self._state = layout, state
        self._tally = np.zeros(s.TALLIES)  # the sums that make up the gap, which `assess` sets
        self.routes = RouteSet(layout)
        self.search = RouteSearch(layout, state, self.routes, threads)
        money = layout.fixed_money
        self.costs = layout.costs._replace(time=np.zeros_like(money), money=money)
        self.people, self.passed_over = layout.people, 0.0
        self._make_room(64)

    def set_costs(self, state: State, money: Floats, worth_of_money: float) -> None:
        """Take a solver's curves and costs, and the `money` that spreads pay by group and link."""
        self._state, people = state, self._layout.people
        unit = 10.0 ** (math.floor(math.log10(money.max() or 1.0)) - _MONEY_DIGITS)
        self.costs = self.costs._replace(money=np.round(money / unit))
        worth = unit * worth_of_money
        self.people = people._replace(
            mu=people.mu + math.log(worth), moments=people.moments * worth
        )
        self.routes.tables.values[:, s.MONEY] = self.routes.sum_along(self.costs.money)

    def solve(self, gap: float, on_gap: Callable[[float], None]) -> float:
        """Run rounds until the relative gap is at most `gap`, or stalls. Return the gap reached."""
        tally, routes = self._tally, self.routes
        if len(routes) == 0:
            self.update_times()
            self._add_routes(0.0)
            self.assess()
        best_gap, excess_at_search, demand_has_moved = math.inf, math.inf, False
        stalls = rounds_since_search = 0
        while True:
            self.update_times()
            choices = self.assess()
            if tally[s.LOADED]:
                continue
            allowed, known = gap * self._total_cost(), self._excess()
            settled = known <= max(allowed, _SEARCH_WHEN * excess_at_search)
            if settled or rounds_since_search >= _ROUNDS_BETWEEN_SEARCHES:
                negligible = _WORTH_ADDING * known if known > allowed else _MARGIN * allowed
                if self._add_routes(negligible * 0.3**stalls):
                    choices = self.assess()
                excess_at_search, rounds_since_search = self._excess() + self.passed_over, 0
                reached = max(excess_at_search / self._total_cost(), _SMALLEST_GAP)
                patience = _PATIENCE if best_gap > 1e-14 else _PATIENCE_NEAR_ROUNDING
                if reached <= gap or stalls > patience:
                    return reached
                on_gap(reached)
                if reached < _PROGRESS * best_gap:
                    best_gap, stalls = reached, 0
                else:
                    stalls += 1
            rounds_since_search += 1

            # As in the solver by origin, demand moves once its mismatch is twice the routes' excess
            # cost. If the routes are stuck it must be 50 times, since their costs may be only
            # noise.
            excess = tally[s.EXCESS] + tally[s.MISPLACED]
            routes_are_stuck = stalls >= 4 and excess >= 0.3 * allowed
            if tally[s.DEMAND_MISMATCH] > (50 if routes_are_stuck else 2) * excess:
                move_demand(self._state.demand, self._state.memory, demand_has_moved, stalls)
                self.load_by_rank()
                demand_has_moved = True
                continue
            target = max(_MASTER_REDUCTION * excess, _MARGIN * allowed)
            # Each stall, up to a limit, tightens the target and adds a Newton step.
            self._shift_flow(choices, target * 0.3 ** min(stalls, 8), min(stalls, 10))
            if stalls == 0:
                part = _WORTH_KEEPING * min(excess / self._total_cost(), 1e-3)
                negligible = part * self._state.demand.trips.sum()
                store.merge_small(routes.tables.values, routes.first, negligible)

    def update_times(self) -> None:
        """From the routes' flows, work out the links' flows and times, and the routes' times."""
        traffic, routes = self._state.traffic, self.routes
        store.load(routes.tables, self.people.group, routes.flow, traffic.volume)
        np.add.reduce(traffic.volume, out=traffic.total)
        update_times(self._state.curves, traffic)
        np.maximum(traffic.time + traffic.fixed_cost, 0, out=self.costs.time)
        routes.tables.values[:, s.TIME] = routes.sum_along(self.costs.time)
        routes.tidy()

    def assess(self) -> Options:
        """Measure the gap against the known routes, and return the choices that could lower it.

        A *choice* offers some travellers of one route another known route of their pair.
        """
        routes, demand, vehicles = self.routes, self._state.demand, self._state.tolls.vehicles
        return assess(routes.tables, routes.first, self.people, demand, vehicles, self._tally)

    def load_by_rank(self) -> None:
        """After demand has changed, give each route the trips of the ranks that it carried."""
        flow = self.routes.weigh(self.people, self._state.demand.trips, 0)
        self.routes.tables.values[:, s.FLOW] = flow

    def _excess(self) -> float:
        """Return the numerator of the gap, against the known routes."""
        tally = self._tally
        return float(tally[s.EXCESS] + tally[s.MISPLACED] + tally[s.DEMAND_MISMATCH])

    def _total_cost(self) -> float:
        """Return the denominator of the gap."""
        return float(self._tally[s.LEAST_COST] + self._tally[s.EXCESS] + 1e-300)

    def _add_routes(self, negligible: float) -> bool:
        """Search the network for cheaper routes, and return whether any were added.

        Routes may be left out if their savings, over all pairs, come to a `negligible` sum.
        """
        state, count = self._state, len(self.routes)
        # With elastic demand a route also sets its pair's cost, however few trips that has.
        least = 0.0 if self._layout.period.elastic else negligible / len(self.people.group)
        saving = self.search.add_cheaper(state, self.costs, self.people, least)
        self.passed_over = saving * max(state.tolls.vehicles.tolist())
        added = len(self.routes) > count
        if added:
            self.routes.tidy()
        return added

    def _shift_flow(self, choices: Options, target: float, extra_steps: int) -> None:
        """Cut the choices into PASs, solve the master problem to `target`, and make its shifts."""
        graph, _, curves, _, traffic, *_ = self._state
        routes, costs, group = self.routes.tables, self.costs, self.people.group
        while True:
            pas, money = self._pas, self._pas_money
            members, had_room = find_segments(
                routes, group, graph.head, len(graph.first_in), costs, choices, pas, money
            )
            if had_room:
                break
            self._make_room(4 * len(money))
        grades = measure_members(routes, self.people, members, pas, money)
        solve_master(curves, traffic, pas, grades, target, 0.0, extra_steps)
        new = switch(routes, self.routes.first, costs, members, pas, money, grades.split)
        new_money = np.empty(len(new.ids))
        store.sum_along(new, group, costs.money, new_money)
        new.values[:, s.MONEY] = new_money
        self.routes.add(new)

    def _make_room(self, capacity: int) -> None:
        """Make space for so many PASs."""
        self._pas = new_workspace(self._state, np.zeros(0, dtype=np.int64), capacity).pas
        self._pas_money = np.zeros(capacity)

    def prepare_kernels(self) -> None:
        """Compile or load the kernels of a round."""
        graph, hierarchy, curves, demand, traffic, _, memory = self._state
        people, costs, pas, money = self.people, self.costs, self._pas, self._pas_money
        routes, first, row = store.empty_routes(0), np.zeros(1, dtype=np.int64), np.zeros(0)
        self.routes.prepare_kernels(people)
        self.search.prepare_kernels(costs, people)
        prepare(update_times, curves, traffic)
        prepare(customize, graph, hierarchy, traffic)
        prepare(store.merge_small, routes.values, first, 0.0)
        if self._layout.period.elastic:
            prepare(move_demand, demand, memory, False, 0)
        # The other kernels are called through Python functions, so those are run on no routes.
        choices = assess(routes, first, people, demand, row, row)
        members, _ = find_segments(routes, first, graph.head, 0, costs, choices, pas, money)
        grades = measure_members(routes, people, members, pas, money)
        prepare(solve_master, curves, traffic, pas, grades, 0.0, 0.0, 0)
        switch(routes, first, costs, members, pas, money, grades.split)
