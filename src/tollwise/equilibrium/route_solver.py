"""One set of route flows, and the means to bring it to equilibrium.

It is used where a class has a spread of values of time, or where a price is paid once for a
trip. `kernels/routes/state.py` explains the arrays, and the stages of a round. The constants here
affect speed alone: a solve succeeds only when the whole network has been searched for new routes.
"""

import math
from concurrent.futures import wait

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.elastic_demand import FIRST_STEP, move_demand
from tollwise.equilibrium.kernels.jit import prepare
from tollwise.equilibrium.kernels.master import solve_master
from tollwise.equilibrium.kernels.routes import state as s
from tollwise.equilibrium.kernels.routes import store
from tollwise.equilibrium.kernels.routes.column_generation import FreeRoutes, Known, find_routes
from tollwise.equilibrium.kernels.routes.flow_shifting import switch
from tollwise.equilibrium.kernels.routes.gap import assess
from tollwise.equilibrium.kernels.routes.grading import measure_members
from tollwise.equilibrium.kernels.routes.segments import find_segments
from tollwise.equilibrium.kernels.routes.state import Options, Routes
from tollwise.equilibrium.kernels.shortest_paths import customize
from tollwise.equilibrium.kernels.state import DEMAND_STEP, Curves, Tolls
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.machine import thread_pool
from tollwise.equilibrium.protocol import Adjoint, Solver
from tollwise.equilibrium.route_adjoint import adjoint_by_solves
from tollwise.equilibrium.route_layout import RouteLayout
from tollwise.equilibrium.route_readings import PackedRoutes, by_band, first_entries
from tollwise.equilibrium.storage import new_block, new_state, new_workspace
from tollwise.model.arrays import Floats

_LARGE = 30_000  # blocks times links, from which the search for routes is worth sharing
_ROUNDING = 1e-16  # no smaller gap can be told from zero
_MARGIN = 0.05  # of the gap asked for: a finer master solution would only chase rounding error
_PROGRESS = 0.9  # a round that leaves more than this of the best gap has stalled
_PATIENCE, _PATIENCE_NEAR_ROUNDING = 100, 10  # stalled rounds after which to give up
_MONEY_DIGITS = 12  # of the largest toll. Sums of up to a thousand of those are then exact
_SEARCH_WHEN = 0.1  # of the excess at the last search: the known routes have then done their work
_ROUNDS_BETWEEN_SEARCHES = 2  # at most
_MASTER_REDUCTION = 0.01  # of the excess cost. New routes will undo anything finer

# A new route is added only if it saves this many times a pair's mean excess cost. Most pairs are
# small, and the large ones are enough to balance a PAS.
_WORTH_ADDING = 3.0
_WORTH_KEEPING = 1e-4  # times the gap and all trips: a smaller flow is lost in the next shifts


