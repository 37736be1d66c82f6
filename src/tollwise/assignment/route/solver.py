"""The equilibrium solver that keeps flows by route.

`new_solver` chooses it for a period in which a class has a *spread* (a lognormal distribution of
values of time), or in which a price is paid once for a trip. `RouteRounds` finds the equilibrium.
This file turns prices into its costs, and reads totals, skims and link flows from its routes.

A *pair* is the trips of one *group* (a set of vehicle classes that choose routes alike) between one
origin and one destination. A *cell* is a pair, or a part of one whose demand is elastic and has a
spread.

A group with no spread feels its tolls as time, so the shared kernels' totals include them. What a
group with a spread pays is kept apart as *money*, and its part of each total is added here.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import prepare
from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.storage import new_state
from tollwise.assignment.protocol import Adjoint, Solver
from tollwise.assignment.route.adjoint import Linearisation, prepare_adjoint
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Routes
from tollwise.assignment.route.kernels.store import identify
from tollwise.assignment.route.layout import RouteLayout
from tollwise.assignment.route.rounds import RouteRounds
from tollwise.assignment.route.route_set import RouteSet
from tollwise.assignment.route.sharing import Bushes
from tollwise.assignment.route.spreads import flows_by_band, surplus_of_trips, worth_of_trips
from tollwise.assignment.shared import totals
from tollwise.assignment.shared.elastic_demand import FIRST_STEP
from tollwise.assignment.shared.state import DEMAND_STEP, Curves, Tolls
from tollwise.assignment.shared.totals import Batch
from tollwise.assignment.sharing import TABLE_FIT_WORK, held_links
from tollwise.core.arrays import Flags, Floats
from tollwise.model.measures.base import Partials

# From this `Layout.size` on (blocks of origins times links), the search for routes is worth
# several threads.
_LARGE = 30_000

# Routes count as equal if their costs differ by less than this many times the relative gap, as a
# part of a trip's cost. Routes with little flow were seen to differ by 1,000 times the gap at the
# end of a solve.
_SLACK_IN_GAPS = 3000

# That part of a trip's cost is kept between these limits, whatever the gap.
_SLACK_LIMITS = (1e-7, 1e-2)


class PackedRoutes(NamedTuple):
    """An exact copy of a solver's flows."""

    trips: Floats  # [cell]
    routes: Routes


