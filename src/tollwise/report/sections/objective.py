"""The sections on how the objective varies with the prices, and on the progress of a search.

A slice is the objective along one price, with the other prices held at their best. A surface is the
objective on a grid over one or two prices. A solution's `Landscape` holds both. The gain is how
much the solution improves the objective over the current prices, and a price's safe range is where
99% of that gain is kept.

The report of `tollwise surface` is also here. The sections come first, and then their charts.
"""

from typing import Any

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.formatting import number
from tollwise.model.problem import Problem
from tollwise.optimize.solution import Solution
from tollwise.report.figures import style
from tollwise.report.figures.style import RED, Figure, axis, figure, line, markers, plottable, text
from tollwise.report.page import Figures, folded, grid, note, paragraph, section
from tollwise.report.sections.header import header
from tollwise.studies.landscape import CUT_SHORT, Landscape, Slice, flat_from
from tollwise.studies.surface import Surface

_OPEN_SLICES = 6  # These fill two rows on a wide screen. The other slices are folded away.
# This marker shows the best prices.
_STAR = {"symbol": "star", "color": RED, "line": {"color": "white", "width": 1}}
# A longer history is thinned to this many rows, since a chart cannot show more.
_MOST_POINTS = 1500


def search_sections(solution: Solution, landscape: Landscape, figures: Figures) -> list[str]:
    """Return the sections on the objective around a solution, and on the search's progress."""
    sections = [_slice_section(solution, landscape.slices, figures)] if landscape.slices else []
    if landscape.surface is not None:  # Only a problem with two prices has one.
        words = "The contours come from a grid, which can miss a narrow peak."
        if solution.problem.has_targets or len(solution.problem.price_set.rows):
            words += " Where the colour is faint, a target or a constraint is not met."
        chart = figures.plot("contours", _contour_chart(landscape.surface, solution))
        sections.append(section("Both prices at once", note(words), chart))
    if landscape.cut_short:
        sections.append(section("Charts left out", note(CUT_SHORT)))
    chart = figures.plot("progress", _progress_chart(solution))
    # A chart of one or two values says nothing. Prices that miss a target do not count.
    has_progress = len({row.value for row in solution.records if not row.shortfall}) > 2
    shown = chart if has_progress or solution.bound is not None else ""
    return [*sections, section("The search", note(solution.effort()), shown)]


def _slice_section(solution: Solution, slices: list[Slice], figures: Figures) -> str:
    """Return a chart of the objective along each price."""
    words = (
        "Each chart moves one price and holds the others at their best. The shaded range keeps "
        "99% of the gain. Where the curve is steep, a small error in the price is costly."
    )
    if any(cut.flat_from < cut.prices[-1] for cut in slices):
        words += " A chart that stops short of the price's max is flat from there on."
    if solution.problem.has_targets:
        words += " Where the line is grey, a target is missed."
    if len(slices) < len(solution.prices):
        words += f" Of {len(solution.prices):,} prices, the {len(slices)} that earn most are shown."
    if len(slices) > _OPEN_SLICES:
        earned = solution.problem.named(abs(solution.flows.earnings))
        slices = sorted(slices, key=lambda cut: -earned[cut.name])
    plots = [figures.plot(f"slice.{s.name}", _slice_chart(solution, s), s.name) for s in slices]
    first, rest = plots[:_OPEN_SLICES], plots[_OPEN_SLICES:]
    more = folded(f"{len(rest)} more", grid(*rest)) if rest else ""
    return section("If a price is set wrong", note(words), grid(*first), more)


def surface_sections(surface: Surface, figures: Figures) -> list[str]:
    """Return the report on a surface: a header, then a curve for one price or two views for two."""
    words = paragraph(surface.summary(), "lead")
    if held := [f"{name} = {number(value)}" for name, value in surface.held.items()]:
        words += paragraph(f"Held fixed: {', '.join(held)}.")
    headline = f"{surface.problem.goal.label} over {' and '.join(surface.names)}"
    top = header(surface.problem, surface.warnings, headline, words)
    if len(surface.names) == 1:
        return [top, section("The curve", figures.plot("curve", _curve_chart(surface)))]
    in_3d = figures.plot("surface", _surface_chart(surface))
    contours = figures.plot("contours", _contour_chart(surface))
    return [top, section("The surface", in_3d), section("Contours", contours)]


