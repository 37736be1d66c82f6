"""An equilibrium as a result."""

import contextlib
import warnings
import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.equilibrium.engine import Engine
from tollwise.equilibrium.interface import Derivative, LowerLevel
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.sharing import TOLERABLE_MISFIT, classes_tie
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.target_table import missed_targets, target_table
from tollwise.equilibrium.ties import find_ties
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import ConvergenceWarning, InputError, Notice
from tollwise.model.tables import Table, as_frame, from_rows

if TYPE_CHECKING:
    import pandas as pd

    from tollwise.equilibrium.comparison import Comparison
    from tollwise.equilibrium.select_link import Selection
    from tollwise.equilibrium.skims import Skims

_TOLERANCE = 1e-9  # of the linear solves behind derivatives

# The engine that was last rebuilt for a derivative, while its flows live. One often follows another
# of the same flows; but an engine for each result kept would fill memory.
_rebuilt: "weakref.WeakKeyDictionary[Flows, Engine]" = weakref.WeakKeyDictionary()


class Flows:
    """An equilibrium. It is a value: nothing that happens later changes it, and it can be pickled.

    Money is in the scenario's own unit, and time in the network's. Derivatives and tables are
    worked out on first use, from these very flows. With periods, totals are sums by weight, arrays
    have a row for each period, and tables have each period's own figures.

    Attributes:
        problem: The problem that was solved.
        prices: Each price by name, in the scenario's order.
        value: The problem's objective.
        revenue: The money paid in prices. Fixed tolls are left out.
        travel_time: The sum over links of vehicles times time.
        trips: The vehicles that travel between zones.
        beckmann: Beckmann's objective, in passenger-car units times time. It is None unless there
            is one class, with fixed demand and one value of time.
        relative_gap: The cost paid above that of shortest routes, as a part of the cost paid.
        seconds: The time that the solve took.
    """

    def __init__(self, snapshot: Snapshot, seconds: float, engine: Engine) -> None:
        problem, figures = snapshot.layout.problem, snapshot.totals[: totals.USAGE].tolist()
        self.problem, self.seconds = problem, seconds
        self.prices = problem.named(snapshot.prices)
        self.value: float = figures[totals.VALUE]
        self.revenue: float = figures[totals.REVENUE]
        self.travel_time: float = figures[totals.TRAVEL_TIME]
        self.trips: float = figures[totals.TRIPS]
        plain = len(problem.classes) == 1 and not (problem.elastic or problem.classes[0].sigma)
        self.beckmann: float | None = figures[totals.BECKMANN] if plain else None
        self.relative_gap: float = figures[totals.GAP]
        self.asked_gap = snapshot.asked_gap
        self._snapshot = snapshot
        # Only a short cut: until that engine moves on, it holds what the snapshot would rebuild.
        self._origin = (weakref.ref(engine), engine.solver.changes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_origin"}

    def __repr__(self) -> str:
        return (
            f"<Flows: revenue {self.revenue:,.6g}, travel time {self.travel_time:,.6g}, "
            f"relative gap {self.relative_gap:.1e}>"
        )

    @cached_property
    def link_flow(self) -> Floats:
        """Each link's flow, in passenger-car units, in the order of the network's file."""
        return self._snapshot.layout.outward(self._snapshot.volume.sum(axis=0))

    @cached_property
    def link_time(self) -> Floats:
        """Each link's time at that flow. A closed link's is infinite."""
        return self._snapshot.layout.link_times(self._snapshot.time)

    def gradient(self) -> Floats:
        """The derivative of the objective by each price. At a kink it is that of one side.

        Warns:
            ConvergenceWarning: If it could not be found accurately, as where routes tie.
        """
        with self._engine() as engine:
            return _checked(engine.gradient(_TOLERANCE), "gradient")

    def response(self, name: str) -> Floats:
        """The derivative of each link's flow, in passenger-car units, by one price.

        Args:
            name: One of `problem.price_names`.

        Warns:
            ConvergenceWarning: If it could not be found accurately, as where routes tie.
        """
        price = self.problem.price_index(name)
        with self._engine() as engine:
            return _checked(engine.response(price, _TOLERANCE), "response")

    @property
    def parts(self) -> "tuple[Flows, ...]":
        """Each period's own flows, as in `Problem.parts`. Not public."""
        return (self,)

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """The problem's warnings, and those about these prices: each a `code` and a `message`."""
        about_prices = self.problem.price_warnings(np.array(list(self.prices.values())))
        return (*self.problem.warnings, *about_prices, *self._own_warnings())

    def _own_warnings(self) -> list[Notice]:
        notices = missed_targets(self)
        tied = (
            "classes that see the same costs count differently, so the result depends on how they"
        )
        if (misfit := self._snapshot.totals[totals.MISFIT]) > TOLERABLE_MISFIT:
            message = (
                f"{tied} share routes; and the fit of those shares stopped with {misfit:.2%} of "
                "the flow misplaced. These flows are still an equilibrium."
            )
            notices.append(Notice("sharing_inexact", message))
        if self.problem.by_route and classes_tie(self.problem):
            message = (
                f"{tied} share equal routes. Beside a spread or a price per trip no rule is "
                "applied, so these flows are one equilibrium of several."
            )
            notices.append(Notice("sharing_inexact", message))
        return notices + find_ties(self._snapshot)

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
        """One of the tables, as plain columns. Not public."""
        if name == "by_period":
            keys = ("value", "revenue", "travel_time", "trips", "relative_gap")
            rows = [
                {"period": period.name, "weight": period.weight}
                | {key: getattr(own, key) for key in keys}
                for period, own in zip(self.problem.parts, self.parts, strict=True)
            ]
            return from_rows(rows)
        if name not in self._tables:
            self._tables[name] = self._make_table(name)
        return self._tables[name]

    def _make_table(self, name: str) -> Table:
        from tollwise.equilibrium.tables import TABLES

        return target_table(self) if name == "targets" else TABLES[name](self.comparison)

    def skim_matrices(self) -> "Skims":
        """As `skims`, in plain arrays. Not public."""
        from tollwise.equilibrium.skims import skims

        return skims(self.comparison)

    def selection(self, links: Ints) -> "Selection":
        """As `select_link`, in plain columns. Not public."""
        from tollwise.equilibrium.select_link import select_link

        if (key := links.tobytes()) not in self._selections:
            self._selections[key] = select_link(self._snapshot, links)
        return self._selections[key]

    @cached_property
    def earnings(self) -> Floats:
        """Each price's revenue, without the work of a table. Not public."""
        snapshot = self._snapshot
        return snapshot.prices * snapshot.layout.by_price(
            snapshot.volume, self.problem.rates.payers
        )

    @cached_property
    def _tables(self) -> dict[str, Table]:
        return {}

    @cached_property
    def _selections(self) -> "dict[bytes, Selection]":
        return {}

    @property
    def value_before(self) -> float:
        """The objective at the current prices. Not public."""
        return self.comparison.value_before

    @property
    def table_warnings(self) -> list[Notice]:
        """What did not converge in making the tables. Not public."""
        return self.comparison.notices

    @cached_property
    def comparison(self) -> "Comparison":
        """One period's flows beside those at the current prices. Not public: use the tables."""
        from tollwise.equilibrium.comparison import Comparison

        _rebuilt.pop(self, None)
        found = Comparison(self._snapshot)
        for notice in found.notices:
            warnings.warn(ConvergenceWarning(*notice), stacklevel=7)
        return found

    def resume(self) -> LowerLevel:
        """A new lower level that holds these flows, to go on from. Not public."""
        return Engine.holding(self._snapshot)

    @contextlib.contextmanager
    def _engine(self) -> Iterator[Engine]:
        """An engine that holds these flows. Only one that was rebuilt may be moved from them."""
        reference, changes = getattr(self, "_origin", (lambda: None, 0))
        engine = reference()
        if engine is not None and engine.solver.changes == changes and not engine.shares_routes:
            yield engine
            return
        engine = _rebuilt.pop(self, None)
        _rebuilt.clear()
        engine = engine or Engine.holding(self._snapshot)
        changes = engine.solver.changes
        yield engine
        if engine.solver.changes == changes:
            _rebuilt[self] = engine


def _checked(derivative: Derivative, name: str) -> Floats:
    if not derivative.converged:
        message = (
            f"the {name} is not accurate: the solves behind it did not converge. Routes or classes "
            "may tie at these prices, and then there is none. Move the prices a little."
        )
        warnings.warn(ConvergenceWarning("derivative_inexact", message), stacklevel=3)
    return derivative.values
