"""The lower level of one period: the equilibrium of its travellers at any prices.

A `Solver` only moves flows to equilibrium. `PeriodModel` wraps one, and adds what a search or a
result needs: the objective, the *misses* (fractions by which targets are broken), derivatives,
and the three things below. A `Layout` is the period arranged in the solver's arrays.

The *base case* is the equilibrium at the current prices. It is solved first if demand curves must
pass through it, or if the objective is counted from it.

Classes that see the same costs can split between equally cheap routes in many ways. If the
objective depends on that split, each solve is followed by the *sharing rule* (see
`Solver.share_routes`), which picks one split whatever the solver started from.

A *snapshot* is a copy of one equilibrium as plain arrays. A result keeps snapshots, and turns one
into a model again when it needs a derivative or a table.
"""

import threading
import weakref
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.assignment.shared.totals import Batch
from tollwise.assignment.sharing import FIT_WORK, classes_tie
from tollwise.assignment.solvers import new_layout, new_solver
from tollwise.core.arrays import Floats, Ints
from tollwise.equilibrium import sensitivity
from tollwise.equilibrium.base_case import BaseCase, solve_base_case
from tollwise.equilibrium.lower_level import (
    TIGHT_GAP,
    Derivative,
    Outcomes,
    Size,
    SystemOptimum,
    supporting_gap,
)
from tollwise.equilibrium.penalty.solver import PenalisedSolver, solve_system_optimum
from tollwise.equilibrium.snapshot import EquilibriumView, MarginsView, Snapshot
from tollwise.model.measures import find_measure
from tollwise.model.measures.base import Measure
from tollwise.model.measures.shortfall import misses
from tollwise.model.period import Period
from tollwise.model.problem import Problem

# A solve takes about this many times as long if demand is elastic.
_ELASTIC_WORK = 4

# This maps a snapshot to the model that was rebuilt from it, and the thread that may use that. One
# derivative often follows another of the same flows, but a model for every snapshot would fill
# memory, so only the last is kept.
_rebuilt = weakref.WeakKeyDictionary[Snapshot, "tuple[int, PeriodModel]"]()


