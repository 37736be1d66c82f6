"""Charts of the objective: slices, level curves, the surface, and the search's progress."""

from typing import Any

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.problem import Problem
from tollwise.report.figures import style
from tollwise.report.figures.style import BLUE, INK, RED, Figure, axis, figure, plottable, scatter
from tollwise.search.landscape import Slice, flat_from
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface

_STAR = {"symbol": "star", "size": 15, "color": RED, "line": {"color": "white", "width": 1}}
_MOST_POINTS = 1500  # of a history, on a chart


def slice_chart(solution: Solution, cut: Slice) -> Figure:
    """The objective along one price, with the range that keeps 99% of the gain shaded."""
    band = {"type": "rect", "yref": "paper", "x0": cut.safe[0], "x1": cut.safe[1], "y0": 0, "y1": 1}
    band |= {"fillcolor": style.PALE_BLUE, "line": {"color": style.PALE_BLUE}, "layer": "below"}
    chart = _curve(solution.problem, cut.name, cut.prices, cut.values, height=270, shapes=[band])
    across = chart["layout"]["xaxis"]
    low, high = _useful_range(cut.prices, cut.flat_from)
    across["range"] = [low - 0.04 * (high - low), high + 0.04 * (high - low)]  # room for the star
    if len(across["title"]["text"]) > 30:  # it would not fit, and the caption has the name
        across["title"]["text"] = across["title"]["text"].rpartition("(")[2].removesuffix(")")
    if not cut.met.all():
        beside = np.convolve(~cut.met, [1, 1, 1])[1:-1] > 0  # so that the two lines join
        missed = np.c_[cut.prices, np.where(beside, cut.values, np.nan)]
        chart["data"].append(
            scatter(missed, "lines", "target missed", line={"color": style.GREY, "width": 3})
        )
    best = [solution.prices[cut.name], solution.value]
    chart["data"].append(scatter(best, "markers", "best", marker=_STAR))
    return chart


def curve_chart(surface: Surface) -> Figure:
    """The objective over one price."""
    chart = _curve(
        surface.problem, surface.names[0], surface.axes[0], _heights(surface), height=420
    )
    chart["layout"]["xaxis"]["range"] = _useful_ranges(surface)[0]
    return chart


def contour_chart(surface: Surface, solution: Solution | None = None) -> Figure:
    """Level curves over two prices, with the path of a search if one is given."""
    whole = [plottable(values[[0, -1]]) for values in surface.axes]
    problem, ranges = surface.problem, whole if solution else _useful_ranges(surface)
    bar = {"title": {"text": style.objective_label(problem), "side": "right"}, "thickness": 12}
    traces = [
        {
            **_sheet(surface, "contour"),
            "ncontours": 30,
            "line": {"color": "rgba(255,255,255,0.55)", "width": 0.6, "smoothing": 0},
            "colorbar": bar | {"exponentformat": "SI"},
        }
    ]
    if surface.allowed.any() and not surface.allowed.all():  # the rest shows through, faintly
        scale = {"zmin": float(np.nanmin(surface.values)), "zmax": float(np.nanmax(surface.values))}
        faint = {"z": plottable(surface.values.T), "opacity": 0.3, "showscale": False}
        traces = [traces[0] | scale | faint, traces[0] | scale]
    if solution is not None:
        path = _history(solution, *(f"price.{name}" for name in surface.names))
        path = path[(path <= [high for _, high in ranges]).all(axis=1)]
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
            scatter(
                list(solution.prices.values()),
                "markers",
                "best",
                marker=_STAR | {"size": 19},
                cliponaxis=False,
            ),
        ]
    across, up = (
        axis(style.price_label(problem, name), range=ends)
        for name, ends in zip(surface.names, ranges, strict=True)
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
    for name, ends in zip("xy", _useful_ranges(surface), strict=True):
        scene[f"{name}axis"]["range"] = ends
    scene |= {
        "aspectratio": {"x": 1, "y": 1, "z": 0.6},
        "camera": {"eye": {"x": -1.1, "y": -1.55, "z": 0.8}, "center": {"z": -0.15}},
    }
    return figure([_sheet(surface, "surface") | {"showscale": False}], 520, scene=scene)


def progress_chart(solution: Solution) -> Figure:
    """The best value and the proven bound, by the equilibria solved. Most gains come early."""
    solves, value, bound = _history(solution, "solves", "value", "bound").T
    if solution.problem.has_targets:  # the value of prices that miss a target is no achievement
        met = _history(solution, "targets_met")[:, 0] > 0
        solves, value, bound = (own[met | ~met.any()] for own in (solves, value, bound))
    traces = [
        scatter(np.c_[solves, value], "lines", "best found", line={"color": BLUE, "shape": "hv"})
    ]
    scale = axis(style.objective_label(solution.problem))
    if solution.bound is not None:
        dashes = {"color": RED, "shape": "hv", "dash": "dash"}
        traces.append(scatter(np.c_[solves, bound], "lines", "proven bound", line=dashes))
        # Early bounds can be so loose that they would flatten everything else.
        near = bound[np.abs(bound - solution.value) <= 2 * np.ptp(value)]
        shown = np.concatenate([value, near, [solution.bound]])
        low, high = float(shown.min()), float(shown.max())
        room = 0.1 * (high - low) or 1.0
        scale["range"] = [low - room / 3, high + room]
    across = axis("Equilibria solved", type="log", dtick=1 if solves[-1] > 30 * solves[0] else "D2")
    return figure(traces, 280, xaxis=across | {"tickformat": ",d"}, yaxis=scale, showlegend=True)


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
        "x": plottable(surface.axes[0]),
        "y": plottable(surface.axes[1]),
        "z": plottable(_heights(surface).T),
        "colorscale": "Viridis",
        "reversescale": surface.problem.sense < 0,
    }


def _useful_range(prices: Floats, flat: float) -> list[float]:
    """Of an axis: as far as there is something to see, and a little of the flat ground beyond."""
    end = min(prices[0] + 1.15 * (flat - prices[0]), prices[-1]) if flat > prices[0] else prices[-1]
    return plottable([prices[0], end])


def _useful_ranges(surface: Surface) -> list[list[float]]:
    return [
        _useful_range(prices, flat_from(prices, np.moveaxis(surface.values, side, 0)))
        for side, prices in enumerate(surface.axes)
    ]


def _history(solution: Solution, *columns: str) -> Floats:
    """Some of its columns, side by side, with no more rows than a chart can show."""
    history = solution.table("history")
    rows = np.column_stack([history[name] for name in columns])
    return np.take(rows, np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int)), axis=0)
