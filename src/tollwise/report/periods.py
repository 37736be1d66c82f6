"""Several periods, as the report shows them."""

from typing import TYPE_CHECKING

from tollwise.equilibrium.flows import Flows

if TYPE_CHECKING:
    import pandas as pd


def weighted(flows: Flows, table: "pd.DataFrame", key: str) -> "pd.DataFrame":
    """A table's numbers, summed over the periods by weight, with `key` as its index."""
    if not flows.problem.periods:
        return table.set_index(key)
    weights = table["period"].map({own.name: own.weight for own in flows.problem.periods})
    figures = table.drop(columns=["period", key]).mul(weights, axis=0)
    return figures.groupby(table[key], sort=False).sum()


def mapped_period(flows: Flows) -> tuple[str, Flows]:
    """The name and the flows of the one period that gets a map: that which earns most each time."""
    periods = zip(flows.problem.parts, flows.parts, strict=True)
    period, own = max(periods, key=lambda both: (abs(both[1].revenue), len(both[1].prices)))
    return period.name, own
