"""The input `capacity`, which a risk analysis can vary: the capacity of every link.

`congestion` and `sway` only help that analysis to order its solves (see `Parameter`).
"""

import dataclasses

from tollwise.model.delay.base import LinkCurve
from tollwise.model.parameters.base import Parameter
from tollwise.model.period import Period


class Capacity(Parameter):
    """Multiplies capacity, as the scenario's key `capacity_factor` does.

    That changes BPR times, other curves that read a capacity, and ratios of volume to capacity.
    """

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


PARAMETER = Capacity  # `parameter_kinds` finds the class by this name
