"""The least sum of vehicles times link time."""

from typing import TYPE_CHECKING

from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError
from tollwise.model.groups import same
from tollwise.model.objectives.base import Margins, Objective, Partials, Tilt, Traffic

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


class TravelTime(Objective):
    label = "Travel time"
    sense = -1.0
    unit = "time"
    is_saving = True

    def value(self, traffic: Traffic) -> Floats:
        return traffic.travel_time

    def partials(self, traffic: Margins) -> Partials:
        """One more unit delays every vehicle on its link, and spends its own time there."""
        vehicles = traffic.problem.rates.vehicles
        delay_to_others = (vehicles @ traffic.flow) * traffic.slope
        return Partials(delay_to_others + vehicles[:, None] * traffic.own_time)

    def tilt(self, problem: "Problem") -> Tilt:
        vehicles = problem.rates.vehicles
        return Tilt(time_weight=problem.mean(vehicles), exact=same(vehicles, vehicles[0]))

    def check(self, problem: "Problem") -> None:
        if problem.elastic:
            raise InputError(
                'the objective "travel_time" needs fixed demand: with elastic demand it is best '
                'met by pricing everyone off the road. Use objective = "welfare".'
            )

    def tells_apart(self, problem: "Problem", a: int, b: int) -> bool:
        """Routes that two groups both find equal differ in time only if other costs offset it."""
        one, other = (problem.base_cost(problem.groups[at].lead) for at in (a, b))
        offset = bool(problem.feel_alike(a, b).any() or (one.any() and same(one, other)))
        return offset and super().tells_apart(problem, a, b)


OBJECTIVE = TravelTime()
