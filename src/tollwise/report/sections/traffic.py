"""Maps of where the traffic goes."""

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.model.wording import number
from tollwise.report.figures.maps import changes, flow_maps
from tollwise.report.page import Figures, grid, note, section
from tollwise.report.totals import leading_periods

_MOST_MAPS = 3  # each holds the whole network, and so adds to the size of the page


def traffic_section(flows: Flows, figures: Figures) -> str:
    """Return a map for each of the periods that earn most, if the network has coordinates."""
    if flows.problem.network.coordinates is None:
        return ""
    periods = leading_periods(flows)[:_MOST_MAPS]
    sentences = ["Each direction of a road is drawn on its own right-hand side."]
    if (change := changes(periods)) is not None:
        largest = number(abs(change).max(), 3)
        sentences.append(f"Wider lines changed more, by up to {largest} passenger-car units.")
    if len(periods) < len(flows.periods):
        sentences.append(f"Shown are the {len(periods)} periods that earn most each time.")
    plots: dict[str, str] = {}
    for part, chart in zip(periods, flow_maps(periods), strict=True):
        name = part.period.name
        plots[name] = figures.plot(f"map.{name}" if plots else "map", chart, name)
    in_order = "".join(plots.get(period.name, "") for period in flows.problem.periods)
    width, height = (np.ptp(figures["map"]["layout"][axis]["range"]) for axis in ("xaxis", "yaxis"))
    maps = grid(in_order) if height > width else in_order
    return section("Where the traffic goes", note(*sentences), maps)
