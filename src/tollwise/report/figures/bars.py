"""Bar charts. A series has a name, and a value for each category."""

from collections.abc import Mapping, Sequence

from tollwise.report.figures.style import (
    BLUE,
    GREY,
    SERIES,
    Figure,
    axis,
    category_axis,
    figure,
    plottable,
    text,
)


def column_chart(
    categories: Sequence[str], series: Mapping[str, list[float]], title: str
) -> Figure:
    """Return upright bars, with a legend if the series have names. `title` is of the values."""
    bars = [
        {"type": "bar", "name": text(name, 28), "y": plottable(values), "marker": {"color": color}}
        for (name, values), color in zip(series.items(), SERIES, strict=False)
    ]
    across = category_axis([text(name, 14) for name in categories])
    return figure(bars, 290, xaxis=across, yaxis=axis(text(title)), showlegend=any(series))


def share_chart(categories: Sequence[str], series: Mapping[str, list[float]]) -> Figure:
    """Return a pair of level bars for each category, from two series of percentages."""
    bars = [
        {"type": "bar", "orientation": "h", "name": name, "x": plottable(values, 3)}
        | {"marker": {"color": color}}
        for (name, values), color in zip(series.items(), (GREY, BLUE), strict=True)
    ]
    down = category_axis([text(name, 30) for name in categories]) | {"autorange": "reversed"}
    height = 110 + 36 * len(categories)
    return figure(bars, height, xaxis=axis("Share (%)"), yaxis=down, showlegend=True)
