"""Throughput: the vehicles on each priced link, summed over those links.

A link that is priced in any period counts in every period, also in those when it is free. Flows are
held in passenger-car units for each *group* (classes that are solved together), and
`rates.vehicles` converts them to vehicles. `Measure` explains each attribute and method.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.formatting import round_number
from tollwise.model.captions import Captions
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials, Penalty
from tollwise.model.period import Period


class Throughput(Measure):
    label = "Throughput"
    unit = "crossings of priced links"

    def value(self, equilibrium: Equilibrium) -> Floats:
        period = equilibrium.period
        return period.rates.vehicles @ equilibrium.flow @ equilibrium.by_link(_counted(period))

    def partials(self, margins: Margins) -> Partials:
        counted = margins.by_link(_counted(margins.period))
        return Partials(np.outer(margins.period.rates.vehicles, counted))

    def penalty(self, period: Period) -> Penalty:
        return Penalty(flow_weight=-np.outer(period.rates.vehicles, _counted(period)))

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        """Return whether throughput depends on which of two groups takes a counted link at a tie.

        Both groups can be indifferent to such a link only if both may use it, they weigh distance
        alike, and the link is free or its price is worth the same time to both. Who takes the link
        then matters if their vehicles differ in size.
        """
        one, other = (period.groups[group].lead for group in (a, b))
        shared = ~(one.banned | other.banned)[period.counted_links]
        # `period.counted` is set if some link is priced only in other periods, and so is free here.
        may_be_free = (period.price_set.low <= 0).any() or period.counted is not None
        may_tie = may_be_free or period.equal_sensitivity(a, b).any()
        alike = period.distance_weight(one) == period.distance_weight(other)
        return bool(shared.any() and may_tie and alike) and super().depends_on_sharing(period, a, b)

    def effect(self, value: float, before: float, captions: Captions) -> str:
        return f"serve {round_number(value)} crossings"


def _counted(period: Period) -> Floats:
    """Return 1 for each of the network's links that counts, and 0 for the others."""
    counted = np.zeros(len(period.network.tail))
    counted[period.counted_links] = 1
    return counted


MEASURE = Throughput()  # `find_measure` finds the measure by this name
