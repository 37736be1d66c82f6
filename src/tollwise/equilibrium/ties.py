"""Find priced links whose flow the equilibrium does not settle."""

import numpy as np

from tollwise.equilibrium.interface import supporting_gap
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.curves import shifted_curves
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.equilibrium.solvers import new_solver
from tollwise.model.arrays import Ints
from tollwise.model.errors import Notice
from tollwise.model.problem import Problem

TIE_SOLVES = 2

# Of a mean trip's cost: too small to move traffic on a congested route, and plain to a tight solve.
# At a loose gap it must be larger, or the solver would not notice it.
_NUDGE, _NUDGE_IN_GAPS = 2e-6, 10

# A jump counts if it is over this part of the link's flow, plus this part of all trips.
_JUMP_OF_FLOW, _JUMP_OF_TRIPS = 1e-2, 1e-4


def links_that_can_tie(problem: Problem) -> Ints:
    """The open, priced links whose time can be constant. Where time rises, flow is unique."""
    links = problem.priced_links
    if len(links) == 0 or all(travellers.sigma for travellers in problem.classes):
        return links[:0]  # with a spread, next to nobody is indifferent to a toll
    return np.compress(problem.link_times.can_tie[links] & ~problem.network.closed[links], links)


def can_tie(problem: Problem) -> bool:
    """Whether there are such links in any period."""
    return any(len(links_that_can_tie(part.problem)) for part in problem.parts)


def find_ties(snapshot: Snapshot) -> list[Notice]:
    """Nudge the time of each such link both ways, and warn if its flow jumps."""
    layout, problem = snapshot.layout, snapshot.layout.problem
    links, network = links_that_can_tie(problem), problem.network
    if len(links) == 0:
        return []
    solver, gap = new_solver(layout, snapshot.threads), supporting_gap(snapshot.asked_gap)
    if snapshot.base_case is not None:
        solver.set_demand_curves(snapshot.base_case.intercept, snapshot.base_case.slope)
    flow, trips = layout.outward(snapshot.volume.sum(axis=0)), layout.demand.trips.sum()
    charged = np.abs(snapshot.prices @ problem.charges) * problem.rates.sensitivity.max()
    trip_cost = flow @ (problem.link_times.empty + network.base_cost + charged) / trips or 1.0
    nudge = np.zeros(len(flow))
    # Unequal nudges, so that those on two tied routes do not cancel.
    nudge[links] = np.random.default_rng(0).uniform(0.5, 1.5, len(links))
    nudge = layout.inward(nudge) * max(_NUDGE, _NUDGE_IN_GAPS * gap) * trip_cost

    volumes, times = [], []
    for sign in (1, -1):
        curves = shifted_curves(layout.curves, sign * nudge)
        solver.set_costs(curves, layout.tolls)
        solver.reset()
        batch = solver.run(snapshot.prices[None], gap)
        if not batch.totals[0, totals.GAP] <= _NUDGE * 1e-2 + gap:
            message = (
                f"it could not be told whether the flow on priced link(s) "
                f"{network.describe_links(links)} is unique: an equilibrium stalled."
            )
            return [Notice("equilibrium_stalled", message)]
        volumes.append(batch.volume[0].sum(axis=0))
        times.append(batch.time[0] - (curves.empty - layout.curves.empty))
    # Traffic that only responds to the nudge moves until congestion has made up for it.
    moved = volumes[1] - volumes[0]
    if (times[1] - times[0]) @ moved > nudge @ np.abs(moved):
        return []

    seen = np.vstack([flow, layout.outward(np.array(volumes))])[:, links]
    least, most = seen.min(axis=0), seen.max(axis=0)
    tied = most - least > _JUMP_OF_FLOW * most + _JUMP_OF_TRIPS * trips
    if not tied.any():
        return []
    first = int(np.argmax(tied))
    message = (
        f"the flow on priced link(s) {network.describe_links(links[tied])} is not unique: routes "
        f"of constant time tie here, and the first may carry from {least[first]:,.6g} to "
        f"{most[first]:,.6g}. The result takes one such split. Charge a little less to be sure of "
        "the traffic, or give these links a capacity."
    )
    return [Notice("flow_not_unique", message)]
