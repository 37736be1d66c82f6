"""One period of a result, whose tables and derivatives are made on first use.

`Flows`, the public result, holds a `PeriodFlows` for each period and combines what they give. Each
is built on a `Snapshot`, which keeps the equilibrium as plain arrays. A derivative needs a live
solver, so it gets a `PeriodModel` that holds the snapshot's flows again.

A derivative usually takes one linear solve, the *adjoint*. That fails where routes *tie*: the least
change in a price would move travellers between them. Finite differences are used there.
"""

import inspect
import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.assignment.sharing import TOLERABLE_MISFIT
from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import ConvergenceWarning, Notice, first_few
from tollwise.core.tables import Table
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import EquilibriumView, Snapshot
from tollwise.equilibrium.uniqueness import class_flows_can_jump, find_ties
from tollwise.model.measures.base import Measure
from tollwise.results.attribution import attributed, misfit_notices
from tollwise.results.comparison import Comparison
from tollwise.results.select_link import Selection, select_link
from tollwise.results.tables import TABLES
from tollwise.results.target_table import missed_targets, target_table

# This is the relative tolerance of the linear solves behind the derivatives that a user asks for.
_TOLERANCE = 1e-9


class PeriodFlows:
    """One period's part of a `Flows`, which documents the names. Totals are not yet weighted."""

    def __init__(self, snapshot: Snapshot, before: Snapshot | None = None) -> None:
        self.snapshot, self.period = snapshot, snapshot.layout.period
        figures: list[float] = snapshot.table.tolist()
        self.relative_gap, self.value = figures[totals.GAP], figures[totals.VALUE]
        self.revenue, self.trips = figures[totals.REVENUE], figures[totals.TRIPS]
        self.travel_time, self.beckmann = figures[totals.TRAVEL_TIME], figures[totals.BECKMANN]
        self._before = before  # the flows at the current prices, if a search has kept them
        self.compared: Comparison | None = None
        self._ties: bool | None = None
        self._tables: dict[str, Table] = {}
        self._selections: dict[bytes, Selection] = {}

    @property
    def prices(self) -> dict[str, float]:
        """The prices that apply in this period, by name."""
        names = (price.name for price in self.period.prices)
        return dict(zip(names, self.snapshot.prices.tolist(), strict=True))

    @cached_property
    def link_flow(self) -> Floats:
        return self.snapshot.link_flow

    @cached_property
    def link_time(self) -> Floats:
        return self.snapshot.link_time

    @property
    def earnings(self) -> Floats:
        """The revenue from each of this period's prices.

        Where classes that pay different tolls tie between two prices, the rule for sharing equal
        routes decides which price earns what. Only then is the work of the tables needed.
        """
        snapshot, payers = self.snapshot, self.period.rates.payers
        links = self.period.priced_links
        allowed = payers[[not group.lead.banned[links].all() for group in self.period.groups]]
        pay_differently = (allowed != allowed[:1]).any()
        if np.count_nonzero(snapshot.prices) > 1 and pay_differently and self._at_tie():
            return self.table("by_price")["revenue"]
        return snapshot.prices * snapshot.layout.by_price(snapshot.flow, payers)

    @cached_property
    def comparison(self) -> Comparison:
        """These flows beside those at the current prices, from which the tables are made."""
        comparison = self.compare()
        for notice in comparison.notices:
            _warn(*notice)
        return comparison

    def compare(self) -> Comparison:
        """Return `comparison` without giving its warnings, so that any thread may do the work."""
        if self.compared is None:
            self.compared, self._before = Comparison(self.snapshot, self._before), None
        return self.compared

    def table(self, name: str) -> Table:
        """Return a table by its name, which is "targets" or a key of `TABLES`."""
        if name == "targets":  # this one needs no solve at the current prices
            return target_table(self.snapshot)
        if name not in self._tables:
            self._tables[name] = TABLES[name](self.comparison)
        return self._tables[name]

    def selection(self, links: Ints) -> Selection:
        """Return the select-link analysis of some of the network's links."""
        if (key := links.tobytes()) not in self._selections:
            model, misfit = attributed(self.snapshot)
            for notice in misfit_notices(misfit):
                _warn(*notice)
            self._selections[key] = select_link(self.snapshot, model.solver, links)
        return self._selections[key]

    def warnings(self) -> list[Notice]:
        """Return the warnings about missed targets, and about flows that are not unique."""
        notices = missed_targets(self.snapshot)
        if (misfit := self.snapshot.table[totals.MISFIT]) > TOLERABLE_MISFIT:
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
        if not self._at_tie():
            model = PeriodModel.borrowed(self.snapshot)
            if model.has_adjoint(measure):
                return _checked(*model.adjoint_gradient(measure, _TOLERANCE), "gradient")
        return self._differences(measure.value, np.arange(len(self.period.prices)), "gradient")

    def response(self, name: str) -> Floats:
        """Return the derivative of each link's flow by a price, which may be another period's."""
        layout, unit = self.snapshot.layout, np.array([float(name == key) for key in self.prices])
        if not unit.any():
            return np.zeros_like(self.link_flow)
        if self._at_tie():
            return self._differences(lambda view: view.link_flow, np.flatnonzero(unit), "response")
        solver = PeriodModel.borrowed(self.snapshot).solver
        flow_change, converged = solver.response(unit, _TOLERANCE)
        return _checked(layout.outward(flow_change.sum(axis=0)), converged, "response")

    def _at_tie(self) -> bool:
        """Return whether routes tie at these prices, so that the adjoint does not hold."""
        if self._ties is None:  # `cached_property` takes a lock, which slows a small gradient
            self._ties = class_flows_can_jump(self.snapshot)
        return self._ties

    def _differences(
        self, read: Callable[[EquilibriumView], Floats], chosen: Ints, what: str
    ) -> Floats:
        """Return central differences by the `chosen` prices, of the values that `read` gives.

        Where a rise and a fall differ, return the slope for a rise, and warn. `what` names the
        derivative in the warning.
        """
        slopes = PeriodModel.holding(self.snapshot).differences(read, chosen, _TOLERANCE)
        values = _checked(slopes.central, slopes.converged, what)
        if (kinks := slopes.kinks).any():
            values[kinks] = slopes.up[kinks]
            names = first_few((self.period.prices[i].name for i in chosen[kinks]), kinks.sum())
            message = (
                f"routes tie at these prices, so a rise and a fall in {names} "
                f"have different effects. The {what} is that for a rise. For a derivative that "
                "holds on both sides, move the prices a little apart."
            )
            _warn("derivative_inexact", message)
        return values.ravel()


def _checked(derivative: Floats, converged: bool, what: str) -> Floats:
    """Return a derivative as it is, with a warning if the solves behind it did not converge."""
    if not converged:
        message = (
            f"the {what} is not accurate: the solves behind it did not converge. Routes or classes "
            "may tie at these prices, and then there is none. Move the prices a little."
        )
        _warn("derivative_inexact", message)
    return derivative


def _warn(code: str, message: str) -> None:
    """Issue a `ConvergenceWarning` that points at the line where the user's code called Tollwise.

    The number of calls in between varies, and cached properties add some in `functools`.
    """
    frame, level, skipped = inspect.currentframe(), 1, ("tollwise", "functools")
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in skipped:
        frame, level = frame.f_back, level + 1
    warnings.warn(ConvergenceWarning(code, message), stacklevel=level)
