"""The shortfall: the sum of the amounts by which a period misses its targets.

A *target* sets a limit, such as a minimum speed, on each of some links. A link's *miss* is the
fraction of the limit by which the link breaks it, and is negative if the limit is met. A search
that has missed a target follows the gradient of the shortfall back to prices that meet it.

This module defines no `MEASURE`, so a scenario cannot choose the shortfall as its objective.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials
from tollwise.model.period import Period


def misses(equilibrium: Equilibrium) -> Floats:
    """Return `Target.miss` for every limit of the period, by target and then by link."""
    network, flow, time = equilibrium.period.network, equilibrium.link_flow, equilibrium.link_time
    by_target = [
        target.miss(target.achieved(network, flow, time)) for target in equilibrium.period.targets
    ]
    # The empty first array gives the result its shape if the period has no targets.
    return np.concatenate([flow[..., :0], *by_target], axis=-1)


class Shortfall(Measure):
    label = "Shortfall"
    unit = "parts of a limit"
    sense = -1.0
    of_link_totals = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return np.asarray(np.maximum(misses(equilibrium), 0).sum(axis=-1))

    def partials(self, margins: Margins) -> Partials:
        """Return the derivative by flow, which acts directly or through the link's time.

        Only missed limits count, and a unit of flow has the same effect whoever it belongs to.
        """
        network, flow, time = margins.period.network, margins.link_flow, margins.link_time
        by_flow, by_time = np.zeros((2, len(flow)))
        for target in margins.period.targets:
            missed = target.miss(target.achieved(network, flow, time)) > 0
            rates = target.measure.rates(network, target.links, time[target.links])
            weight = missed * target.sign / target.limit
            by_flow[target.links] += weight * rates.by_flow
            by_time[target.links] += weight * rates.by_time
        by_link = margins.by_link(by_flow) + margins.by_link(by_time) * margins.slope
        return Partials(np.tile(by_link, (len(margins.flow), 1)))

    def weight(self, period: Period) -> float:
        """Return 1, because a target must hold in a rare period just as in a common one."""
        return 1.0


SHORTFALL = Shortfall()