def _slice_chart(solution: Solution, cut: Slice) -> Figure:
    """Return a chart of the slice `cut`, with the price's safe range shaded."""
    traces = [line(np.c_[cut.prices, cut.values], "", style.BLUE, width=2)]
    if not cut.met.all():
        # The grey line takes one more point on each side, so that it joins the blue line.
        is_grey = np.convolve(~cut.met, [1, 1, 1])[1:-1] > 0
        missed = np.c_[cut.prices, np.where(is_grey, cut.values, np.nan)]
        traces.append(line(missed, "target missed", style.GREY, width=3))
    traces.append(markers([solution.prices[cut.name], solution.value], "best", size=15, **_STAR))
    band = {"type": "rect", "yref": "paper", "x0": cut.safe[0], "x1": cut.safe[1], "y0": 0, "y1": 1}
    band |= {"fillcolor": style.PALE_BLUE, "line": {"color": style.PALE_BLUE}, "layer": "below"}
    title = _price_label(solution.problem, cut.name)
    if len(title) > 30:  # Only the unit fits then, and the caption has the price's name.
        title = title.rpartition("(")[2].removesuffix(")")
    low, high = _useful_range(cut.prices, cut.flat_from)
    room = 0.04 * (high - low)  # This leaves room for a star at either end.
    across, up = axis(title, range=[low - room, high + room]), axis(_goal_label(solution.problem))
    return figure(traces, 270, xaxis=across, yaxis=up, shapes=[band], showlegend=False)


def _curve_chart(surface: Surface) -> Figure:
    """Return the objective over the one price of a surface."""
    curve = line(np.c_[surface.axes[0], _heights(surface)], "", style.BLUE, width=2)
    across = axis(_price_label(surface.problem, surface.names[0]), range=_useful_ranges(surface)[0])
    return figure([curve], 420, xaxis=across, yaxis=axis(_goal_label(surface.problem)))


def _contour_chart(surface: Surface, solution: Solution | None = None) -> Figure:
    """Return the contours over two prices, with the path of the search if there is a solution."""
    problem, ranges = surface.problem, _useful_ranges(surface)
    bar = {"title": {"text": _goal_label(problem), "side": "right"}, "thickness": 12}
    contours = _grid_trace(surface, "contour") | {
        "ncontours": 30,
        "line": {"color": "rgba(255,255,255,0.55)", "width": 0.6, "smoothing": 0},
        "colorbar": bar | {"exponentformat": "SI"},
    }
    traces = [contours]
    if surface.allowed.any() and not surface.allowed.all():
        # A faint copy underneath, to the same scale, shows the prices that are not allowed.
        contours["zmin"], contours["zmax"] = np.nanmin(surface.values), np.nanmax(surface.values)
        faint = {"z": plottable(surface.values.T), "opacity": 0.3, "showscale": False}
        traces.insert(0, contours | faint)
    if solution is not None:
        ranges = [plottable(prices[[0, -1]]) for prices in surface.axes]
        points = _history(solution, *(f"price.{name}" for name in surface.names))
        points = points[(points <= [high for _, high in ranges]).all(axis=1)]
        dots = {"size": 6, "color": "white", "line": {"color": style.INK, "width": 1}}
        path = line(points, "path of the search", RED) | {"mode": "lines+markers", "marker": dots}
        best = markers(list(solution.prices.values()), "best", size=19, **_STAR)
        traces += [trace | {"cliponaxis": False} for trace in (path, best)]
    across, up = (axis(_price_label(problem, surface.names[i]), range=ranges[i]) for i in (0, 1))
    return figure(traces, 500, xaxis=across, yaxis=up)


