"""Find how a measure, such as revenue, changes when a period's inputs change at fixed prices.

One adjoint solve gives the measure's derivative by the cost of every link. The effect of any small
change in the inputs then needs no equilibrium. It has two parts. Loading the changed trips on the
same routes, with the changed curves and tolls, gives the direct effect. It also changes the links'
costs, and the adjoint turns that into the effect of travellers finding other routes.

That reasoning fails if an input also moves the demand curves or the base case (the equilibrium at
the current prices), if a class has a distribution of values of time, or if the change sets apart
classes that behaved alike. The changed period is then solved, which gives a finite difference.
"""

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.solvers import new_layout
from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import TIGHT_GAP
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.measures.base import Measure
from tollwise.model.period import Period

# This is the relative tolerance of the adjoint's linear solve.
_TOLERANCE = 1e-9
# All flows meet this relative gap, so a first solve to it only loads the routes that it is given.
_ANY_GAP = 1.0


class InputAdjoint:
    """Implements `Adjoint` for one measure, at a period's saved equilibrium (its snapshot)."""

    def __init__(self, snapshot: Snapshot, measure: Measure) -> None:
        self._snapshot, self._measure, self.period = snapshot, measure, snapshot.period
        self._model = PeriodModel.holding(snapshot)
        moves_base = self.period.elastic or measure.needs_base_case
        # The measure's derivative by each [group, link] cost, or None if the adjoint does not hold.
        self._by_cost: Floats | None = None
        if self._model.has_adjoint(measure) and not (moves_base or self.period.has_spread):
            partials = measure.partials(self._model.margins())
            self._by_cost = self._model.solver.adjoint(partials, _TOLERANCE).by_cost

    def change(self, period: Period) -> float:
        """Return the change in the measure if `period`, a slight variant, replaces this period."""
        layout = self._snapshot.layout
        other = new_layout(period, like=layout)
        if self._by_cost is None or not other.can_take_flows_of(layout):
            return self._solve(other, TIGHT_GAP)[0] - self._solve(layout, TIGHT_GAP)[0]
        value, cost = self._solve(other, _ANY_GAP)
        old_value, old_cost = self._solve(layout, _ANY_GAP)
        return value - old_value + float((self._by_cost * (cost - old_cost)).sum())

    def _solve(self, layout: Layout, gap: float) -> tuple[float, Floats]:
        """Solve from the present routes. Return the measure, and the costs by group and link."""
        model = PeriodModel(self._snapshot.problem, layout)
        model.start_from(self._model)
        model.solve_batch(self._snapshot.prices[None], gap)
        traffic = model.solver.state.traffic
        cost = np.nan_to_num(traffic.time + traffic.fixed_cost, posinf=0.0)  # 0 where banned
        return float(self._measure.value(model.margins())), cost
