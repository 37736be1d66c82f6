"""Select-link analysis in brief: whose trips cross the links of a price, or one link.

`users` sums the crossings, in a dictionary that the other functions call `usage`. The report's
section, the terminal and `--json` all show it. `name` is what was given to `--select-link`.
"""

from tollwise.core.formatting import brief_numbers, round_number, text_table
from tollwise.core.tables import Row, rows_of
from tollwise.model.problem import Problem
from tollwise.report.figures.maps import selection_map
from tollwise.report.page import Figures, grid, paragraph, section, table, titled
from tollwise.report.totals import leading_periods, share, summed
from tollwise.results.flows import Flows

_MOST_ZONES = 5  # This many of the busiest origins, and of the destinations, are listed.


def select_link_section(flows: Flows, name: str, figures: Figures) -> str:
    """Return who uses the links of a price, or a link, with a map of where they drive."""
    problem, usage = flows.problem, users(flows, name)
    chart = ""
    busiest = leading_periods(flows)[0]
    period, links = busiest.period.name, problem.links_named(name)
    if problem.network.coordinates is not None and (flow := busiest.selection(links).flow).any():
        caption = f"Where they drive, in period {period}" if period else "Where they drive"
        chart = figures.plot(f"selection.{name}", selection_map(problem, links, flow), caption)
    is_price = any(f"{price}.".startswith(f"{name}.") for price in problem.price_names)
    title = f"Who uses {name}" if is_price else f"Who uses link {name}"
    tables = grid(*(table(titled(rows)) for rows in _user_rows(usage)))
    return section(title, paragraph(_about_users(problem, name, usage)), tables, chart)


def users(flows: Flows, name: str) -> Row:
    """Return the crossings of the named links: in all, by class, and for the busiest zones."""
    by_pair = flows.selection(flows.problem.links_named(name)).by_pair
    usage: Row = {}
    for key, most in (("class", None), ("origin", _MOST_ZONES), ("destination", _MOST_ZONES)):
        rows = rows_of(summed(flows.problem, by_pair, [key]))
        rows = sorted(rows, key=lambda row: -row["trips"])[:most]
        usage[f"by_{key}"] = {row[key]: row["trips"] for row in rows}
    return {"trips": float(sum(usage["by_class"].values())), **usage}


def users_as_text(problem: Problem, name: str, usage: Row) -> str:
    """Return what `--select-link` prints, given the result of `users`."""
    return "\n\n".join([_about_users(problem, name, usage), *map(text_table, _user_rows(usage))])


def _about_users(problem: Problem, name: str, usage: Row) -> str:
    """Return a sentence on how often the links are crossed, and by which classes."""
    if not usage["trips"]:
        return f"Nobody uses the links of {name!r}."
    shares = (f"{share(trips, usage['trips'])} {who}" for who, trips in usage["by_class"].items())
    span = problem.captions.in_span or (" over all periods" if problem.has_named_periods else "")
    mix = f": {', '.join(shares)}" if len(usage["by_class"]) > 1 else ""
    return f"Vehicles cross the links of {name!r} {round_number(usage['trips'])} times{span}{mix}."


def _user_rows(usage: Row) -> list[list[list[str]]]:
    """Return the rows of two tables: the busiest origins, and the busiest destinations."""
    sides = {"from zone": usage["by_origin"], "to zone": usage["by_destination"]}
    amounts = iter(brief_numbers([trips for side in sides.values() for trips in side.values()], 3))
    return [
        [[title, "crossings", "share"]]
        + [[zone, next(amounts), share(trips, usage["trips"])] for zone, trips in zones.items()]
        for title, zones in sides.items()
        if zones
    ]
