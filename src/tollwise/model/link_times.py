"""Every link's volume-delay function, in the two forms that the solver knows."""

from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Flags, Floats
from tollwise.model.curves.fitting import fit_curve
from tollwise.model.curves.pieces import COEFFICIENTS, Pieces
from tollwise.model.network import Network


class LinkTimes(NamedTuple):
    """By link: its pieces if it has any; else `empty + delay * (flow / capacity) ** power`."""

    empty: Floats  # the time at no flow, in either form
    delay: Floats
    capacity: Floats
    power: Floats
    pieces: Pieces

    @property
    def can_tie(self) -> Flags:
        """The links whose time is constant over some range of flow. Elsewhere flow is unique."""
        return np.where(self.pieces.used, self.pieces.flat_somewhere, self.delay == 0)


def link_times(network: Network, most_flow: float) -> LinkTimes:
    """Fit a network's curves, for flows up to `most_flow`. A bad curve raises `InputError`."""
    parts = [
        (use.links, fit_curve(use, np.zeros(len(use.links)), most_flow, network.describe_link))
        for use in network.curves
    ]
    pieces = Pieces.joined(len(network.tail), parts)
    empty = network.free_flow_time.copy()
    empty[pieces.used] = pieces.table[pieces.span[pieces.used, 0], COEFFICIENTS]
    return LinkTimes(empty, network.delay, network.capacity, network.power, pieces)
