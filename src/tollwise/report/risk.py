"""The report on a risk analysis."""

import numpy as np

from tollwise.model.tables import length, rows_of
from tollwise.model.wording import round_number
from tollwise.report.page import cards, grid, paragraph, plot, section, table, titled
from tollwise.report.schedule import charge_table, schedule_table
from tollwise.report.style import (
    BLUE,
    DARK_GREY,
    INK,
    ORANGE,
    RED,
    Figure,
    axis,
    category_axis,
    figure,
    plottable,
    scatter,
    text,
)
from tollwise.report.totals import share
from tollwise.uncertainty.result import Risk

_MOST_POINTS = 1000  # draws on one chart
_BARS = 30


def risk_charts(risk: Risk) -> dict[str, Figure]:
    """The spread of revenue in two ways, each input's effect, and revenue against the first."""
    draws, drivers = risk.tables["draws"], risk.tables["drivers"]
    revenue, sure = draws["revenue"], risk.percentiles["10"]
    label = f"Revenue ({text(risk.problem.captions.money_unit)})"

    def marks(top: float) -> list[dict[str, object]]:
        lines = (sure, "exceeded in 90%", RED, "solid"), (risk.forecast, "forecast", INK, "dash")
        return [
            scatter([[at, 0], [at, top]], "lines", name, line={"color": color, "dash": dash})
            for at, name, color, dash in lines
        ]

    low, high = revenue.min(), max(revenue.max(), revenue.min() + 1e-6 * abs(risk.mean) + 1e-9)
    counts, edges = np.histogram(revenue, min(_BARS, 2 + len(revenue) // 8), (low, high))
    heights = 100 * counts / len(revenue)
    bars = {"type": "bar", "x": plottable((edges[1:] + edges[:-1]) / 2), "y": plottable(heights, 3)}
    bars |= {"name": "", "marker": {"color": "#8fc1e0"}, "showlegend": False}  # type: ignore[dict-item]
    chances = np.linspace(0, 100, 201)
    curve = np.c_[np.percentile(revenue, 100 - chances, method="hazen"), chances]
    exceeded = scatter(curve, "lines", "", line={"color": BLUE}, showlegend=False)

    swings = [
        {"type": "bar", "orientation": "h", "name": f"input is {end}", "marker": {"color": color}}
        | {"base": risk.mean, "x": plottable(drivers[end] - risk.mean)}
        for end, color in (("low", ORANGE), ("high", BLUE))
    ]
    inputs = category_axis([text(name, 26) for name in drivers["input"]])
    inputs["autorange"] = "reversed"
    first = drivers["input"][0]
    points = np.c_[draws[f"factor.{first}"], revenue][:_MOST_POINTS]
    cloud = scatter(points, "markers", "", marker={"color": DARK_GREY, "size": 5, "opacity": 0.7})
    shared = {"xaxis": axis(label), "showlegend": True}
    return {
        "spread": figure(
            [bars, *marks(1.05 * heights.max())],
            300,
            yaxis=axis("Draws (%)"),
            bargap=0.05,
            **shared,
        ),
        "exceedance": figure(
            [exceeded, *marks(100)], 300, yaxis=axis("Draws that earn more (%)"), **shared
        ),
        "drivers": figure(swings, max(300, 110 + 40 * length(drivers)), yaxis=inputs, **shared),
        "first_driver": figure(
            [cloud], 300, xaxis=axis(f"Factor on {text(first, 26)}"), yaxis=axis(label)
        ),
    }


def risk_opening(risk: Risk) -> tuple[str, str]:
    """The headline, and what follows it."""
    captions, found = risk.problem.captions, risk.percentiles
    first = rows_of(risk.tables["drivers"])[0]
    is_known = first["share"] > 0.01 and all(own.code != "few_draws" for own in risk.warnings)

    def money(value: float) -> str:
        return captions.money(round_number(value))

    span = captions.in_span
    against = f"The forecast is {money(risk.forecast)}. "
    if min(found["10"], risk.forecast) > 0:
        part = share(found["10"], risk.forecast)
        against = f"That is {part} of the forecast, {money(risk.forecast)}. "
    driver = (
        f"The input that matters most is {first['input'].replace('_', ' ')}, with "
        f"{first['share']:.0%} of the variance. "
    )
    held = (
        "" if risk.targets_met is None else f"The targets hold in {risk.targets_met:.0%} of draws."
    )
    words = against * bool(risk.forecast) + driver * is_known + held
    figures = [
        ("Exceeded in 90% of draws", money(found["10"]), "P90, the 10th percentile"),
        ("Median", money(found["50"]), "P50"),
        ("Mean", money(risk.mean), f"of {length(risk.tables['draws']):,} draws"),
        ("Exceeded in 10% of draws", money(found["90"]), "P10, the 90th percentile"),
    ]
    headline = f"Nine times in ten, revenue{span} is above {money(found['10'])}"
    return headline, paragraph(words, "lead") + cards(figures)


def risk_sections(risk: Risk, figures: dict[str, Figure]) -> list[str]:
    """All that follows the opening."""

    def pair(**captions: str) -> str:
        return grid([plot(figures[name], own) for name, own in captions.items()])

    method = (
        "Each draw multiplies each input by its own lognormal factor, whose median is 1, and "
        "finds the equilibrium again. The inputs are independent, and the prices do not respond. "
        "So this is the spread that those sigmas imply, with no error in the model."
    )
    effects = (
        "Low and high are as far off as an input is one time in ten. The bars give the mean "
        "revenue then, from a fit to the draws. What the shares leave of 100% comes from inputs "
        "acting together."
    )
    held = schedule_table(risk.problem, risk.prices) or charge_table(risk.problem, risk.prices)
    return [
        section(
            "The spread of revenue",
            pair(spread="How the draws fall", exceedance="The chance of earning more"),
            table(titled(risk.percentile_rows())),
            paragraph(method, "note"),
        ),
        section(
            "What drives it",
            pair(
                drivers="Each input, low and high", first_driver="Each draw, by the first of them"
            ),
            table(titled(risk.driver_rows())),
            paragraph(effects, "note"),
        ),
        section("The prices that were held", held),
    ]
