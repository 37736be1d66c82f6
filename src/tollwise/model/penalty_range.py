"""How far a problem's equilibrium can be penalised towards its objective. See docs/methods.md."""

import math
from typing import NamedTuple

import numpy as np

from tollwise.model.measures.base import Penalty
from tollwise.model.period import Period
from tollwise.model.problem import Problem


class PenaltyRange(NamedTuple):
    """A penalty's *strength* is `s / unit`. At 1 the loss weighs as much as costs do."""

    unit: float
    strongest: float  # beyond it some cost could be negative. It may be 0, or infinite
    exact: bool  # whether the penalty is of the very loss, so that it gives bounds


def penalty_range(problem: Problem) -> PenaltyRange | None:
    """For all periods together. None if the objective has no penalty."""
    penalties = [(period, problem.goal.penalty(period)) for period in problem.periods]
    found = [
        (*_range(own, penalty), penalty.exact) for own, penalty in penalties if penalty is not None
    ]
    if len(found) < len(penalties):
        return None
    units, limits, exact = zip(*found, strict=True)
    unit = min(units) if 0 < min(units) < math.inf else 1.0
    return PenaltyRange(unit, min(limits) / unit, all(exact))


def _range(period: Period, penalty: Penalty) -> tuple[float, float]:
    """The `s` of strength 1, and the greatest."""
    units = [1 / penalty.time_weight if penalty.time_weight else math.inf]
    limits = [math.inf]
    low, high = period.price_set.low, np.maximum(period.price_set.high, 0)
    once = period.per_trip
    for number, lead in enumerate(group.lead for group in period.groups):
        # By link: what the penalty takes off this group's cost for each unit of `s`, and what is
        # there.
        relief = np.zeros(len(period.fixed_toll))
        room = period.link_times.empty + period.base_cost(lead)
        felt = period.rates.sensitivity[number]
        if not lead.sigma:
            room = room + period.fixed_tolls_of(lead) / lead.value_of_time
            room += (felt * np.where(once, 0, low)) @ period.charges
        if penalty.price_weight is not None and (earned := -penalty.price_weight[number]).any():
            units.append(float((felt[earned > 0] / earned[earned > 0]).min()))
            if lead.sigma:  # some of them hardly feel money, so the penalty comes out of their time
                relief += (earned * high) @ period.charges
                limits.append(0.0 if (earned * high)[once].any() else math.inf)
            limits.append(units[-1])
        if penalty.flow_weight is not None:
            relief -= penalty.flow_weight[number]
        eased = (relief > 0) & ~(period.network.closed | lead.banned)
        limits.append(float((np.maximum(room[eased], 0) / relief[eased]).min(initial=math.inf)))
    return min(units) if min(units) < math.inf else min(limits), min(limits)
