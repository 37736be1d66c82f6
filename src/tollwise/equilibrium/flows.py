"""An equilibrium as a result."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.equilibrium.engine import PeriodModel
from tollwise.equilibrium.interface import LowerLevel
from tollwise.equilibrium.link_columns import with_input_columns
from tollwise.equilibrium.period_flows import PeriodFlows
from tollwise.equilibrium.periods import combined
from tollwise.equilibrium.select_link import Selection
from tollwise.equilibrium.skims import Skims, skims
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import InputError, Notice
from tollwise.model.tables import Table, as_frame, from_rows, stacked

if TYPE_CHECKING:
    import pandas as pd


class Flows:
    """An equilibrium. It is a value: nothing that happens later changes it, and it can be pickled.

    Money is in the scenario's own unit, and time in the network's. Derivatives and tables are
    worked out on first use, from these very flows. With periods, totals are sums by weight, arrays
    have a row for each period, and tables have each period's own figures.

    Attributes:
        problem: The problem that was solved.
        prices: Each price by name, in the scenario's order.
        relative_gap: The cost paid above that of shortest routes, as a part of the cost paid.
        seconds: The time that the solve took.
    """

    def __init__(self, model: LowerLevel, prices: Floats, gap: float) -> None:
        """Solve a lower level at some prices. A stall raises no error, and shows in the gap."""
        started = time.perf_counter()
        self.periods = tuple(map(PeriodFlows, model.snapshots(prices, gap)))
        self.seconds = time.perf_counter() - started
        self.problem, self.prices, self.asked_gap = model.problem, model.problem.named(prices), gap
        gaps = [flows.relative_gap for flows in self.periods]
        self.relative_gap = gaps[0] if len(gaps) == 1 else float(np.max(gaps))

    def __repr__(self) -> str:
        return (
            f"<Flows: revenue {self.revenue:,.6g}, travel time {self.travel_time:,.6g}, "
            f"relative gap {self.relative_gap:.1e}>"
        )

    @cached_property
    def value(self) -> float:
        """The problem's objective."""
        return self._total(lambda flows: flows.value)

    @cached_property
    def revenue(self) -> float:
        """The money paid in prices. Fixed tolls are left out."""
        return self._total(lambda flows: flows.revenue)

    @cached_property
    def travel_time(self) -> float:
        """The sum over links of vehicles times time."""
        return self._total(lambda flows: flows.travel_time)

    @cached_property
    def trips(self) -> float:
        """The vehicles that travel between zones."""
        return self._total(lambda flows: flows.trips)

    @cached_property
    def beckmann(self) -> float | None:
        """Beckmann's objective, in passenger-car units times time.

        It is None unless there is one class, with fixed demand and one value of time.
        """
        if any(flows.beckmann is None for flows in self.periods):
            return None
        return self._total(lambda flows: flows.beckmann or 0.0)

    @cached_property
    def link_flow(self) -> Floats:
        """Each link's flow, in passenger-car units, in the order of the network's file."""
        return self._array(lambda flows: flows.link_flow)

    @cached_property
    def link_time(self) -> Floats:
        """Each link's time at that flow. A closed link's is infinite."""
        return self._array(lambda flows: flows.link_time)

    def gradient(self) -> Floats:
        """Return the derivative of the objective by each price.

        At a kink it is the slope on one side. Where routes with equal tolls tie, it is the slope
        for a rise in each price, and takes two more equilibria for each.

        Warns:
            ConvergenceWarning: If routes tie, or if it could not be found accurately.
        """
        gradients = [flows.gradient(self.problem.goal) for flows in self.periods]
        return self.problem.sum_by_price(gradients)

    def response(self, name: str) -> Floats:
        """Return the derivative of each link's flow, in passenger-car units, by one price.

        Args:
            name: One of `problem.price_names`.

        Warns:
            ConvergenceWarning: If routes tie, or if it could not be found accurately.
        """
        self.problem.price_index(name)
        return self._array(lambda flows: flows.response(name))

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """The problem's warnings, and those about these prices: each a `code` and a `message`."""
        about_prices = self.problem.price_warnings(np.array(list(self.prices.values())))
        return (*self.problem.warnings, *about_prices, *self._notices(PeriodFlows.warnings))

    @cached_property
    def links(self) -> "pd.DataFrame":
        """Each link's flow, time, speed, v/c and price, beside those at the current prices."""
        return as_frame(self.table("links"))

    @cached_property
    def pairs(self) -> "pd.DataFrame":
        """Each class and pair's trips, time and toll paid, beside those at the current prices."""
        return as_frame(self.table("pairs"))

    @cached_property
    def by_class(self) -> "pd.DataFrame":
        """What each class pays, and how its travel changes against the current prices."""
        return as_frame(self.table("by_class"))

    @cached_property
    def by_value_of_time(self) -> "pd.DataFrame":
        """The same for each fifth of a class with a spread. Any other class has one row."""
        return as_frame(self.table("by_value_of_time"))

    @cached_property
    def by_zone(self) -> "pd.DataFrame":
        """What the trips from each zone pay, and the time that they save."""
        return as_frame(self.table("by_zone"))

    @cached_property
    def by_price(self) -> "pd.DataFrame":
        """What each price earns, and where the traffic on its links goes."""
        return as_frame(self.table("by_price"))

    @cached_property
    def targets(self) -> "pd.DataFrame":
        """For each link of each target: its limit, what is achieved, and the margin between."""
        return as_frame(self.table("targets"))

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """Each period's weight, and its own totals for one occurrence."""
        return as_frame(self.table("by_period"))

    def skims(self) -> "dict[str, pd.DataFrame]":
        """The time, distance, toll and cost between every two zones, with trips or without.

        Where a pair has trips they are the means of `pairs`. Elsewhere they are those of the
        cheapest route at these link times; with a spread, the means over its values of time.

        Returns:
            A matrix for each name, as in `cars_time`, or with periods `am_cars_time`. Origins are
            its rows, and both sides are labelled by zone. It is infinite where there is no route.
        """
        import pandas as pd

        zones, matrices = self.skim_matrices()
        labels = {
            "index": pd.Index(zones, name="origin"),
            "columns": pd.Index(zones, name="destination"),
        }
        return {name: pd.DataFrame(own, **labels) for name, own in matrices.items()}  # type: ignore[call-overload]

    def select_link(self, links: Any, by: str = "pair") -> "pd.DataFrame":
        """Whose trips use some links. A trip counts once for each of them that it crosses.

        Args:
            links: The name of a price; or links as a scenario gives them: an id, `"from->to"`, a
                list of those, or a mapping of conditions.
            by: "pair", for a row for each of the links, each class and each pair; or "link", for
                what those trips put on every link of the network.

        Returns:
            A table with `trips`, in vehicles, and `flow`, in passenger-car units.

        Raises:
            InputError: If there is no such price or link.
        """
        if by not in ("pair", "link"):
            raise InputError(f"by should be 'pair' or 'link', not {by!r}.")
        found = self.selection(self.problem.links_named(links))
        return as_frame(found.by_pair if by == "pair" else found.by_link)

    def table(self, name: str) -> Table:
        """Return one of the tables as plain columns. Not public."""
        if name == "links":
            networks = [period.network for period in self.problem.periods]
            return with_input_columns(self._table(lambda flows: flows.table(name)), networks)
        if name != "by_period":
            return self._table(lambda flows: flows.table(name))
        keys = ("value", "revenue", "travel_time", "trips", "relative_gap")
        rows = [
            {"period": flows.period.name, "weight": flows.period.weight}
            | {key: getattr(flows, key) for key in keys}
            for flows in self.periods
        ]
        return from_rows(rows)

    def skim_matrices(self) -> Skims:
        """Return what `skims` does, as plain arrays. Not public."""
        matrices: dict[str, Floats] = {}
        for flows in self.periods:
            zones, found = skims(flows.comparison)
            prefix = f"{flows.period.name}_" if flows.period.name else ""
            for name, matrix in found.items():
                if matrices.setdefault(prefix + name, matrix) is not matrix:
                    raise InputError(
                        "two skims would have the same name. Rename a period or a class."
                    )
        return Skims(zones, matrices)

    def selection(self, links: Ints) -> Selection:
        """Return what `select_link` does, as plain columns. Not public."""
        by_pair = self._table(lambda flows: flows.selection(links).by_pair)
        by_link = self._table(lambda flows: flows.selection(links).by_link)
        return Selection(by_pair, by_link, self.periods[0].selection(links).flow)

    @cached_property
    def earnings(self) -> Floats:
        """Each price's revenue, without the work of a table. Not public."""
        return self.problem.sum_by_price([flows.earnings for flows in self.periods])

    @property
    def value_before(self) -> float:
        """The objective at the current prices. Not public."""
        return self._total(lambda flows: flows.comparison.value_before)

    @property
    def table_warnings(self) -> list[Notice]:
        """What did not converge in making the tables. Not public."""
        return self._notices(lambda flows: flows.comparison.notices)

    def resume(self) -> LowerLevel:
        """Return a new lower level that holds these flows, to go on from. Not public."""
        return combined(self.problem, [PeriodModel.holding(f.snapshot) for f in self.periods])

    # Each of these puts together what the periods give. An unnamed period is never shown as one.

    def _total(self, figure: Callable[[PeriodFlows], float]) -> float:
        return float(sum(flows.period.weight * figure(flows) for flows in self.periods))

    def _array(self, array: Callable[[PeriodFlows], Floats]) -> Floats:
        rows = np.array([array(flows) for flows in self.periods])
        return rows if self.problem.has_named_periods else rows[0]

    def _table(self, table: Callable[[PeriodFlows], Table]) -> Table:
        tables = {flows.period.name: table(flows) for flows in self.periods}
        return stacked("period", tables) if self.problem.has_named_periods else tables[""]

    def _notices(self, notices: Callable[[PeriodFlows], list[Notice]]) -> list[Notice]:
        return [
            Notice(code, f"period {flows.period.name!r}: {text}" if flows.period.name else text)
            for flows in self.periods
            for code, text in notices(flows)
        ]
