"""The most money paid in prices. Fixed tolls belong to someone else."""

from typing import TYPE_CHECKING

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.groups import same
from tollwise.model.objectives.base import Margins, Objective, Partials, Tilt, Traffic

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


class Revenue(Objective):
    label = "Revenue"
    zero_at_base = True
    feeds_on_captives = True
    averages_lower_prices = True

    def value(self, traffic: Traffic) -> Floats:
        return traffic.revenue

    def partials(self, traffic: Margins) -> Partials:
        return Partials(by_flow=traffic.prices_paid, by_price=traffic.payments)

    def tilt(self, problem: "Problem") -> Tilt:
        return Tilt(price_weight=-problem.rates.payers)

    def tells_apart(self, problem: "Problem", a: int, b: int) -> bool:
        """Only groups that feel a price alike can both be indifferent to a priced route."""
        alike, payers = problem.feel_alike(a, b), problem.rates.payers
        return not same(payers[a, alike], payers[b, alike])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        return ""


OBJECTIVE = Revenue()
