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
from tollwise.model.arrays import Floats
from tollwise.model.errors import ConvergenceWarning, Notice, first_few

if TYPE_CHECKING:
    import pandas as pd

    from tollwise.equilibrium.comparison import Comparison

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
        notices, price_set = list(self.problem.warnings), self.problem.price_set
        prices = np.array(list(self.prices.values()))
        if not price_set.allows(prices):
            outside = np.flatnonzero(price_set.clip(prices) != prices)
            names = first_few((self.problem.price_names[at] for at in outside), len(outside))
            broken = f"the min or max of {names}" if names else "a [[constraint]]"
            broken = "a step" if price_set.contains(prices) else broken
            notices.append(Notice("price_not_allowed", f"these prices break {broken}."))
        return (*notices, *self._own_warnings())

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

    @property
    def links(self) -> "pd.DataFrame":
        """Each link's flow, time and price, beside those at the current prices."""
        return self._table("links")

    @property
    def pairs(self) -> "pd.DataFrame":
        """Each class and pair's trips, time and toll paid, beside those at the current prices."""
        return self._table("pairs")

    @property
    def by_class(self) -> "pd.DataFrame":
        """What each class pays, and how its travel changes against the current prices."""
        return self._table("by_class")

    @property
    def by_price(self) -> "pd.DataFrame":
        """What each price earns, and where the traffic on its links goes."""
        return self._table("by_price")

    @property
    def targets(self) -> "pd.DataFrame":
        """For each link of each target: its limit, what is achieved, and the margin between."""
        return self._table("targets")

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """Each period's weight, and its own totals for one occurrence."""
        import pandas as pd

        keys = ("value", "revenue", "travel_time", "trips", "relative_gap")
        return pd.DataFrame(
            {
                "period": period.name,
                "weight": period.weight,
                **{key: getattr(own, key) for key in keys},
            }
            for period, own in zip(self.problem.parts, self.parts, strict=True)
        )

    def _table(self, name: str) -> "pd.DataFrame":
        return target_table(self) if name == "targets" else getattr(self.comparison, name)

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
            warnings.warn(ConvergenceWarning(*notice), stacklevel=5)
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
