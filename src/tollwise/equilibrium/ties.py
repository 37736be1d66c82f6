"""Find priced links whose flow the equilibrium does not settle."""

import dataclasses

import numpy as np

from tollwise.equilibrium.engine import TIGHT_GAP, Engine
from tollwise.model.arrays import Floats, Ints
from tollwise.model.errors import Notice
from tollwise.model.problem import Problem

TIE_SOLVES = 2


def constant_priced_links(problem: Problem) -> Ints:
    """The only priced links that can tie: where time rises with flow, flow is unique."""
    links = problem.priced_links
    return np.compress((problem.network.delay[links] == 0) & ~problem.network.closed[links], links)


def find_ties(problem: Problem, prices: Floats, flow: Floats) -> list[Notice]:
    """Nudge the cost of each such link both ways, and warn if its flow jumps."""
    links, network = constant_priced_links(problem), problem.network
    if len(links) == 0:
        return []
    engine = Engine(dataclasses.replace(problem, objective="revenue"))
    engine.prepare()
    curves, layout = engine.state.curves, engine.layout
    charged = (prices @ problem.charges) * max(c.sensitivity for c in problem.classes)
    trips = layout.file_trips.sum()
    typical = flow @ (network.free_flow_time + network.base_cost + np.abs(charged)) / trips or 1.0
    nudge = np.zeros(len(flow))
    nudge[links] = 2e-6 * typical * np.random.default_rng(0).uniform(0.5, 1.5, len(links))
    free, seen = curves.free.copy(), [flow[links]]
    for sign in (1, -1):
        curves.free[:] = np.maximum(free + sign * layout.inward(nudge), 0)
        engine.reset()
        engine.solve(prices[None], TIGHT_GAP)
        seen.append(layout.outward(engine.state.traffic.total)[links])
    least, most = np.min(seen, axis=0), np.max(seen, axis=0)
    tied = most - least > 1e-2 * most + 1e-4 * trips
    if not tied.any():
        return []
    first = int(np.argmax(tied))
    message = (
        f"the flow on priced link(s) {network.describe_links(links[tied])} is not "
        "unique: routes of "
        f"constant time tie here, and the first may carry from {least[first]:,.6g} to "
        f"{most[first]:,.6g}. The result takes one such split. Charge a little less to be sure of "
        "the traffic, or give these links a capacity."
    )
    return [Notice("flow_not_unique", message)]
