"""The result that `risk` returns, with its summary in plain text.

A *draw* is one equilibrium, with each uncertain input multiplied by a random factor. The *drivers*
say how much of the variance of revenue comes from each input.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice
from tollwise.core.formatting import number, numbers, printable, text_table
from tollwise.core.tables import Table, as_frame, length, rows_of
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

PERCENTS = (5, 10, 50, 90, 95)  # the percentiles of revenue that are reported


def percentiles_of(values: Floats) -> dict[str, float]:
    """Return the `PERCENTS` percentiles, by Hazen's rule.

    That rule suits evenly spaced draws: it puts each of `n` at the middle of its share `1 / n`.
    """
    amounts = np.percentile(values, PERCENTS, method="hazen")
    return dict(zip(map(str, PERCENTS), amounts.tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """The revenue at fixed prices, over draws of uncertain inputs. It can be pickled.

    Attributes:
        problem: The problem, with every input as forecast.
        prices: Each price by name, in the scenario's order.
        vary: Each input's sigma, by name.
        forecast: The revenue with every input as forecast.
        seconds: The time that the draws took, without reading and compiling.
        warnings: Each with a `code` and a `message`.
    """

    problem: Problem
    prices: dict[str, float]
    vary: dict[str, float]
    forecast: float
    seconds: float
    warnings: tuple[Notice, ...]
    tables: Mapping[str, Table]  # not public: `draws` and `drivers` have them
    options: Mapping[str, Any]  # not public: the other arguments that would repeat the run

    @property
    def mean(self) -> float:
        """The mean revenue of the draws."""
        return float(self.tables["draws"]["revenue"].mean())

    @property
    def percentiles(self) -> dict[str, float]:
        """The revenue that so many percent of draws fall below, for "5", "10", "50", "90" and "95".

        So "10" is the revenue that is exceeded nine times in ten, which lenders call P90.
        """
        return percentiles_of(self.tables["draws"]["revenue"])

    @cached_property
    def draws(self) -> "pd.DataFrame":
        """A row for each draw: each input's factor in `factor.NAME`, and the totals."""
        return as_frame(self.tables["draws"])

    @cached_property
    def drivers(self) -> "pd.DataFrame":
        """Each input's `share` of the variance, and the mean revenue when it is `low` or `high`."""
        return as_frame(self.tables["drivers"])

    @property
    def targets_met(self) -> float | None:
        """The fraction of the draws that meet every target; None if there are no targets."""
        met = self.tables["draws"].get("targets_met")
        return None if met is None else float(met.mean())

    def summary(self) -> str:
        """The answer and its warnings, in plain text."""
        notes = [f"Warning ({code}): {message}" for code, message in self.warnings]
        return printable("\n".join([self.answer(), *notes]))

    def answer(self) -> str:
        """The summary without its warnings. Not public."""
        captions, draws = self.problem.captions, length(self.tables["draws"])
        sure, mean, forecast = (
            captions.money(number(amount, 5))
            for amount in (self.percentiles["10"], self.mean, self.forecast)
        )
        lines = [
            f"Revenue exceeded in 90% of draws: {sure}",
            f"The mean is {mean}, against {forecast} with every input as forecast.",
        ]
        if self.targets_met is not None:
            lines.append(f"The targets hold in {self.targets_met:.0%} of draws.")
        lines.append(captions.about_money)
        tables = map(text_table, (self.percentile_rows(), self.driver_rows()))
        effort = f"{draws:,} draws in {self.seconds:.2f} s."
        return "\n\n".join(["\n".join(filter(None, lines)), *tables, effort])

    def percentile_rows(self) -> list[list[str]]:
        """Return the percentiles as rows of text, under a header. Not public."""
        rows = [["exceeded in", "percentile", "revenue", "of forecast"]]
        amounts = list(self.percentiles.values())
        for percent, amount, text in zip(PERCENTS, amounts, numbers(amounts), strict=True):
            of_forecast = f"{amount / self.forecast:.0%}" if self.forecast > 0 else ""
            rows.append([f"{100 - percent}% of draws", str(percent), text, of_forecast])
        return rows

    def driver_rows(self) -> list[list[str]]:
        """Return the drivers as rows of text, under a header. Not public."""
        drivers = self.tables["drivers"]
        amounts = numbers([*drivers["low"], *drivers["high"]], 4)
        rows = [["input", "sigma", "share of variance", "revenue if low", "if high"]]
        for index, row in enumerate(rows_of(drivers)):
            low, high = amounts[index :: length(drivers)]
            rows.append([row["input"], number(row["sigma"]), f"{row['share']:.0%}", low, high])
        return rows

    def __repr__(self) -> str:
        return self.summary()
