"""One period's link times, as they are in its penalised equilibria.

An equilibrium minimises Beckmann's objective. A *penalised* equilibrium minimises that objective
plus a multiple of the operator's loss, such as total travel time. The search uses it to smooth the
objective, and to prove bounds. The penalty changes link times in two ways:

- A penalty on time blends each link's time with its marginal social cost, `time + flow * slope`.
- A link that has a target, such as a minimum speed, gets a *wall*: a steep rise in time past the
  flow that would miss the target. Flows that meet the target never feel it, so their bounds hold.

This module places the walls and blends BPR functions. `PenalisedPieces` does the work for curves
that are held as polynomial pieces, which include those of all links with walls.
"""

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.penalty.pieces import PenalisedPieces
from tollwise.model.delay.pieces import Pieces
from tollwise.model.network.link_times import LinkTimes, in_pieces
from tollwise.model.network.network import Network
from tollwise.model.period import Period
from tollwise.model.targets import TOLERANCE, Target

# At twice the flow where it starts, a wall adds this many times the link's time. A steeper wall
# holds flow closer to the limit, but makes the equilibrium harder to solve. Bounds hold with any.
_STEEPNESS = 100.0

# The start of a wall is found by this many bisections, which is more than a float has bits.
_BISECTIONS = 60


class PenalisedTimes:
    """A period's link times for any weight of marginal cost, from 0 to 1.

    If `blended` is false, marginal costs are not prepared, and the weight must be 0. If `walls` is
    true, each link of each target gets a wall.
    """

    def __init__(self, period: Period, blended: bool, walls: bool) -> None:
        network, most_flow = period.network, period.most_flow
        targets = period.targets if walls else ()
        links = np.unique(np.concatenate([np.zeros(0, np.int64), *(t.links for t in targets)]))
        self._times = times = in_pieces(period.link_times, links, network, most_flow)
        limit = np.full(len(network.tail), most_flow)  # [link] the flow at which its wall starts
        for target in targets:
            limit[target.links] = _flow_that_misses(target, network, times, limit[target.links])
        # The mean time at no flow is a floor, so that a very short link still gets a steep wall.
        time = [max(times.pieces.time(link)(limit[link]), times.empty.mean()) for link in links]
        # The small term keeps the slope finite for a wall that starts at no flow.
        slope = _STEEPNESS * np.array(time) / (limit[links] + 1e-6 * most_flow)
        self._pieces = PenalisedPieces(times.pieces, blended, links, limit[links], slope)

    def at(self, weight: float) -> LinkTimes:
        """Return the times `(1 - weight) * time + weight * marginal cost`, plus any walls.

        For a BPR function, the blend is another BPR function with a larger `delay`.
        """
        times = self._times
        delay = times.delay * (1 + weight * times.power)
        return times._replace(delay=delay, pieces=self._pieces.at(weight))

    def excess(self, weight: float, penalised: Pieces, flow: Floats, cost: Floats) -> float:
        """Return the amount to take off a dual bound, because marginal costs are approximate.

        `penalised` holds the pieces of `at(weight)`. `flow` and `cost` are each link's flow and
        penalised time in the solution that gave the bound.
        """
        return self._pieces.excess(weight, penalised, flow, cost)


def _flow_that_misses(target: Target, network: Network, times: LinkTimes, high: Floats) -> Floats:
    """Return the least flow that misses the target on each of its links, or `high` if less."""
    low = np.zeros(len(target.links))
    curves = [times.pieces.time(link) for link in target.links]
    for _ in range(_BISECTIONS):
        flow = (low + high) / 2
        time = np.array([curve(x) for curve, x in zip(curves, flow, strict=True)])
        loaded = flow + network.preload_or_zero[target.links]
        missed = target.miss(target.measure.value(network, target.links, loaded, time)) > TOLERANCE
        low, high = np.where(missed, low, flow), np.where(missed, flow, high)
    return high
