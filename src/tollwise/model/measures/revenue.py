"""Revenue: the money paid in the prices that the operator sets. It is the default objective.

Fixed tolls go to someone else, and are left out. `Measure` explains each attribute and method.

A *group* is a set of classes that are solved together. `rates.payers` is the number of full tolls
that one passenger-car unit of a group pays, for each price.
"""

from tollwise.core.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.demand.groups import same
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials, Penalty
from tollwise.model.period import Period


class Revenue(Measure):
    label = "Revenue"
    zero_at_base = True
    grows_with_prices = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.revenue

    def partials(self, margins: Margins) -> Partials:
        return Partials(by_flow=margins.prices_paid, by_price=margins.payments)

    def penalty(self, period: Period) -> Penalty:
        return Penalty(price_weight=-period.rates.payers)

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        """Return whether revenue depends on which of two groups takes a priced route at a tie.

        Both groups can be indifferent to a priced route only if its price is worth the same time to
        both. Revenue then depends on who takes the route if they pay different amounts for it.
        """
        alike, payers = period.equal_sensitivity(a, b), period.rates.payers
        return not same(payers[a, alike], payers[b, alike])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        """Return no words, because the report states the revenue in any case."""
        return ""


MEASURE = Revenue()  # `find_measure` finds the measure by this name
