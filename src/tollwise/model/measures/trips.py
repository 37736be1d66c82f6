"""Trips: the vehicles that travel between zones. Only elastic demand lets prices change it.

`Measure` explains each attribute and method.
"""

from tollwise.core.arrays import Floats
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials
from tollwise.model.period import Period


class Trips(Measure):
    label = "Trips"
    unit = "trips"

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.trips

    def partials(self, margins: Margins) -> Partials:
        """Return zeros, which is right for fixed demand."""
        return Partials(0 * margins.flow)

    def has_partials(self, period: Period) -> bool:
        """Return whether demand is fixed. If it is elastic, link flows do not determine trips."""
        return not period.elastic


MEASURE = Trips()  # `find_measure` finds the measure by this name
