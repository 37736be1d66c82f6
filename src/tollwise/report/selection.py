"""Select-link analysis, in brief."""

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.problem import Problem
from tollwise.model.tables import Row, rows_of
from tollwise.model.wording import brief_numbers, round_number
from tollwise.report.totals import share, summed

_MOST_ZONES = 5


def users(flows: Flows, name: str) -> Row:
    """The crossings of a price's links: in all, by class, and for the busiest zones."""
    by_pair = flows.selection(flows.problem.links_named(name)).by_pair
    found: Row = {}
    for key, most in (("class", None), ("origin", _MOST_ZONES), ("destination", _MOST_ZONES)):
        sums = summed(flows.problem, by_pair, [key])
        busiest = np.argsort(-sums["trips"], kind="stable")[:most]
        rows = rows_of({column: sums[column][busiest] for column in (key, "trips")})
        found[f"by_{key}"] = {row[key]: row["trips"] for row in rows}
    return {"trips": float(sum(found["by_class"].values())), **found}


def about_users(problem: Problem, name: str, found: Row) -> str:
    """A sentence on what `users` found."""
    if not found["trips"]:
        return f"Nobody uses the links of {name!r}."
    classes = ", ".join(
        f"{share(trips, found['trips'])} {own}" for own, trips in found["by_class"].items()
    )
    span = problem.captions.in_span or " over all periods" * problem.has_named_periods
    mix = f": {classes}" * (len(found["by_class"]) > 1)
    return f"Vehicles cross the links of {name!r} {round_number(found['trips'])} times{span}{mix}."


def user_rows(found: Row) -> list[list[list[str]]]:
    """Tables of where most of them come from, and go."""
    sides = {"from zone": found["by_origin"], "to zone": found["by_destination"]}
    amounts = iter(brief_numbers([trips for own in sides.values() for trips in own.values()], 3))
    return [
        [[title, "vehicles", "share"]]
        + [[zone, next(amounts), share(trips, found["trips"])] for zone, trips in zones.items()]
        for title, zones in sides.items()
        if zones
    ]