class RouteSolver(Solver):
    """Implements `Solver`, which describes its methods.

    Equilibrium does not say who takes which of several equally good routes. *Sharing* settles that
    by a rule. It leaves the listed routes as they are, for the next solve to start from, and makes
    `Bushes` (graphs of all the equal routes), through which the flows are read until they change.
    """

    layout: RouteLayout
    _bushes: Bushes | None
    _linearisation: Linearisation | None
    _reached: float  # the gap of the last solve
    _usable: bool  # whether the next solve may start from the flows, or must reset them first
    sharing_work = 3

    def __init__(self, layout: Layout, threads: int) -> None:
        assert isinstance(layout, RouteLayout)
        state = new_state(layout, origin_flows=False)
        super().__init__(layout, state, layout.size >= _LARGE, threads)
        self._rounds = RouteRounds(layout, state, self.threads)
        self._routes = self._rounds.routes
        self._money = layout.fixed_money  # [group, link] zero for a group with no spread
        self._worth_of_money = 1.0  # scales what money is worth in time: see `Solver`
        self.reset()

    # Solving.

    def solve(self, prices: Floats, gap: float) -> Batch:
        batch = totals.new_batch(self.state, len(prices))
        self.changes += 1
        for row, row_prices in enumerate(np.array(prices, dtype=np.float64)):
            self.solves += 1
            if not self._usable:
                self.reset()
            warm = len(self._routes) > 0
            reached = self._solve_at(row_prices, gap)
            if warm and not reached <= gap:  # the fault may lie in the flows that it started from
                self.reset()
                reached = self._solve_at(row_prices, gap)
            self._hold(row_prices, gap, reached)
            self._record(batch, row, reached)
        return batch

    def record(self, gap: float) -> Batch:
        batch = totals.new_batch(self.state, 1)
        self._record(batch, 0, gap)
        return batch

    def prepare_kernels(self, gradients: bool, sharing: bool) -> None:
        prepare(totals.record, self.state, np.zeros(0), totals.new_batch(self.state, 0), 0)
        self._rounds.prepare_kernels()
        if gradients:
            prepare_adjoint(self._rounds.master)
        if sharing:
            self._rounds.search.prepare_sharing(self.state, self._rounds.costs, self._rounds.people)

    def _solve_at(self, prices: Floats, gap: float) -> float:
        """Move the flows to equilibrium at some prices, and return the gap reached."""
        self._mark_unusable()
        self._set_prices(prices)
        return self._rounds.solve(gap, self.on_gap)

    def _mark_unusable(self) -> None:
        """Note that the flows are about to change, and are no equilibrium until `_hold` is called.

        Ctrl-C can stop a change half way, and a second Ctrl-C could stop any clearing up. With this
        mark made beforehand, no clearing up is needed, since the next solve resets the flows.
        """
        self.prices = self._linearisation = None
        self._usable = False

    def _hold(self, prices: Floats, gap: float, reached: float) -> None:
        """Note that the flows were solved at `prices`, and `reached` a gap when asked for `gap`."""
        self.gap, self._reached = gap, reached
        self._usable = reached <= gap
        self.prices = prices

    def _set_prices(self, prices: Floats) -> None:
        """Set the links' costs: tolls as time for groups with no spread, and as money otherwise."""
        layout, tolls = self.layout, self.state.tolls
        felt = layout.charges(prices, tolls.sensitivity)
        self.state.traffic.fixed_cost[:] = tolls.unpriced + felt
        self._money = np.maximum(layout.fixed_money + layout.charges(prices, layout.factors), 0)
        self._rounds.set_costs(self.state, self._money, self._worth_of_money)
        self._bushes = None

    def _record(self, batch: Batch, row: int, gap: float) -> None:
        """Write the totals and the link flows of the present routes in one row of a batch."""
        assert self.prices is not None
        layout, state, figures = self.layout, self.state, batch.totals[row]
        totals.record(state, self.prices, batch, row)
        # Sharing cannot change Beckmann's objective, and the listed routes give it more exactly.
        beckmann = figures[totals.BECKMANN]
        if self._bushes is not None:
            shared = state.traffic._replace(volume=self._bushes.load(self._routes.flow))
            totals.record(state._replace(traffic=shared), self.prices, batch, row)
        figures[totals.GAP], figures[totals.BECKMANN] = gap, beckmann
        figures[totals.DUAL_BOUND] -= self._rounds.passed_over / state.tolls.vehicles.max()
        if not layout.period.has_spread:
            return
        ids, values, _ = self._routes.tables
        theta = values[:, s.FLOW] * values[:, s.THETA]  # summed over each route's travellers
        figures[totals.BECKMANN] += theta @ values[:, s.MONEY]
        felt = self._routes.load(theta * ids[:, s.PRICED] / self._rounds.money_unit)
        figures[totals.USAGE :] += layout.by_price(felt, layout.factors)
        if self.records_surplus:
            network = layout.period.network
            file_tolls = layout.inward(network.toll_weight * network.toll)  # these are in time
            paid = self._reader.load(self._values_of_time()) @ file_tolls
            paid += (state.traffic.volume * self._money).sum(axis=1)
            figures[totals.SURPLUS] += self.spread_surplus().sum() + state.tolls.vehicles @ paid

    # Changing the problem or the starting point.

    def reset(self) -> None:
        self._mark_unusable()
        self.state.demand.trips[:] = self.layout.demand.trips
        self.state.memory[:] = 0
        self.state.memory[DEMAND_STEP] = FIRST_STEP
        self._routes.clear()
        self._bushes = None
        self._reached = np.inf
        self.changes += 1
        self._usable = True

    def start_from(self, other: "RouteSolver") -> None:
        self.reset()
        self._mark_unusable()
        self._routes.adopt(other.pack().routes)
        identify(self.layout.costs, self.layout.people.group, self._routes.tables)
        self._rounds.money_unit = 0.0
        self._rounds.load_by_rank()
        self._usable = True

    def successor(self, layout: Layout) -> Solver | None:
        assert isinstance(layout, RouteLayout)
        old, new = ((one.keys, one.fixed_money, one.costs.priced) for one in (self.layout, layout))
        if not all(map(np.array_equal, old, new)):
            return None
        self._mark_unusable()
        self.changes += 1
        heir = RouteSolver(layout, self.threads)
        heir._rounds.take_over(self._rounds)
        heir._rounds.load_by_rank()
        return heir

    def set_costs(self, curves: Curves, tolls: Tolls, worth_of_money: float = 1.0) -> None:
        self.state = self.state._replace(curves=curves, tolls=tolls)
        self._worth_of_money = worth_of_money

    def pack(self) -> PackedRoutes:
        return PackedRoutes(self.state.demand.trips.copy(), self._routes.pack())

    def restore(self, packed: PackedRoutes, volume: Floats, prices: Floats, gap: float) -> None:
        self.changes += 1
        self._mark_unusable()
        self.state.demand.trips[:] = packed.trips
        self._routes.adopt(packed.routes)
        self._rounds.money_unit = 0.0
        self._set_prices(prices)
        self._rounds.load()
        self._rounds.retime()
        self._rounds.assess()
        self._hold(prices, gap, gap)

    # Derivatives.

    def adjoint(self, weights: Partials, tolerance: float) -> Adjoint:
        layout, terms = self.layout, {0: weights.by_flow}
        if np.any(weights.by_worth):
            terms[-1] = np.asarray(weights.by_worth)
        flow, felt, converged = self._linearised().respond(terms, weights.by_trips, tolerance)
        by_price = layout.by_price(flow, layout.tolls.sensitivity)
        return Adjoint(flow, by_price + layout.by_price(felt, layout.factors), converged)

    def response(self, change: Floats, tolerance: float) -> tuple[Floats, bool]:
        layout = self.layout
        in_time, in_money = (
            layout.charges(change, rates) for rates in (layout.tolls.sensitivity, layout.factors)
        )
        flow, _, converged = self._linearised().respond({0: in_time, 1: in_money}, 0.0, tolerance)
        return flow, converged

    def differences_in_use(self, by_link: Floats) -> Floats:
        return np.array([self._linearised().differences_in_use(row) for row in by_link])

    def _linearised(self) -> Linearisation:
        """Return the slopes of the present equilibrium, which are kept until the flows change."""
        assert self.prices is not None
        if self._linearisation is None:
            self._linearisation = Linearisation(
                self.layout, self.state, self._rounds, self._reached
            )
        return self._linearisation

    # Sharing equal routes.

    def share_routes(self, gap: float, fit: bool, work: int) -> Batch:
        """Share equal routes. `fit` is ignored, since this solver always fits odds."""
        misfit = self._share(held_links(self.layout), 0 * self._money, gap, work)
        batch = self.record(self._reached)
        batch.totals[0, totals.MISFIT] = misfit
        return batch

    def even_out(self, among: Flags) -> float:
        """Share equal routes among all groups, keeping the revenue and the links' totals."""
        assert self.prices is not None and among.all()
        layout = self.layout
        in_network = layout.inward(np.ones(len(layout.place))) > 0
        paid = layout.charges(self.prices, layout.tolls.payers)
        return self._share(in_network, paid, self.gap, TABLE_FIT_WORK)

    def _share(self, held: Flags, paid: Floats, gap: float, work: int) -> float:
        """Make the bushes of equal routes, and share the trips among them.

        The totals on the `held` links must stay, and so must the sum of flow times `paid`. Return
        the *misfit*, the part of the flow on those links that the sharing failed to keep in place.
        """
        rounds, traffic = self._rounds, self.state.traffic
        slack = float(np.clip(_SLACK_IN_GAPS * gap, *_SLACK_LIMITS)) * self.trip_cost()
        usable = ~held | (traffic.total > 0)
        bushes = rounds.search.find_equal(self.state, rounds.costs, rounds.people, usable, slack)
        misfit = bushes.fit_odds(self._routes.flow, traffic.volume, held, paid, gap, work)
        self._bushes = bushes
        return misfit

    # Reading the flows.

    @property
    def _reader(self) -> RouteSet | Bushes:
        """What loads the links: the bushes if routes have been shared, or else the list."""
        return self._routes if self._bushes is None else self._bushes

    def by_pair(self) -> tuple[Floats, Floats]:
        demand, first = self.state.demand, self.layout.people.first_cell[:-1]
        weights = demand.trips + 1e-100 * self.layout.demand.trips  # a pair may have no trips left
        cost = np.add.reduceat(weights * demand.cost, first) / np.add.reduceat(weights, first)
        return np.add.reduceat(demand.trips, first), cost

    def skim(self, by_link: Floats) -> Floats:
        by_route = self._reader.sum_along(by_link) * self._routes.shares()
        return np.add.reduceat(by_route, self._routes.first[:-1])

    def load(self, by_pair: Floats) -> Floats:
        return self._reader.load(self._routes.shares() * by_pair[self._routes.pair])

    def load_users(self, marked: Floats) -> Floats:
        """Return the flows of the trips over `marked` links. Routes must have been shared."""
        assert self._bushes is not None
        return self._bushes.load_users(self._routes.flow, marked)

    def first_entries(self) -> Floats:
        """Return where trips first meet each price per trip. Routes must have been shared."""
        assert self._bushes is not None
        entries = np.zeros((len(self.layout.pay_links), *self._money.shape))
        for bit in range(len(entries)):
            charged = self.layout.costs.trigger >> bit & 1 > 0
            entries[bit] = self._bushes.load_entries(self._routes.flow, charged)
        return entries

    def tolls_paid(self) -> Floats:
        return super().tolls_paid() + self.layout.tolls.vehicles[:, None] * self._money

    def worth_of_time(self) -> Floats:
        of_spreads = self.layout.tolls.vehicles @ self._reader.load(self._values_of_time())
        return super().worth_of_time() + of_spreads

    def by_band(self, bands: int) -> tuple[Floats, Floats] | None:
        if not self.layout.period.has_spread:
            return None
        people = self.layout.people
        flows = flows_by_band(people, self._routes.tables, self.state.demand.trips, bands)
        group = people.group[self._routes.pair]
        trips = [np.bincount(group, flow, len(self._money)) for flow in flows]
        return np.array(trips), np.array([self._reader.load(flow) for flow in flows])

    def spread_surplus(self) -> Floats:
        traffic = self.state.traffic
        time = np.where(traffic.volume > 0, traffic.time + traffic.fixed_cost, 0.0)
        cost = self._routes.load(self._values_of_time()) * time + traffic.volume * self._money
        surplus = worth_of_trips(self.layout, self.state.demand) - cost.sum(axis=1)
        return np.asarray(self.state.tolls.vehicles * surplus)

    def surplus_of_trips(self) -> Floats | float:
        if not self.layout.period.elastic:
            return 0.0
        demand, unit = self.state.demand, self._rounds.money_unit
        return surplus_of_trips(self.layout, demand, self._routes.tables, unit)

    def _values_of_time(self) -> Floats:
        """Return the sum of each route's travellers' values of time, if they have a spread."""
        layout = self.layout
        sums = self._routes.weigh(layout.worth, self.state.demand.trips, -1)
        return np.asarray(sums * layout.has_spread[layout.people.group[self._routes.pair]])
