"""How far a problem's equilibrium can be tilted towards its objective. See docs/methods.md."""

import math
from typing import NamedTuple

import numpy as np

from tollwise.model.objectives.base import Tilt
from tollwise.model.problem import Problem


class TiltRange(NamedTuple):
    """A tilt's *strength* is `s / unit`. At a strength of 1 the loss weighs as much as costs do."""

    unit: float
    strongest: float  # beyond it some cost could be negative. It may be 0, or infinite
    exact: bool  # whether the tilt is of the very loss, so that it gives bounds


def tilt_range(problem: Problem) -> TiltRange | None:
    """For all periods together. None if the objective has no tilt."""
    tilts = [(part.problem, problem.goal.tilt(part.problem)) for part in problem.parts]
    found = [(*_range(own, tilt), tilt.exact) for own, tilt in tilts if tilt is not None]
    if len(found) < len(tilts):
        return None
    units, limits, exact = zip(*found, strict=True)
    unit = min(units) if 0 < min(units) < math.inf else 1.0
    return TiltRange(unit, min(limits) / unit, all(exact))


def _range(problem: Problem, tilt: Tilt) -> tuple[float, float]:
    """The `s` of strength 1, and the greatest."""
    units = [1 / tilt.time_weight if tilt.time_weight else math.inf]
    limits = [math.inf]
    low, high = problem.price_set.low, np.maximum(problem.price_set.high, 0)
    once = np.array([price.per == "trip" for price in problem.prices], dtype=bool)
    for number, lead in enumerate(group.lead for group in problem.groups):
        # By link: what the tilt takes off this group's cost for each unit of `s`, and what is
        # there.
        relief = np.zeros(len(problem.fixed_toll))
        room = problem.link_times.empty + problem.base_cost(lead)
        felt = problem.rates.sensitivity[number]
        if not lead.sigma:
            room = room + problem.fixed_tolls_of(lead) / lead.value_of_time
            room += (felt * np.where(once, 0, low)) @ problem.charges
        if tilt.price_weight is not None and (earned := -tilt.price_weight[number]).any():
            units.append(float((felt[earned > 0] / earned[earned > 0]).min()))
            if lead.sigma:  # some of them hardly feel money, so the tilt comes out of their time
                relief += (earned * high) @ problem.charges
                limits.append(0.0 if (earned * high)[once].any() else math.inf)
            limits.append(units[-1])
        if tilt.flow_weight is not None:
            relief -= tilt.flow_weight[number]
        eased = (relief > 0) & ~(problem.network.closed | lead.banned)
        limits.append(float((np.maximum(room[eased], 0) / relief[eased]).min(initial=math.inf)))
    return min(units) if min(units) < math.inf else min(limits), min(limits)
