"""Welfare: consumer surplus plus all tolls paid, as a gain over the base case, in money."""

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.groups import same
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials, Penalty
from tollwise.model.period import Period
from tollwise.model.wording import round_number


class Welfare(Measure):
    label = "Welfare gain"
    zero_at_base = True
    is_saving = True
    needs_base_case = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.surplus

    def partials(self, margins: Margins) -> Partials:
        """The marginal traveller gains nothing, and adds only tolls paid less delay caused."""
        return Partials(margins.tolls_paid - margins.worth_of_time * margins.slope)

    def has_partials(self, period: Period) -> bool:
        """Within a spread, what one more trip adds can depend on that traveller's value of time.

        That is so if demand is elastic, or if the network file has tolls, which are stated in
        time. No derivative by the flow of the whole class can then express it.
        """
        personal = (c.sigma and (c.elastic or _has_file_tolls(period)) for c in period.classes)
        return not any(personal)

    def penalty(self, period: Period) -> Penalty:
        """The penalty has one value of time for all, so it is exact only if they share one."""
        worth = period.rates.value_of_time
        exact = same(worth, worth[0]) and not period.has_spread
        return Penalty(period.mean(worth), social=True, exact=exact)

    def tells_apart(self, period: Period, a: int, b: int) -> bool:
        """A toll in the network's file costs every class the same time, but not the same money."""
        value_of_time = period.rates.value_of_time
        return _has_file_tolls(period) and not same(value_of_time[a], value_of_time[b])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        amount = captions.money(round_number(round(abs(value), 6)))
        return f"{'cut' if value < 0 else 'raise'} welfare by {amount}"


def _has_file_tolls(period: Period) -> bool:
    return bool(period.network.toll_weight and period.network.toll.any())


MEASURE = Welfare()
