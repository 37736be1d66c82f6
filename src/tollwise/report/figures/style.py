"""What all figures share. The colours are Okabe and Ito's, for colour-blind readers."""

import html
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tollwise.model.problem import Problem

Figure: TypeAlias = dict[str, Any]

BLUE, ORANGE, RED, INK, GREY = "#0072b2", "#e69f00", "#d55e00", "#1c2530", "#c3c9d0"
DARK_GREY, PALE_BLUE, GRID = "#7b8794", "rgba(86,180,233,0.28)", "#e8ebee"
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", RED)


def text(name: str, most: int = 60) -> str:
    """A user's name as plain text: Plotly reads tags and entities in every label."""
    return html.escape(name if len(name) <= most else name[: most - 1] + "…", quote=False)


def plottable(values: ArrayLike, digits: int = 8) -> list[Any]:
    """Short JSON numbers, with null for gaps."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1:
        return [plottable(row, digits) for row in array]
    return [float(f"{value:.{digits}g}") if value == value else None for value in array.tolist()]


def axis(title: str, **settings: Any) -> dict[str, Any]:
    """A labelled axis."""
    look = {"gridcolor": GRID, "zeroline": False, "automargin": True, "exponentformat": "SI"}
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 13}},
        "linecolor": GREY,
        **look,
        **settings,
    }


def category_axis(names: list[str]) -> dict[str, Any]:
    """One with a name at each whole number from 0. Unlike Plotly's categories, they may repeat."""
    places = list(range(0, len(names), 1 + len(names) // 25))
    ticks = {"tickvals": places, "ticktext": [names[at] for at in places], "ticklabelstandoff": 5}
    return {"showgrid": False, "zeroline": False, "automargin": True, **ticks}


def figure(traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    """A figure in the house style, with any legend above it."""
    base = {
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "itemclick": False,
            "itemdoubleclick": False,
        },
    }
    return {"data": traces, "layout": base | layout}


def scatter(points: ArrayLike, mode: str, name: str, **look: Any) -> dict[str, Any]:
    """A trace of lines or markers, through points in rows."""
    x, y = plottable(np.reshape(points, (-1, 2)).T)
    return {"type": "scatter", "x": x, "y": y, "mode": mode, "name": name, **look}


def objective_label(problem: Problem) -> str:
    """The objective's name and unit."""
    unit = problem.captions.unit(problem.goal.unit)
    return f"{problem.goal.label} ({text(unit)})" if len(unit) < 16 else problem.goal.label


def price_label(problem: Problem, name: str) -> str:
    """A price's name and unit."""
    captions, per = problem.captions, problem.prices[problem.price_index(name)].per
    return f"{text(name, 18)} ({text(captions.money_unit)} {captions.per(per)})"
