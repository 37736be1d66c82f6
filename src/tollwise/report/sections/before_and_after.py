"""The totals at these prices, beside those at the current prices."""

from tollwise.equilibrium.flows import Flows
from tollwise.model.wording import brief_numbers, number, percent_change, signed_number
from tollwise.report.page import note, section, table
from tollwise.report.totals import grand_total


def before_and_after_section(flows: Flows) -> str:
    """Return a table with a row for each total, if the problem has prices."""
    problem, captions, total = flows.problem, flows.problem.captions, grand_total(flows)
    if not problem.prices:
        return ""
    totals = {
        f"Revenue ({captions.money_unit})": (total.get("revenue_before", 0.0), flows.revenue),
        "Trips between zones": (total["trips_before"], flows.trips),
        f"Travel time ({captions.unit('time')})": (total["travel_time_before"], flows.travel_time),
        "Vehicles on priced links": (total["traffic_before"], total["traffic_kept"]),
    }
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
