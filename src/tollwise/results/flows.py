"""`Flows`, the public result that describes one equilibrium.

`Assignment.solve` returns one, and a search's `Solution` has one for its best prices. The work for
each period is done by a `PeriodFlows`, and this class combines the periods. Methods marked "Not
public" serve the search, the reports and the result files, and are left out of the API reference.
"""

import time
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import starmap, zip_longest
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.core.errors import InputError, Notice
from tollwise.core.tables import Table, as_frame, from_rows, stacked
from tollwise.core.threads import Team, copies_that_fit
from tollwise.equilibrium.lower_level import LowerLevel
from tollwise.equilibrium.multiperiod import combined, tasks_at_once
from tollwise.equilibrium.period import PeriodModel
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.problem import Problem
from tollwise.results.link_columns import with_input_columns
from tollwise.results.period_flows import PeriodFlows
from tollwise.results.select_link import Selection
from tollwise.results.skims import skims

if TYPE_CHECKING:
    import pandas as pd

_T = TypeVar("_T")


class _OnFirstUse(Generic[_T]):
    """An attribute of `Flows` that is computed once, as `compute(flows, the attribute's name)`."""

    def __init__(self, compute: Callable[["Flows", str], _T]) -> None:
        self._compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, flows: "Flows", owner: type | None = None) -> _T:
        if flows is None:  # it was looked up on the class, as `help` does
            return self
        value = vars(flows)[self._name] = self._compute(flows, self._name)
        return value


def _weighted_sum(flows: "Flows", name: str) -> float:
    return float(sum(part.period.weight * getattr(part, name) for part in flows.periods))


def _link_array(flows: "Flows", name: str) -> Floats:
    return _rows(flows.problem, [getattr(part, name) for part in flows.periods])


def _rows(problem: Problem, by_period: Sequence[Floats]) -> Floats:
    """Return a new array with a row for each period; or with no such axis, if none is named."""
    return np.array(by_period if problem.has_named_periods else by_period[0])


