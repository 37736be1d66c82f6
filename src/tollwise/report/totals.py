"""Totals over all periods, and a few phrases, which several sections of the report share.

A result's tables give each period's figures for one occurrence. A period's weight is the number of
times that it occurs, so totals are sums by weight.
"""

from collections.abc import Sequence

import numpy as np

from tollwise.core.formatting import round_number
from tollwise.core.tables import Table, length
from tollwise.model.problem import Problem
from tollwise.results.flows import Flows
from tollwise.results.period_flows import PeriodFlows


def summed(problem: Problem, table: Table, keys: Sequence[str]) -> Table:
    """Return a table summed by weight, with a row for each distinct value of the columns `keys`.

    The rows are in order of first appearance. Other columns are kept only if they hold floats.
    """
    weights = {period.name: period.weight for period in problem.periods}
    weight = np.array([weights[name] for name in table.get("period", [""] * length(table))])
    # `place` is the row of the result to which each row of the table is added.
    places: dict[object, int] = {}
    rows = zip(*(table[key].tolist() for key in keys), strict=True)
    place = np.array([places.setdefault(row, len(places)) for row in rows], dtype=np.int64)
    first = np.unique(place, return_index=True)[1]
    return {
        name: column[first] if name in keys else np.bincount(place, weight * column, len(first))
        for name, column in table.items()
        if name in keys or column.dtype.kind == "f"
    }


def grand_total(flows: Flows) -> dict[str, float]:
    """Return each figure of the table `by_class`, summed over all classes and periods."""
    classes = summed(flows.problem, flows.table("by_class"), ["class"])
    return {name: float(column.sum()) for name, column in classes.items() if name != "class"}


def has_one_price_per_trip(problem: Problem) -> bool:
    """Return whether all prices are per trip, and no period has two. No trip then pays twice."""
    return all(len(period.prices) < 2 and period.per_trip.all() for period in problem.periods)


def leading_periods(flows: Flows) -> list[PeriodFlows]:
    """Return the periods by the size of their revenue in one occurrence, largest first."""
    return sorted(flows.periods, key=lambda part: (-abs(part.revenue), -len(part.period.prices)))


def baseline(problem: Problem) -> str:
    """Return the name of the case with which a result is compared."""
    return "current prices" if problem.current.any() else "no prices"


def money(problem: Problem, amount: float) -> str:
    """Return an amount of money for a sentence, as in "$14.26 million"."""
    return problem.captions.money(round_number(amount))


def share(part: float, whole: float) -> str:
    """Format a part of a whole in percent. A small part that is not zero shows as "<1%"."""
    if not whole:
        return ""
    # A part under a millionth is rounding error. Adding 0.0 keeps "-0%" from being shown.
    return "<1%" if 1e-6 < part / whole < 0.005 else f"{round(part / whole, 2) + 0.0:.0%}"
