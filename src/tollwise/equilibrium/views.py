"""The solver's arrays as a measure sees them. `model.measures.base` says what each one means."""

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.protocol import Solver
from tollwise.model.arrays import Floats


class EquilibriumView:
    """Implements `Equilibrium`, for the arrays of a batch or for one row of them."""

    def __init__(
        self, layout: Layout, figures: Floats, flow: Floats, time: Floats, surplus_at_base: float
    ) -> None:
        self.period, self.flow, self.time = layout.period, flow, time
        self._layout, self._figures, self._surplus_at_base = layout, figures, surplus_at_base

    @property
    def link_flow(self) -> Floats:
        return self._layout.outward(self.flow.sum(axis=-2))

    @property
    def link_time(self) -> Floats:
        return self._layout.link_times(self.time)

    @property
    def revenue(self) -> Floats:
        return self._total(totals.REVENUE)

    @property
    def travel_time(self) -> Floats:
        return self._total(totals.TRAVEL_TIME)

    @property
    def trips(self) -> Floats:
        return self._total(totals.TRIPS)

    @property
    def surplus(self) -> Floats:
        return self._total(totals.SURPLUS) - self._surplus_at_base

    def by_link(self, values: Floats) -> Floats:
        return self._layout.inward(values)

    def _total(self, column: int) -> Floats:
        return self._figures[..., column]


class MarginsView(EquilibriumView):
    """Implements `Margins`, for the equilibrium that a solver holds."""

    def __init__(self, solver: Solver, surplus_at_base: float) -> None:
        traffic = solver.state.traffic
        super().__init__(
            solver.layout, traffic.total[:0], traffic.volume, traffic.time, surplus_at_base
        )
        self._solver, self.slope = solver, traffic.slope

    @property
    def prices_paid(self) -> Floats:
        assert self._solver.prices is not None
        return self._layout.charges(self._solver.prices, self._layout.tolls.payers)

    @property
    def payments(self) -> Floats:
        return self._layout.by_price(self.flow, self._layout.tolls.payers)

    @property
    def tolls_paid(self) -> Floats:
        return self._solver.tolls_paid()

    @property
    def route_time(self) -> Floats:
        # Time less generalised cost is minus the fixed cost. A spread has no one cost to subtract.
        one_cost = (self._layout.tolls.value_of_time[:, None] > 0) & (not self.period.elastic)
        fixed_cost = self._solver.state.traffic.fixed_cost
        return np.where(one_cost, np.where(np.isfinite(fixed_cost), -fixed_cost, 0.0), self.time)

    @property
    def worth_of_time(self) -> Floats:
        return self._solver.worth_of_time()

    def _total(self, column: int) -> Floats:
        """Few partial derivatives need a total, so they are recorded only when one is asked for."""
        return self._solver.record(self._solver.gap).totals[0, column, ...]
