"""The most gain, against the base case, in consumer surplus plus all tolls paid."""

from typing import TYPE_CHECKING

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.groups import same
from tollwise.model.objectives.base import Margins, Objective, Partials, Tilt, Traffic
from tollwise.model.wording import round_number

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


class Welfare(Objective):
    label = "Welfare gain"
    zero_at_base = True
    is_saving = True
    needs_base_case = True

    def value(self, traffic: Traffic) -> Floats:
        return traffic.surplus

    def partials(self, traffic: Margins) -> Partials:
        """The last traveller gains nothing, so one more brings only tolls paid and delay caused."""
        return Partials(traffic.tolls_paid - traffic.worth_of_time * traffic.slope)

    def tilt(self, problem: "Problem") -> Tilt:
        worth, spread = problem.rates.value_of_time, any(c.sigma for c in problem.classes)
        return Tilt(problem.mean(worth), social=True, exact=same(worth, worth[0]) and not spread)

    def tells_apart(self, problem: "Problem", a: int, b: int) -> bool:
        """A toll in the network's file costs every class the same time, but not the same money."""
        network, value_of_time = problem.network, problem.rates.value_of_time
        file_tolls = bool(network.toll_weight and network.toll.any())
        return file_tolls and not same(value_of_time[a], value_of_time[b])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        amount = captions.money(round_number(round(abs(value), 6)))
        return f"{'cut' if value < 0 else 'raise'} welfare by {amount}"


OBJECTIVE = Welfare()
