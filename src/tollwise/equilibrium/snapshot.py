"""An equilibrium of one period as plain arrays, which measures read and which results keep.

A *measure* is a number about an equilibrium, such as its revenue. It reads the solver's arrays
through an `EquilibriumView`, and its derivatives read them through a `MarginsView`. The protocols
in `model.measures.base` say what each of their attributes means. A `Snapshot` is a view that also
has all that `PeriodModel` needs to hold the same equilibrium again later.

Arrays are by the solver's links, whose order `Layout` defines. A *group* is a set of classes that
always choose the same routes. The *base case* is the equilibrium at the current prices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.protocol import Solver
from tollwise.assignment.shared import totals
from tollwise.core.arrays import Floats
from tollwise.equilibrium.base_case import BaseCase
from tollwise.model.period import Period
from tollwise.model.problem import Problem


class Column:
    """A read-only attribute that gives one column of its object's `table` of totals."""

    def __init__(self, column: int) -> None:
        self._index = (..., column)

    def __get__(self, holder: Any, owner: type | None = None) -> Floats:
        return holder.table[self._index]  # type: ignore[no-any-return]


@dataclass(eq=False, repr=False)
class EquilibriumView:
    """Implements `Equilibrium`. If it holds several equilibria, `...` is the axis over them."""

    layout: Layout
    table: Floats  # [..., column] the totals, in the columns of `assignment.shared.totals`
    flow: Floats  # [..., group, link]
    time: Floats  # [..., link]
    surplus_at_base: float  # the surplus in the base case, from which `surplus` is counted

    revenue = Column(totals.REVENUE)
    travel_time = Column(totals.TRAVEL_TIME)
    trips = Column(totals.TRIPS)

    @property
    def period(self) -> Period:
        return self.layout.period

    @property
    def link_flow(self) -> Floats:
        return self.layout.outward(self.flow.sum(axis=-2))

    @property
    def link_time(self) -> Floats:
        return self.layout.link_times(self.time)

    @property
    def surplus(self) -> Floats:
        return self.table[..., totals.SURPLUS] - self.surplus_at_base

    def by_link(self, values: Floats) -> Floats:
        return self.layout.inward(values)


@dataclass(eq=False, repr=False)
class Snapshot(EquilibriumView):
    """One equilibrium, with all that is needed to restore it. Nothing in it is ever changed."""

    problem: Problem  # the whole problem, of which `layout` describes one period
    threads: int
    base_case: BaseCase | None  # None if neither the demand nor the objective needs it
    prices: Floats  # only those that apply in this period
    asked_gap: float
    packed: Any  # the flows by origin or by route, from `Solver.pack`
    # This is a weak reference to the model that took the snapshot, and its solver's count of
    # changes at that moment. While the count stays the same, that model still holds these flows.
    source: tuple[Any, int] | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": None}  # a weak reference cannot be pickled


class MarginsView(EquilibriumView):
    """Implements `Margins`. It reads the solver's live arrays, so the next solve outdates it."""

    def __init__(self, solver: Solver, surplus_at_base: float) -> None:
        traffic = solver.state.traffic
        self._solver, self.layout, self.surplus_at_base = solver, solver.layout, surplus_at_base
        self.flow, self.time, self.slope = traffic.volume, traffic.time, traffic.slope

    @cached_property
    def table(self) -> Floats:  # type: ignore[override]
        """The totals. Few derivatives need any, so they are added up only on first use."""
        return self._solver.record(self._solver.gap).totals[0, :]

    @property
    def prices_paid(self) -> Floats:
        assert self._solver.prices is not None
        return self.layout.charges(self._solver.prices, self.layout.tolls.payers)

    @property
    def payments(self) -> Floats:
        return self.layout.by_price(self.flow, self.layout.tolls.payers)

    @property
    def tolls_paid(self) -> Floats:
        return self._solver.tolls_paid()

    @property
    def route_time(self) -> Floats:
        # Time less generalised cost is minus the fixed cost (the part that flow does not change). A
        # group with a distribution of values of time has no single generalised cost to subtract,
        # so it keeps the time itself. So does every group if demand is elastic.
        one_cost = (self.layout.tolls.value_of_time[:, None] > 0) & (not self.period.elastic)
        fixed_cost = self._solver.state.traffic.fixed_cost
        return np.where(one_cost, np.where(np.isfinite(fixed_cost), -fixed_cost, 0.0), self.time)

    @property
    def worth_of_time(self) -> Floats:
        return self._solver.worth_of_time()

    @property
    def vehicles_by_cell(self) -> Floats:
        counts = [cells.stop - cells.start for cells in self.layout.cells]
        return np.repeat(self.layout.tolls.vehicles, counts)

    @property
    def surplus_of_trips(self) -> Floats | float:
        return self._solver.surplus_of_trips()
