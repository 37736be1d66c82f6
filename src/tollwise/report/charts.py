"""Charts of the objective: slices, level curves, the surface, and the search's progress."""

from typing import Any

import numpy as np

from tollwise.model.problem import Problem
from tollwise.report import style
from tollwise.report.style import BLUE, INK, RED, Figure, axis, figure, numbers, scatter
from tollwise.search.landscape import Slice
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface

_STAR = {"symbol": "star", "size": 15, "color": RED, "line": {"color": "white", "width": 1}}
_MOST_POINTS = 1500  # of a history, on a chart


def slice_chart(problem: Problem, cut: Slice, price: float, value: float) -> Figure:
    """The objective along one price, with the range that keeps 99% of the gain shaded."""
    band = {"type": "rect", "yref": "paper", "x0": cut.safe[0], "x1": cut.safe[1], "y0": 0, "y1": 1}
    band |= {"fillcolor": style.PALE_BLUE, "line": {"color": style.PALE_BLUE}, "layer": "below"}
    chart = _curve(problem, cut.name, cut.prices, cut.values, height=270, shapes=[band])
    if not cut.met.all():
        beside = np.convolve(~cut.met, [1, 1, 1])[1:-1] > 0  # so that the two lines join
        missed = np.c_[cut.prices, np.where(beside, cut.values, np.nan)]
        chart["data"].append(
            scatter(missed, "lines", "target missed", line={"color": style.GREY, "width": 3})
        )
    chart["data"].append(scatter([price, value], "markers", "best", marker=_STAR))
    return chart


def curve_chart(surface: Surface) -> Figure:
    """The objective over one price."""
    return _curve(surface.problem, surface.names[0], surface.axes[0], _heights(surface), height=420)


def contour_chart(surface: Surface, solution: Solution | None = None) -> Figure:
    """Level curves over two prices, with the path of a search if one is given."""
    problem = surface.problem
    bar = {"title": {"text": style.objective_label(problem), "side": "right"}, "thickness": 12}
    traces = [
        {
            **_sheet(surface, "contour"),
            "ncontours": 30,
            "line": {"color": "rgba(255,255,255,0.55)", "width": 0.6, "smoothing": 0},
            "colorbar": bar | {"exponentformat": "SI"},
        }
    ]
    if solution is not None:
        path = _thin(solution.history[[f"price.{name}" for name in surface.names]].to_numpy())
        dots = {"size": 6, "color": "white", "line": {"color": INK, "width": 1}}
        traces += [
            scatter(
                path,
                "lines+markers",
                "path of the search",
                line={"color": RED},
                marker=dots,
                cliponaxis=False,
            ),
            scatter(path[-1], "markers", "best", marker=_STAR | {"size": 19}, cliponaxis=False),
        ]
    across, up = (
        axis(style.price_label(problem, name), range=numbers(values[[0, -1]]))
        for name, values in zip(surface.names, surface.axes, strict=True)
    )
    return figure(traces, 500, xaxis=across, yaxis=up)


def surface_chart(surface: Surface) -> Figure:
    """The surface over two prices, in three dimensions."""
    titles = [style.price_label(surface.problem, name) for name in surface.names]
    titles.append(style.objective_label(surface.problem))
    scene: dict[str, Any] = {
        f"{name}axis": {"title": {"text": title, "font": {"size": 12}}, "tickfont": {"size": 11}}
        for name, title in zip("xyz", titles, strict=True)
    }
    scene |= {
        "aspectratio": {"x": 1, "y": 1, "z": 0.6},
        "camera": {"eye": {"x": -1.1, "y": -1.55, "z": 0.8}, "center": {"z": -0.15}},
    }
    return figure([_sheet(surface, "surface") | {"showscale": False}], 520, scene=scene)


def progress_chart(solution: Solution) -> Figure:
    """The best value and the proven bound, over time."""
    seconds, value, bound = _thin(solution.history[["seconds", "value", "bound"]].to_numpy()).T
    traces = [
        scatter(np.c_[seconds, value], "lines", "best found", line={"color": BLUE, "shape": "hv"})
    ]
    scale = axis(style.objective_label(solution.problem))
    if solution.bound is not None:
        dashes = {"color": RED, "shape": "hv", "dash": "dash"}
        traces.append(scatter(np.c_[seconds, bound], "lines", "proven bound", line=dashes))
        # Early bounds can be so loose that they would flatten everything else.
        near = bound[np.abs(bound - solution.value) <= 2 * np.ptp(value)]
        shown = np.concatenate([value, near, [solution.bound]])
        low, high = float(shown.min()), float(shown.max())
        room = 0.1 * (high - low) or 1.0
        scale["range"] = [low - room / 3, high + room]
    return figure(traces, 320, xaxis=axis("Time (seconds)"), yaxis=scale, showlegend=True)


def _curve(
    problem: Problem, name: str, prices: Any, values: Any, height: int, **layout: Any
) -> Figure:
    trace = scatter(np.c_[prices, values], "lines", "", line={"color": BLUE, "width": 2})
    across, up = axis(style.price_label(problem, name)), axis(style.objective_label(problem))
    return figure([trace], height, xaxis=across, yaxis=up, showlegend=False, **layout)


def _heights(surface: Surface) -> Any:
    """The values, left blank where the constraints or the targets forbid the prices."""
    return np.where(surface.allowed | ~surface.allowed.any(), surface.values, np.nan)


def _sheet(surface: Surface, kind: str) -> dict[str, Any]:
    return {
        "type": kind,
        "name": "",
        "x": numbers(surface.axes[0]),
        "y": numbers(surface.axes[1]),
        "z": numbers(_heights(surface).T),
        "colorscale": "Viridis",
        "reversescale": surface.problem.sense < 0,
    }


def _thin(rows: Any) -> Any:
    return rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int))]
