"""Every link's volume-delay function, in the two forms that the equilibrium solver knows.

The first form is the BPR power function, which the solver evaluates directly. The second is a
piecewise polynomial (`Pieces`), fitted to any other curve. A BPR link is also fitted if it has a
*preload* (fixed background traffic), because its time is then not a power of the assigned flow.
`Period.link_times` calls `link_times` once and keeps the result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.model.delay.base import Columns, Curve, LinkCurve
from tollwise.model.delay.fitting import fit_curve
from tollwise.model.delay.pieces import COEFFICIENTS, DEGREE, Pieces
from tollwise.model.network.network import Network

# Fitted pieces miss a curve that is not a polynomial by at most this fraction of its time.
_FIT_ERROR = 1e-6


class LinkTimes(NamedTuple):
    """Each link's time as a function of its assigned flow. The arrays are by link.

    A link that has `pieces` uses them. Any other link takes the time `empty + delay * (flow /
    capacity) ** power`.
    """

    empty: Floats  # the time with no flow but the preload, in either form
    delay: Floats
    capacity: Floats
    power: Floats
    pieces: Pieces

    @property
    def can_tie(self) -> Flags:
        """Whether each link's time is constant over some range of flow.

        Only on such links can the equilibrium flow fail to be unique.
        """
        return np.where(self.pieces.used, self.pieces.flat_somewhere, self.delay == 0)


@dataclass(frozen=True)
class _Power(Curve):
    """The BPR function as a `Curve`, for the links on which it has to be fitted by pieces."""

    @property
    def columns(self) -> tuple[str, ...]:
        return ("free_flow_time", "delay", "capacity", "power")

    def time_at(self, flow: Floats, link: Columns) -> Floats:
        return link["free_flow_time"] + link["delay"] * (flow / link["capacity"]) ** link["power"]


def link_times(network: Network, most_flow: float) -> LinkTimes:
    """Return the network's link times, with its curves fitted for flows up to `most_flow`.

    A curve that is negative, falling or not finite raises `InputError`.
    """
    curves = list(network.curves)
    preload = network.preload_or_zero
    loaded = np.flatnonzero((preload > 0) & (network.delay > 0))
    if len(loaded):
        columns = {name: getattr(network, name)[loaded] for name in _Power().columns}
        curves.append(LinkCurve(_Power(), loaded, columns))
    parts = [
        (curve.links, fit_curve(curve, preload[curve.links], most_flow, network.describe_link))
        for curve in curves
    ]
    pieces = Pieces.joined(len(network.tail), parts)
    empty = network.free_flow_time.copy()
    empty[pieces.used] = pieces.table[pieces.span[pieces.used, 0], COEFFICIENTS]
    return LinkTimes(empty, network.delay, network.capacity, network.power, pieces)


def in_pieces(times: LinkTimes, links: Ints, network: Network, most_flow: float) -> LinkTimes:
    """Return `times` with the given links converted to pieces, if they have none yet.

    `PenalisedTimes` needs pieces on each link whose curve it bends. A whole power up to `DEGREE` is
    fitted exactly. Any other power is first scaled down by the fit's error, so that the pieces do
    not lie above the true time.
    """
    links = links[~times.pieces.used[links]]
    if len(links) == 0:
        return times
    power = times.power[links]
    scale = np.where((power == np.round(power)) & (power <= DEGREE), 1.0, 1 - _FIT_ERROR)
    values = scale * times.empty[links], scale * times.delay[links], times.capacity[links], power
    curve = LinkCurve(_Power(), links, dict(zip(_Power().columns, values, strict=True)))
    fitted = fit_curve(curve, np.zeros(len(links)), most_flow, network.describe_link)
    parts = [(np.arange(len(times.empty)), times.pieces), (links, fitted)]
    return times._replace(pieces=Pieces.joined(len(times.empty), parts))
