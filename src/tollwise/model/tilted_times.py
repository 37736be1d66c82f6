"""One period's link times, as its tilted equilibria have them."""

import math

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.curves.pieces import Pieces
from tollwise.model.curves.tilted import TiltedPieces
from tollwise.model.link_times import LinkTimes, in_pieces
from tollwise.model.problem import Problem
from tollwise.model.targets import TOLERANCE

# A wall adds this many times a link's own time, for each time that it carries its limit. A steeper
# one holds flow closer to the limit, and makes a stiffer equilibrium. Bounds hold with any.
_STEEPNESS = 100.0
_BISECTIONS = 60


class TiltedTimes:
    """`model.curves.tilted` explains them. With `walls`, each target's links have one."""

    def __init__(self, problem: Problem, blended: bool, walls: bool) -> None:
        network, targets = problem.network, problem.targets if walls else ()
        most_flow = math.fsum(c.pce * c.most_trips for c in problem.classes)
        links = np.unique(np.concatenate([np.zeros(0, np.int64), *(own.links for own in targets)]))
        self._times = times = in_pieces(problem.link_times, links, network, most_flow)
        limit = np.full(len(network.tail), most_flow)
        for target in targets:  # the least flow that is sure to miss it
            low, high = np.zeros(len(target.links)), limit[target.links]
            curves = [times.pieces.time(link) for link in target.links]
            for _ in range(_BISECTIONS):
                flow = (low + high) / 2
                time = np.array([curve(own) for curve, own in zip(curves, flow, strict=True)])
                missed = target.miss(flow + network.fixed_flow[target.links], time) > TOLERANCE
                low, high = np.where(missed, low, flow), np.where(missed, flow, high)
            limit[target.links] = high
        own_time = [max(times.pieces.time(link)(limit[link]), times.empty.mean()) for link in links]
        slope = _STEEPNESS * np.array(own_time) / (limit[links] + 1e-6 * most_flow)
        self._pieces = TiltedPieces(times.pieces, blended, links, limit[links], slope)

    def at(self, weight: float) -> LinkTimes:
        """So much of the way to marginal costs. A power stays a power."""
        times = self._times
        delay = times.delay * (1 + weight * times.power)
        return times._replace(delay=delay, pieces=self._pieces.at(weight))

    def excess(self, weight: float, tilted: Pieces, flow: Floats, cost: Floats) -> float:
        """As `TiltedPieces.excess`."""
        return self._pieces.excess(weight, tilted, flow, cost)
