"""`Solution`, the result of `tollwise.solve`, and its summaries for a terminal and a notebook.

A solution holds the equilibrium at the best prices that were found, with the history of the search
and any bound that was proved. Members marked "Not public" are for the command line and the report.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.core.formatting import counted, markup_table, number, printable
from tollwise.core.tables import Table, as_frame
from tollwise.model.problem import Problem
from tollwise.optimize.checkpoint import Record
from tollwise.results.flows import Flows
from tollwise.results.text_tables import about_prices, summary_rows, text_tables

if TYPE_CHECKING:
    import pandas as pd

_TINY = 1e-6  # a smaller bound is rounded outward, or it would be written with an exponent
# The summary has a sentence for each status that needs explaining.
_ENDINGS = {
    "time_limit": " The time limit ended the search.",
    "solve_limit": " The limit on solves ended the search.",
    "interrupted": " The search was interrupted.",
    "iteration_limit": " The search was still gaining at its cap on iterations.",
    "targets_missed": " No prices that were tried meet all the targets; these come closest.",
    "failed": " A failure ended the search.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The best prices found. It is a value, and can be pickled.

    Attributes:
        flows: The equilibrium at those prices, solved again to a relative gap of 1e-12.
        method: The search that found them.
        status: "proved", if no prices can beat `value` by the gap asked for; nothing else says
            anything about the global optimum. "converged", if the method's own rule stopped it. Or
            what cut it short: "time_limit", "solve_limit", "iteration_limit", "interrupted" or
            "failed". Or "targets_missed", if no prices tried meet them all; these come closest.
        bound: A proven limit on `value`, in the same unit, or None.
        solves: The equilibria computed, with those of the runs that this one resumed.
        seconds: Their time, without reading and compiling.
        warnings: Each with a `code` and a `message`.
    """

    flows: Flows
    method: str
    status: str
    bound: float | None
    solves: int
    seconds: float
    warnings: tuple[Notice, ...]
    records: tuple[Record, ...]  # not public: `history` has them
    options: Mapping[str, Any]  # not public: the arguments that would repeat the run
    gains: Floats  # not public: `targets` has them
    base: float | None = None  # the objective at the current prices, if what counts is the saving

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
    def saving_gap(self) -> float | None:
        """For travel time and welfare: how far the bound lies beyond `value`, against the saving.

        The saving counts from the current prices. It is None with no bound, or nothing saved.
        """
        if self.bound is None or self.base is None:
            return None
        saving = self.problem.sense * (self.value - self.base)
        return abs(self.bound - self.value) / saving if saving > 0 else None

    @property
    def links(self) -> "pd.DataFrame":
        """Each link's flow, time and price, beside those at the current prices."""
        return self.flows.links

    @cached_property
    def targets(self) -> "pd.DataFrame":
        """As `Flows.targets`, with `gain`: about what loosening that limit by 1% would bring.

        It is in the objective's unit, and is 0 where the limit does not bind.
        """
        return as_frame(self.table("targets"))

    @cached_property
    def history(self) -> "pd.DataFrame":
        """A row for each gain in the value or the bound, with each price in `price.NAME`."""
        return as_frame(self.table("history"))

    def table(self, name: str) -> Table:
        """One of its tables, or of its flows', as plain columns. Not public."""
        if name == "history":
            return history_table(self.problem, self.records)
        return self.flows.table(name) | ({"gain": self.gains} if name == "targets" else {})

    def summary(self) -> str:
        """The answer and its warnings, in plain text."""
        notes = [f"Warning ({code}): {message}" for code, message in self.warnings]
        return printable("\n".join([self.answer(), *notes]))

    def answer(self) -> str:
        """The summary without its warnings. Not public."""
        opening = [self._headline(), self.certainty(), self.problem.captions.about_money]
        tables = text_tables(self.flows, self.table("targets"))
        return "\n\n".join(["\n".join(filter(None, opening)), *tables, self.effort()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        notes = [*about_prices(self.flows), self.problem.captions.about_money, self.effort()]
        notes += [f"Warning: {notice.message}" for notice in self.warnings]
        tables = summary_rows(self.flows, self.table("targets"))
        return printable(
            f"<p><b>{escape(self._headline())}</b><br>{escape(self.certainty())}</p>"
            + "".join(map(markup_table, tables))
            + "".join(f"<p>{escape(note)}</p>" for note in notes if note)
        )

    def _headline(self) -> str:
        goal, captions = self.problem.goal, self.problem.captions
        headline = f"{goal.label}: {captions.amount(self.value, goal.unit)}"
        if self.value == self.flows.revenue:
            return headline
        return f"{headline}. Revenue: {captions.money(number(self.flows.revenue))}"

    def certainty(self) -> str:
        """Return a sentence on whether the answer is proved, and on its bound. Not public."""
        limit = "below" if self.problem.sense < 0 else "above"
        if self.bound is None:
            return "Best found, not proved." + _ENDINGS.get(self.status, "")
        shown = self.bound
        if 0 < abs(shown) < _TINY:  # rounded outward, so that it is still a bound
            shown = self.problem.sense * _TINY * (self.problem.sense * shown > 0)
        bound = self.problem.captions.amount(shown, self.problem.goal.unit)
        fact = f"no prices can take it {limit} {bound}"
        if self.saving_gap is not None:
            fact += f", which would save at most {_round_up(100 * self.saving_gap)}% more"
        if self.status == "proved":  # Then the value and the bound are both zero, or neither is.
            gap = abs(self.bound - self.value) / (min(abs(self.value), abs(self.bound)) or 1.0)
            return f"Proved within {_round_up(100 * gap)}% of the best possible: {fact}."
        return f"Best found, not proved; {fact}." + _ENDINGS.get(self.status, "")

    def effort(self) -> str:
        """Return a sentence on the equilibria and the time that the search took. Not public."""
        return (
            f"Method {self.method}: {counted(self.solves, 'equilibrium', 'equilibria')} in "
            f"{self.seconds:.2f} s, the last to a relative gap of {self.flows.relative_gap:.0e}."
        )


def history_table(problem: Problem, records: Sequence[Record]) -> Table:
    """Return the table `history`, from the records that a search makes at each gain."""
    table: Table = {"solves": np.array([row.solves for row in records])}
    for name in ("seconds", "value", "bound"):
        table[name] = np.array([getattr(row, name) for row in records], dtype=np.float64)
    if problem.has_targets:
        table["targets_met"] = np.array([not row.shortfall for row in records])
    prices = np.array([row.prices for row in records]).T
    return table | dict(zip((f"price.{name}" for name in problem.price_names), prices, strict=True))


def _round_up(percent: float) -> str:
    """Format a percentage to two digits, rounded up so that a gap is never understated."""
    percent = max(percent, 1e-5)
    unit = 10.0 ** (math.floor(math.log10(percent)) - 1)
    return number(math.ceil(percent / unit - 1e-9) * unit, 2)
