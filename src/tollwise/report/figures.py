"""Which figures a result gets."""

from tollwise.equilibrium.flows import Flows
from tollwise.io.results import Result
from tollwise.report import charts
from tollwise.report.map import map_chart
from tollwise.report.periods import mapped_period
from tollwise.report.style import Figure
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface


def draw(result: Result, landscape: Landscape) -> dict[str, Figure]:
    """A result's figures, by name. Only a `Solution` has anything in its landscape."""
    if isinstance(result, Surface):
        if len(result.names) == 1:
            return {"curve": charts.curve_chart(result)}
        return {"surface": charts.surface_chart(result), "contours": charts.contour_chart(result)}
    flows = result if isinstance(result, Flows) else result.flows
    drawn = (
        {}
        if result.problem.network.coordinates is None
        else {"map": map_chart(mapped_period(flows)[1])}
    )
    if isinstance(result, Solution):
        for cut in landscape.slices:
            chart = charts.slice_chart(result.problem, cut, result.prices[cut.name], result.value)
            drawn[f"slice.{cut.name}"] = chart
        if landscape.surface is not None:
            drawn["contours"] = charts.contour_chart(landscape.surface, result)
        drawn["progress"] = charts.progress_chart(result)
    return drawn
