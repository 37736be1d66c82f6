"""Classes that see the same costs, yet pay differently or take up different space.

Equilibrium does not say which of them takes which of two equal routes, but revenue depends on it.
The rule is that of greatest entropy: each takes routes in proportion to the same odds, and the odds
are those that give every link its equilibrium flow.
"""

import numpy as np

from tollwise.equilibrium.crew import Crew
from tollwise.equilibrium.groups import same
from tollwise.equilibrium.kernels.loading import SPREAD, follow_routes
from tollwise.equilibrium.kernels.outcome import take_volumes
from tollwise.equilibrium.kernels.state import State
from tollwise.model.arrays import Floats
from tollwise.model.problem import ObjectiveName, Problem


def tied_objectives(problem: Problem, state: State) -> set[ObjectiveName]:
    """The objectives that depend on which of two indifferent classes takes which route."""
    tolls, vehicles, network = state.tolls, state.demand.vehicles, problem.network
    tied: set[ObjectiveName] = set()
    for a, b in zip(*np.triu_indices(len(vehicles), 1), strict=True):
        twins = same(tolls.sensitivity[a], tolls.sensitivity[b])
        if twins and not same(tolls.payers[a], tolls.payers[b]):
            tied |= {"revenue", "welfare"}
        if (twins or network.base_cost.any()) and not same(vehicles[a], vehicles[b]):
            tied.add("travel_time")
        if network.toll_weight and network.toll.any() and not same(tolls.worth[a], tolls.worth[b]):
            tied.add("welfare")
    return tied


def load_most_evenly(state: State, crew: Crew, gap: float, work: int) -> None:
    """Fit the odds, and load the trips by them. The totals come out very nearly as they were."""
    from scipy.optimize import minimize

    crew.scan(slack=max(300 * gap, 1e-8))
    total, trips = state.traffic.total.copy(), state.demand.trips
    blocks, volume = np.arange(len(state.demand.group)), np.empty_like(state.traffic.volume)
    total_trips = trips.sum() + 1e-300
    scale = 1 / np.sqrt(total / total_trips + 1e-9)

    def odds(point: Floats) -> Floats:
        return np.where(total > 0, np.exp(np.clip(scale * point, -100, 100)), 0.0)

    def dual(point: Floats) -> tuple[float, Floats]:
        log_odds = follow_routes(state, blocks, trips, volume, SPREAD, odds(point))
        slope = scale * (volume.sum(axis=0) - total)
        return (log_odds - total @ (scale * point)) / total_trips, slope / total_trips

    most = int(np.clip(work / state.traffic.tree.size, 30, 1000))
    options = {
        "maxfun": most,
        "ftol": 0,
        "gtol": float(np.clip(1000 * gap, 1e-9, 1e-5)),
        "maxcor": 20,
    }
    fit = minimize(dual, np.zeros(len(total)), jac=True, method="L-BFGS-B", options=options)
    crew.reload(odds(fit.x))
    take_volumes(state, crew.whole.volume)
