"""A result's tables, summed over its periods by weight."""

from collections.abc import Sequence

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.period_flows import PeriodFlows
from tollwise.model.problem import Problem
from tollwise.model.tables import Table, length


def summed(problem: Problem, table: Table, keys: Sequence[str]) -> Table:
    """A row for each distinct value of the keys, in order of first appearance."""
    weights = {own.name: own.weight for own in problem.periods}
    weight = np.array([weights[name] for name in table.get("period", [""] * length(table))])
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
    """Each figure of `by_class`, over all classes and periods."""
    classes = summed(flows.problem, flows.table("by_class"), ["class"])
    return {name: float(column.sum()) for name, column in classes.items() if name != "class"}


def has_one_price_per_trip(problem: Problem) -> bool:
    """Whether no period has more than one price, and all are per trip. Traffic is then trips."""
    return all(len(period.prices) < 2 and period.per_trip.all() for period in problem.periods)


def leading_periods(flows: Flows) -> list[PeriodFlows]:
    """Return the periods in order of what they earn each time, from the most."""
    return sorted(flows.periods, key=lambda part: (-abs(part.revenue), -len(part.period.prices)))


def share(part: float, whole: float) -> str:
    """In percent. What is small but not nothing is not shown as 0%."""
    if not whole:
        return ""
    return "<1%" if 1e-6 < part / whole < 0.005 else f"{round(part / whole, 2) + 0.0:.0%}"
