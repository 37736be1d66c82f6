"""The input `capacity`: that of every link."""

import dataclasses

from tollwise.model.curves.base import LinkCurve
from tollwise.model.parameters.base import Parameter
from tollwise.model.period import Period


class Capacity(Parameter):
    """Multiplies capacity as `capacity_factor` does: in BPR times, in other curves and in `vc`."""

    congestion = -1.0  # the ratio of demand to capacity goes with one over the factor
    sway = 0.0  # and that ratio is the only way in which capacity moves routes

    def apply(self, period: Period, factor: float) -> Period:
        network = dataclasses.replace(
            period.network,
            capacity=period.network.capacity * factor,
            stated_capacity=period.network.link_capacity * factor,
            curves=tuple(_widened(curve, factor) for curve in period.network.curves),
        )
        return period.changed(network=network)


def _widened(curve: LinkCurve, factor: float) -> LinkCurve:
    """Return a curve whose `capacity` column, if it reads one, is multiplied by `factor`."""
    columns = {
        name: values * factor if name.lower() == "capacity" else values
        for name, values in curve.columns.items()
    }
    return dataclasses.replace(curve, columns=columns)


PARAMETER = Capacity
