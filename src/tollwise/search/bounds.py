"""Cheap limits on the objective, which hold for all prices. docs/methods.md derives them.

Both come from the objective's `Penalty`, as the ends of a family of tilted equilibria.
"""

import numpy as np

from tollwise.model.groups import same
from tollwise.model.problem import Problem
from tollwise.search.driver import Search
from tollwise.search.evaluator import Evaluator

_LEAST_SOLVES = 10  # with fewer left, they are better spent on the search


def money_rate(problem: Problem) -> float | None:
    """The objective's worth of one unit of Beckmann's, if its tilt only scales the prices.

    That is so for revenue, if all who pay have the same value of time for their road space.
    """
    rates: list[float] = []
    for own in problem.periods:
        tilt, felt = problem.goal.penalty(own), own.rates.sensitivity
        if (
            tilt is None
            or tilt.time_weight
            or tilt.price_weight is None
            or tilt.flow_weight is not None
        ):
            return None
        paying, has_spread = felt > 0, [bool(group.lead.sigma) for group in own.groups]
        if (
            tilt.price_weight[~paying].any()
            or (tilt.price_weight > 0).any()
            or paying[has_spread].any()
        ):
            return None
        rates += list(-tilt.price_weight[paying] / felt[paying])
    if len(rates) == 0:
        return 0.0
    return float(max(rates)) if same(np.array(rates), rates[0]) else None


def cheap_bound(search: Search) -> None:
    """Bound the objective with a few equilibria, if possible. Targets and steps are left out."""
    if (rate := money_rate(search.problem)) is not None:
        # Revenue is at most the rise in Beckmann's objective from zero prices to the highest.
        points = np.array([0 * search.price_set.high, search.price_set.high])
        ends = search.run(lambda evaluator: evaluator.outcomes(points), counts=False)
        search.tighten(rate * float(ends.beckmann[1] - ends.dual_bound[0] + ends.rounding.sum()))
    elif search.left.solves >= _LEAST_SOLVES:
        # No prices beat the flows that marginal-cost tolls on every link would bring. Those tolls,
        # as nearly as the prices can charge them, are also a good place to search from.
        best = search.run(Evaluator.system_optimum, counts=False)
        if best is not None:
            search.tighten(-best.least_loss)
            if any(period.rates.sensitivity.any() for period in search.problem.periods):
                search.notes("auto")["hint"] = search.price_set.nearest(best.prices).tolist()
