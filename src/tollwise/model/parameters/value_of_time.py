"""The input `value_of_time`: the money that travellers would pay to save a unit of time.

A risk analysis can multiply it by a factor, for all classes of travellers or for one.
"""

import dataclasses

from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.parameters.base import ClassParameter


class ValueOfTime(ClassParameter):
    """Multiplies a class's value of time, or the mean if its values of time vary."""

    def apply_to_class(self, travellers: TravelClass, factor: float) -> TravelClass:
        return dataclasses.replace(travellers, value_of_time=travellers.value_of_time * factor)


PARAMETER = ValueOfTime  # `parameter_kinds` finds the class by this name
