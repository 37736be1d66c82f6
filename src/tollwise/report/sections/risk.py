"""The report on a risk analysis: how revenue at fixed prices varies when inputs are uncertain.

A draw is one equilibrium, with each uncertain input multiplied by a random factor. The forecast is
the revenue with every factor at 1. The table of drivers ranks the inputs by their effect.
"""

import numpy as np

from tollwise.core.tables import length, rows_of
from tollwise.report.figures import style
from tollwise.report.figures.style import axis, bars, figure, line, markers, plottable, text
from tollwise.report.page import Figures, cards, grid, note, paragraph, section, table, titled
from tollwise.report.sections.header import header
from tollwise.report.sections.prices import charge_table, schedule_table
from tollwise.report.totals import money, share
from tollwise.studies.risk.result import Risk

_MOST_POINTS = 1000  # The scatter chart shows only this many draws.
_MOST_BARS = 30  # The histogram has fewer bars than this when there are few draws.


def risk_sections(risk: Risk, figures: Figures) -> list[str]:
    """Return the header, the distribution of revenue, its drivers, and the fixed prices."""
    revenue_axis = axis(f"Revenue ({text(risk.problem.captions.money_unit)})")
    prices = schedule_table(risk.problem, risk.prices) or charge_table(risk.problem, risk.prices)
    return [
        _header(risk),
        _distribution_section(risk, revenue_axis, figures),
        _driver_section(risk, revenue_axis, figures),
        section("The prices that were held", prices),
    ]


def _header(risk: Risk) -> str:
    """Return the header, which leads with the revenue that 90% of the draws exceed."""
    problem, first = risk.problem, rows_of(risk.tables["drivers"])[0]
    low, median, high = (risk.percentiles[percent] for percent in ("10", "50", "90"))
    sentences, forecast = [], money(problem, risk.forecast)
    if min(low, risk.forecast) > 0:
        sentences.append(f"That is {share(low, risk.forecast)} of the forecast, {forecast}.")
    elif risk.forecast:
        sentences.append(f"The forecast is {forecast}.")
    # The top input is named only if it explains some variance, and there are enough draws to tell.
    if first["share"] > 0.01 and all(notice.code != "few_draws" for notice in risk.warnings):
        sentences.append(
            f"The input that matters most is {first['input'].replace('_', ' ')}, with "
            f"{first['share']:.0%} of the variance."
        )
    if risk.targets_met is not None:
        sentences.append(f"The targets hold in {risk.targets_met:.0%} of draws.")
    figures = [
        ("Exceeded in 90% of draws", money(problem, low), "P90, the 10th percentile"),
        ("Median", money(problem, median), "P50"),
        ("Mean", money(problem, risk.mean), f"of {length(risk.tables['draws']):,} draws"),
        ("Exceeded in 10% of draws", money(problem, high), "P10, the 90th percentile"),
    ]
    headline = f"Nine times in ten, revenue{problem.captions.in_span} is above {figures[0][1]}"
    lead = paragraph(" ".join(sentences), "lead") + cards(figures)
    return header(problem, risk.warnings, headline, lead)


def _distribution_section(risk: Risk, revenue_axis: dict[str, object], figures: Figures) -> str:
    """Return a histogram of revenue, the chance of exceeding each revenue, and the percentiles."""

    def chart(trace: style.Trace, top: float, title: str, **layout: float) -> style.Figure:
        """Return a figure of the trace, with upright lines at P90 and at the forecast."""
        p90 = line(np.c_[[risk.percentiles["10"]] * 2, [0, top]], "exceeded in 90%", style.RED)
        forecast = line(np.c_[[risk.forecast] * 2, [0, top]], "forecast", style.INK, dash="dash")
        return figure([trace, p90, forecast], 300, xaxis=revenue_axis, yaxis=axis(title), **layout)

    revenue = risk.tables["draws"]["revenue"]
    # The histogram needs some width, even if every draw earns the same.
    ends = revenue.min(), max(revenue.max(), revenue.min() + 1e-6 * abs(risk.mean) + 1e-9)
    # There is a bar for about every eight draws.
    counts, edges = np.histogram(revenue, min(_MOST_BARS, 2 + len(revenue) // 8), ends)
    heights = 100 * counts / len(revenue)
    middles = (edges[1:] + edges[:-1]) / 2
    columns = bars("", "#8fc1e0", x=plottable(middles), y=plottable(heights, 3))
    histogram = chart(columns, 1.05 * heights.max(), "Draws (%)", bargap=0.05)
    chances = np.linspace(0, 100, 201)
    curve = np.c_[np.percentile(revenue, 100 - chances, method="hazen"), chances]
    exceedance = chart(line(curve, "", style.BLUE), 100, "Draws that earn more (%)")
    plots = figures.plot("spread", histogram, "Revenue in the draws")
    plots += figures.plot("exceedance", exceedance, "The chance of earning more")
    words = note(
        "Each draw multiplies each input by a separate lognormal factor, whose median is 1, and "
        "finds the equilibrium again. The inputs are independent, and the prices stay fixed. The "
        "distribution reflects only the sigmas that were given, and not errors in the model."
    )
    percentiles = table(titled(risk.percentile_rows()))
    return section("The distribution of revenue", grid(plots), percentiles, words)


def _driver_section(risk: Risk, revenue_axis: dict[str, object], figures: Figures) -> str:
    """Return a tornado chart of the inputs, and a scatter chart for the one that matters most."""
    draws, drivers = risk.tables["draws"], risk.tables["drivers"]
    swings = [
        bars(f"input is {end}", color, x=plottable(drivers[end] - risk.mean))
        | {"orientation": "h", "base": risk.mean}
        for end, color in (("low", style.ORANGE), ("high", style.BLUE))
    ]
    inputs = style.category_axis(drivers["input"].tolist(), 26, autorange="reversed")
    tornado = figure(swings, max(300, 110 + 40 * length(drivers)), xaxis=revenue_axis, yaxis=inputs)
    first = drivers["input"][0]
    points = np.c_[draws[f"factor.{first}"], draws["revenue"]][:_MOST_POINTS]
    dots = markers(points, "", color=style.DARK_GREY, size=5, opacity=0.7)
    cloud = figure([dots], 300, xaxis=axis(f"Factor on {text(first, 26)}"), yaxis=revenue_axis)
    plots = figures.plot("drivers", tornado, "Revenue when each input is low or high")
    plots += figures.plot("first_driver", cloud, "Revenue against the top input, in each draw")
    words = note(
        "Low and high are an input's 10th and 90th percentiles. The bars show the mean revenue at "
        "those values, from a fit to the draws. If the shares add up to less than 100%, the rest "
        "comes from inputs acting together."
    )
    return section("What drives revenue", grid(plots), table(titled(risk.driver_rows())), words)
