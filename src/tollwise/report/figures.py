"""Which figures a result gets."""

from collections.abc import Sequence

from tollwise.equilibrium.flows import Flows
from tollwise.io.results import Result
from tollwise.report import charts
from tollwise.report.map import flow_maps, selection_map, zone_map
from tollwise.report.payers import by_zone, value_of_time_chart
from tollwise.report.risk import risk_charts
from tollwise.report.schedule import period_charts
from tollwise.report.style import Figure
from tollwise.report.targets import target_charts
from tollwise.report.totals import leading_periods
from tollwise.search.landscape import Landscape
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface
from tollwise.uncertainty.result import Risk

MOST_MAPS = 3  # of periods. Each holds the whole network


def draw(result: Result, landscape: Landscape, selections: Sequence[str] = ()) -> dict[str, Figure]:
    """A result's figures, by name. Only a `Solution` has anything in its landscape."""
    if isinstance(result, Risk):
        return risk_charts(result)
    if isinstance(result, Surface):
        if len(result.names) == 1:
            return {"curve": charts.curve_chart(result)}
        return {"surface": charts.surface_chart(result), "contours": charts.contour_chart(result)}
    flows = result if isinstance(result, Flows) else result.flows
    drawn = {} if flows.problem.network.coordinates is None else _maps(flows, selections)
    first = {"map": drawn.pop("map")} if drawn else {}  # in the order of release 0.1.0
    if isinstance(result, Solution):
        for cut in landscape.slices:
            chart = charts.slice_chart(result.problem, cut, result.prices[cut.name], result.value)
            first[f"slice.{cut.name}"] = chart
        if landscape.surface is not None:
            first["contours"] = charts.contour_chart(landscape.surface, result)
        first["progress"] = charts.progress_chart(result)
    if flows.problem.has_named_periods:
        drawn |= period_charts(flows)
    if flows.problem.has_targets:
        drawn |= target_charts(flows)
    if flows.revenue and (shares := value_of_time_chart(flows)):
        drawn["value_of_time"] = shares
    return first | drawn


def _maps(flows: Flows, selections: Sequence[str]) -> dict[str, Figure]:
    problem, periods = flows.problem, leading_periods(flows, MOST_MAPS)
    names = ["map", *(f"map.{name}" for name, _ in periods[1:])]
    drawn = dict(zip(names, flow_maps(periods), strict=True))
    if flows.revenue and (zones := by_zone(flows))["revenue"].any():
        drawn["zones"] = zone_map(problem, zones)
    for name in selections:
        links = problem.links_named(name)
        if (flow := periods[0][1].selection(links).flow).any():
            drawn[f"selection.{name}"] = selection_map(problem, links, flow)
    return drawn
