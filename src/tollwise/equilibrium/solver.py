"""One set of origin flows, and the means to bring it to equilibrium."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.elastic_demand import FIRST_STEP
from tollwise.equilibrium.kernels.equal_routes import widen_trees
from tollwise.equilibrium.kernels.flow_response import respond
from tollwise.equilibrium.kernels.jit import prepare, unchecked
from tollwise.equilibrium.kernels.loading import LOAD, SKIM, follow_routes
from tollwise.equilibrium.kernels.packing import pack, unpack
from tollwise.equilibrium.kernels.proportionality import make_proportional
from tollwise.equilibrium.kernels.rounds import OLDEST, solve_rows, solve_rows_compiled
from tollwise.equilibrium.kernels.shortest_paths import customize
from tollwise.equilibrium.kernels.state import (
    AGE,
    DEMAND_STEP,
    OVERFLOW,
    TOTAL_COST,
    Curves,
    State,
    Tolls,
)
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.pool import NO_ODDS, StagePool
from tollwise.equilibrium.storage import new_state
from tollwise.model.arrays import Floats, Ints
from tollwise.model.groups import same

# Blocks times links. Below this a stage takes under a millisecond: too short to share out.
LARGE = 200_000


class PackedFlows(NamedTuple):
    """A solver's origin flows, exactly: see `kernels.packing`."""

    trips: Floats
    used: Ints
    merging: Floats


