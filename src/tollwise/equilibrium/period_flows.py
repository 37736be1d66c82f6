"""The equilibrium of one period as a result, with its tables and derivatives made on first use."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tollwise.equilibrium.comparison import Comparison
from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.interface import Derivative
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.select_link import Selection, select_link
from tollwise.equilibrium.sharing import TOLERABLE_MISFIT
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.tables import TABLES
from tollwise.equilibrium.target_table import missed_targets, target_table
from tollwise.equilibrium.uniqueness import class_flows_can_jump, find_ties
from tollwise.equilibrium.views import EquilibriumView
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import ConvergenceWarning, Notice, first_few
from tollwise.model.measures import find_measure
from tollwise.model.measures.base import Measure
from tollwise.model.tables import Table

_TOLERANCE = 1e-9  # of the linear solves behind derivatives


class PeriodFlows:
    """One period of `Flows`, which describes most of these names. Totals are for one occurrence."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.period = snapshot, snapshot.layout.period
        self.relative_gap = float(snapshot.totals[totals.GAP])
        self._tables: dict[str, Table] = {}
        self._selections: dict[bytes, Selection] = {}

    def total(self, measure: Measure) -> float:
        """Return the value of a measure."""
        return float(measure.value(self.snapshot.view))

    @property
    def value(self) -> float:
        return float(self.snapshot.totals[totals.VALUE])

    @property
    def revenue(self) -> float:
        return self.total(find_measure("revenue"))

    @property
    def travel_time(self) -> float:
        return self.total(find_measure("travel_time"))

    @property
    def trips(self) -> float:
        return self.total(find_measure("trips"))

    @property
    def beckmann(self) -> float | None:
        period = self.period
        plain = len(period.classes) == 1 and not (period.elastic or period.has_spread)
        return float(self.snapshot.totals[totals.BECKMANN]) if plain else None

    @property
    def prices(self) -> dict[str, float]:
        """The prices that apply in this period, by name."""
        names = (price.name for price in self.period.prices)
        return dict(zip(names, self.snapshot.prices.tolist(), strict=True))

    @cached_property
    def link_flow(self) -> Floats:
        return self.snapshot.view.link_flow

    @cached_property
    def link_time(self) -> Floats:
        return self.snapshot.view.link_time

    @property
    def earnings(self) -> Floats:
        snapshot = self.snapshot
        return snapshot.prices * snapshot.layout.by_price(snapshot.volume, self.period.rates.payers)

    @cached_property
    def comparison(self) -> Comparison:
        """These flows beside those at the current prices, from which the tables are made."""
        found = Comparison(self.snapshot)
        for notice in found.notices:
            warnings.warn(ConvergenceWarning(*notice), stacklevel=2)
        return found

    def table(self, name: str) -> Table:
        if name == "targets":
            return target_table(self.snapshot)
        if name not in self._tables:
            self._tables[name] = TABLES[name](self.comparison)
        return self._tables[name]

    def selection(self, links: Ints) -> Selection:
        if (key := links.tobytes()) not in self._selections:
            self._selections[key] = select_link(self.snapshot, links)
        return self._selections[key]

    def warnings(self) -> list[Notice]:
        """Return the warnings about missed targets, and about flows that are not unique."""
        notices = missed_targets(self.snapshot)
        if (misfit := self.snapshot.totals[totals.MISFIT]) > TOLERABLE_MISFIT:
            message = (
                "classes that see the same costs count differently, so the result depends on how "
                f"they share routes; and the fit of those shares stopped with {misfit:.2%} of the "
                "flow misplaced. These flows are still an equilibrium."
            )
            notices.append(Notice("sharing_inexact", message))
        return notices + find_ties(self.snapshot)

    def gradient(self, measure: Measure) -> Floats:
        """Return the derivative of a measure by each of this period's prices."""
        if not self.period.prices:
            return np.zeros(0)
        if not self._at_tie:
            with PeriodModel.borrowed(self.snapshot) as model:
                if model.has_adjoint(measure):
                    return _checked(model.gradient(measure, _TOLERANCE), "gradient")
        every = np.arange(len(self.period.prices))
        return self._differences(measure.value, every, "gradient").ravel()

    def response(self, name: str) -> Floats:
        """Return the derivative of each link's flow by a price, which may be another period's."""
        layout, unit = self.snapshot.layout, np.array([1.0 * (name == key) for key in self.prices])
        if not unit.any():
            return np.zeros_like(self.link_flow)
        if self.period.has_spread or self._at_tie:  # with a spread, a price is no cost by link
            chosen = np.flatnonzero(unit)
            return self._differences(lambda view: view.link_flow, chosen, "response").ravel()
        with PeriodModel.borrowed(self.snapshot) as model:
            found = model.solver.adjoint(layout.charges(unit, layout.tolls.sensitivity), _TOLERANCE)
        values = layout.outward(found.by_cost.sum(axis=0))
        return _checked(Derivative(values, found.converged), "response")

    @cached_property
    def _at_tie(self) -> bool:
        return class_flows_can_jump(self.snapshot)

    def _differences(
        self, read: Callable[[EquilibriumView], Floats], chosen: Ints, what: str
    ) -> Floats:
        """Return central differences; or, at a kink, the slope for a rise and a warning."""
        slopes = PeriodModel.holding(self.snapshot).differences(read, chosen, _TOLERANCE)
        values = _checked(slopes.mean, what)
        if (kinks := slopes.kinks).any():
            values[kinks] = slopes.up[kinks]
            names = first_few((self.period.prices[at].name for at in chosen[kinks]), kinks.sum())
            message = (
                f"routes tie at these prices, so a rise and a fall in {names} "
                f"have different effects. The {what} is that for a rise. For a derivative that "
                "holds on both sides, move the prices a little apart."
            )
            warnings.warn(ConvergenceWarning("derivative_inexact", message), stacklevel=2)
        return values


def _checked(derivative: Derivative, what: str) -> Floats:
    if not derivative.converged:
        message = (
            f"the {what} is not accurate: the solves behind it did not converge. Routes or classes "
            "may tie at these prices, and then there is none. Move the prices a little."
        )
        warnings.warn(ConvergenceWarning("derivative_inexact", message), stacklevel=2)
    return derivative.values
