"""Every link's volume-delay function, in the two forms that the solver knows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints
from tollwise.model.curves.base import Columns, Curve, LinkCurve
from tollwise.model.curves.fitting import fit_curve
from tollwise.model.curves.pieces import COEFFICIENTS, DEGREE, Pieces
from tollwise.model.network import Network

_FIT_ERROR = 1e-6  # the most by which pieces miss a curve that is no polynomial


class LinkTimes(NamedTuple):
    """By link: its pieces if it has any; else `empty + delay * (flow / capacity) ** power`."""

    empty: Floats  # the time with no flow but the preload, in either form
    delay: Floats
    capacity: Floats
    power: Floats
    pieces: Pieces

    @property
    def can_tie(self) -> Flags:
        """The links whose time is constant over some range of flow. Elsewhere flow is unique."""
        return np.where(self.pieces.used, self.pieces.flat_somewhere, self.delay == 0)


@dataclass(frozen=True)
class _Power(Curve):
    """BPR. On top of a preload it is no longer a power of the link's own flow, so it is fitted."""

    @property
    def columns(self) -> tuple[str, ...]:
        return ("free_flow_time", "delay", "capacity", "power")

    def time_at(self, flow: Floats, link: Columns) -> Floats:
        return link["free_flow_time"] + link["delay"] * (flow / link["capacity"]) ** link["power"]


def link_times(network: Network, most_flow: float) -> LinkTimes:
    """Fit a network's curves, for flows up to `most_flow`. A bad curve raises `InputError`."""
    uses = list(network.curves)
    preload = network.fixed_flow
    if len(loaded := np.flatnonzero((preload > 0) & (network.delay > 0))):
        columns = {name: getattr(network, name)[loaded] for name in _Power().columns}
        uses.append(LinkCurve(_Power(), loaded, columns))
    parts = [
        (use.links, fit_curve(use, preload[use.links], most_flow, network.describe_link))
        for use in uses
    ]
    pieces = Pieces.joined(len(network.tail), parts)
    empty = network.free_flow_time.copy()
    empty[pieces.used] = pieces.table[pieces.span[pieces.used, 0], COEFFICIENTS]
    return LinkTimes(empty, network.delay, network.capacity, network.power, pieces)


def in_pieces(times: LinkTimes, links: Ints, network: Network, most_flow: float) -> LinkTimes:
    """The same times or a hair less, with these links among those that have pieces."""
    links = links[~times.pieces.used[links]]
    if len(links) == 0:
        return times
    power = times.power[links]
    scale = np.where((power == np.round(power)) & (power <= DEGREE), 1.0, 1 - _FIT_ERROR)
    values = scale * times.empty[links], scale * times.delay[links], times.capacity[links], power
    use = LinkCurve(_Power(), links, dict(zip(_Power().columns, values, strict=True)))
    fitted = fit_curve(use, np.zeros(len(links)), most_flow, network.describe_link)
    parts = [(np.arange(len(times.empty)), times.pieces), (links, fitted)]
    return times._replace(pieces=Pieces.joined(len(times.empty), parts))
