"""The scale of the value-function penalty, and how strong the penalty may be.

An equilibrium minimises Beckmann's objective. A *penalised* equilibrium minimises that objective
plus `s` times the operator's *loss*, which is the objective with its sign chosen so that less is
better (see `Penalty`). The search and the proof both solve such equilibria, and ask this module
which values of `s` to use. A penalty that rewards revenue or throughput lowers the costs of some
links, so `s` must stay small enough that no cost becomes negative. See docs/methods.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tollwise.model.measures.base import Penalty
from tollwise.model.period import Period
from tollwise.model.problem import Problem


class PenaltyRange(NamedTuple):
    """The usable values of `s`, stated as a *strength* `s / unit` that has no dimension."""

    unit: float  # the `s` at which the loss weighs as much as travellers' costs do
    strongest: float  # beyond this strength some cost could be negative. It may be 0, or infinite
    exact: bool  # whether the penalty equals the loss. If it only resembles it, no bound holds


def penalty_range(problem: Problem) -> PenaltyRange | None:
    """Return the range that suits every period, or None if the objective has no penalty."""
    ranges = []
    for period in problem.periods:
        penalty = problem.goal.penalty(period)
        if penalty is None:
            return None
        ranges.append((*_range(period, penalty), penalty.exact))
    units, limits, exact = zip(*ranges, strict=True)
    unit = min(units) if 0 < min(units) < math.inf else 1.0
    return PenaltyRange(unit, min(limits) / unit, all(exact))


def _range(period: Period, penalty: Penalty) -> tuple[float, float]:
    """Return the `s` of strength 1 in one period, and the greatest `s` that is safe there.

    Each group of travellers (classes that are solved together) gives candidates for both, and the
    least candidate wins. A penalty on time has strength 1 when it weighs as much as time itself. A
    penalty on revenue has strength 1 when it cancels the cost of a price to some group. If the
    penalty has neither term, its greatest `s` serves as its unit.
    """
    units = [1 / penalty.time_weight if penalty.time_weight else math.inf]
    limits = [math.inf]
    low, high = period.price_set.low, np.maximum(period.price_set.high, 0)
    per_trip = period.per_trip
    for index, group in enumerate(period.groups):
        lead = group.lead
        # By link, `relief` is what one unit of `s` takes off this group's cost, and `least_cost` is
        # the cost from which it is taken. In a group with a spread of values of time (`sigma`),
        # some travellers hardly feel money, so tolls add nothing to the least cost.
        relief = np.zeros(len(period.fixed_toll))
        least_cost = period.link_times.empty + period.base_cost(lead)
        sensitivity = period.rates.sensitivity[index]
        if not lead.sigma:
            least_cost = least_cost + period.fixed_tolls_of(lead) / lead.value_of_time
            least_cost += (sensitivity * np.where(per_trip, 0, low)) @ period.charges
        if penalty.price_weight is not None and penalty.price_weight[index].any():
            earned = -penalty.price_weight[index]
            units.append(float((sensitivity[earned > 0] / earned[earned > 0]).min()))
            if lead.sigma:  # the reward for paying must then come out of the links' time
                relief += (earned * high) @ period.charges
                limits.append(0.0 if (earned * high)[per_trip].any() else math.inf)
            limits.append(units[-1])
        if penalty.flow_weight is not None:
            relief -= penalty.flow_weight[index]
        eased = (relief > 0) & ~(period.network.closed | lead.banned)
        free_at = np.maximum(least_cost[eased], 0) / relief[eased]  # the `s` that makes a cost zero
        limits.append(float(free_at.min(initial=math.inf)))
    greatest = min(limits)
    return (min(units) if min(units) < math.inf else greatest), greatest
