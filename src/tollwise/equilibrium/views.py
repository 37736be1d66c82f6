"""The solver's arrays as an objective sees them. `model.objectives.base` says what each means."""

from functools import cached_property

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solver import Solver
from tollwise.model.arrays import Floats


class _View:
    _totals: Floats

    def __init__(self, layout: Layout, flow: Floats, time: Floats, surplus_at_base: float) -> None:
        self.problem, self.flow, self.time = layout.problem, flow, time
        self._layout, self._surplus_at_base = layout, surplus_at_base

    @property
    def revenue(self) -> Floats:
        return self._totals[..., totals.REVENUE]

    @property
    def travel_time(self) -> Floats:
        return self._totals[..., totals.TRAVEL_TIME]

    @property
    def surplus(self) -> Floats:
        return self._totals[..., totals.SURPLUS] - self._surplus_at_base

    def by_link(self, values: Floats) -> Floats:
        return self._layout.inward(values)


class BatchView(_View):
    """The `Traffic` of a batch."""

    def __init__(self, layout: Layout, batch: Batch, surplus_at_base: float) -> None:
        super().__init__(layout, batch.volume, batch.time, surplus_at_base)
        self._totals = batch.totals


class MarginsView(_View):
    """The `Margins` of the equilibrium that a solver holds."""

    def __init__(self, solver: Solver, surplus_at_base: float) -> None:
        traffic = solver.state.traffic
        super().__init__(solver.layout, traffic.volume, traffic.time, surplus_at_base)
        self._solver = solver
        self.slope, self.distance_cost = traffic.slope, solver.layout.tolls.distance_cost

    @cached_property
    def _totals(self) -> Floats:  # type: ignore[override]
        return np.asarray(self._solver.record(self._solver.gap).totals[0])

    @property
    def charge(self) -> Floats:
        assert self._solver.prices is not None
        return self._layout.charges(self._solver.prices)

    @property
    def fixed_cost(self) -> Floats:
        cost = self._solver.state.traffic.fixed_cost
        return np.where(np.isfinite(cost), cost, 0.0)  # a banned link has no flow to respond
