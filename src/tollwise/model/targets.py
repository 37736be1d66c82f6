"""Targets: standards of service that the prices must hold, such as a speed on some links."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Floats, Ints, freeze
from tollwise.model.network import Network
from tollwise.model.units import seconds_in

TOLERANCE = 1e-4  # a target is met if it is missed by no more than this part of its limit

# A link that takes no time is infinitely fast. Its miss is given this finite value instead.
_FAR_INSIDE = -1e3


class LinkPartials(NamedTuple):
    """The partial derivatives of a `LinkMeasure`, by its link's flow and by its link's time."""

    by_flow: Floats | float = 0.0
    by_time: Floats | float = 0.0


class LinkMeasure(ABC):
    """A quantity that each link has for itself, and that a target can limit."""

    @abstractmethod
    def scale(self, network: Network, links: Ints) -> Floats:
        """Return the constant of each link that the measure depends on, such as its capacity."""

    @abstractmethod
    def value(self, network: Network, links: Ints, flow: Floats, time: Floats) -> Floats:
        """Return the measure, given these links' times and their flows with any preload."""

    @abstractmethod
    def rates(self, network: Network, links: Ints, time: Floats) -> LinkPartials:
        """Return the partial derivatives of `value`."""


class _Speed(LinkMeasure):
    """Length over time, in the network's units of length for an hour."""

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
    """Flow as a part of the capacity that the link table states."""

    def scale(self, network: Network, links: Ints) -> Floats:
        return network.link_capacity[links]


# What each key of a scenario's `[[target]]` limits.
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
        """Return the measure on the target's links, given flows and times on all of the network's.

        Links are on the last axis. The flows are without the preload, which is added here.
        """
        flow = link_flow[..., self.links] + network.fixed_flow[self.links]
        return self.measure.value(network, self.links, flow, link_time[..., self.links])

    def miss(self, achieved: Floats) -> Floats:
        """Return by what part of the limit each link misses it. It is negative where it holds."""
        return np.maximum(self.sign * (achieved / self.limit - 1), _FAR_INSIDE)
