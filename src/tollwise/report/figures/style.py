"""The colours, axes and traces from which all of the report's figures are built.

A figure is a plain dictionary in Plotly's JSON format, because Plotly's classes are slow to import.
A trace is Plotly's word for one series of lines, markers or bars. A trace with an empty name is
left out of the legend.
"""

import html
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Figure: TypeAlias = dict[str, Any]
Trace: TypeAlias = dict[str, Any]

# The bright colours are Okabe and Ito's, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, INK, GREY = "#0072b2", "#e69f00", "#d55e00", "#1c2530", "#c3c9d0"
# These are for secondary marks, shaded ranges and grid lines.
DARK_GREY, PALE_BLUE, GRID = "#7b8794", "rgba(86,180,233,0.28)", "#e8ebee"
# A chart with several series gives them these colours in turn.
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", RED)


def text(name: str, most: int = 60) -> str:
    """Return a name cut to `most` characters, and escaped, since Plotly reads HTML in labels."""
    return html.escape(name if len(name) <= most else name[: most - 1] + "…", quote=False)


def plottable(values: ArrayLike, digits: int = 8) -> list[Any]:
    """Return an array as nested lists of rounded numbers. NaN becomes None, which draws a gap."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1:
        return [plottable(row, digits) for row in array]
    return [float(f"{value:.{digits}g}") if value == value else None for value in array.tolist()]


def axis(title: str, **settings: Any) -> dict[str, Any]:
    """Return a numeric axis with a title. `settings` are further attributes of a Plotly axis."""
    label = {"text": title, "standoff": 8, "font": {"size": 13}}
    look = {"gridcolor": GRID, "linecolor": GREY, "zeroline": False, "exponentformat": "SI"}
    return {"title": label, "automargin": True, **look, **settings}


def category_axis(names: Sequence[str], width: int, **settings: Any) -> dict[str, Any]:
    """Return an axis that shows the names at 0, 1, 2 and so on, each cut to `width` characters.

    Unlike Plotly's categories, the names may repeat. At most 25 of them are shown.
    """
    places = list(range(0, len(names), 1 + len(names) // 25))
    labels = [text(names[place], width) for place in places]
    ticks = {"tickvals": places, "ticktext": labels, "ticklabelstandoff": 5}
    return {"showgrid": False, "zeroline": False, "automargin": True, **ticks, **settings}


def figure(traces: list[Trace], height: int, **layout: Any) -> Figure:
    """Return a figure that is `height` pixels high, with its legend above it."""
    legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
    defaults = {
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "showlegend": True,
        "legend": legend | {"itemclick": False, "itemdoubleclick": False},
    }
    traces = [{"showlegend": trace["name"] != ""} | trace for trace in traces]
    return {"data": traces, "layout": defaults | layout}


def line(points: ArrayLike, name: str, color: str, **look: Any) -> Trace:
    """Return a line through points, which are rows of x and y."""
    return _scatter(points, name) | {"mode": "lines", "line": {"color": color, **look}}


def markers(points: ArrayLike, name: str, **look: Any) -> Trace:
    """Return a marker at each point. The points are rows of x and y."""
    return _scatter(points, name) | {"mode": "markers", "marker": look}


def bars(name: str, color: str, **data: Any) -> Trace:
    """Return a series of bars. `data` has Plotly's attributes, such as `y` for the heights."""
    return {"type": "bar", "name": name, "marker": {"color": color}} | data


def _scatter(points: ArrayLike, name: str) -> Trace:
    """Return what a line and a set of markers have in common: their points and their name."""
    x, y = plottable(np.reshape(points, (-1, 2)).T)
    return {"type": "scatter", "x": x, "y": y, "name": name}
