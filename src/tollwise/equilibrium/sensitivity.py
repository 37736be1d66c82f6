"""Derivatives by price, at the equilibrium that an engine holds.

The response of flows to link costs is a symmetric matrix. So the gradient by all prices takes one
linear solve: the response to the objective's own derivative by flow.
"""

import numpy as np

from tollwise.equilibrium.engine import TIGHT_GAP, Engine
from tollwise.equilibrium.kernels.response import respond
from tollwise.model.arrays import Floats


def gradient(engine: Engine, tolerance: float = 1e-9) -> Floats:
    """The derivative of the problem's objective by each price."""
    assert engine.prices is not None
    problem, traffic, tolls = engine.problem, engine.state.traffic, engine.state.tolls
    if engine.tied:
        return _differences(engine, engine.prices, TIGHT_GAP if tolerance < 1e-6 else engine.gap)

    def by_price(weights: Floats, flows: Floats) -> Floats:
        usage = tolls.weight * (weights @ flows[:, tolls.link])
        return np.bincount(tolls.price, usage, len(problem.prices)).astype(np.float64)

    if problem.objective == "revenue":
        effect = np.outer(tolls.payers, _charges(engine, engine.prices))
        direct = by_price(tolls.payers, traffic.volume)
        return direct + by_price(tolls.sensitivity, _respond(engine, effect, tolerance))
    # Routes in use cost the same, so between them a change of time is minus that of other costs.
    extra = np.where(np.isfinite(traffic.extra), traffic.extra, 0.0)
    if problem.objective == "travel_time":
        vehicles = engine.state.demand.vehicles
        effect = (vehicles @ traffic.volume) * traffic.slope - vehicles[:, None] * extra
    else:
        delays = (tolls.worth @ traffic.volume) * traffic.slope
        effect = tolls.worth[:, None] * (extra - tolls.running) - delays
    return by_price(tolls.sensitivity, _respond(engine, effect, tolerance))


def flow_response(engine: Engine, price: int) -> Floats:
    """The derivative of each link's flow by one price."""
    unit = np.zeros(len(engine.problem.prices))
    unit[price] = 1
    rise = np.outer(engine.state.tolls.sensitivity, _charges(engine, unit))
    return engine.layout.outward(_respond(engine, rise, 1e-9).sum(axis=0))


def _charges(engine: Engine, prices: Floats) -> Floats:
    tolls, links = engine.state.tolls, len(engine.state.traffic.total)
    return np.bincount(tolls.link, tolls.weight * prices[tolls.price], links).astype(np.float64)


def _respond(engine: Engine, rise: Floats, tolerance: float) -> Floats:
    """The change of flow for a rise of cost, both by group and link."""
    traffic, demand = engine.state.traffic, engine.state.demand
    swaps = engine.crew.gather()

    def reroute(rise: Floats) -> Floats:
        change = np.empty_like(rise)
        respond(traffic, swaps, rise, tolerance, change)
        return change

    if not engine.problem.elastic:
        return reroute(rise)
    from scipy.sparse.linalg import LinearOperator, cg

    exponential = np.repeat(demand.exponential, [len(pairs) for pairs in engine.layout.pairs])
    travelling = demand.slope * demand.cost < demand.intercept
    root = np.sqrt(demand.slope * np.where(exponential, demand.trips, travelling))

    def felt(rise: Floats) -> Floats:
        """The rise in each pair's cost once routes have adjusted, scaled for symmetry."""
        return root * engine.skim(rise + traffic.slope * reroute(rise).sum(axis=0))

    def crowding(added: Floats) -> Floats:
        return np.tile(traffic.slope * added.sum(axis=0), (len(rise), 1))

    system = LinearOperator(
        (len(root), len(root)),
        lambda trips: trips + felt(crowding(engine.spread(root * trips))),
        dtype=np.float64,
    )
    added = engine.spread(root * cg(system, -felt(rise), rtol=10 * tolerance, maxiter=500)[0])
    return added + reroute(rise + crowding(added))


def _differences(engine: Engine, prices: Floats, gap: float) -> Floats:
    """Central differences, for an objective that depends on how tied classes share routes."""
    low, span = engine.problem.price_set.low, engine.problem.price_set.span
    steps = np.diag(1e-5 * np.maximum(np.maximum(np.abs(prices), span), 1e-3))
    above, below = (
        prices + steps,
        np.maximum(prices - steps, np.minimum(np.minimum(low, 0), prices)),
    )
    values = engine.value(engine.solve(np.vstack([above, below, prices]), gap))
    return np.asarray((values[: len(prices)] - values[len(prices) : -1]) / np.diag(above - below))
