"""The input `demand`: the trips of every origin-destination pair.

A risk analysis can multiply it by a factor, for all classes or for the one that `subject` names.
`congestion` and `sway` only help that analysis to order its solves (see `Parameter`).
"""

import dataclasses

from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.parameters.base import ClassParameter


class Demand(ClassParameter):
    """Multiplies trips, as the scenario's key `scale` does.

    The slopes of demand curves grow with the trips, so that elasticities stay the same.
    """

    @property
    def congestion(self) -> float:
        return 1.0 if self.subject is None else 0.0

    @property
    def sway(self) -> float:
        return 0.0 if self.subject is None else 0.3  # one class is only a part of the traffic

    def apply_to_class(self, travellers: TravelClass, factor: float) -> TravelClass:
        return dataclasses.replace(
            travellers,
            trips=travellers.trips * factor,
            intrazonal_trips=travellers.intrazonal_trips * factor,
            slope=None if travellers.slope is None else travellers.slope * factor,
        )


PARAMETER = Demand  # `parameter_kinds` finds the class by this name
