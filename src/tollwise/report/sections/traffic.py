"""The sections on what the prices do to traffic: the totals before and after, and the maps.

"Before" is the equilibrium at the scenario's current prices, which are zero unless it gives them.
"""

import numpy as np

from tollwise.core.formatting import brief_numbers, number, percent_change, signed_number
from tollwise.core.tables import rows_of
from tollwise.report import totals
from tollwise.report.figures.maps import changes, flow_maps
from tollwise.report.page import Figures, grid, note, section, table
from tollwise.results.flows import Flows

_MOST_MAPS = 3  # Each map holds the whole network, and so adds to the size of the page.


def before_and_after_section(flows: Flows) -> str:
    """Return a table with a row for each total, if the problem has prices."""
    problem, captions, total = flows.problem, flows.problem.captions, totals.grand_total(flows)
    if not problem.prices:
        return ""
    pairs = {
        f"Revenue ({captions.money_unit})": (total["revenue_before"], flows.revenue),
        "Trips between zones": (total["trips_before"], flows.trips),
        f"Travel time ({captions.unit('time')})": (total["travel_time_before"], flows.travel_time),
        "Crossings of priced links": (total["crossings_before"], total["crossings"]),
    }
    for row in rows_of(totals.summed(problem, flows.table("by_price"), ["traffic_unit"])):
        if row["traffic_unit"] == "trips":
            name = "Trips that use priced links"
            if not totals.has_one_price_per_trip(problem):
                name = "Trips under a price per trip, once for each such price"
            pairs[name] = row["traffic_before"], row["traffic_kept"]
    rows = [["", totals.baseline(problem).capitalize(), "These prices", "Change"]]
    for name, (old, new) in pairs.items():
        rows.append([name, *brief_numbers([old, new]), percent_change(new, old)])
    surplus = signed_number(round(total["consumer_surplus"], 6))
    rows.append([f"Travellers' gain after tolls ({captions.money_unit})", "", "", surplus])
    words = "The travellers' gain is their consumer surplus: the value of time saved, less tolls."
    if within := problem.trips_within_zones:
        words += f" {number(within)} more trips stay within a zone and use no link."
    return section("Before and after", table(rows), note(words))


def traffic_section(flows: Flows, figures: Figures) -> str:
    """Return a map for each of the periods that earn most, if the network has coordinates."""
    if flows.problem.network.coordinates is None:
        return ""
    periods = totals.leading_periods(flows)[:_MOST_MAPS]
    words = "Each direction of a road is drawn on its right-hand side."
    if (change := changes(periods)) is not None:
        largest = number(abs(change).max(), 3)
        words += f" Wider lines changed more, by up to {largest} passenger-car units."
    if len(periods) < len(flows.periods):
        words += f" The maps show the {len(periods)} periods that earn most each time they occur."
    plots: dict[str, str] = {}
    for part, chart in zip(periods, flow_maps(periods), strict=True):
        name = part.period.name
        plots[name] = figures.plot(f"map.{name}" if plots else "map", chart, name)
    maps = "".join(plots.get(period.name, "") for period in flows.problem.periods)
    # Tall maps go side by side, and wide maps one above another.
    width, height = (np.ptp(figures["map"]["layout"][axis]["range"]) for axis in ("xaxis", "yaxis"))
    return section("Where the traffic goes", note(words), grid(maps) if height > width else maps)
