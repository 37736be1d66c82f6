"""The solver that keeps flows by route.

It is used where a class has a spread of values of time, or where a price is paid once for a trip.
`route_rounds.py` finds the equilibrium. This file sets its costs, and reads its results.

A class with no spread feels its tolls as time, and the kernels' totals include them. What a class
with a spread pays is kept apart as *money*, and its part of each total is added here.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.bushes import Bushes
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.elastic_demand import FIRST_STEP
from tollwise.equilibrium.kernels.jit import prepare
from tollwise.equilibrium.kernels.routes.state import Routes
from tollwise.equilibrium.kernels.routes.store import empty_routes
from tollwise.equilibrium.kernels.state import DEMAND_STEP, Curves, Tolls
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.protocol import Adjoint, Solver
from tollwise.equilibrium.route_adjoint import adjoint_by_solves
from tollwise.equilibrium.route_layout import RouteLayout
from tollwise.equilibrium.route_rounds import RouteRounds
from tollwise.equilibrium.route_set import RouteSet
from tollwise.equilibrium.sharing import TABLE_FIT_WORK, held_links
from tollwise.equilibrium.spreads import flows_by_band, worth_of_trips
from tollwise.equilibrium.storage import new_state
from tollwise.model.arrays import Flags, Floats

_LARGE = 30_000  # blocks times links, from which the search for routes is worth several threads

# Routes count as equal if their costs differ by less than so many times the gap, as a part of a
# trip's cost, within these limits. Routes with little flow were seen to end 1,000 gaps apart.
_SLACK_IN_GAPS, _SLACK_LIMITS = 3000, (1e-7, 1e-2)


class PackedRoutes(NamedTuple):
    """An exact copy of a solver's flows."""

    trips: Floats  # [cell]
    routes: Routes


