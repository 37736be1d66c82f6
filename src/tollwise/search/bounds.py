"""Cheap limits on the objective, which hold for all prices. docs/methods.md derives them."""

import numpy as np

from tollwise.equilibrium.engine import TIGHT_GAP, Engine
from tollwise.equilibrium.groups import same
from tollwise.equilibrium.kernels import outcome
from tollwise.model.arrays import Floats
from tollwise.search.driver import Search
from tollwise.search.objective import Objective

ROUNDING = 1e-12  # allowed for in every value of Beckmann's objective, relative to its size


def money_rate(engine: Engine) -> float | None:
    """The revenue in one unit of Beckmann's objective, if all who pay agree on it."""
    tolls = engine.state.tolls
    paying = tolls.sensitivity > 0
    rates = tolls.payers[paying] / tolls.sensitivity[paying]
    if len(rates) == 0:
        return 0.0
    return float(rates.max()) if same(rates, rates[0]) else None


def rounding_error(outcomes: Floats) -> Floats:
    """A generous allowance for rounding in `POTENTIAL` and `FLOOR`."""
    size = np.abs(outcomes[..., outcome.POTENTIAL]) + np.abs(outcomes[..., outcome.TRAVEL_TIME])
    return np.asarray(ROUNDING * size)


def cheap_bound(search: Search) -> None:
    """Bound the objective with a few equilibria, where that is valid."""
    if search.problem.objective == "revenue":
        _bound_revenue(search)
    else:
        _bound_by_system_optimum(search)


def _bound_revenue(search: Search) -> None:
    """Revenue is at most the rise in Beckmann's objective from zero prices to the highest."""
    rate, price_set = money_rate(search.engine), search.price_set
    if rate is not None:
        points = np.array([0 * price_set.high, price_set.high])
        ends = search.run(lambda objective: objective.outcomes(points), counts=False)
        rise = ends[1, outcome.POTENTIAL] - ends[0, outcome.FLOOR] + rounding_error(ends).sum()
        search.tighten(rate * float(rise))


def _bound_by_system_optimum(search: Search) -> None:
    """No prices beat the flows that marginal-cost tolls on every link would bring.

    Those tolls, as nearly as the prices can charge them, are also a good place to search from.
    """
    welfare, engine = search.problem.objective == "welfare", search.engine
    weights = engine.state.tolls.worth if welfare else engine.state.demand.vehicles
    if not same(weights, weights[0]) or search.left.solves < 10:
        return
    result, delay = search.run(_system_optimum, counts=False)
    floor = result[outcome.FLOOR] - rounding_error(result)
    search.tighten(float(-weights[0] * floor - (engine.base_surplus if welfare else 0.0)))

    charges, felt = search.problem.charges, engine.state.tolls.sensitivity.max()
    if felt > 0:
        from scipy.sparse.linalg import lsqr

        wanted = engine.layout.outward(delay) / felt - search.problem.fixed_toll
        prices = lsqr(charges.T, wanted, atol=1e-14, btol=1e-14)[0]
        search.notes("auto")["hint"] = search.price_set.nearest(prices).tolist()


def _system_optimum(objective: Objective) -> tuple[Floats, Floats]:
    """The outcome with marginal costs and no tolls, and the delay that one more unit causes."""
    engine = objective.engine
    engine.prepare()
    curves, tolls = engine.state.curves, engine.state.tolls
    running = tolls.running * (engine.problem.objective == "welfare")
    unpriced = np.where(np.isfinite(tolls.unpriced), running, np.inf)
    with engine.changed(curves.delay * (curves.power + 1), unpriced):
        result = engine.solve(0 * objective.price_set.low[None], TIGHT_GAP)[0]
        traffic = engine.state.traffic
        return result, traffic.total * traffic.slope / (curves.power + 1)
