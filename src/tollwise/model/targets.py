"""Targets: standards of service that the prices must hold, such as a speed on some links.

A `Target` sets a limit on one `LinkMeasure` (speed, flow, or volume over capacity), and the limit
must hold on each of the target's links. A link's *miss* is the fraction of the limit by which the
link breaks it. The search ranks prices that miss a target below all prices that meet the targets.

A link's *preload* is fixed background traffic. It counts in the flows that targets limit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Floats, Ints, freeze
from tollwise.core.units import seconds_in
from tollwise.model.network.network import Network

# A target counts as met if no link misses it by more than this fraction of its limit.
TOLERANCE = 1e-4

# A link that takes no time is infinitely fast. Its miss is given this finite value instead.
_FAR_INSIDE = -1e3


class LinkPartials(NamedTuple):
    """The partial derivatives of a `LinkMeasure`, by its link's flow and by its link's time."""

    by_flow: Floats | float = 0.0
    by_time: Floats | float = 0.0


class LinkMeasure(ABC):
    """A quantity of a single link, such as its speed, that a target can limit."""

    @abstractmethod
    def scale(self, network: Network, links: Ints) -> Floats:
        """Return the constant of each link that the measure depends on, such as its capacity."""

    @abstractmethod
    def value(self, network: Network, links: Ints, flow: Floats, time: Floats) -> Floats:
        """Return the measure on `links`, given their times and their flows with any preload."""

    @abstractmethod
    def rates(self, network: Network, links: Ints, time: Floats) -> LinkPartials:
        """Return the partial derivatives of `value`."""


class _Speed(LinkMeasure):
    """Length over time, in the network's units of length per hour.

    Times are raised to a tiny positive number, so that a link with no time has a finite speed.
    """

    def scale(self, network: Network, links: Ints) -> Floats:
        return network.length[links] * (3600 / (seconds_in(network.time_unit) or np.nan))

    def value(self, network: Network, links: Ints, flow: Floats, time: Floats) -> Floats:
        return self.scale(network, links) / np.maximum(time, 1e-200)

    def rates(self, network: Network, links: Ints, time: Floats) -> LinkPartials:
        return LinkPartials(by_time=-self.scale(network, links) / np.maximum(time, 1e-100) ** 2)


class _Flow(LinkMeasure):
    """Flow in passenger-car units."""

    def scale(self, network: Network, links: Ints) -> Floats:
        return np.ones(len(links))

    def value(self, network: Network, links: Ints, flow: Floats, time: Floats) -> Floats:
        return flow / self.scale(network, links)

    def rates(self, network: Network, links: Ints, time: Floats) -> LinkPartials:
        return LinkPartials(by_flow=1 / self.scale(network, links))


class _VolumeOverCapacity(_Flow):
    """Flow as a fraction of the capacity that the link table states."""

    def scale(self, network: Network, links: Ints) -> Floats:
        return network.link_capacity[links]


# The measure that each key of a scenario's `[[target]]` limits.
KINDS: dict[str, LinkMeasure] = {
    "min_speed": _Speed(),
    "max_vc": _VolumeOverCapacity(),
    "max_flow": _Flow(),
}


@dataclass(frozen=True, eq=False)
class Target:
    """One limit on a measure, which must hold on each of some open links in one period."""

    number: int  # the position of its `[[target]]` in the scenario, from 1
    kind: str  # one of `KINDS`
    limit: float
    links: Ints

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def measure(self) -> LinkMeasure:
        """The quantity that is limited."""
        return KINDS[self.kind]

    @property
    def sign(self) -> float:
        """1 if the limit is a maximum, and -1 if it is a minimum."""
        return 1.0 if self.kind.startswith("max") else -1.0

    def achieved(self, network: Network, link_flow: Floats, link_time: Floats) -> Floats:
        """Return the measure on the target's links, given the flows and times of all links.

        Links are on the last axis. The flows are without the preload, which is added here.
        """
        flow = link_flow[..., self.links] + network.preload_or_zero[self.links]
        return self.measure.value(network, self.links, flow, link_time[..., self.links])

    def miss(self, achieved: Floats) -> Floats:
        """Return the fraction of the limit by which each link misses it: negative if it is met."""
        return np.maximum(self.sign * (achieved / self.limit - 1), _FAR_INSIDE)
