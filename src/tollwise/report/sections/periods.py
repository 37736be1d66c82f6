"""Each period's part in the whole."""

from tollwise.equilibrium.flows import Flows
from tollwise.model.wording import brief_numbers, number
from tollwise.report.figures.bars import column_chart
from tollwise.report.page import Figures, grid, section, table_of_columns
from tollwise.report.sections.prices import MOST_COLUMNS, schedule
from tollwise.report.totals import share


def period_section(flows: Flows, figures: Figures) -> str:
    """Return a table of the periods, with charts of the toll schedule and of revenue."""
    problem, unit = flows.problem, flows.problem.captions.money_unit
    if not problem.has_named_periods:
        return ""
    names, weights = zip(*((period.name, period.weight) for period in problem.periods), strict=True)
    revenues = [part.revenue for part in flows.periods]
    earned = [weight * revenue for weight, revenue in zip(weights, revenues, strict=True)]
    columns = [
        ["Period", *names, problem.captions.span.capitalize() or "All"],
        ["Times it occurs", *map(number, weights), ""],
        ["Trips each time", *brief_numbers([part.trips for part in flows.periods], 4), ""],
        [f"Earns each time ({unit})", *brief_numbers(revenues, 4), ""],
        [f"Earns in all ({unit})", *brief_numbers([*earned, flows.revenue])],
        ["Share", *(share(amount, flows.revenue) for amount in earned), ""],
    ]
    plots = []
    if 0 < len(tolls := schedule(problem, flows.prices)) <= MOST_COLUMNS:
        chart = column_chart(names, tolls, f"Price ({unit})")
        plots.append(figures.plot("schedule", chart, "The toll schedule"))
    if any(earned):
        chart = column_chart(names, {"": earned}, f"Revenue ({unit})")
        plots.append(figures.plot("periods", chart, "Revenue in all, by period"))
    return section("Period by period", table_of_columns(columns), grid(plots))
