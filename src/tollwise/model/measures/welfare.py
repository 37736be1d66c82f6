"""Welfare: consumer surplus plus all tolls paid, in money, as a gain over today's prices.

Tolls count because they are a transfer, and not a loss to society. A *group* is a set of classes
that are solved together, and a class with a *spread* (`sigma` above 0) has lognormal values of
time. `Measure` explains each attribute and method.
"""

from tollwise.core.arrays import Floats
from tollwise.core.formatting import round_number
from tollwise.model.captions import Captions
from tollwise.model.demand.groups import same
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials, Penalty
from tollwise.model.period import Period


class Welfare(Measure):
    label = "Welfare gain"
    zero_at_base = True
    is_saving = True
    needs_base_case = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.surplus

    def partials(self, margins: Margins) -> Partials:
        """Return the tolls that one more unit of flow pays, less the cost of the delay it causes.

        The network file's tolls are stated in time. So in a group with a spread, each traveller
        counts them at their value of time.
        """
        period = margins.period
        file_tolls = margins.by_link(period.network.toll_weight * period.network.toll)
        by_worth = period.rates.vehicles[:, None] * file_tolls
        by_flow = margins.tolls_paid - margins.worth_of_time * margins.slope
        return Partials(by_flow, by_trips=margins.surplus_of_trips, by_worth=by_worth)

    def penalty(self, period: Period) -> Penalty:
        """Return a penalty at the mean value of time. It is exact if everyone has that value."""
        worth = period.rates.value_of_time
        exact = same(worth, worth[0]) and not period.has_spread
        return Penalty(period.mean(worth), social=True, exact=exact)

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        """Return whether welfare depends on which of two groups takes which route at a tie.

        It does if the network file has tolls and the groups value time differently. Such a toll
        costs every class the same time, and so is worth a different amount of money to each.
        """
        value_of_time = period.rates.value_of_time
        return _has_file_tolls(period) and not same(value_of_time[a], value_of_time[b])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        amount = captions.money(round_number(round(abs(value), 6)))
        return f"{'cut' if value < 0 else 'raise'} welfare by {amount}"


def _has_file_tolls(period: Period) -> bool:
    """Return whether the network's file has tolls that count in travellers' costs."""
    return bool(period.network.toll_weight and period.network.toll.any())


MEASURE = Welfare()  # `find_measure` finds the measure by this name
