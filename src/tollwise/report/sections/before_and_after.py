"""The totals at these prices, beside those at the current prices."""

from tollwise.equilibrium.flows import Flows
from tollwise.model.tables import rows_of
from tollwise.model.wording import brief_numbers, number, percent_change, signed_number
from tollwise.report.page import note, section, table
from tollwise.report.totals import grand_total, has_one_price_per_trip, summed


def before_and_after_section(flows: Flows) -> str:
    """Return a table with a row for each total, if the problem has prices."""
    problem, captions, total = flows.problem, flows.problem.captions, grand_total(flows)
    if not problem.prices:
        return ""
    totals = {
        f"Revenue ({captions.money_unit})": (total["revenue_before"], flows.revenue),
        "Trips between zones": (total["trips_before"], flows.trips),
        f"Travel time ({captions.unit('time')})": (total["travel_time_before"], flows.travel_time),
        "Crossings of priced links": (total["crossings_before"], total["crossings"]),
    }
    by_unit = summed(problem, flows.table("by_price"), ["traffic_unit"])
    for row in rows_of(by_unit):
        if row["traffic_unit"] == "trips":
            name = "Trips that use priced links"
            if not has_one_price_per_trip(problem):
                name = "Trips under a price per trip, once for each such price"
            totals[name] = row["traffic_before"], row["traffic_kept"]
    rows = [
        ["", "Current prices" if problem.current.any() else "No prices", "These prices", "Change"]
    ]
    rows += [
        [name, *brief_numbers([old, new]), percent_change(new, old)]
        for name, (old, new) in totals.items()
    ]
    surplus = signed_number(round(total["consumer_surplus"], 6))
    rows.append([f"Travellers' gain after tolls ({captions.money_unit})", "", "", surplus])
    words = (
        "The travellers' gain is their consumer surplus: what the time saved is worth, less what "
        "they pay."
    )
    if within := problem.trips_within_zones:
        words += f" {number(within)} more trips stay within a zone and use no link."
    return section("Before and after", table(rows), note(words))
