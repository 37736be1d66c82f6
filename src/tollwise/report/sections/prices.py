"""The report's tables of prices, and its section on periods.

A price that varies by period is a separate decision variable in each, named as in `bridge.am`. A
schedule puts those together again: it has a toll, such as `bridge`, with its price in each period.
"""

import math

from tollwise.core.formatting import brief_numbers, number, numbers, round_number
from tollwise.core.tables import rows_of
from tollwise.model.pricing.price import Price
from tollwise.model.problem import Problem
from tollwise.report.figures import style
from tollwise.report.page import Figures, folded, grid, note, section, table, transposed
from tollwise.report.totals import share, summed
from tollwise.results import text_tables
from tollwise.results.flows import Flows
from tollwise.results.text_tables import MOST_ROWS, where_charged
from tollwise.studies.landscape import Slice

_MOST_COLUMNS = 6  # So many columns of a schedule fit on paper, and can be told apart by colour.


def price_table(flows: Flows, slices: list[Slice]) -> str:
    """Return a table of the prices that earn most, with a table of all prices folded away.

    The `slices` of a solution give each price's safe range, which keeps 99% of the solution's gain
    over the current prices. Without slices, that column is left out.
    """
    if not flows.prices:
        return ""
    problem, remarks = flows.problem, text_tables.price_notes(flows)
    by_price = summed(problem, flows.table("by_price"), ["price", "traffic_unit"])
    totals = {row["price"]: row for row in rows_of(by_price)}
    safe = {}
    for cut in slices:
        low, high = (number(round(edge, 6), 3) for edge in cut.safe)
        safe[cut.name] = f"{low} to {high}" if low != high else f"{low} only"
    unit, earnings = problem.captions.money_unit, brief_numbers(flows.earnings.tolist())
    charges = _charges(problem, list(flows.prices.values()))
    # The second line of a cell is set in small type.
    rows = [["Price", f"Charge ({unit})", "Keeps 99% within", f"Earns ({unit})", "Traffic kept"]]
    for price, charge, earns, remark in zip(
        problem.prices, charges, earnings, remarks, strict=True
    ):
        traffic = totals[price.name]
        charge += f"\n{', '.join(filter(None, (_per(problem, price), remark)))}"
        if paying := round(traffic["traffic_paying"], 6):
            earns += f"\nfrom {round_number(paying)} {traffic['traffic_unit']}"
        kept = share(traffic["traffic_kept"], round(traffic["traffic_before"], 6))
        if exempt := round(traffic["traffic_exempt"], 6):
            kept += f"\n{round_number(exempt)} exempt"
        name = f"{price.name}\n{where_charged(problem, price.links)}"
        rows.append([name, charge, safe.get(price.name, ""), earns, kept])
    header, *rows = rows if slices else [row[:2] + row[3:] for row in rows]
    shown = text_tables.leading_prices(flows)
    html = table([header, *(rows[index] for index in shown)])
    html += "".join(map(note, text_tables.about_prices(flows)))
    if len(shown) < len(rows):
        html += folded(f"All {len(rows):,} prices", table([header, *rows], most=len(rows)))
    return html


def charge_table(problem: Problem, prices: dict[str, float]) -> str:
    """Return a table of each price and its links, for a result that has no single equilibrium."""
    rows = [["Price", "Charged on", f"Charge ({problem.captions.money_unit})"]]
    for price, charge in zip(problem.prices, _charges(problem, list(prices.values())), strict=True):
        charge += f"\n{_per(problem, price)}"
        rows.append([price.name, where_charged(problem, price.links), charge])
    return table(rows, MOST_ROWS)


def schedule_table(problem: Problem, prices: dict[str, float]) -> str:
    """Return the schedule, if there is one, with a row for each toll or else for each period."""
    if not (tolls := _schedule(problem, prices)):
        return ""
    cells = iter(_charges(problem, [price for row in tolls.values() for price in row]))
    rows = [[f"Toll ({problem.captions.money_unit})", *(period.name for period in problem.periods)]]
    rows += [[name, *(next(cells) or "\u2013" for _ in row)] for name, row in tolls.items()]
    if len(problem.periods) > _MOST_COLUMNS:
        rows = transposed(rows)
    return table(rows, MOST_ROWS if len(tolls) > _MOST_COLUMNS else len(rows))


def period_section(flows: Flows, figures: Figures) -> str:
    """Return a table of the periods, with charts of the toll schedule and of revenue."""
    problem, unit = flows.problem, flows.problem.captions.money_unit
    if not problem.has_named_periods:
        return ""
    periods = flows.table("by_period")
    names, earned = periods["period"].tolist(), (periods["weight"] * periods["revenue"]).tolist()
    columns = [
        ["Period", *names, problem.captions.span.capitalize() or "All"],
        ["Times it occurs", *map(number, periods["weight"]), ""],
        ["Trips each time", *brief_numbers(periods["trips"].tolist(), 4), ""],
        [f"Earns each time ({unit})", *brief_numbers(periods["revenue"].tolist(), 4), ""],
        [f"Earns in all ({unit})", *brief_numbers([*earned, flows.revenue])],
        ["Share", *(share(amount, flows.revenue) for amount in earned), ""],
    ]
    plots = ""
    if 0 < len(tolls := _schedule(problem, flows.prices)) <= _MOST_COLUMNS:
        chart = _column_chart(names, tolls, f"Price ({unit})")
        plots += figures.plot("schedule", chart, "The toll schedule")
    if any(earned):
        chart = _column_chart(names, {"": earned}, f"Revenue ({unit})")
        plots += figures.plot("periods", chart, "Revenue in all, by period")
    return section("Period by period", table(transposed(columns)), grid(plots))


def _column_chart(periods: list[str], series: dict[str, list[float]], title: str) -> style.Figure:
    """Return upright bars. Each series has a name, and a value for each period."""
    traces = [
        style.bars(style.text(name, 28), color, y=style.plottable(values))
        for (name, values), color in zip(series.items(), style.SERIES, strict=False)
    ]
    across = style.category_axis(periods, 14)
    return style.figure(traces, 290, xaxis=across, yaxis=style.axis(style.text(title)))


def _schedule(problem: Problem, prices: dict[str, float]) -> dict[str, list[float]]:
    """Return each toll's price in each period, with NaN in the periods when it is not charged.

    The result is empty if no toll varies by period, or if the table would be too wide either way.
    """
    tolls: dict[str, list[float]] = {}
    for index, period in enumerate(problem.periods):
        for price in period.prices:
            toll = price.name.removesuffix(f".{period.name}") + _per(problem, price, " ({})")
            tolls.setdefault(toll, [math.nan] * len(problem.periods))[index] = prices[price.name]
    varies = len(tolls) < len(prices) or any(math.isnan(sum(row)) for row in tolls.values())
    return tolls if varies and min(len(tolls), len(problem.periods)) <= _MOST_COLUMNS else {}


def _charges(problem: Problem, prices: list[float]) -> list[str]:
    """Format a column of prices. In a named currency, 2.5 is written as 2.50."""
    cells = numbers(prices, 4)
    if problem.captions.currency and all(cell[-2:-1] == "." for cell in cells if cell):
        return [cell and f"{cell}0" for cell in cells]
    return cells


def _per(problem: Problem, price: Price, pattern: str = "{}") -> str:
    """Return words such as "per mile" within `pattern`, or "" for the usual price per crossing."""
    return "" if price.per == "crossing" else pattern.format(problem.captions.per(price.per))
