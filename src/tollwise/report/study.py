"""Everything that the pictures of a result need, gathered once."""

import weakref
from typing import TYPE_CHECKING

from tollwise.equilibrium.assignment import Flows
from tollwise.io.results import Result
from tollwise.report import charts
from tollwise.report.map import map_chart
from tollwise.report.style import Figure
from tollwise.search.landscape import Landscape, explore
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface

if TYPE_CHECKING:
    import plotly.graph_objects as go

_landscapes: "weakref.WeakKeyDictionary[Solution, Landscape]" = weakref.WeakKeyDictionary()


def landscape(solution: Solution) -> Landscape:
    """The objective around a solution. It costs equilibria, so it is kept."""
    if solution not in _landscapes:
        timed = solution.problem.objective == "travel_time"
        baseline = float(solution.flows.by_class["travel_time_before"].sum()) if timed else 0.0
        _landscapes[solution] = explore(solution, baseline)
    return _landscapes[solution]


def draw(result: Result) -> dict[str, Figure]:
    """A result's figures, by name."""
    if isinstance(result, Surface):
        if len(result.names) == 1:
            return {"curve": charts.curve_chart(result)}
        return {"surface": charts.surface_chart(result), "contours": charts.contour_chart(result)}
    flows = result if isinstance(result, Flows) else result.flows
    drawn = {} if result.problem.network.coordinates is None else {"map": map_chart(flows)}
    if isinstance(result, Solution):
        slices, surface = landscape(result)
        for cut in slices:
            chart = charts.slice_chart(result.problem, cut, result.prices[cut.name], result.value)
            drawn[f"slice.{cut.name}"] = chart
        if surface is not None:
            drawn["contours"] = charts.contour_chart(surface, result)
        drawn["progress"] = charts.progress_chart(result)
    return drawn


def figures(result: Result) -> "dict[str, go.Figure]":
    """The report's figures, as Plotly figures by name.

    A `Solution` has "map", "slice.NAME" for its prices, "contours" and "progress". A `Surface` has
    "curve", or "surface" and "contours". `Flows` have "map". Those that do not apply are left out.
    """
    import plotly.graph_objects as go

    return {name: go.Figure(figure) for name, figure in draw(result).items()}
