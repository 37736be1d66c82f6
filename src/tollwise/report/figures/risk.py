"""The charts of a risk analysis."""

import numpy as np

from tollwise.model.tables import length
from tollwise.report.figures.style import (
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