def _surface_chart(surface: Surface) -> Figure:
    """Return the objective over two prices, in three dimensions."""

    def side(title: str, **settings: Any) -> dict[str, Any]:
        return {"title": {"text": title, "font": {"size": 12}}, "tickfont": {"size": 11}} | settings

    problem, ranges = surface.problem, _useful_ranges(surface)
    scene = {
        "xaxis": side(_price_label(problem, surface.names[0]), range=ranges[0]),
        "yaxis": side(_price_label(problem, surface.names[1]), range=ranges[1]),
        "zaxis": side(_goal_label(problem)),
        "aspectratio": {"x": 1, "y": 1, "z": 0.6},
        "camera": {"eye": {"x": -1.1, "y": -1.55, "z": 0.8}, "center": {"z": -0.15}},
    }
    return figure([_grid_trace(surface, "surface") | {"showscale": False}], 520, scene=scene)


def _progress_chart(solution: Solution) -> Figure:
    """Return the best value and the proven bound against the number of equilibria solved.

    That number is on a log scale, because most gains come early.
    """
    rows = _history(solution, "solves", "value", "bound")
    if solution.problem.has_targets:  # The value of prices that miss a target is no achievement.
        met = _history(solution, "targets_met")[:, 0] > 0
        rows = rows[met | ~met.any()]
    solves, value, bound = rows.T
    traces = [line(np.c_[solves, value], "best found", style.BLUE, shape="hv")]
    up = axis(_goal_label(solution.problem))
    if solution.bound is not None:
        traces.append(line(np.c_[solves, bound], "proven bound", RED, shape="hv", dash="dash"))
        # Early bounds can be so loose that they would flatten everything else.
        # The axis spans the values, the last bound, and the bounds that are near the values.
        near = bound[np.abs(bound - solution.value) <= 2 * np.ptp(value)]
        shown = np.concatenate([value, near, [solution.bound]])
        room = 0.1 * np.ptp(shown) or 1.0
        up["range"] = [shown.min() - room / 3, shown.max() + room]
    # A long axis has a tick at each power of ten. On a short axis, "D2" adds ticks at 2 and 5.
    ticks = 1 if solves[-1] > 30 * solves[0] else "D2"
    across = axis("Equilibria solved", type="log", dtick=ticks, tickformat=",d")
    return figure(traces, 280, xaxis=across, yaxis=up)


def _goal_label(problem: Problem) -> str:
    """Return the objective's name, with its unit if that is short enough for an axis."""
    unit = problem.captions.unit(problem.goal.unit)
    return f"{problem.goal.label} ({text(unit)})" if len(unit) < 16 else problem.goal.label


def _price_label(problem: Problem, name: str) -> str:
    """Return a price's name and unit, as in "bridge ($ per crossing)"."""
    captions, per = problem.captions, problem.prices[problem.price_index(name)].per
    return f"{text(name, 18)} ({text(captions.money_unit)} {captions.per(per)})"


def _heights(surface: Surface) -> Floats:
    """Return the objective on the grid, with NaN where a constraint or a target is missed.

    If that is so everywhere, all of the values are kept, so that the chart is not empty.
    """
    return np.where(surface.allowed | ~surface.allowed.any(), surface.values, np.nan)


def _grid_trace(surface: Surface, kind: str) -> style.Trace:
    """Return a Plotly trace of the type `kind` over two prices. Better values are brighter."""
    x, y = map(plottable, surface.axes)
    colors = {"colorscale": "Viridis", "reversescale": surface.problem.sense < 0}
    return {"type": kind, "name": "", "x": x, "y": y, "z": plottable(_heights(surface).T), **colors}


def _useful_range(prices: Floats, flat: float) -> list[float]:
    """Return the ends of a price's axis. The objective is level from the price `flat` onwards.

    The axis goes 15% further than that, to show the start of the level stretch.
    """
    end = min(prices[0] + 1.15 * (flat - prices[0]), prices[-1]) if flat > prices[0] else prices[-1]
    return plottable([prices[0], end])


def _useful_ranges(surface: Surface) -> list[list[float]]:
    """Return the ends of the axis of each of a surface's prices."""
    return [
        _useful_range(prices, flat_from(prices, np.moveaxis(surface.values, side, 0)))
        for side, prices in enumerate(surface.axes)
    ]


def _history(solution: Solution, *columns: str) -> Floats:
    """Return some columns of a search's history side by side, thinned to `_MOST_POINTS` rows."""
    history = solution.table("history")
    rows = np.column_stack([history[name] for name in columns])
    return np.take(rows, np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int)), axis=0)
