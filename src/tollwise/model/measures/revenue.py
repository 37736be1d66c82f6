"""Revenue: the money paid in prices. Fixed tolls are someone else's, and are left out."""

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.groups import same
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

    def tells_apart(self, period: Period, a: int, b: int) -> bool:
        """Two groups can tie on a priced route only if the price is worth the same time to both.

        Revenue then depends on who takes that route if they pay different amounts for it.
        """
        alike, payers = period.feel_alike(a, b), period.rates.payers
        return not same(payers[a, alike], payers[b, alike])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        return ""


MEASURE = Revenue()
