"""Limits on the objective that hold for all prices, and take only one or two equilibria.

Every search begins with one, so that its result can say how much more might be gained. Revenue is
limited by the rise in Beckmann's objective from zero prices to the highest, and other objectives by
the system optimum. Both limits come from the value-function penalty, which adds the objective, as a
cost, to Beckmann's; docs/methods.md derives them. They ignore targets and steps, which can only
lower the best value.
"""

import numpy as np

from tollwise.model.demand.groups import same
from tollwise.model.problem import Problem
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import Evaluator

_LEAST_SOLVES = 10  # with fewer solves left than this, they are all better spent on the search


def cheap_bound(search: Search) -> None:
    """Tighten the search's bound, if the objective has a cheap one."""
    if (rate := _money_rate(search.problem)) is not None:
        points = np.array([0 * search.price_set.high, search.price_set.high])
        ends = search.run(lambda evaluator: evaluator.outcomes(points), counts=False)
        search.tighten(rate * float(ends.beckmann[1] - ends.dual_bound[0] + ends.rounding.sum()))
    elif search.left.solves >= _LEAST_SOLVES:
        # No prices beat the system optimum, which marginal-cost tolls on every link would bring.
        # The prices nearest to those tolls are noted, for the stage `MarginalCostPrices` to try.
        best = search.run(Evaluator.system_optimum, counts=False)
        if best is not None:
            search.tighten(-best.least_loss)
            if any(period.rates.sensitivity.any() for period in search.problem.periods):
                search.notes("auto")["hint"] = search.price_set.nearest(best.prices).tolist()


def _money_rate(problem: Problem) -> float | None:
    """Return what one unit of Beckmann's objective is worth in the objective, if that is fixed.

    It is fixed when the penalty does nothing but scale all prices alike. That is so for revenue, if
    all who pay have the same value of time for their road space, and none has a distribution of
    values of time.
    """
    rates: list[float] = []
    for period in problem.periods:
        penalty, sensitivity = problem.goal.penalty(period), period.rates.sensitivity
        if penalty is None or penalty.time_weight or penalty.flow_weight is not None:
            return None
        weight, pays = penalty.price_weight, sensitivity > 0  # by [group, price]
        has_spread = [bool(group.lead.sigma) for group in period.groups]
        if weight is None or weight[~pays].any() or (weight > 0).any() or pays[has_spread].any():
            return None
        rates += list(-weight[pays] / sensitivity[pays])
    if not rates:
        return 0.0
    return float(max(rates)) if same(np.array(rates), rates[0]) else None
