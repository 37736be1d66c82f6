"""The shortfall: the sum of the amounts by which a period misses its targets.

A search that has missed a target follows the gradient of this measure back to prices that meet it.
"""

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials
from tollwise.model.period import Period


def misses(equilibrium: Equilibrium) -> Floats:
    """Return `Target.miss` for every limit of the period, by target and then by link."""
    network, flow, time = equilibrium.period.network, equilibrium.link_flow, equilibrium.link_time
    found = [
        target.miss(target.achieved(network, flow, time)) for target in equilibrium.period.targets
    ]
    return np.concatenate([flow[..., :0], *found], axis=-1)


class Shortfall(Measure):
    label = "Shortfall"
    unit = "parts of a limit"
    sense = -1.0
    of_link_totals = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return np.asarray(np.maximum(misses(equilibrium), 0).sum(axis=-1))

    def partials(self, margins: Margins) -> Partials:
        """Each missed limit depends on its link's flow, directly or through the link's time."""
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
        """A target must hold in a rare period just as in a common one."""
        return 1.0


SHORTFALL = Shortfall()
