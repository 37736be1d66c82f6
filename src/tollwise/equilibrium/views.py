"""The solver's arrays as an objective sees them. `model.objectives.base` says what each means."""

from functools import cached_property

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solver import Solver
from tollwise.equilibrium.solvers import AnySolver
from tollwise.model.arrays import Floats
from tollwise.model.objectives.base import Partials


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

    @property
    def misses(self) -> Floats:
        """[..., check] `Target.miss`, by target and then link."""
        flow = self._layout.outward(self.flow.sum(axis=-2)) + self.problem.network.fixed_flow
        time = self._layout.link_times(self.time)
        found = [
            own.miss(flow[..., own.links], time[..., own.links]) for own in self.problem.targets
        ]
        return np.concatenate(found, axis=-1)

    def by_link(self, values: Floats) -> Floats:
        return self._layout.inward(values)


class BatchView(_View):
    """The `Traffic` of a batch."""

    def __init__(self, layout: Layout, batch: Batch, surplus_at_base: float) -> None:
        super().__init__(layout, batch.volume, batch.time, surplus_at_base)
        self._totals = batch.totals


class MarginsView(_View):
    """The `Margins` of the equilibrium that a solver holds."""

    def __init__(self, solver: AnySolver, surplus_at_base: float) -> None:
        traffic = solver.state.traffic
        super().__init__(solver.layout, traffic.volume, traffic.time, surplus_at_base)
        self._solver, self._tolls, self.slope = solver, solver.layout.tolls, traffic.slope

    @cached_property
    def _totals(self) -> Floats:  # type: ignore[override]
        return np.asarray(self._solver.record(self._solver.gap).totals[0])

    @property
    def prices_paid(self) -> Floats:
        assert self._solver.prices is not None
        return self._layout.charges(self._solver.prices, self._tolls.payers)

    @property
    def payments(self) -> Floats:
        return self._layout.by_price(self.flow, self._tolls.payers)

    @property
    def tolls_paid(self) -> Floats:
        tolls = self._tolls
        paid = tolls.value_of_time[:, None] * (self._fixed_cost - tolls.distance_cost)
        if not isinstance(self._solver, Solver):
            paid += tolls.vehicles[:, None] * self._solver.money()
        return paid

    @property
    def own_time(self) -> Floats:
        one_cost_for_all = self._tolls.value_of_time[:, None] > 0
        return np.where(one_cost_for_all, -self._fixed_cost, self.time)

    @property
    def worth_of_time(self) -> Floats:
        worth = self._tolls.value_of_time @ self.flow
        if not isinstance(self._solver, Solver):
            worth += self._tolls.vehicles @ self._solver.weighted_volume(-1)
        return worth

    def shortfall_partials(self) -> Partials:
        """Those of the sum of the misses that are above zero."""
        layout, by_link = self._layout, np.zeros(len(self.problem.fixed_toll))
        time, slope = layout.link_times(self.time), layout.outward(self.slope)
        rates = [own.miss_slope(time[own.links], slope[own.links]) for own in self.problem.targets]
        links = np.concatenate([own.links for own in self.problem.targets])
        np.add.at(by_link, links, np.concatenate(rates) * (self.misses > 0))
        return Partials(np.tile(layout.inward(by_link), (len(self.flow), 1)))

    @property
    def _fixed_cost(self) -> Floats:
        cost = self._solver.state.traffic.fixed_cost
        return np.where(np.isfinite(cost), cost, 0.0)  # a banned link has no flow to respond
