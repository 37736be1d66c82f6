"""Trips: the vehicles that travel between zones. Only elastic demand lets prices change it.

`Measure` explains each attribute and method.
"""

from tollwise.core.arrays import Floats
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials


class Trips(Measure):
    label = "Trips"
    unit = "trips"

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.trips

    def partials(self, margins: Margins) -> Partials:
        return Partials(0 * margins.flow, by_trips=margins.vehicles_by_cell)


MEASURE = Trips()  # `find_measure` finds the measure by this name
