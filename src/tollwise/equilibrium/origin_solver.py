"""One set of origin flows, and the means to bring it to equilibrium."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.curves import update_times
from tollwise.equilibrium.kernels.elastic_demand import FIRST_STEP
from tollwise.equilibrium.kernels.equal_routes import widen_trees
from tollwise.equilibrium.kernels.flow_response import respond
from tollwise.equilibrium.kernels.jit import prepare, unchecked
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
from tollwise.equilibrium.origin_adjoint import flow_response
from tollwise.equilibrium.origin_sharing import even_out, load_by_fitted_odds
from tollwise.equilibrium.pool import StagePool
from tollwise.equilibrium.protocol import Adjoint, Solver
from tollwise.equilibrium.storage import new_state
from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.groups import same

# Blocks times links. Below this a stage takes under a millisecond: too short to share out.
LARGE = 200_000

_HIDES_CYCLES = 1e-7  # a relative gap under this leaves no room for a cycle that would show
_CYCLE_TRIES = 5  # the solve after removing cycles seldom makes a new one


class PackedFlows(NamedTuple):
    """A solver's origin flows, exactly: see `kernels.packing`."""

    trips: Floats
    used: Ints
    merging: Floats


class OriginSolver(Solver):
    """Implements `Solver`, which describes its methods."""

    def __init__(self, layout: Layout, threads: int) -> None:
        super().__init__(layout, new_state(layout), layout.size >= LARGE, threads)
        self._elastic = layout.period.elastic or None
        self._checked_state: State | None = None  # whose types the compiled loop has seen
        self._solve_unchecked = solve_rows_compiled
        self._merging = np.empty(layout.size)  # seldom too short; pages cost nothing until written
        self.reset()

    def reset(self) -> None:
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

    def start_from(self, other: "OriginSolver") -> None:
        for name in ("flow", "used", "tree"):
            getattr(self.state.traffic, name)[:] = getattr(other.state.traffic, name)
        self.state.memory[AGE], self._borrowed = OLDEST, True

    def successor(self, layout: Layout) -> Solver:
        assert layout.can_take_flows_of(self.layout)
        traffic, demand = self.state.traffic._replace(key=layout.keys), self.state.demand
        growth = [layout.demand.trips[own] / (demand.trips[own] + 1e-200) for own in layout.pairs]
        # Scaling is far quicker than reloading, where it comes to the same.
        if not layout.period.elastic and all(same(own, own[0]) for own in growth):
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
        return self

    def set_demand_curves(self, intercept: Floats, slope: Floats) -> None:
        super().set_demand_curves(intercept, slope)
        self.pool.state = self.state

    def solve(self, prices: Floats, gap: float) -> Batch:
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
        assert self.prices is not None
        batch = totals.new_batch(self.state, 1)
        batch.totals[0, totals.GAP] = gap
        totals.record(self.state, self.prices, batch, 0)
        return batch

    def pack(self) -> PackedFlows:
        graph, traffic = self.state.graph, self.state.traffic
        count = pack(graph.first_in, traffic.used, traffic.flow, self._merging)
        if count > len(self._merging):
            self._merging = np.empty(2 * count)
            pack(graph.first_in, traffic.used, traffic.flow, self._merging)
        elastic = self.layout.period.elastic
        trips = self.state.demand.trips.copy() if elastic else self.layout.demand.trips
        return PackedFlows(trips, traffic.used.copy(), self._merging[:count].copy())

    def restore(self, packed: PackedFlows, volume: Floats, prices: Floats, gap: float) -> None:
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

    def set_costs(self, curves: Curves, tolls: Tolls, worth_of_money: float = 1.0) -> None:
        self.pool.state = self.state = self.state._replace(curves=curves, tolls=tolls)
        self.state.traffic.fixed_cost[:] = tolls.unpriced
        update_times(curves, self.state.traffic)

    def by_pair(self) -> tuple[Floats, Floats]:
        return self.state.demand.trips.copy(), self.state.demand.cost.copy()

    def skim(self, by_link: Floats) -> Floats:
        return self.pool.skim(by_link)

    def load(self, by_pair: Floats) -> Floats:
        return self.pool.load(by_pair)[0]

    def load_users(self, marked: Floats) -> Floats:
        from tollwise.equilibrium.kernels.select_link import load_select_link

        by_link = np.zeros_like(self.state.traffic.volume)
        load_select_link(self.state, marked, by_link)
        return by_link

    def adjoint(self, weights: Floats, tolerance: float) -> Adjoint:
        layout, rise = self.layout, np.ascontiguousarray(weights, np.float64)
        change, converged = flow_response(layout, self.pool, rise, tolerance)
        return Adjoint(change, layout.by_price(change, layout.tolls.sensitivity), converged)

    def share_routes(self, gap: float, fit: bool, work: int) -> Batch:
        assert self.prices is not None
        counted, prices, misfit = self.solves, self.prices[None], 0.0
        if fit:
            misfit = load_by_fitted_odds(self.layout, self.pool, gap, work)
            self.solve(prices, gap)
        misfit = max(misfit, self.even_out(np.ones(len(self.layout.pairs), dtype=bool)))
        batch = self.solve(prices, gap)
        batch.totals[0, totals.MISFIT] = misfit
        self.solves = counted
        return batch

    def even_out(self, among: Flags) -> float:
        self.changes += 1
        return even_out(self.pool, among, self.large)

    def remove_cycles(self, batch: Batch, gap: float) -> Batch:
        """Loading the trips afresh on the routes in use leaves no cycle, but may change times."""
        if not (batch.totals[0, totals.GAP] > _HIDES_CYCLES or self.layout.has_costless_cycles):
            return batch
        assert self.prices is not None
        reached, misfit = batch.totals[0, [totals.GAP, totals.MISFIT]]
        counted, traffic = self.solves, self.state.traffic
        for tries_left in range(_CYCLE_TRIES, -1, -1):
            cost = float(traffic.total @ traffic.time)
            self.changes += 1
            self.pool.reload()
            unchanged = abs(traffic.total @ traffic.time - cost) <= _HIDES_CYCLES * cost
            if unchanged or tries_left == 0 or not reached <= gap:
                break
            reached = self.solve(self.prices[None], gap).totals[0, totals.GAP]
        self.solves, batch = counted, self.record(reached)
        batch.totals[0, totals.MISFIT] = misfit
        return batch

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
        state, work, row, table = self.state, self.pool.whole, np.zeros(0), np.zeros((0, 0))
        traffic, pas, batch = state.traffic, work.pas, totals.new_batch(state, 0)
        prepare(solve_rows_compiled, state, work, None, self._elastic, table, 0.0, batch, 0)
        prepare(pack, state.graph.first_in, traffic.used, traffic.flow, row)
        if gradients:
            prepare(respond, traffic, pas, table, 0.0, table)
        if sharing:
            prepare(make_proportional, state, pas, state.demand.exponential)
            prepare(widen_trees, state, work, table, 0.0)
