"""What a search found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tollwise.equilibrium.assignment import Flows
from tollwise.model.errors import Notice
from tollwise.model.problem import Problem
from tollwise.model.wording import OBJECTIVES, markup_table, number, printable, text_table
from tollwise.search.checkpoint import Record

if TYPE_CHECKING:
    import pandas as pd

_ENDINGS = {
    "time_limit": " The time limit ended the search.",
    "solve_limit": " The limit on solves ended the search.",
    "interrupted": " The search was interrupted.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best prices found, with the equilibrium at them in `flows`.

    `bound` is a proven limit on `value`, or None. `status` is "converged", "proved", "time_limit",
    "solve_limit" or "interrupted"; only "proved" says anything about the global optimum.
    """

    flows: Flows
    method: str
    status: str
    bound: float | None
    solves: int
    seconds: float
    warnings: tuple[Notice, ...]
    _records: tuple[Record, ...]
    _options: Mapping[str, Any]

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.flows.problem

    @property
    def prices(self) -> dict[str, float]:
        """Each price by name, in the scenario's order."""
        return self.flows.prices

    @property
    def value(self) -> float:
        """The objective at those prices."""
        return self.flows.value

    @property
    def links(self) -> "pd.DataFrame":
        """Each link's flow, time and price, beside those at zero prices."""
        return self.flows.links

    @cached_property
    def history(self) -> "pd.DataFrame":
        """A row for each gain in the value or the bound, with each price in `price.NAME`."""
        return history_table(self.problem, self._records)

    def summary(self) -> str:
        """The answer and its warnings, in plain text."""
        notes = [f"Warning ({code}): {message}" for code, message in self.warnings]
        return printable("\n".join([self._summary(), *notes]))

    def _summary(self) -> str:
        prices = text_table(self._price_rows())
        return f"{self._headline()}\n{self._certainty()}\n\n{prices}\n\n{self._effort()}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from html import escape

        notes = [self._effort(), *(f"Warning: {notice.message}" for notice in self.warnings)]
        return (
            f"<p><b>{escape(self._headline())}</b><br>{escape(self._certainty())}</p>"
            + markup_table(self._price_rows())
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
        )

    def _headline(self) -> str:
        objective = self.problem.objective
        return (
            f"{OBJECTIVES[objective]}: {number(self.value)} {self.problem.unit(objective)}".strip()
        )

    def _certainty(self) -> str:
        """How sure the answer is, in words."""
        limit = "below" if self.problem.sense < 0 else "above"
        if self.bound is None:
            return "Best found, not proved." + _ENDINGS.get(self.status, "")
        smaller = min(abs(self.value), abs(self.bound))
        gap = (
            abs(self.bound - self.value) / smaller
            if smaller
            else float(self.bound != self.value) * 1e9
        )
        fact = f"no prices can take it {limit} {number(self.bound)}"
        if self.status == "proved":
            return f"Proved within {_round_up(100 * gap)}% of the best possible: {fact}."
        return f"Best found, not proved; {fact}." + _ENDINGS.get(self.status, "")

    def _effort(self) -> str:
        return (
            f"Method {self.method}: {self.solves:,} equilibria in {self.seconds:.2f} s, "
            f"the last to a relative gap of {self.flows.relative_gap:.0e}."
        )

    def _price_rows(self) -> list[list[str]]:
        return [["price", "value", "min", "max"]] + [
            [price.name, *map(number, (self.prices[price.name], price.min, price.max))]
            for price in self.problem.prices
        ]


def history_table(problem: Problem, records: Sequence[Record]) -> "pd.DataFrame":
    """Records as a table."""
    import pandas as pd

    names = [f"price.{name}" for name in problem.price_names]
    rows = [[row.solves, row.seconds, row.value, row.bound, *row.prices] for row in records]
    table = pd.DataFrame(rows, columns=["solves", "seconds", "value", "bound", *names])
    return table.astype({"bound": float})


def _round_up(percent: float) -> str:
    """Two digits that never understate a gap."""
    percent = max(percent, 1e-5)
    unit = 10.0 ** (math.floor(math.log10(percent)) - 1)
    return number(math.ceil(percent / unit - 1e-9) * unit, 2)
