"""The origin-based solver, which holds one period's flows and brings them to equilibrium.

It is the usual `Solver`; that class describes the public methods. The work is done by compiled
*kernels* on the arrays of a `State`. This file calls them in order, and recovers when a solve
stalls, runs out of space or is interrupted.

Flows are kept by origin, in *blocks* of 16 origins that belong to one *group* of classes that
behave alike. Flow moves on *PASs* (paired alternative segments: two paths between the same two
nodes), which a *scan* of the network collects. A `StagePool` has the space for the PASs, and the
threads. To *reload* is to load the trips afresh on the routes in use. Setting the flows' `AGE` to
`OLDEST` makes the next solve begin with that.
"""

from typing import NamedTuple

import numpy as np

from tollwise.assignment.jit import prepare, unchecked
from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.adjoint import flow_response
from tollwise.assignment.origin.kernels.equal_routes import widen_trees
from tollwise.assignment.origin.kernels.flow_response import respond
from tollwise.assignment.origin.kernels.packing import pack, unpack
from tollwise.assignment.origin.kernels.proportionality import make_proportional
from tollwise.assignment.origin.kernels.rounds import OLDEST, solve_rows, solve_rows_compiled
from tollwise.assignment.origin.pool import StagePool
from tollwise.assignment.origin.sharing import even_out, load_by_fitted_odds
from tollwise.assignment.origin.storage import new_state
from tollwise.assignment.paths.shortest_paths import customize
from tollwise.assignment.protocol import Adjoint, Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.shared.curves import update_times
from tollwise.assignment.shared.elastic_demand import FIRST_STEP
from tollwise.assignment.shared.state import (
    AGE,
    DEMAND_STEP,
    OVERFLOW,
    TOTAL_COST,
    Curves,
    State,
    Tolls,
)
from tollwise.assignment.shared.totals import Batch
from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.model.demand.groups import same
from tollwise.model.measures.base import Partials

# From this many blocks times links, a solve is shared among threads. Below it a stage of the solver
# takes under a millisecond, which is too short to share out.
LARGE = 200_000

# A relative gap under this leaves no room for a cycle of flow large enough to show in a result.
_HIDES_CYCLES = 1e-7
# Cycles are removed and the equilibrium solved again up to this many times. Such a solve seldom
# makes a new cycle.
_CYCLE_TRIES = 5


class PackedFlows(NamedTuple):
    """An exact and compact copy of a solver's flows. Conservation gives the flows left out."""

    trips: Floats  # [pair]
    used: Ints  # [block, link] a bit for each origin that has flow on the link
    merging: Floats  # the flows into the nodes that an origin reaches by more than one link


class OriginSolver(Solver):
    """Solves by shifting each origin's flow between paired alternative segments."""

    def __init__(self, layout: Layout, threads: int) -> None:
        super().__init__(layout, new_state(layout), layout.size >= LARGE, threads)
        self._elastic = layout.period.elastic or None  # None spares compiling elastic demand
        self._checked_state: State | None = None  # the state whose types Numba has checked
        self._solve_unchecked = solve_rows_compiled
        # This is `pack`'s buffer. It is seldom too short, and its pages cost nothing until written.
        self._merging = np.empty(layout.size)
        self.reset()

    def reset(self) -> None:
        self._mark_unusable()
        state = self.state
        state.traffic.total[:] = 0
        state.demand.trips[:] = self.layout.demand.trips
        state.memory[:] = 0
        state.memory[AGE], state.memory[DEMAND_STEP] = -1, FIRST_STEP
        self._borrowed = False  # whether the routes came from another solver or another problem
        self._make_pool(growth=0)
        if state.traffic.used.any():  # a new solver's flows are zero already
            self.pool.erase()
        update_times(state.curves, state.traffic)
        self._needs_reset = False

    def start_from(self, other: "OriginSolver") -> None:
        for name in ("used", "flow", "tree"):
            getattr(self.state.traffic, name)[:] = getattr(other.state.traffic, name)
        self.state.memory[AGE], self._borrowed = OLDEST, True

    def successor(self, layout: Layout) -> Solver:
        assert layout.can_take_flows_of(self.layout)
        traffic, demand = self.state.traffic._replace(key=layout.keys), self.state.demand
        growth = layout.demand.trips / (demand.trips + 1e-200)
        by_group = growth[[pairs.start for pairs in layout.pairs]]
        # If each group's trips all grow alike, scaling its flows is far quicker than reloading.
        alike = (same(growth[pairs], growth[pairs.start]) for pairs in layout.pairs)
        if not layout.period.elastic and all(alike):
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
        while row < len(prices):
            if self._needs_reset:
                self.reset()
            first, earlier_prices = row, self.prices
            self._mark_unusable()
            row = self._solve_rows(prices, float(gap), batch, first)
            stalled = row < len(prices)
            if self.pool.whole.tally[OVERFLOW]:  # the row is tried again, with more space
                self._make_pool(self._growth + 2)
                stalled = False
            # A stall may be due to the flows that the row began with, so it is tried again from no
            # flows. If it began with none, the stalled result stands.
            if stalled and row == first and earlier_prices is None and not self._borrowed:
                row += 1
            self.prices = prices[row - 1] if row > first else earlier_prices
            self._needs_reset = stalled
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
        self._mark_unusable()
        state = self.state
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
        self.prices, self.gap, self._needs_reset = prices, gap, False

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
        from tollwise.assignment.origin.kernels.select_link import load_select_link

        by_link = np.zeros_like(self.state.traffic.volume)
        load_select_link(self.state, marked, by_link)
        return by_link

    def adjoint(self, weights: Partials, tolerance: float) -> Adjoint:
        layout, rise = self.layout, np.ascontiguousarray(weights.by_flow, np.float64)
        change, converged = flow_response(layout, self.pool, rise, weights.by_trips, tolerance)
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
        """Remove cycles by reloading the trips, and solve again if that changed the total time."""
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

    def _mark_unusable(self) -> None:
        """Say that the flows are no equilibrium, and that the next solve must begin by resetting.

        Call this before changing the flows, and clear `_needs_reset` afterwards. Ctrl-C may then
        land anywhere, any number of times, since nothing has to be cleaned up after it.
        """
        self._needs_reset, self.prices = True, None
        self.changes += 1

    def _solve_rows(self, prices: Floats, gap: float, batch: Batch, first: int) -> int:
        """Run the solver's loop from the row `first`, and return the row after its last success.

        A large network runs the loop in Python, with threads. A small one runs it compiled, and
        skips Numba's slow check of the arguments' types once it has passed for this state.
        """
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
        """Start again with no PASs, and with `2**growth` times the usual space for them."""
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
