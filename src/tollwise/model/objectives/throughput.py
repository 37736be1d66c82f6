"""The most vehicles on priced links, summed over those links."""

from typing import TYPE_CHECKING

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.objectives.base import Margins, Objective, Partials, Tilt, Traffic
from tollwise.model.wording import round_number

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


class Throughput(Objective):
    label = "Throughput"
    unit = "vehicles on priced links"

    def value(self, traffic: Traffic) -> Floats:
        return (
            traffic.problem.rates.vehicles
            @ traffic.flow
            @ traffic.by_link(_counted(traffic.problem))
        )

    def partials(self, traffic: Margins) -> Partials:
        counted = traffic.by_link(_counted(traffic.problem))
        return Partials(np.outer(traffic.problem.rates.vehicles, counted))

    def tilt(self, problem: "Problem") -> Tilt:
        return Tilt(flow_weight=-np.outer(problem.rates.vehicles, _counted(problem)))

    def tells_apart(self, problem: "Problem", a: int, b: int) -> bool:
        """Groups tie on a counted link that both may use, if it is free or felt alike."""
        one, other = (problem.groups[at].lead for at in (a, b))
        shared = ~(one.banned | other.banned)[problem.counted_links]
        may_be_free = (problem.price_set.low <= 0).any() or problem.counted is not None
        may_tie = may_be_free or problem.feel_alike(a, b).any()
        alike = problem.distance_weight(one) == problem.distance_weight(other)
        return bool(shared.any() and may_tie and alike) and super().tells_apart(problem, a, b)

    def effect(self, value: float, before: float, captions: Captions) -> str:
        return f"serve {round_number(value)} vehicles"


def _counted(problem: "Problem") -> Floats:
    counted = np.zeros(len(problem.network.tail))
    counted[problem.counted_links] = 1
    return counted


OBJECTIVE = Throughput()
