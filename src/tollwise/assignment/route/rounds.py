"""Bring the route flows of a `RouteSolver` to equilibrium, in rounds.

A round times the known routes, measures their excess cost over the cheapest, and now and then
searches the network for cheaper routes. It then moves either the demand towards its curves, or flow
between routes. The *master problem* chooses all the moves of flow together.

A *pair* is the trips of one *group* (a set of vehicle classes that choose routes alike) between one
origin and one destination. A group with a *spread* of values of time has its tolls as *money*,
apart from time, and its travellers are *ranked* from 0 to 1 by falling value of time.
`kernels/state.py` explains the arrays.

The constants that steer the rounds affect speed alone, since a solve succeeds only when a search of
the whole network confirms its gap.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.route.first_guess import guess_flows, is_worth_guessing, prepare_guess
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels import store
from tollwise.assignment.route.kernels.gap import Offers, assess
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.master import MasterProblem
from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.route.search import RouteSearch
from tollwise.assignment.shared.curves import update_times
from tollwise.assignment.shared.elastic_demand import move_demand
from tollwise.assignment.shared.state import State
from tollwise.core.arrays import Flags, Floats
from tollwise.core.threads import Team

# No smaller relative gap than this is reported, since rounding would hide it.
_SMALLEST_GAP = 1e-16

# The master problem aims to leave this part of the excess cost. New routes would undo any more.
_MASTER_REDUCTION = 0.02

# Above this relative gap so many routes are still missing that it aims only for the next part.
_EARLY_GAP, _EARLY_REDUCTION = 1e-4, 0.05

# With fewer routes than this, a round's time is mostly Python's, so it aims for the next part.
_FEW_ROUTES, _FEW_REDUCTION = 500, 1e-4

# If that aim is under this many times the excess cost that the gap allows, the master problem tries
# to finish the solve. It then aims for the next part of what is allowed, which leaves a margin.
_NEARLY_DONE, _MARGIN = 3.0, 0.3

# A search of the network has *stalled* if it leaves more than this part of the best gap so far.
_PROGRESS = 0.9

# A solve gives up after this many stalls in a row.
_PATIENCE = 100

# A solve gives up after only this many if the gap is already near what rounding allows.
_PATIENCE_NEAR_ROUNDING = 10

# A round usually leaves about this part of the excess cost: the first in the early rounds, and the
# second afterwards.
_LEFT_EARLY, _LEFT_LATE = 0.2, 0.03

# No more than this many rounds in a row go without a search of the network.
_ROUNDS_BETWEEN_SEARCHES = 1

# A new route is added only if it saves some part of a pair's mean excess cost. With few pairs, that
# is the first part below. With many, the large pairs are enough to balance the links, so it is the
# second; or in the early rounds the third, since most routes found then are soon abandoned.
_WORTH_AMONG_FEW, _WORTH_AMONG_MANY, _WORTH_EARLY = 0.3, 0.5, 1.5

# The links' flows are changed along with the routes', and so gather rounding error. For a relative
# gap under this, they are added up afresh in every round.
_DRIFT = 1e-11

# Money is rounded to this many digits of the largest toll, so that sums of a thousand are exact.
_MONEY_DIGITS = 12


# With at least this many pairs, there are *many*, and it pays to leave some out of a round.
_MANY_PAIRS = 5000

# A pair is small if it has under this part of the mean pair's trips. Together, such pairs have one
# or two percent of a real matrix. In the early rounds the second part applies, which leaves out a
# tenth.
_SMALL, _SMALL_EARLY = 0.1, 1.0

# A small pair is left out while its excess cost is under this many times its share of the master
# problem's target. Most are far below that limit, so together they stay near the target.
_ASTRAY = 10.0


class RouteRounds:
    """Holds the routes of one solver, and the costs at which they are brought to equilibrium.

    Attributes:
        costs: Each group's time and money on each link. Money is in whole numbers of a tiny unit.
        people: The pairs and their spreads of values of time, in that unit.
        money_unit: That unit. It is zero if the routes' money may be in another.
        offers: The moves of flow that could lower the excess cost, as `assess` last listed them.
        passed_over: The most that vehicles could save on routes that the last search left out.
    """

    def __init__(self, layout: RouteLayout, state: State, threads: int) -> None:
        self._layout, self._state, self._team = layout, state, Team(threads)
        self._tally = np.zeros(s.TALLIES)  # the sums that make up the gap, which `assess` sets
        self.routes = RouteSet(layout, self._team)
        self.search = RouteSearch(layout, state, self.routes, self._team)
        self.master = MasterProblem(self._team, layout.link_type)
        money = layout.fixed_money
        self.costs = layout.costs._replace(time=np.zeros_like(money), money=money)
        self.people, self.passed_over = layout.people, 0.0
        self.money_unit, self._many = 0.0, len(layout.people.group) >= _MANY_PAIRS
        self._excess_by_pair = np.zeros(len(layout.people.group))
        self._is_loaded = True  # whether the link flows were added up after the last shifts
        self.offers: list[Offers] = []

    def set_costs(self, state: State, money: Floats, worth_of_money: float) -> None:
        """Take a solver's curves and costs, and the `money` that spreads pay by group and link."""
        self._state, people, routes = state, self._layout.people, self.routes
        unit = 10.0 ** (math.floor(math.log10(money.max() or 1.0)) - _MONEY_DIGITS)
        self.costs = self.costs._replace(money=np.round(money / unit))
        worth = unit * worth_of_money
        self.people = people._replace(
            mu=people.mu + math.log(worth), moments=people.moments * worth
        )
        changed = np.flatnonzero(routes.tables.ids[:, s.PRICED] | (unit != self.money_unit))
        routes.tables.values[changed, s.MONEY] = routes.sum_along(self.costs.money, changed)
        self.money_unit = unit

    def take_over(self, other: "RouteRounds") -> None:
        """Take the routes and the PASs of another, which has the same keys and fixed tolls."""
        self.routes.take_over(other.routes)
        self.master.pas, self.money_unit = other.master.pas, other.money_unit

    def solve(self, gap: float, on_gap: Callable[[float], None]) -> float:
        """Run rounds until the relative gap is at most `gap`, or stalls. Return the gap reached."""
        if len(self.routes) == 0:
            self._load_first_routes()
        expected = 0.0  # the first round balances the routes at hand, without a search
        tally, best_gap, stalls, unsearched, demand_has_moved = self._tally, math.inf, 0, 0, False
        while True:
            # If much excess cost is `expected`, the search comes first, which saves assessing
            # twice.
            self.retime()
            if expected:
                self._add_routes(self._negligible(expected, stalls))
            self.assess()
            if tally[s.LOADED]:
                self.load()
                continue
            allowed, known = gap * self._total_cost(), self._excess()
            unsearched = 0 if expected else unsearched + 1
            if unsearched and (known <= allowed or unsearched > _ROUNDS_BETWEEN_SEARCHES):
                negligible = self._negligible(known if known > allowed else allowed - known, stalls)
                if self._add_routes(negligible, allowed - known):
                    self.assess()
                unsearched = 0
            if not unsearched:
                reached = (self._excess() + self.passed_over) / self._total_cost()
                reached = max(reached, _SMALLEST_GAP)
                patience = _PATIENCE if best_gap > 1e-14 else _PATIENCE_NEAR_ROUNDING
                if reached <= gap or stalls > patience:
                    if not self._is_loaded:
                        self.load()
                        self._time_links()
                    return reached
                on_gap(reached)
                stalls = 0 if reached < _PROGRESS * best_gap else stalls + 1
                best_gap = best_gap if stalls else reached

            # As in the solver by origin, demand moves once its mismatch is twice the routes' excess
            # cost. If the routes are stuck it must be 50 times, since their costs may be only
            # noise.
            excess, expected = tally[s.EXCESS] + tally[s.MISPLACED], 0.0
            routes_are_stuck = stalls >= 4 and excess >= 0.3 * allowed
            if tally[s.DEMAND_MISMATCH] > (50 if routes_are_stuck else 2) * excess:
                move_demand(self._state.demand, self._state.memory, demand_has_moved, stalls)
                self.load_by_rank()
                demand_has_moved = True
                continue
            self._shift_flow(excess, allowed, stalls)
            if stalls or gap < _DRIFT:
                self.load()
            expected = self._expected_excess(excess, allowed)

    def _load_first_routes(self) -> None:
        """Find each pair's cheapest routes at a guess of the link times, and load the trips."""
        layout, state = self._layout, self._state
        state.traffic.volume[:] = (
            guess_flows(layout, state, self.costs, self.people, self._team.size)
            if is_worth_guessing(layout)
            else 0.0
        )
        self._time_links()
        self._add_routes(0.0)
        self.assess()
        self.load()

    def load(self) -> None:
        """Set each group's link flows from the routes' flows. `retime` must follow."""
        self._state.traffic.volume[:] = self.routes.load(self.routes.flow)
        self._is_loaded = True

    def _time_links(self) -> None:
        """Set the links' totals and times from their flows by group."""
        traffic = self._state.traffic
        np.add.reduce(traffic.volume, out=traffic.total)
        update_times(self._state.curves, traffic)
        np.maximum(traffic.time + traffic.fixed_cost, 0, out=self.costs.time)

    def retime(self) -> None:
        """Set the times of the links and of the routes, and sort each pair's routes."""
        self._time_links()
        routes, time = self.routes, self.costs.time
        given = routes.tables, routes.first, self.people.group, time
        parts = routes.pair_ranges()
        self._team.map(lambda pairs: store.retime(*given, pairs.start, pairs.stop), parts)

    def assess(self) -> None:
        """Measure the gap against the known routes, and list the `offers` that could lower it."""
        routes, state = self.routes, self._state
        given = routes.tables, routes.first, self.people, state.demand, state.tolls.vehicles
        assess_part = partial(assess, *given, self._excess_by_pair)
        results = self._team.map(assess_part, routes.pair_ranges())
        self._tally[:] = sum(tally for tally, _ in results)
        self.offers = [offers for _, offers in results]

    def load_by_rank(self) -> None:
        """After demand has changed, give each route the trips of the ranks that it carried."""
        flow = self.routes.weigh(self.people, self._state.demand.trips, 0)
        self.routes.tables.values[:, s.FLOW] = np.maximum(flow, 0)
        self.load()

    def _is_early(self, excess: float) -> bool:
        """Return whether an excess cost is so large that many routes must still be missing."""
        return excess > _EARLY_GAP * self._total_cost()

    def _expected_excess(self, before: float, allowed: float) -> float:
        """Return the excess cost that a round has probably left, or 0 if it should be measured.

        With many pairs and fixed demand, a search follows every round and costs little more than
        measuring. It can then come first, unless the solve may be over.
        """
        left = before * (_LEFT_EARLY if self._is_early(before) else _LEFT_LATE)
        return left if self._many and left > allowed and not self._layout.period.elastic else 0.0

    def _negligible(self, excess: float, stalls: int) -> float:
        """Return the saving, over all pairs, that a search may pass over at some excess cost."""
        among_many = _WORTH_EARLY if self._is_early(excess) else _WORTH_AMONG_MANY
        return float((among_many if self._many else _WORTH_AMONG_FEW) * excess * 0.3**stalls)

    def _excess(self) -> float:
        """Return the numerator of the gap, against the known routes."""
        tally = self._tally
        return float(tally[s.EXCESS] + tally[s.MISPLACED] + tally[s.DEMAND_MISMATCH])

    def _total_cost(self) -> float:
        """Return the denominator of the gap."""
        return float(self._tally[s.LEAST_COST] + self._tally[s.EXCESS] + 1e-300)

    def _add_routes(self, negligible: float, enough: float = -1.0) -> bool:
        """Search the network for cheaper routes, and return whether any were added.

        Routes may be left out if their savings, over all pairs, come to a `negligible` sum. None is
        added if all of them together would save less than `enough`.
        """
        # With elastic demand a route also sets its pair's cost, however few trips that has.
        if self._layout.period.elastic:
            negligible, enough = 0.0, -1.0
        least = negligible / len(self.people.group)
        cheaper = self.search.find_cheaper(self._state, self.costs, self.people, least)
        self.passed_over = cheaper.passed_over
        if cheaper.passed_over + cheaper.saving < enough:
            self.passed_over += cheaper.saving
            return False
        self.routes.add(*cheaper.routes)
        return bool(cheaper.routes)

    def _shift_flow(self, excess: float, allowed: float, stalls: int) -> None:
        """Solve the master problem for the offers, and make its shifts.

        `excess` is the routes' excess cost, and `allowed` is what the gap allows.
        """
        state, routes, master = self._state, self.routes, self.master
        early = self._is_early(excess)
        target = (_EARLY_REDUCTION if early else _MASTER_REDUCTION) * excess
        if len(routes) < _FEW_ROUTES:
            target = _FEW_REDUCTION * excess
        if target < _NEARLY_DONE * allowed:
            target = _MARGIN * allowed
        moving = None if stalls else self._worth_moving(target, early)
        master.gather(state, self.costs, self.people, routes.tables, self.offers, moving)
        # Each stall, up to a limit, tightens the target.
        master.solve(state, target * 0.3 ** min(stalls, 8), min(stalls, 10))
        routes.add(*master.apply(state, self.costs, self.people.group, routes.tables, routes.first))
        self._is_loaded = False

    def _worth_moving(self, target: float, early: bool) -> Flags | None:
        """Return whether each route's pair should take part in this round, or None if all should.

        Most pairs have few trips, and so do little to balance the links. Such a pair waits until
        its excess cost matters beside the master problem's `target`.
        """
        if not self._many:
            return None
        trips = np.add.reduceat(self._state.demand.trips, self.people.first_cell[:-1])
        is_large = trips > (_SMALL_EARLY if early else _SMALL) * trips.mean()
        is_astray = self._excess_by_pair > _ASTRAY * target / len(trips)
        return np.asarray((is_large | is_astray)[self.routes.pair])

    def prepare_kernels(self) -> None:
        """Compile or load the kernels of a round."""
        graph, hierarchy, curves, demand, traffic, tolls, memory = self._state
        people, costs, no_routes = (
            self.people,
            self.costs,
            store.empty_routes(0, self._layout.link_type),
        )
        self.routes.prepare_kernels(people)
        self.search.prepare_kernels(costs, people)
        self.master.prepare_kernels(self._state, costs, people, no_routes)
        if is_worth_guessing(self._layout):
            prepare_guess(self._layout)
        prepare(update_times, curves, traffic)
        prepare(customize, graph, hierarchy, traffic)
        if self._layout.period.elastic:
            prepare(move_demand, demand, memory, False, 0)
        assess(
            no_routes,
            self.routes.first,
            people,
            demand,
            tolls.vehicles,
            self._excess_by_pair,
            range(0),
        )