class Solver:
    """Holds flows, and moves them to the equilibrium at any prices. Not for two threads at once.

    It knows nothing of objectives. A stall is no error here: the result has the gap reached.
    """

    def __init__(self, layout: Layout, threads: int) -> None:
        self.layout, self.state = layout, new_state(layout)
        self.large = layout.size >= LARGE
        self.threads = min(threads, len(layout.demand.group)) if self.large else 1
        self.solves = 0
        self.changes = 0  # how often the flows have changed: while it stands, so do they
        self.prices: Floats | None = None  # those of the equilibrium now held
        self.gap = 0.0  # what that was asked to reach
        self.on_gap: Callable[[float], None] = lambda gap: None  # told of each round, if large
        self._elastic = layout.problem.elastic or None
        self._checked_state: State | None = None  # whose types the compiled loop has seen
        self._solve_unchecked = solve_rows_compiled
        self._merging = np.empty(layout.size)  # seldom too short; pages cost nothing until written
        self.reset()

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""
        state = self.state
        state.traffic.total[:] = 0
        state.demand.trips[:] = self.layout.demand.trips
        state.memory[:] = 0
        state.memory[AGE], state.memory[DEMAND_STEP] = -1, FIRST_STEP
        self.prices, self._stalled, self._borrowed = None, False, False
        self.changes += 1
        self._make_pool(growth=0)
        self.pool.erase()
        update_times(state.curves, state.traffic)

    def start_from(self, other: "Solver") -> None:
        """With no flows yet, take the other's routes. The next solve loads its trips on them."""
        for name in ("flow", "used", "tree"):
            getattr(self.state.traffic, name)[:] = getattr(other.state.traffic, name)
        self.state.memory[AGE], self._borrowed = OLDEST, True

    def move_to(self, layout: Layout) -> None:
        """Take other trips and costs. The next solve starts with those on the present routes."""
        assert layout.can_take_flows_of(self.layout)
        traffic, demand = self.state.traffic._replace(key=layout.keys), self.state.demand
        growth = [layout.demand.trips[own] / (demand.trips[own] + 1e-200) for own in layout.pairs]
        # Scaling is far quicker than reloading, where it comes to the same.
        if not layout.problem.elastic and all(same(own, own[0]) for own in growth):
            by_group = np.array([own[0] for own in growth])
            np.multiply(traffic.flow, by_group[demand.group, None, None], out=traffic.flow)
            traffic.total[:] = by_group @ traffic.volume
        else:
            self.state.memory[AGE] = OLDEST
        demand.trips[:], self.state.memory[DEMAND_STEP] = layout.demand.trips, FIRST_STEP
        self.layout, self.state = layout, self.state._replace(traffic=traffic)
        self.set_demand_curves(layout.demand.intercept, layout.demand.slope)
        self.set_costs(layout.curves, layout.tolls)
        self.prices, self._borrowed = None, True
        self.changes += 1

    def set_demand_curves(self, intercept: Floats, slope: Floats) -> None:
        """Take other demand curves. The trips and the flows stay as they are."""
        demand = self.state.demand._replace(intercept=intercept, slope=slope)
        self.state = self.state._replace(demand=demand)
        self.pool.state = self.state

    def run(self, prices: Floats, gap: float) -> Batch:
        """The equilibrium at each row of prices in turn, each started from the last."""
        prices = np.array(prices, dtype=np.float64, order="C")
        batch, row = totals.new_batch(self.state, len(prices)), 0
        self.changes += 1
        try:
            while row < len(prices):
                if self._stalled:
                    self.reset()
                first, cold = row, self.prices is None and not self._borrowed
                row = self._solve_rows(prices, float(gap), batch, first)
                if row > first:
                    self.prices = prices[row - 1]
                if self.pool.whole.tally[OVERFLOW]:
                    self._make_pool(self._growth + 2)
                elif row < len(prices):
                    self._stalled = True
                    if cold and row == first:  # else the fault may lie in where it started
                        self.prices = prices[row]
                        row += 1
        except BaseException:  # the flows may be half way through a step
            self.solves += 1
            self.reset()
            raise
        self.solves += len(prices)
        self.gap = gap
        return batch

    def record(self, gap: float) -> Batch:
        """The flows as they now are, for which the `gap` is known."""
        assert self.prices is not None
        batch = totals.new_batch(self.state, 1)
        batch.totals[0, totals.GAP] = gap
        totals.record(self.state, self.prices, batch, 0)
        return batch

    def reload(self, odds: Floats = NO_ODDS) -> None:
        """Load the trips on the routes in use, which removes all cycles. See `follow_routes`."""
        self.changes += 1
        self.pool.reload(odds)
        totals.adopt_volumes(self.state, self.pool.whole.volume)

    def pack(self) -> PackedFlows:
        """A copy of the flows, which `restore` takes."""
        graph, traffic = self.state.graph, self.state.traffic
        count = pack(graph.first_in, traffic.used, traffic.flow, self._merging)
        if count > len(self._merging):
            self._merging = np.empty(2 * count)
            pack(graph.first_in, traffic.used, traffic.flow, self._merging)
        elastic = self.layout.problem.elastic
        trips = self.state.demand.trips.copy() if elastic else self.layout.demand.trips
        return PackedFlows(trips, traffic.used.copy(), self._merging[:count].copy())

    def restore(self, packed: PackedFlows, volume: Floats, prices: Floats, gap: float) -> None:
        """Hold again the equilibrium that was packed, with its `volume` by group and link."""
        state = self.state
        self.changes += 1
        state.demand.trips[:], state.traffic.used[:] = packed.trips, packed.used
        unpack(state, packed.merging)
        totals.set_prices(state, prices)
        totals.adopt_volumes(state, volume)
        update_times(state.curves, state.traffic)
        customize(state.graph, state.hierarchy, state.traffic)
        self.pool.scan()
        while self.pool.whole.tally[OVERFLOW]:
            self._make_pool(self._growth + 2)
            self.pool.scan()
        state.memory[TOTAL_COST] = totals.adopt_volumes(state, self.pool.whole.volume)
        state.memory[AGE] = 1
        self.prices, self.gap, self._stalled = prices, gap, False

    def set_costs(self, curves: Curves, tolls: Tolls) -> None:
        """Take other curves and fixed costs, with the same bans. The flows stay as they are."""
        self.pool.state = self.state = self.state._replace(curves=curves, tolls=tolls)
        self.state.traffic.fixed_cost[:] = tolls.unpriced
        update_times(curves, self.state.traffic)

    def by_pair(self) -> tuple[Floats, Floats]:
        """Each pair's trips and their cost."""
        return self.state.demand.trips.copy(), self.state.demand.cost.copy()

    def skim(self, by_link: Floats) -> Floats:
        """For each pair, the mean over its routes of the sum of values by group and link."""
        by_pair = np.zeros(len(self.state.demand.trips))
        follow_routes(self.state, self._all_blocks(), by_pair, by_link, SKIM, NO_ODDS)
        return by_pair

    def spread(self, by_pair: Floats) -> Floats:
        """The flows, by group and link, of some trips on the routes in use."""
        return self.spread_by_odds(by_pair, NO_ODDS)[0]

    def spread_users(self, marked: Floats) -> Floats:
        """The flows, by group and link, of the trips over links `marked` 1, once for each."""
        from tollwise.equilibrium.kernels.select_link import load_select_link

        by_link = np.zeros_like(self.state.traffic.volume)
        load_select_link(self.state, marked, by_link)
        return by_link

    def spread_by_odds(self, by_pair: Floats, odds: Floats) -> tuple[Floats, float]:
        """The same by the `odds` of each link, and the sum over trips of the log of their odds."""
        by_link = np.zeros_like(self.state.traffic.volume)
        log_odds = follow_routes(self.state, self._all_blocks(), by_pair, by_link, LOAD, odds)
        return by_link, log_odds

    def _all_blocks(self) -> Ints:
        return np.arange(len(self.state.demand.group))

    def _solve_rows(self, prices: Floats, gap: float, batch: Batch, first: int) -> int:
        pool = self.pool if self.large else None
        arguments = self.state, self.pool.whole, pool, self._elastic, prices, gap, batch, first
        if self.large:
            self.pool.on_gap = self.on_gap
            return solve_rows(*arguments)
        if self._checked_state is self.state:
            return self._solve_unchecked(*arguments)
        row = solve_rows_compiled(*arguments)
        self._checked_state = self.state
        self._solve_unchecked = unchecked(solve_rows_compiled, *arguments)
        return row

    def _make_pool(self, growth: int) -> None:
        self._growth, self.pool = growth, StagePool(self.state, self.threads, growth)

    def prepare_kernels(self, gradients: bool, sharing: bool) -> None:
        """Compile or load, now, what solves will call, so that timings can leave it out."""
        state, work, row, table = self.state, self.pool.whole, np.zeros(0), np.zeros((0, 0))
        traffic, pas, batch = state.traffic, work.pas, totals.new_batch(state, 0)
        prepare(solve_rows_compiled, state, work, None, self._elastic, table, 0.0, batch, 0)
        prepare(pack, state.graph.first_in, traffic.used, traffic.flow, row)
        if gradients:
            prepare(respond, traffic, pas, table, 0.0, table)
        if sharing:
            prepare(make_proportional, state, pas, state.demand.exponential)
            prepare(widen_trees, state, work, table, 0.0)
