"""One period's link times, as its penalised equilibria have them."""

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.curves.penalised import PenalisedPieces
from tollwise.model.curves.pieces import Pieces
from tollwise.model.link_times import LinkTimes, in_pieces
from tollwise.model.period import Period
from tollwise.model.targets import TOLERANCE

# A wall adds this many times a link's own time, for each time that it carries its limit. A steeper
# one holds flow closer to the limit, and makes a stiffer equilibrium. Bounds hold with any.
_STEEPNESS = 100.0
_BISECTIONS = 60


class PenalisedTimes:
    """`model.curves.penalised` explains them. With `walls`, each target's links have one."""

    def __init__(self, period: Period, blended: bool, walls: bool) -> None:
        network, targets = period.network, period.targets if walls else ()
        most_flow = period.most_flow
        links = np.unique(np.concatenate([np.zeros(0, np.int64), *(own.links for own in targets)]))
        self._times = times = in_pieces(period.link_times, links, network, most_flow)
        limit = np.full(len(network.tail), most_flow)
        for target in targets:  # the least flow that is sure to miss it
            low, high = np.zeros(len(target.links)), limit[target.links]
            curves = [times.pieces.time(link) for link in target.links]
            for _ in range(_BISECTIONS):
                flow = (low + high) / 2
                time = np.array([curve(own) for curve, own in zip(curves, flow, strict=True)])
                loaded = flow + network.fixed_flow[target.links]
                achieved = target.measure.value(network, target.links, loaded, time)
                missed = target.miss(achieved) > TOLERANCE
                low, high = np.where(missed, low, flow), np.where(missed, flow, high)
            limit[target.links] = high
        own_time = [max(times.pieces.time(link)(limit[link]), times.empty.mean()) for link in links]
        slope = _STEEPNESS * np.array(own_time) / (limit[links] + 1e-6 * most_flow)
        self._pieces = PenalisedPieces(times.pieces, blended, links, limit[links], slope)

    def at(self, weight: float) -> LinkTimes:
        """So much of the way to marginal costs. A power stays a power."""
        times = self._times
        delay = times.delay * (1 + weight * times.power)
        return times._replace(delay=delay, pieces=self._pieces.at(weight))

    def excess(self, weight: float, penalised: Pieces, flow: Floats, cost: Floats) -> float:
        """As `PenalisedPieces.excess`."""
        return self._pieces.excess(weight, penalised, flow, cost)
