"""The input `elasticity`: how strongly the number of trips responds to their cost.

A risk analysis can multiply this input by a factor. A class of travellers with elastic demand has
either one (negative) `elasticity`, or a demand curve's `slope` for each origin-destination pair.
"""

import dataclasses

from tollwise.core.errors import InputError
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.parameters.base import ClassParameter
from tollwise.model.problem import Problem

# A scenario may not state an elasticity below this, so a factor may not take it lower either.
_MOST_ELASTIC = -100.0


class Elasticity(ClassParameter):
    """Multiplies a class's elasticity, or the slopes of its demand curves if it has those."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        classes = (travellers for period in problem.periods for travellers in period.classes)
        if not any(travellers.elastic for travellers in classes if self.covers(travellers)):
            raise InputError(
                f"{self.name} cannot vary, since that demand is fixed. Give its [[demand]] an "
                "elasticity."
            )

    def apply_to_class(self, travellers: TravelClass, factor: float) -> TravelClass:
        slope, elasticity = travellers.slope, travellers.elasticity
        return dataclasses.replace(
            travellers,
            slope=None if slope is None else slope * factor,
            elasticity=None if elasticity is None else max(elasticity * factor, _MOST_ELASTIC),
        )


PARAMETER = Elasticity  # `parameter_kinds` finds the class by this name