def _frame(flows: "Flows", name: str) -> "pd.DataFrame":
    return as_frame(flows.table(name))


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
        value: The problem's objective.
        revenue: The money paid in prices. Fixed tolls are left out.
        travel_time: The sum over links of vehicles times time.
        trips: The vehicles that travel between zones.
        link_flow: Each link's flow, in passenger-car units, in the order of the network's file.
        link_time: Each link's time at that flow. A closed link's is infinite.
        links: A table of each link's flow, time, speed, v/c and price, beside those at the current
            prices.
        pairs: A table of each class and pair's trips, time and toll paid, beside those at the
            current prices.
        by_class: A table of what each class pays, and how its travel changes against the current
            prices.
        by_value_of_time: A table like `by_class`, for each fifth of a class with a spread of values
            of time. Any other class has one row.
        by_zone: A table of what the trips from each zone pay, and the time that they save.
        by_price: A table of what each price earns, and where the traffic on its links goes.
        targets: A table of each link of each target: its limit, what is achieved, and the margin.
        by_period: A table of each period's weight, and its totals for one occurrence.
    """

    value = _OnFirstUse(_weighted_sum)
    revenue = _OnFirstUse(_weighted_sum)
    travel_time = _OnFirstUse(_weighted_sum)
    trips = _OnFirstUse(_weighted_sum)
    link_flow = _OnFirstUse(_link_array)
    link_time = _OnFirstUse(_link_array)
    links = _OnFirstUse(_frame)
    pairs = _OnFirstUse(_frame)
    by_class = _OnFirstUse(_frame)
    by_value_of_time = _OnFirstUse(_frame)
    by_zone = _OnFirstUse(_frame)
    by_price = _OnFirstUse(_frame)
    targets = _OnFirstUse(_frame)
    by_period = _OnFirstUse(_frame)

    def __init__(
        self, model: LowerLevel, prices: Floats, gap: float, before: Sequence[Snapshot] = ()
    ) -> None:
        """Solve a lower level at some prices. A stall raises no error, and shows in the gap.

        `before` may have each period's equilibrium at the current prices, to any gap. The tables
        then start from that.
        """
        started = time.perf_counter()
        snapshots = zip_longest(model.snapshots(prices, gap), before)
        self.periods = tuple(starmap(PeriodFlows, snapshots))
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
    def beckmann(self) -> float | None:
        """Beckmann's objective, in passenger-car units times time.

        It is None unless there is one class, with fixed demand and one value of time.
        """
        for period in self.problem.periods:
            if len(period.classes) != 1 or period.elastic or period.has_spread:
                return None
        return _weighted_sum(self, "beckmann")

    def gradient(self) -> Floats:
        """Return the derivative of the objective by each price.

        At a kink it is the slope on one side. Where routes with equal tolls tie, it is the slope
        for a rise in each price, and takes two more equilibria for each.

        Warns:
            ConvergenceWarning: If routes tie, or if it could not be found accurately.
        """
        problem = self.problem
        if not problem.has_named_periods:  # there is nothing to add up, and this path is hot
            return self.periods[0].gradient(problem.goal)
        return problem.sum_by_price([flows.gradient(problem.goal) for flows in self.periods])

    def response(self, name: str) -> Floats:
        """Return the derivative of each link's flow, in passenger-car units, by one price.

        Args:
            name: One of `problem.price_names`.

        Warns:
            ConvergenceWarning: If routes tie, or if it could not be found accurately.
        """
        self.problem.price_index(name)  # raises an error if there is no such price
        return _rows(self.problem, [flows.response(name) for flows in self.periods])

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """The problem's warnings, and those about these prices: each a `code` and a `message`."""
        about_prices = self.problem.price_warnings(np.array(list(self.prices.values())))
        return (*self.problem.warnings, *about_prices, *self._notices(PeriodFlows.warnings))

    def skims(self) -> "dict[str, pd.DataFrame]":
        """Return the time, distance, toll and cost between every two zones, with trips or without.

        Where a pair has trips they are the means of `pairs`. Elsewhere they are those of the
        cheapest route at these link times; with a spread, the means over its values of time.

        Returns:
            A matrix for each name, as in `cars_time`, or with periods `am_cars_time`. Origins are
            its rows, and both sides are labelled by zone. It is infinite where there is no route.
        """
        import pandas as pd

        zones, matrices = self.skim_matrices()
        rows, columns = pd.Index(zones, name="origin"), pd.Index(zones, name="destination")
        return {name: pd.DataFrame(matrix, rows, columns) for name, matrix in matrices.items()}

    def select_link(self, links: Any, by: str = "pair") -> "pd.DataFrame":
        """Return whose trips use some links. A trip counts once for each of them that it crosses.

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
        selection = self.selection(self.problem.links_named(links))
        return as_frame(selection.by_pair if by == "pair" else selection.by_link)

    def table(self, name: str) -> Table:
        """Return one of the tables as plain columns. Not public."""
        if name == "by_period":
            keys = ("value", "revenue", "travel_time", "trips", "relative_gap")
            rows = [
                {"period": flows.period.name, "weight": flows.period.weight}
                | {key: getattr(flows, key) for key in keys}
                for flows in self.periods
            ]
            return from_rows(rows)
        if name != "targets":
            self._compare_periods()
        table = self._stacked([flows.table(name) for flows in self.periods])
        networks = [period.network for period in self.problem.periods]
        return with_input_columns(table, networks) if name == "links" else table

    def skim_matrices(self) -> tuple[list[str], dict[str, Floats]]:
        """Return the zones, and the matrices of `skims` as plain arrays. Not public."""
        matrices: dict[str, Floats] = {}
        for flows in self.periods:
            zones, by_name = skims(flows.comparison)
            if matrices.keys() & by_name.keys():
                raise InputError("two skims would have the same name. Rename a period or a class.")
            matrices |= by_name
        return zones, matrices

    def selection(self, links: Ints) -> Selection:
        """Return the tables of `select_link` as plain columns. Not public."""
        by_pair, by_link, flow = zip(*(part.selection(links) for part in self.periods), strict=True)
        return Selection(self._stacked(by_pair), self._stacked(by_link), flow[0])

    @cached_property
    def earnings(self) -> Floats:
        """Each price's revenue, without the work of a table. Not public."""
        return self.problem.sum_by_price([flows.earnings for flows in self.periods])

    @property
    def value_before(self) -> float:
        """The objective at the current prices. Not public."""
        return sum(flows.period.weight * flows.comparison.value_before for flows in self.periods)

    @property
    def table_warnings(self) -> list[Notice]:
        """The warnings about what did not converge in making the tables. Not public."""
        return self._notices(lambda flows: flows.comparison.notices)

    def resume(self) -> LowerLevel:
        """Return a new lower level that holds these flows, to go on from. Not public."""
        return combined(self.problem, [PeriodModel.holding(f.snapshot) for f in self.periods])

    def _compare_periods(self) -> None:
        """Do the solves and the sharing of routes that tables need, for several periods at once."""
        waiting = [flows for flows in self.periods if flows.compared is None]
        if len(waiting) > 1:
            layouts = [flows.snapshot.layout for flows in waiting]
            work, threads = min(layout.work for layout in layouts), waiting[0].snapshot.threads
            count = tasks_at_once(len(waiting), work, threads)
            count = copies_that_fit(max(layout.flow_bytes for layout in layouts), count)
            Team(count).map(PeriodFlows.compare, waiting)

    def _stacked(self, by_period: Sequence[Table]) -> Table:
        """Return the periods' tables as one, with a `period` column if the periods are named."""
        tables = dict(zip((flows.period.name for flows in self.periods), by_period, strict=True))
        return stacked("period", tables) if self.problem.has_named_periods else by_period[0]

    def _notices(self, notices: Callable[[PeriodFlows], list[Notice]]) -> list[Notice]:
        """Return the `notices` of all periods, each labelled with its period if that is named."""
        return [
            Notice(code, f"period {flows.period.name!r}: {text}" if flows.period.name else text)
            for flows in self.periods
            for code, text in notices(flows)
        ]