class RouteSolver(Solver):
    """Implements `Solver`, which describes its methods.

    Sharing equal routes leaves the listed routes as they are, for the next solve to start from. It
    makes `Bushes`, through which the flows are read until they next change.
    """

    layout: RouteLayout
    _bushes: Bushes | None
    _reached: float  # the gap of the last solve
    _stalled: bool  # whether that fell short of the gap asked for
    adjoint_solves, sharing_work = 2, 3

    def __init__(self, layout: Layout, threads: int) -> None:
        assert isinstance(layout, RouteLayout)
        state = new_state(layout, origin_flows=False)
        super().__init__(layout, state, layout.size >= _LARGE, threads)
        self._rounds = RouteRounds(layout, state, self.threads)
        self._routes = self._rounds.routes
        self._money = layout.fixed_money  # [group, link] zero for a group with no spread
        self._worth_of_money = 1.0
        self._added_cost: Floats | float = 0.0  # [group, link] during the solves of an adjoint
        self.reset()

    # Solving.

    def solve(self, prices: Floats, gap: float) -> Batch:
        batch = totals.new_batch(self.state, len(prices))
        self.changes += 1
        try:
            for row, row_prices in enumerate(np.array(prices, dtype=np.float64)):
                self.solves += 1
                if self._stalled:
                    self.reset()
                warm, reached = len(self._routes) > 0, self._solve_at(row_prices, gap)
                if warm and not reached <= gap:  # the fault may lie in where it started
                    self.reset()
                    reached = self._solve_at(row_prices, gap)
                self.prices, self._reached, self._stalled = row_prices, reached, not reached <= gap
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

    def prepare_kernels(self, gradients: bool, sharing: bool) -> None:
        prepare(totals.record, self.state, np.zeros(0), totals.new_batch(self.state, 0), 0)
        self._rounds.prepare_kernels()
        if sharing:
            self._rounds.search.prepare_sharing(self.state, self._rounds.costs, self._rounds.people)

    def _solve_at(self, prices: Floats, gap: float) -> float:
        self._set_prices(prices)
        return self._rounds.solve(gap, self.on_gap)

    def _set_prices(self, prices: Floats) -> None:
        layout, tolls = self.layout, self.state.tolls
        felt = layout.charges(prices, tolls.sensitivity)
        self.state.traffic.fixed_cost[:] = tolls.unpriced + felt + self._added_cost
        self._money = np.maximum(layout.fixed_money + layout.charges(prices, layout.factors), 0)
        self._rounds.set_costs(self.state, self._money, self._worth_of_money)
        self._bushes = None

    def _record(self, batch: Batch, row: int, gap: float) -> None:
        """Fill a row of a batch."""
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
        felt = self._worth_of_money * self._routes.load(self._weights(1))
        figures[totals.BECKMANN] += (felt * self._money).sum()
        figures[totals.USAGE :] += layout.by_price(felt, layout.factors)
        if self.records_surplus:
            network = layout.period.network
            file_tolls = layout.inward(network.toll_weight * network.toll)  # these are in time
            paid = self._reader.load(self._weights(-1)) @ file_tolls
            paid += (state.traffic.volume * self._money).sum(axis=1)
            figures[totals.SURPLUS] += self.spread_surplus().sum() + state.tolls.vehicles @ paid

    # Changing the problem or the starting point.

    def reset(self) -> None:
        self.state.demand.trips[:] = self.layout.demand.trips
        self.state.memory[:] = 0
        self.state.memory[DEMAND_STEP] = FIRST_STEP
        self._routes.adopt(empty_routes(0))
        self._bushes = None
        self.prices, self._reached, self._stalled = None, np.inf, False
        self.changes += 1

    def start_from(self, other: "RouteSolver") -> None:
        self._routes.adopt(other.pack().routes)
        self._routes.tidy()
        self._rounds.load_by_rank()

    def set_costs(self, curves: Curves, tolls: Tolls, worth_of_money: float = 1.0) -> None:
        self.state = self.state._replace(curves=curves, tolls=tolls)
        self._worth_of_money = worth_of_money

    def pack(self) -> PackedRoutes:
        return PackedRoutes(self.state.demand.trips.copy(), self._routes.pack())

    def restore(self, packed: PackedRoutes, volume: Floats, prices: Floats, gap: float) -> None:
        self.changes += 1
        self.state.demand.trips[:] = packed.trips
        self._routes.adopt(packed.routes)
        self._set_prices(prices)
        self._rounds.update_times()
        self._rounds.assess()
        self.prices, self.gap, self._reached, self._stalled = prices, gap, gap, False

    # Derivatives.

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

    # Sharing equal routes.

    def share_routes(self, gap: float, fit: bool, work: int) -> Batch:
        """It always fits, since it has no quicker way to the rule."""
        misfit = self._share(held_links(self.layout), 0 * self._money, gap, work)
        batch = self.record(self._reached)
        batch.totals[0, totals.MISFIT] = misfit
        return batch

    def even_out(self, among: Flags) -> float:
        """It takes all groups, and keeps the revenue as well as the total on each network link."""
        assert self.prices is not None and among.all()
        layout = self.layout
        in_network = layout.inward(np.ones(len(layout.place))) > 0
        paid = layout.charges(self.prices, layout.tolls.payers)
        return self._share(in_network, paid, self.gap, TABLE_FIT_WORK)

    def _share(self, held: Flags, paid: Floats, gap: float, work: int) -> float:
        """Make the bushes and fit their odds, as `Bushes.fit_odds` describes. Return the misfit."""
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
        """What turns amounts by route into amounts by link, and back."""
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
        """Equal routes must have been shared."""
        assert self._bushes is not None
        return self._bushes.load_users(self._routes.flow, marked)

    def first_entries(self) -> Floats:
        """Equal routes must have been shared."""
        assert self._bushes is not None
        entries = np.zeros((len(self.layout.pay_links), *self._money.shape))
        for bit in range(len(entries)):
            charged = self.layout.costs.trigger >> bit & 1 > 0
            entries[bit] = self._bushes.load_entries(self._routes.flow, charged)
        return entries

    def tolls_paid(self) -> Floats:
        return super().tolls_paid() + self.layout.tolls.vehicles[:, None] * self._money

    def worth_of_time(self) -> Floats:
        of_spreads = self.layout.tolls.vehicles @ self._reader.load(self._weights(-1))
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
        cost = self._routes.load(self._weights(-1)) * time + traffic.volume * self._money
        surplus = worth_of_trips(self.layout, self.state.demand) - cost.sum(axis=1)
        return np.asarray(self.state.tolls.vehicles * surplus)

    def _weights(self, power: int) -> Floats:
        """Return a sum over each route's travellers, which is zero if they have no spread.

        A `power` of -1 sums their values of time, and 1 sums the reciprocals of those.
        """
        layout = self.layout
        people = layout.people if power > 0 else layout.worth
        weights = self._routes.weigh(people, self.state.demand.trips, power)
        return np.asarray(weights * layout.has_spread[people.group[self._routes.pair]])