class PeriodModel:
    """Solves one period of a problem. It has the methods of `LowerLevel`, which describes them.

    It takes only the prices that apply in the period, and its totals are not yet weighted. The base
    case is solved to `base_gap`; or, if that is None, as tightly as each solve needs. A caller who
    gives `base_gap` is taken to be a search, so the kernels for gradients are loaded too.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        threads: int = 1,
        base_gap: float | None = None,
        solver: Solver | None = None,
    ) -> None:
        self.problem, self.period = problem, layout.period
        self.solver = solver or new_solver(layout, threads)
        self._threads, self._base_gap = threads, base_gap
        self.solver.records_surplus = problem.goal.needs_base_case
        has_elasticity = any(travellers.elasticity for travellers in self.period.classes)
        self._needs_base = has_elasticity or problem.goal.needs_base_case
        self._base: BaseCase | None = None
        self._surplus_at_base = 0.0
        self._penalised: PenalisedSolver | None = None
        self.shares_routes = classes_tie(self.period, problem.goal)
        self.solver.prepare_kernels(gradients=base_gap is not None, sharing=self.shares_routes)

        work = layout.work * (self.solver.sharing_work if self.shares_routes else 1)
        work *= _ELASTIC_WORK if self.period.elastic else 1
        gradient_solves = 0 if self.has_adjoint(problem.goal) else 2 * len(self.period.prices) + 1
        self.size = Size(work, layout.pairs[-1].stop, layout.flow_bytes, gradient_solves)

    # Making one model from another.

    @classmethod
    def holding(cls, snapshot: Snapshot) -> "PeriodModel":
        """Return a new model that holds the equilibrium of a snapshot."""
        base = snapshot.base_case
        model = cls(snapshot.problem, snapshot.layout, snapshot.threads, base and base.asked_gap)
        model._adopt(base)
        model.restore(snapshot)
        return model

    @classmethod
    def borrowed(cls, snapshot: Snapshot) -> "PeriodModel":
        """Return a model that holds a snapshot's equilibrium, for a caller who will not change it.

        This is the model that took the snapshot, if it has not moved since, and else a rebuilt one.
        """
        source, changes = snapshot.source or (lambda: None, 0)
        model = source()
        if isinstance(model, PeriodModel) and model.solver.changes == changes:
            return model
        thread, model = _rebuilt.get(snapshot, (0, None))
        if model is None or thread != threading.get_ident():
            _rebuilt.clear()
            model = cls.holding(snapshot)
            _rebuilt[snapshot] = threading.get_ident(), model
        return model

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot that has this model's layout and base case."""
        self.solver.restore(snapshot.packed, snapshot.flow, snapshot.prices, snapshot.asked_gap)

    def fork(self, keeps_base_case: bool = True) -> "PeriodModel":
        model = PeriodModel(self.problem, self.solver.layout, 1, self._base_gap)
        model._adopt(self._base if keeps_base_case else None)
        return model

    def succeeded_by(self, period: Period) -> "PeriodModel":
        """Return a model of the same pairs with other trips or costs, which starts on these routes.

        It takes over this model's memory where it can, so this one must not be used again.
        """
        held, layout = self.solver, new_layout(period, like=self.solver.layout)
        reusable = held.prices is not None and layout.can_take_flows_of(held.layout)
        solver = held.successor(layout) if reusable else None
        model = PeriodModel(self.problem, layout, self._threads, self._base_gap, solver)
        model.start_from(self)
        return model

    def start_from(self, other: "PeriodModel") -> None:
        solver, held = self.solver, other.solver
        fresh = solver.prices is None and held.prices is not None
        if fresh and solver.layout.can_take_flows_of(held.layout):
            solver.start_from(held)

    def reset(self) -> None:
        self.solver.reset()
        if self._penalised is not None:  # dropping it frees its memory, but its solves still count
            self.solver.solves, self._penalised = self.solves, None

    # Solving.

    @property
    def solves(self) -> int:
        return self.solver.solves + (self._penalised.solver.solves if self._penalised else 0)

    @property
    def setup_solves(self) -> int:
        return int(self._needs_base and self._base is None)

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        if self.solver.large:
            self.solver.on_gap = listener

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        return self.evaluate(self.solve_batch(prices, gap), gap)

    def solve_batch(self, prices: Floats, gap: float) -> Batch:
        """Return the flows at each row of prices, after any sharing rule that the period needs."""
        if self._needs_base:  # tested here too, to save a call on the hot path
            self._ensure_base_case(gap)
        if not self.shares_routes or len(prices) == 0:
            return self.solver.solve(prices, gap)
        batches = []
        for row in prices:
            batch = self.solver.solve(row[None], gap)
            stalled = not batch.totals[0, totals.GAP] <= gap
            batches.append(batch if stalled else self.solver.share_routes(gap, True, FIT_WORK))
        return Batch(*map(np.concatenate, zip(*batches, strict=True)))

    def evaluate(self, batch: Batch, gap: float) -> Outcomes:
        """Complete a batch that was solved to `gap`, with the objective and the targets' misses."""
        view = EquilibriumView(self.solver.layout, *batch, self._surplus_at_base)
        batch.totals[:, totals.VALUE] = self.problem.goal.value(view)
        if self._base is not None and not self._base.reached_gap <= max(gap, self._base.asked_gap):
            gaps = batch.totals[:, totals.GAP]  # no result is more exact than its base case
            np.maximum(gaps, self._base.reached_gap, out=gaps)
        if not self.period.targets:
            return Outcomes(batch.totals)
        missed = misses(view)
        return Outcomes(np.hstack([batch.totals, missed]), missed.shape[1])

    def snapshots(self, prices: Floats, gap: float) -> tuple[Snapshot, ...]:
        solver = self.solver
        batch = solver.remove_cycles(self.solve_batch(prices[None], gap), gap)
        if self._result_needs_sharing and batch.totals[0, totals.GAP] <= gap:
            solver.even_out(np.ones(len(self.period.groups), dtype=bool))
            batch = solver.record(batch.totals[0, totals.GAP])
        self.evaluate(batch, gap)
        view = solver.layout, batch.totals[0], batch.volume[0], batch.time[0], self._surplus_at_base
        setting = self.problem, self._threads, self._base, prices, gap
        source = weakref.ref(self), solver.changes
        return (Snapshot(*view, *setting, solver.pack(), source),)

    @cached_property
    def _result_needs_sharing(self) -> bool:
        """Whether routes must be shared for a result's travel time to match its tables.

        Classes whose vehicles differ in size can tie on routes that differ in time, and total time
        then depends on who takes which. On a large network the difference is a few parts in a
        million, which is not worth slowing every result for.
        """
        unshared = self.period.by_route and not (self.shares_routes or self.solver.large)
        return unshared and classes_tie(self.period, find_measure("travel_time"))

    def solve_penalised(self, prices: Floats, gap: float, s: float) -> Outcomes:
        self._ensure_base_case(gap)
        if self._penalised is None:
            penalty = self.problem.goal.penalty(self.period)
            assert penalty is not None
            self._penalised = PenalisedSolver(self.solver.layout, penalty, self._threads)
            if self.solver.prices is not None:
                self._penalised.solver.start_from(self.solver)
        if self._base and self._penalised.solver.state.demand.slope is not self._base.slope:
            self._penalised.solver.set_demand_curves(self._base.intercept, self._base.slope)
        return Outcomes(self._penalised.solve(prices, gap, s, self._surplus_at_base))

    def system_optimum(self) -> SystemOptimum | None:
        # Marginal-cost tolls bound only an objective that is exactly a multiple of total time (with
        # fixed demand) or of social cost.
        penalty = self.problem.goal.penalty(self.period)
        if penalty is None or not (penalty.exact and penalty.time_weight) or self.period.by_route:
            return None
        of_time_alone = penalty.price_weight is None and penalty.flow_weight is None
        if not of_time_alone or (self.period.elastic and not penalty.social):
            return None
        self._ensure_base_case(TIGHT_GAP)
        return solve_system_optimum(self.solver, penalty, self._surplus_at_base)

    # Derivatives.

    def has_adjoint(self, measure: Measure) -> bool:
        """Return whether the adjoint gives a measure's gradient. If not, differences must."""
        return measure.of_link_totals or not self.shares_routes

    def margins(self) -> MarginsView:
        """Return the equilibrium that the solver holds, as a measure's derivatives need it."""
        return MarginsView(self.solver, self._surplus_at_base)

    def gradient(self, measure: Measure, tolerance: float) -> Derivative:
        if self.has_adjoint(measure):
            return Derivative(*self.adjoint_gradient(measure, tolerance))
        slopes = self.differences(measure.value, np.arange(len(self.period.prices)), tolerance)
        return Derivative(slopes.central[:, 0], slopes.converged)

    def adjoint_gradient(self, measure: Measure, tolerance: float) -> tuple[Floats, bool]:
        """Return the gradient of a measure for which `has_adjoint` holds, and if it converged."""
        partials = measure.partials(self.margins())
        adjoint = self.solver.adjoint(partials, tolerance)
        return adjoint.by_price + partials.by_price, adjoint.converged

    def differences(
        self, read: Callable[[EquilibriumView], Floats], chosen: Ints, tolerance: float
    ) -> sensitivity.Slopes:
        """Return the slopes, by some prices, of any values that can be read from an equilibrium."""
        return sensitivity.differences(self.solver, self._solve_views, read, chosen, tolerance)

    def _solve_views(self, prices: Floats, gap: float) -> EquilibriumView:
        batch = self.solve_batch(prices, gap)
        return EquilibriumView(self.solver.layout, *batch, self._surplus_at_base)

    # The base case.

    def _adopt(self, base: BaseCase | None) -> None:
        """Use a base case, if there is one, for the demand curves and for counting surplus."""
        if base is not None:
            self._base, self._surplus_at_base = base, base.surplus
            self.solver.set_demand_curves(base.intercept, base.slope)

    def _ensure_base_case(self, gap: float) -> None:
        """Solve the base case, if it is needed and not yet exact enough for a solve to `gap`."""
        needed = self._base_gap or supporting_gap(gap)
        if self._needs_base and (self._base is None or self._base.asked_gap > needed):
            self._adopt(solve_base_case(self.solver, needed, self.shares_routes))
