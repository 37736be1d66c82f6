"""The penalised equilibrium: that of Beckmann's objective plus `s` times the loss.

A loss of time adds to the curves, and any other to the fixed costs. With the former the whole
objective is divided by `1 + s * time_weight`, so that link times keep their size.
"""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.state import Curves, Tolls
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solvers import new_solver
from tollwise.model.arrays import Floats
from tollwise.model.curves.pieces import Pieces
from tollwise.model.measures.base import Penalty
from tollwise.model.penalised_times import PenalisedTimes

_MOST_KEPT = 16  # values of `s` whose curves are remembered


class _Costs(NamedTuple):
    weight: float  # of marginal cost in the curves
    curves: Curves
    tolls: Tolls
    pieces: Pieces  # those of the curves, by the network's links


class PenalisedSolver:
    """A second set of flows, so that plain and penalised solves each start from their own last."""

    def __init__(self, layout: Layout, penalty: Penalty, threads: int) -> None:
        self._tilt, shape = penalty, layout.tolls.unpriced.shape
        self._by_flow = np.zeros(shape)
        if penalty.flow_weight is not None:
            self._by_flow = np.array([layout.inward(own) for own in penalty.flow_weight])
        self._by_price = (
            0 * layout.tolls.payers if penalty.price_weight is None else penalty.price_weight
        )
        self._times = PenalisedTimes(layout.period, blended=penalty.time_weight > 0, walls=True)
        self.solver = new_solver(layout.telling_apart(self._by_flow, self._by_price), threads)
        self._kept: dict[float, _Costs] = {}
        self._s = 0.0

    def solve(self, prices: Floats, gap: float, s: float, surplus_at_base: float) -> Floats:
        """Totals, of which only the gap, Beckmann's two values and the usage mean anything."""
        solver, layout, costs = self.solver, self.solver.layout, self._costs(s)
        if s != self._s:
            solver.set_costs(costs.curves, costs.tolls, worth_of_money=1 - costs.weight)
            self._s = s
        batch = solver.solve(prices, gap)
        table = batch.totals
        for row in range(len(prices) if costs.weight and len(costs.pieces.start) else 0):
            flow, cost = layout.outward(np.array([batch.volume[row].sum(axis=0), batch.time[row]]))
            table[row, totals.DUAL_BOUND] -= self._times.excess(
                costs.weight, costs.pieces, flow, cost
            )
        table[:, totals.TRAVEL_TIME :] *= 1 + s * self._tilt.time_weight
        table[:, [totals.BECKMANN, totals.DUAL_BOUND]] += s * surplus_at_base * self._tilt.social
        return table

    def _costs(self, s: float) -> _Costs:
        if s in self._kept:
            return self._kept[s]
        layout, penalty, tolls = self.solver.layout, self._tilt, self.solver.layout.tolls
        rest = 1 / (1 + s * penalty.time_weight)
        times = self._times.at(1 - rest)
        distance = (1 - rest) * penalty.social * tolls.distance_cost
        tolls = tolls._replace(
            unpriced=rest * (tolls.unpriced + s * self._by_flow) + distance,
            sensitivity=rest * (tolls.sensitivity + s * self._by_price),
        )
        if len(self._kept) >= _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept.setdefault(
            s, _Costs(1 - rest, layout.curves_of(times), tolls, times.pieces)
        )
