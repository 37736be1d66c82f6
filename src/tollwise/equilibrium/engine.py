"""The lower level of one network: a solver, with its base case and its rule for ties."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from tollwise.equilibrium import sensitivity
from tollwise.equilibrium.base_case import BaseCase, needs_base_case, solve_base_case
from tollwise.equilibrium.interface import (
    TIGHT_GAP,
    Derivative,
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
from tollwise.equilibrium.storage import flow_bytes
from tollwise.equilibrium.system_optimum import solve_system_optimum
from tollwise.equilibrium.views import BatchView
from tollwise.model.arrays import Floats
from tollwise.model.objectives.base import Tilt
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    from tollwise.equilibrium.flows import Flows

_HIDES_CYCLES = 1e-7  # a relative gap under this leaves no room for a cycle that would show
_CYCLE_TRIES = 5  # each further solve seldom makes a new one


class Engine:
    """Implements `interface.LowerLevel`, which describes its methods.

    The base case is solved to `base_gap`; or, without one, as tightly as each solve needs.
    """

    def __init__(self, layout: Layout, threads: int = 1, base_gap: float | None = None) -> None:
        self.problem, self.solver = layout.problem, Solver(layout, threads)
        self._threads, self._base_gap = threads, base_gap
        self._needs_base, self._tied = needs_base_case(self.problem), classes_tie(self.problem)
        self._base: BaseCase | None = None
        self.size = Size(layout.size, len(layout.demand.trips), flow_bytes(layout), self._tied)

    @classmethod
    def for_search(cls, problem: Problem, threads: int = 1) -> "Engine":
        """One whose objective is the same function of prices, whatever gap each is solved to."""
        return cls(Layout(problem), threads, TIGHT_GAP)

    @classmethod
    def holding(cls, snapshot: Snapshot) -> "Engine":
        """One that holds the equilibrium of a snapshot."""
        base = snapshot.base_case
        engine = cls(snapshot.layout, snapshot.threads, base and base.asked_gap)
        if base is not None:
            engine._base = base
            engine.solver.set_demand_curves(base.intercept, base.slope)
        engine.restore(snapshot)
        return engine

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot that has this engine's layout and base case."""
        self.solver.restore(
            snapshot.origin_flows, snapshot.volume, snapshot.prices, snapshot.asked_gap
        )

    @property
    def solves(self) -> int:
        return self.solver.solves

    @property
    def setup_solves(self) -> int:
        return int(self._needs_base and self._base is None)

    def reset(self) -> None:
        self.solver.reset()

    def fork(self) -> "Engine":
        return Engine(self.solver.layout, 1, self._base_gap)

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        """Have the gap told after each round, on a network large enough to wait for."""
        self.solver.on_gap = listener

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.evaluate(self._run(prices, gap), gap)

    def evaluate(self, batch: Batch, gap: float) -> Outcomes:
        """Complete a batch that was solved to `gap`: add the objective, and the base case's gap."""
        view = BatchView(self.solver.layout, batch, self._surplus_at_base)
        batch.totals[:, totals.VALUE] = self.problem.goal.value(view)
        if self._base is not None and not self._base.reached_gap <= max(gap, self._base.asked_gap):
            gaps = batch.totals[:, totals.GAP]  # nothing is better known than its demand curves
            np.maximum(gaps, self._base.reached_gap, out=gaps)
        return Outcomes(batch.totals)

    def gradient(self, tolerance: float) -> Derivative:
        solver = self.solver
        if not self._tied:
            return sensitivity.gradient(solver, self._surplus_at_base, tolerance)
        assert solver.prices is not None
        gap = supporting_gap(solver.gap) if tolerance < 1e-6 else solver.gap
        return sensitivity.central_differences(
            self.solve, self.problem.price_set, solver.prices, gap
        )

    def flows(self, prices: Floats, gap: float) -> "Flows":
        from tollwise.equilibrium.flows import Flows

        started, solver = time.perf_counter(), self.solver
        batch = self._run(prices[None], gap)
        if solver.layout.has_costless_cycles or batch.totals[0, totals.GAP] > _HIDES_CYCLES:
            batch = self._without_cycles(batch, gap)
        self.evaluate(batch, gap)
        found = batch.totals[0], batch.volume[0], batch.time[0], solver.pack()
        snapshot = Snapshot(solver.layout, self._threads, self._base, prices, gap, *found)
        return Flows(snapshot, time.perf_counter() - started, self)

    def _without_cycles(self, batch: Batch, gap: float) -> Batch:
        """Flow round a cycle belongs to no trip, so a result's tables could not account for it."""
        solver, (reached, misfit) = self.solver, batch.totals[0, [totals.GAP, totals.MISFIT]]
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

    def system_optimum(self, tilt: Tilt) -> SystemOptimum:
        self._ensure_base_case(TIGHT_GAP)
        return solve_system_optimum(self.solver, tilt, self._surplus_at_base)

    @property
    def _surplus_at_base(self) -> float:
        return 0.0 if self._base is None else self._base.surplus

    def _ensure_base_case(self, gap: float) -> None:
        needed = self._base_gap or supporting_gap(gap)
        if self._needs_base and (self._base is None or self._base.asked_gap > needed):
            self._base = solve_base_case(self.solver, needed, self._tied)

    def _run(self, prices: Floats, gap: float) -> Batch:
        if self._needs_base:
            self._ensure_base_case(gap)
        if not self._tied or len(prices) == 0:
            return self.solver.run(prices, gap)
        batches = []
        for row in prices:
            batch = self.solver.run(row[None], gap)
            stalled = not batch.totals[0, totals.GAP] <= gap
            batches.append(batch if stalled else share_routes(self.solver, gap, fit=True))
        return Batch(*map(np.concatenate, zip(*batches, strict=True)))