class RouteSolver(Solver):
    """Implements `Solver`, which describes its methods."""

    layout: RouteLayout
    adjoint_solves = 2

    def __init__(self, layout: Layout, threads: int) -> None:
        state = new_state(layout, origin_flows=False)
        super().__init__(layout, state, layout.size >= _LARGE, threads)
        self._own = own = self.layout
        blocks = np.arange(len(layout.demand.group))
        self._spaces = [
            (
                blocks[k :: self.threads].copy(),
                new_block(self.state),
                new_workspace(self.state, blocks[:0], 1).scratch,
            )
            for k in range(self.threads)
        ]
        self._threads = thread_pool(max(self.threads - 1, 1))
        self._make_room(64)
        self._people, self._tally = own.people, np.zeros(s.TALLIES)
        self._costs = own.costs._replace(
            time=np.zeros_like(own.fixed_money), money=own.fixed_money, key=layout.keys
        )
        self.worth_of_money = 1.0  # a factor on every spread's `theta`, for a penalised equilibrium
        self._money = own.fixed_money  # [group, link] as it is, and not in the kernels' unit
        self._passed_over = 0.0  # the most that vehicles could save on routes left out
        self._added_cost: Floats | float = 0.0
        self.reset()

    def reset(self) -> None:
        state = self.state
        state.demand.trips[:] = self.layout.demand.trips
        state.memory[:] = 0
        state.memory[DEMAND_STEP] = FIRST_STEP
        ids, values = np.zeros((0, s.ROUTE_IDS), dtype=np.int64), np.zeros((0, s.ROUTE_VALUES))
        self._routes, self._used = Routes(ids, values, np.zeros(0, dtype=np.uint32)), 0
        self.prices, self._stalled = None, False
        self.changes += 1

    def start_from(self, other: "RouteSolver") -> None:
        routes = other.pack().routes
        self._routes, self._used = routes, len(routes.links)
        self._tidy()
        self._load_by_rank()

    def solve(self, prices: Floats, gap: float) -> Batch:
        batch = totals.new_batch(self.state, len(prices))
        self.changes += 1
        try:
            for row, own in enumerate(np.array(prices, dtype=np.float64)):
                self.solves += 1
                if self._stalled:
                    self.reset()
                warm, reached = len(self._routes.ids) > 0, self._solve(own, gap)
                if warm and not reached <= gap:  # the fault may lie in where it started
                    self.reset()
                    reached = self._solve(own, gap)
                self.prices, self._stalled = own, not reached <= gap
                self._record(batch, row, reached)
        except BaseException:  # the flows may be half way through a step
            self.reset()
            raise
        self.gap = gap
        return batch

    def record(self, gap: float) -> Batch:
        batch = totals.new_batch(self.state, 1)
        self._record(batch, 0, gap)
        return batch

    def pack(self) -> PackedRoutes:
        ids, links, _ = store.compact(self._routes, 0)
        return PackedRoutes(
            self.state.demand.trips.copy(), Routes(ids, self._routes.values.copy(), links)
        )

    def restore(self, packed: PackedRoutes, volume: Floats, prices: Floats, gap: float) -> None:
        self.changes += 1
        self.state.demand.trips[:] = packed.trips
        ids, values, links = packed.routes  # with no spare entries, its links are never written to
        self._routes, self._used = Routes(ids.copy(), values.copy(), links), len(links)
        self._set_prices(prices)
        self._refresh()
        self._assess()
        self.prices, self.gap, self._stalled = prices, gap, False

    def set_costs(self, curves: Curves, tolls: Tolls, worth_of_money: float = 1.0) -> None:
        self.state = self.state._replace(curves=curves, tolls=tolls)
        self.worth_of_money = worth_of_money

    def adjoint(self, weights: Floats, tolerance: float) -> Adjoint:
        """Each of its solves starts from the present flows, which are held again at the end."""
        assert self.prices is not None
        held, prices, gap, changes = self.pack(), self.prices, self.gap, self.changes

        def solve_with(added_cost: Floats, tighter_gap: float) -> Batch:
            self.restore(held, self.state.traffic.volume, prices, gap)
            self._added_cost = added_cost
            try:
                return self.solve(prices[None], tighter_gap)
            finally:
                self._added_cost = 0.0

        found = adjoint_by_solves(self, solve_with, weights, tolerance)
        if self.changes != changes:
            self.restore(held, self.state.traffic.volume, prices, gap)
            self.changes = changes
        return found

    def by_pair(self) -> tuple[Floats, Floats]:
        demand, first = self.state.demand, self._people.first_cell[:-1]
        weights = demand.trips + 1e-100 * self.layout.demand.trips
        cost = np.add.reduceat(weights * demand.cost, first) / np.add.reduceat(weights, first)
        return np.add.reduceat(demand.trips, first), cost

    def skim(self, by_link: Floats) -> Floats:
        return np.add.reduceat(
            self._along(self._routes, by_link) * self._shares(), self._first[:-1]
        )

    def load(self, by_pair: Floats) -> Floats:
        return self._on_links(self._shares() * by_pair[self._routes.ids[:, s.PAIR]])

    def load_users(self, marked: Floats) -> Floats:
        crossings = self._along(self._routes, np.tile(marked, (len(self._money), 1)))
        return self._on_links(crossings * self._routes.values[:, s.FLOW])

    def tolls_paid(self) -> Floats:
        return super().tolls_paid() + self.layout.tolls.vehicles[:, None] * self._money

    def worth_of_time(self) -> Floats:
        return super().worth_of_time() + self.layout.tolls.vehicles @ self.weighted_volume(-1)

    def by_band(self, bands: int) -> tuple[Floats, Floats] | None:
        return by_band(self.layout, self.pack(), bands) if self.layout.period.has_spread else None

    def first_entries(self) -> Floats:
        return first_entries(self.layout, self.pack().routes)

    def weighted_volume(self, power: int) -> Floats:
        """[group, link] flow times its travellers' `theta` to a `power` of 1 or -1."""
        people = self._own.people if power > 0 else self._own.worth
        by_route = np.empty(len(self._routes.ids))
        store.weigh(self._routes, self._first, people, self.state.demand.trips, power, by_route)
        return self._on_links(
            by_route * self._own.has_spread[people.group[self._routes.ids[:, s.PAIR]]]
        )

    def spread_surplus(self) -> Floats:
        """[group] the consumer surplus of one with a spread, in money, less a constant."""
        own, (_, _, _, demand, traffic, tolls, _) = self._own, self.state
        cost = np.where(traffic.volume > 0, traffic.time + traffic.fixed_cost, 0.0)
        surplus = -(self.weighted_volume(-1) * cost + traffic.volume * self._money).sum(axis=1)
        if self.layout.period.elastic:  # what the trips are worth, at each bin's value of time
            group = np.repeat(own.people.group, np.diff(own.people.first_cell))
            fall = demand.slope * demand.cost
            slope = np.where(demand.slope > 0, demand.slope, np.inf)
            linear = np.maximum(demand.intercept - fall, 0) ** 2 / 2
            area = (
                np.where(demand.exponential[group], demand.intercept * np.exp(-fall), linear)
                / slope
            )
            worth = (area + demand.trips * demand.cost) * (demand.slope > 0) * own.mean_worth()
            surplus += np.bincount(group, worth, len(surplus)) * own.has_spread
        return np.asarray(tolls.vehicles * surplus)

    def _solve(self, prices: Floats, gap: float) -> float:
        """Returns the gap reached."""
        demand, tally = self.state.demand, self._tally
        self._set_prices(prices)
        if len(self._routes.ids) == 0:
            self._refresh()
            self._find_routes(0.0)
            self._assess()
        best_gap, searched_at, demand_has_moved = math.inf, math.inf, False
        stalled_rounds = since_search = 0  # searches since the gap last fell; rounds since one
        while True:
            self._refresh()
            choices = self._assess()
            if tally[s.LOADED]:
                continue
            allowed, known = gap * self._total_cost(), self._excess()
            settled = known <= max(allowed, _SEARCH_WHEN * searched_at)
            if settled or since_search >= _ROUNDS_BETWEEN_SEARCHES:
                negligible = _WORTH_ADDING * known if known > allowed else _MARGIN * allowed
                if self._find_routes(negligible * 0.3**stalled_rounds):
                    choices = self._assess()
                searched_at, since_search = self._excess() + self._passed_over, 0
                reached = max(searched_at / self._total_cost(), _ROUNDING)
                patience = _PATIENCE if best_gap > 1e-14 else _PATIENCE_NEAR_ROUNDING
                if reached <= gap or stalled_rounds > patience:
                    return reached
                self.on_gap(reached)
                if reached < _PROGRESS * best_gap:
                    best_gap, stalled_rounds = reached, 0
                else:
                    stalled_rounds += 1
            since_search += 1

            # As in `kernels/rounds.py`, demand moves once it is further off than routes are.
            excess = tally[s.EXCESS] + tally[s.MISPLACED]
            patient = stalled_rounds >= 4 and excess >= 0.3 * allowed
            if tally[s.DEMAND_MISMATCH] > (50 if patient else 2) * excess:
                self._move_demand(demand_has_moved, stalled_rounds)
                demand_has_moved = True
                continue
            target = max(_MASTER_REDUCTION * excess, _MARGIN * allowed)
            self._shift(choices, target * 0.3 ** min(stalled_rounds, 8), min(stalled_rounds, 10))
            if stalled_rounds == 0:
                negligible = (
                    _WORTH_KEEPING * min(excess / self._total_cost(), 1e-3) * demand.trips.sum()
                )
                store.merge_small(self._routes.values, self._first, negligible)

    def _excess(self) -> float:
        """The numerator of the gap, against the known routes."""
        return float(self._tally[[s.EXCESS, s.MISPLACED, s.DEMAND_MISMATCH]].sum())

    def _total_cost(self) -> float:
        return float(self._tally[s.LEAST_COST] + self._tally[s.EXCESS] + 1e-300)

    def _move_demand(self, again: bool, stalled_rounds: int) -> None:
        move_demand(self.state.demand, self.state.memory, again, stalled_rounds)
        self._load_by_rank()

    def _load_by_rank(self) -> None:
        """Every level keeps its ranks, and carries the trips that they now have."""
        demand, flow = self.state.demand, np.empty(len(self._routes.ids))
        store.weigh(self._routes, self._first, self._people, demand.trips, 0, flow)
        self._routes.values[:, s.FLOW] = flow

    def _set_prices(self, prices: Floats) -> None:
        layout, own, tolls = self.layout, self._own, self.state.tolls
        felt = layout.charges(prices, tolls.sensitivity)
        self.state.traffic.fixed_cost[:] = tolls.unpriced + felt + self._added_cost
        self._money = np.maximum(own.fixed_money + layout.charges(prices, own.factors), 0)
        unit = 10.0 ** (math.floor(math.log10(self._money.max() or 1.0)) - _MONEY_DIGITS)
        self._costs = self._costs._replace(money=np.round(self._money / unit))
        worth = unit * self.worth_of_money
        self._people = own.people._replace(
            mu=own.people.mu + math.log(worth), moments=own.people.moments * worth
        )
        self._routes.values[:, s.MONEY] = self._along(self._routes, self._costs.money)

    def _along(self, routes: Routes, by_link: Floats) -> Floats:
        by_route = np.empty(len(routes.ids))
        store.sum_along(routes, self._people.group, by_link, by_route)
        return by_route

    def _refresh(self) -> None:
        """From the routes' flows to the links' flows and times, and back to the routes' times."""
        traffic = self.state.traffic
        store.load(
            self._routes, self._people.group, self._routes.values[:, s.FLOW].copy(), traffic.volume
        )
        traffic.volume.sum(axis=0, out=traffic.total)
        update_times(self.state.curves, traffic)
        np.maximum(traffic.time + traffic.fixed_cost, 0, out=self._costs.time)
        self._routes.values[:, s.TIME] = self._along(self._routes, self._costs.time)
        self._tidy()

    def _tidy(self) -> None:
        ids, values, links = self._routes
        ids, values, self._first = store.tidy(ids, values, len(self._people.group))
        self._routes = Routes(ids, values, links)

    def _assess(self) -> Options:
        state = self.state
        return assess(
            self._routes, self._first, self._people, state.demand, state.tolls.vehicles, self._tally
        )

    def _find_routes(self, negligible: float) -> bool:
        """Add new routes, but for some whose savings are `negligible` in all. Says if it did."""
        graph, hierarchy, _, demand, traffic, *_ = self.state
        net, costs = self._free_routes(), self._costs
        tolled = (costs.money > 0) | (costs.trigger > 0)
        customize(
            graph,
            hierarchy,
            traffic._replace(fixed_cost=np.where(tolled, np.inf, traffic.fixed_cost)),
        )
        pairs, vehicles = len(self._people.group), self.state.tolls.vehicles
        # With elastic demand a route also sets its pair's cost, however few trips that has.
        least = 0.0 if self.layout.period.elastic else negligible / pairs
        trips = np.add.reduceat(demand.trips, self._people.first_cell[:-1])
        arguments = net, costs, self._people, Known(self._routes.values, self._first, trips, least)
        others = [
            self._threads.submit(find_routes, *arguments, *space) for space in self._spaces[1:]
        ]
        try:
            found = [find_routes(*arguments, *self._spaces[0])]
        finally:
            wait(others)
        found += [other.result() for other in others]
        self._passed_over = sum(saving for _, saving in found) * vehicles.max()
        for new, _ in found:
            self._add(new)
        if any_new := any(len(new.ids) for new, _ in found):
            self._tidy()
        return any_new

    def _free_routes(self) -> FreeRoutes:
        (graph, hierarchy, _, demand, traffic, *_), own = self.state, self._own
        return FreeRoutes(
            graph,
            hierarchy,
            traffic.cost,
            traffic.arc_cost,
            own.first_out,
            own.out,
            demand.group,
            demand.source,
        )

    def _shift(self, choices: Options, target: float, extra_steps: int) -> None:
        graph, _, curves, _, traffic, *_ = self.state
        routes, costs, nodes = self._routes, self._costs, len(graph.first_in)
        while True:
            pas, money = self._pas, self._pas_money
            members, fitted = find_segments(
                routes, self._people.group, graph.head, nodes, costs, choices, pas, money
            )
            if fitted:
                break
            self._make_room(4 * len(money))
        grades = measure_members(routes, self._people, members, pas, money)
        solve_master(curves, traffic, pas, grades, target, 0.0, extra_steps)
        new = switch(routes, self._first, costs, members, pas, money, grades.split)
        new.values[:, s.MONEY] = self._along(new, costs.money)
        self._add(new)

    def _make_room(self, capacity: int) -> None:
        self._pas = new_workspace(self.state, np.zeros(0, dtype=np.int64), capacity).pas
        self._pas_money = np.zeros(capacity)

    def _add(self, new: Routes) -> None:
        if len(new.ids) == 0:
            return
        ids, values, links = self._routes
        if self._used + len(new.links) > len(links):
            ids, links, self._used = store.compact(self._routes, len(new.links) + len(links) // 2)
        links[self._used : self._used + len(new.links)] = new.links
        new.ids[:, s.START : s.STOP + 1] += self._used
        self._used += len(new.links)
        self._routes = Routes(
            np.concatenate([ids, new.ids]), np.concatenate([values, new.values]), links
        )

    def _shares(self) -> Floats:
        """Each route's part of its pair's trips. A pair with none would take its envelope."""
        ids, values, _ = self._routes
        weight = values[:, s.FLOW] + 1e-200 * (ids[:, s.IDLE] == 0)
        return np.asarray(weight / np.add.reduceat(weight, self._first[:-1])[ids[:, s.PAIR]])

    def _on_links(self, by_route: Floats) -> Floats:
        by_link = np.empty_like(self.state.traffic.volume)
        store.load(self._routes, self._people.group, by_route, by_link)
        return by_link

    def prepare_kernels(self, gradients: bool, sharing: bool) -> None:
        graph, hierarchy, curves, demand, traffic, _, memory = self.state
        routes, people, costs, pas = self._routes, self._people, self._costs, self._pas
        row, table, first = np.zeros(0), routes.values, people.group
        prepare(update_times, curves, traffic)
        prepare(customize, graph, hierarchy, traffic)
        if self.layout.period.elastic:
            prepare(move_demand, demand, memory, False, 0)
        prepare(totals.record, self.state, row, totals.new_batch(self.state, 0), 0)
        prepare(store.sum_along, routes, first, table, row)
        prepare(store.load, routes, first, row, table)
        prepare(store.merge_small, table, first, 0.0)
        prepare(store.weigh, routes, first, people, row, 0, row)
        # The other kernels are called through Python functions, so those are run on no routes.
        routes, money, (blocks, block, scratch) = (
            store.empty_routes(0),
            self._pas_money,
            self._spaces[0],
        )
        first = store.tidy(routes.ids, routes.values, 0)[2]
        store.compact(routes, 0)
        known = Known(routes.values, first, row, 0.0)
        find_routes(self._free_routes(), costs, people, known, blocks[:0], block, scratch)
        choices = assess(routes, first, people, demand, row, row)
        members, _ = find_segments(routes, first, graph.head, 0, costs, choices, pas, money)
        grades = measure_members(routes, people, members, pas, money)
        prepare(solve_master, curves, traffic, pas, grades, 0.0, 0.0, 0)
        switch(routes, first, costs, members, pas, money, grades.split)

    def _record(self, batch: Batch, row: int, gap: float) -> None:
        """The kernel leaves out what a spread's money is worth, which is added here."""
        assert self.prices is not None
        layout, own, figures = self.layout, self._own, batch.totals[row]
        totals.record(self.state, self.prices, batch, row)
        figures[totals.GAP] = gap
        figures[totals.DUAL_BOUND] -= self._passed_over / self.state.tolls.vehicles.max()
        if not own.has_spread.any():
            return
        felt = self.worth_of_money * self.weighted_volume(1)
        figures[totals.BECKMANN] += (felt * self._money).sum()
        figures[totals.USAGE :] += layout.by_price(felt, own.factors)
        if self.records_surplus:
            network, (*_, traffic, tolls, _) = layout.period.network, self.state
            file_tolls = self.weighted_volume(-1) @ layout.inward(
                network.toll_weight * network.toll
            )
            paid = file_tolls + (traffic.volume * self._money).sum(axis=1)
            figures[totals.SURPLUS] += self.spread_surplus().sum() + tolls.vehicles @ paid
