"""The lower level of one network: a solver, with its base case and its rule for ties."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.equilibrium import nudges, sensitivity
from tollwise.equilibrium.base_case import BaseCase, needs_base_case, solve_base_case
from tollwise.equilibrium.interface import (
    TIGHT_GAP,
    Derivative,
    LowerLevel,
    Outcomes,
    Size,
    SystemOptimum,
    supporting_gap,
)
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.sharing import classes_tie, share_routes
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solver import Solver
from tollwise.equilibrium.solvers import AnySolver, new_solver
from tollwise.equilibrium.storage import flow_bytes
from tollwise.equilibrium.system_optimum import solve_system_optimum
from tollwise.equilibrium.tilting import TiltedSolver
from tollwise.equilibrium.views import BatchView, MarginsView
from tollwise.model.arrays import Floats
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    from tollwise.equilibrium.flows import Flows

_HIDES_CYCLES = 1e-7  # a relative gap under this leaves no room for a cycle that would show
_CYCLE_TRIES = 5  # each further solve seldom makes a new one

# For `Size.work`: the fixed cost of a solve, as so many blocks times links; and how many times
# longer it takes by route, with tied classes and with elastic demand.
_OVERHEAD, _OVERHEAD_BY_ROUTE = 500, 15_000
_BY_ROUTE, _SHARING, _ELASTIC = 30, 20, 4


class Engine:
    """Implements `interface.LowerLevel`, which describes its methods.

    The base case is solved to `base_gap`; or, without one, as tightly as each solve needs.
    """

    def __init__(
        self,
        layout: Layout,
        threads: int = 1,
        base_gap: float | None = None,
        solver: "AnySolver | None" = None,
    ) -> None:
        self.problem = problem = layout.problem
        self.solver = solver or new_solver(layout, threads)
        self._threads, self._base_gap = threads, base_gap
        self._needs_base = needs_base_case(problem)
        self.shares_routes = not problem.by_route and classes_tie(problem)
        self.solver.prepare_kernels(gradients=base_gap is not None, sharing=self.shares_routes)
        self._base: BaseCase | None = None
        self._tilted: TiltedSolver | None = None
        work = layout.size + _OVERHEAD
        if problem.by_route:
            work = _BY_ROUTE * layout.size + _OVERHEAD_BY_ROUTE
        work *= (_SHARING if self.shares_routes else 1) * (_ELASTIC if problem.elastic else 1)
        differences = (
            2 * len(problem.prices) + 1 if self.shares_routes else nudges.solves_needed(layout)
        )
        self.size = Size(work, layout.pairs[-1].stop, flow_bytes(layout), differences)

    @classmethod
    def holding(cls, snapshot: Snapshot) -> "Engine":
        """One that holds the equilibrium of a snapshot."""
        base = snapshot.base_case
        engine = cls(snapshot.layout, snapshot.threads, base and base.asked_gap)
        engine.adopt(base)
        engine.restore(snapshot)
        return engine

    def adopt(self, base: BaseCase | None) -> None:
        """Take a base case that has been solved elsewhere, if there is one."""
        if base is not None:
            self._base = base
            self.solver.set_demand_curves(base.intercept, base.slope)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot that has this engine's layout and base case."""
        packed: Any = snapshot.packed  # of this kind of solver, since the layout is the same
        self.solver.restore(packed, snapshot.volume, snapshot.prices, snapshot.asked_gap)

    @property
    def solves(self) -> int:
        return self.solver.solves + (self._tilted.solver.solves if self._tilted else 0)

    @property
    def setup_solves(self) -> int:
        return int(self._needs_base and self._base is None)

    def reset(self) -> None:
        self.solver.reset()
        if self._tilted is not None:  # this also frees its memory
            self.solver.solves, self._tilted = self.solves, None

    def fork(self) -> "Engine":
        engine = Engine(self.solver.layout, 1, self._base_gap)
        engine.adopt(self._base)
        return engine

    def succeeded_by(self, problem: Problem) -> "Engine":
        """One for the same pairs with other trips or costs, which starts from this one's routes.

        It takes over their memory where it can, so this engine must not be used again.
        """
        solver, layout = self.solver, Layout(problem, like=self.solver.layout)
        solved = solver.prices is not None
        if isinstance(solver, Solver) and solved and layout.can_take_flows_of(solver.layout):
            solver.move_to(layout)
            return Engine(layout, self._threads, self._base_gap, solver)
        engine = Engine(layout, self._threads, self._base_gap)
        engine.start_from(self)
        return engine

    def start_from(self, other: LowerLevel) -> None:
        if isinstance(other, Engine) and self.solver.prices is None:
            held: Any = other.solver  # of this kind of solver, if the layouts agree
            if held.prices is not None and self.solver.layout.can_take_flows_of(held.layout):
                self.solver.start_from(held)

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        if self.solver.large:
            self.solver.on_gap = listener

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.evaluate(self._run(prices, gap), gap)

    def solve_tilted(self, prices: Floats, gap: float, s: float) -> Outcomes:
        self._ensure_base_case(gap)
        if self._tilted is None:
            tilt = self.problem.goal.tilt(self.problem)
            assert tilt is not None
            self._tilted = TiltedSolver(self.solver.layout, tilt, self._threads)
            held: Any = self.solver  # of the same kind
            if held.prices is not None:
                self._tilted.solver.start_from(held)
        if self._base and self._tilted.solver.state.demand.slope is not self._base.slope:
            self._tilted.solver.set_demand_curves(self._base.intercept, self._base.slope)
        return Outcomes(self._tilted.solve(prices, gap, s, self._surplus_at_base))

    def evaluate(self, batch: Batch, gap: float) -> Outcomes:
        """Complete a batch that was solved to `gap`: add the objective, and the base case's gap."""
        view = BatchView(self.solver.layout, batch, self._surplus_at_base)
        batch.totals[:, totals.VALUE] = self.problem.goal.value(view)
        if self._base is not None and not self._base.reached_gap <= max(gap, self._base.asked_gap):
            gaps = batch.totals[:, totals.GAP]  # nothing is better known than its demand curves
            np.maximum(gaps, self._base.reached_gap, out=gaps)
        if not self.problem.targets:
            return Outcomes(batch.totals)
        return Outcomes(np.hstack([batch.totals, view.misses]), self.problem.checks)

    def gradient(self, tolerance: float, of_shortfall: bool = False) -> Derivative:
        solver = self.solver
        assert solver.prices is not None
        if self.shares_routes and not of_shortfall:  # link totals do not depend on the sharing
            gap = supporting_gap(solver.gap) if tolerance < 1e-6 else solver.gap
            return sensitivity.central_differences(
                self.solve, self.problem.price_set, solver.prices, gap
            )
        view = MarginsView(solver, self._surplus_at_base)
        if not isinstance(solver, Solver) and nudges.by_price(solver.layout) and not of_shortfall:
            return nudges.price_differences(
                solver, lambda batch: self.evaluate(batch, 1.0).value, tolerance
            )
        partials = view.shortfall_partials() if of_shortfall else self.problem.goal.partials(view)
        if not isinstance(solver, Solver):
            return nudges.gradient(solver, partials, tolerance)
        return sensitivity.gradient(solver, partials, tolerance)

    def response(self, price: int, tolerance: float) -> Derivative:
        """The derivative of the flow on each of the network's links by one price."""
        solver = self.solver
        if isinstance(solver, Solver):
            return sensitivity.flow_response(solver, price, tolerance)
        found = nudges.price_differences(
            solver, lambda batch: batch.volume.sum(axis=1), tolerance, [price]
        )
        return found._replace(values=solver.layout.outward(found.values[0]))

    def flows(self, prices: Floats, gap: float) -> "Flows":
        from tollwise.equilibrium.flows import Flows

        started, solver = time.perf_counter(), self.solver
        batch = self._run(prices[None], gap)
        rough = batch.totals[0, totals.GAP] > _HIDES_CYCLES
        if isinstance(solver, Solver) and (solver.layout.has_costless_cycles or rough):
            batch = self._without_cycles(solver, batch, gap)
        self.evaluate(batch, gap)
        found = batch.totals[0], batch.volume[0], batch.time[0], solver.pack()
        snapshot = Snapshot(solver.layout, self._threads, self._base, prices, gap, *found)
        return Flows(snapshot, time.perf_counter() - started, self)

    def _without_cycles(self, solver: Solver, batch: Batch, gap: float) -> Batch:
        """Flow round a cycle belongs to no trip, so a result's tables could not account for it."""
        reached, misfit = batch.totals[0, [totals.GAP, totals.MISFIT]]
        counted, traffic = solver.solves, solver.state.traffic
        for tries_left in range(_CYCLE_TRIES, -1, -1):
            cost = float(traffic.total @ traffic.time)
            solver.reload()
            unchanged = abs(traffic.total @ traffic.time - cost) <= _HIDES_CYCLES * cost
            if unchanged or tries_left == 0 or not reached <= gap:
                break
            assert solver.prices is not None
            reached = solver.run(solver.prices[None], gap).totals[0, totals.GAP]  # at the new times
        solver.solves, batch = counted, solver.record(reached)
        batch.totals[0, totals.MISFIT] = misfit
        return batch

    def system_optimum(self) -> SystemOptimum | None:
        tilt = self.problem.goal.tilt(self.problem)
        if tilt is None or not (
            tilt.exact and tilt.time_weight and isinstance(self.solver, Solver)
        ):
            return None
        of_time_alone = tilt.price_weight is None and tilt.flow_weight is None
        if not of_time_alone or (self.problem.elastic and not tilt.social):
            return None
        self._ensure_base_case(TIGHT_GAP)
        return solve_system_optimum(self.solver, tilt, self._surplus_at_base)

    @property
    def _surplus_at_base(self) -> float:
        return 0.0 if self._base is None else self._base.surplus

    def _ensure_base_case(self, gap: float) -> None:
        needed = self._base_gap or supporting_gap(gap)
        if self._needs_base and (self._base is None or self._base.asked_gap > needed):
            self._base = solve_base_case(self.solver, needed, self.shares_routes)

    def _run(self, prices: Floats, gap: float) -> Batch:
        if self._needs_base:
            self._ensure_base_case(gap)
        if not (self.shares_routes and isinstance(self.solver, Solver)) or len(prices) == 0:
            return self.solver.run(prices, gap)
        batches = []
        for row in prices:
            batch = self.solver.run(row[None], gap)
            stalled = not batch.totals[0, totals.GAP] <= gap
            batches.append(batch if stalled else share_routes(self.solver, gap, fit=True))
        return Batch(*map(np.concatenate, zip(*batches, strict=True)))
