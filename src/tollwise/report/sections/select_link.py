"""Select-link analysis, in brief."""

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.problem import Problem
from tollwise.model.tables import Row, rows_of
from tollwise.model.wording import brief_numbers, round_number, text_table
from tollwise.report.figures.maps import selection_map
from tollwise.report.page import Figures, grid, paragraph, section, table, titled
from tollwise.report.totals import leading_periods, share, summed

_MOST_ZONES = 5


def select_link_section(flows: Flows, name: str, figures: Figures) -> str:
    """Return who uses the links of a price, or a link, with a map of where they drive."""
    problem, found, chart = flows.problem, users(flows, name), ""
    busiest = leading_periods(flows)[0]
    period, links = busiest.period.name, problem.links_named(name)
    if problem.network.coordinates is not None and (flow := busiest.selection(links).flow).any():
        caption = f"Where they drive, in period {period}" if period else "Where they drive"
        chart = figures.plot(f"selection.{name}", selection_map(problem, links, flow), caption)
    is_price = any(price.startswith(name) for price in problem.price_names)
    return section(
        f"Who uses {name}" if is_price else f"Who uses link {name}",
        paragraph(_about_users(problem, name, found)),
        grid(table(titled(rows)) for rows in _user_rows(found)),
        chart,
    )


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


def users_as_text(problem: Problem, name: str, found: Row) -> str:
    """Return what `--select-link` prints, given what `users` found."""
    return "\n\n".join([_about_users(problem, name, found), *map(text_table, _user_rows(found))])


def _about_users(problem: Problem, name: str, found: Row) -> str:
    """A sentence on what `users` found."""
    if not found["trips"]:
        return f"Nobody uses the links of {name!r}."
    classes = ", ".join(
        f"{share(trips, found['trips'])} {own}" for own, trips in found["by_class"].items()
    )
    span = problem.captions.in_span or (" over all periods" if problem.has_named_periods else "")
    mix = f": {classes}" if len(found["by_class"]) > 1 else ""
    return f"Vehicles cross the links of {name!r} {round_number(found['trips'])} times{span}{mix}."


def _user_rows(found: Row) -> list[list[list[str]]]:
    """Tables of where most of them come from, and go."""
    sides = {"from zone": found["by_origin"], "to zone": found["by_destination"]}
    amounts = iter(brief_numbers([trips for own in sides.values() for trips in own.values()], 3))
    return [
        [[title, "crossings", "share"]]
        + [[zone, next(amounts), share(trips, found["trips"])] for zone, trips in zones.items()]
        for title, zones in sides.items()
        if zones
    ]
