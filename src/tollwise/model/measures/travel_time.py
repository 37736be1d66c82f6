"""Travel time: the sum over links of vehicles times link time. As an objective it is minimised.

Flows are held in passenger-car units for each *group* (classes that are solved together), and
`rates.vehicles` converts them to vehicles. `Measure` explains each attribute and method.
"""

from tollwise.core.arrays import Floats
from tollwise.core.errors import InputError
from tollwise.model.demand.groups import same
from tollwise.model.measures.base import Equilibrium, Margins, Measure, Partials, Penalty
from tollwise.model.period import Period


class TravelTime(Measure):
    label = "Travel time"
    sense = -1.0
    unit = "time"
    is_saving = True

    def value(self, equilibrium: Equilibrium) -> Floats:
        return equilibrium.travel_time

    def partials(self, margins: Margins) -> Partials:
        """Return the time that one more unit of flow spends, plus the delay to other vehicles."""
        vehicles = margins.period.rates.vehicles
        delay_to_others = (vehicles @ margins.flow) * margins.slope
        return Partials(delay_to_others + vehicles[:, None] * margins.route_time)

    def penalty(self, period: Period) -> Penalty:
        """Return a penalty on the total time of passenger-car units, scaled to vehicles.

        It is exact only if every group has the same number of vehicles in one such unit.
        """
        vehicles = period.rates.vehicles
        return Penalty(time_weight=period.mean(vehicles), exact=same(vehicles, vehicles[0]))

    def check(self, period: Period) -> None:
        if period.elastic:
            raise InputError(
                'the objective "travel_time" needs fixed demand: with elastic demand it is best '
                'met by pricing everyone off the road. Use objective = "welfare".'
            )

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        """Return whether total time depends on which of two groups takes which route at a tie.

        Two routes of equal cost differ in time only if a toll or a distance makes up for it. Both
        groups can be indifferent between the routes only if they weigh that other cost alike. Who
        takes which route then matters if their vehicles differ in size.
        """
        one, other = (period.base_cost(period.groups[group].lead) for group in (a, b))
        offset = bool(period.equal_sensitivity(a, b).any() or (one.any() and same(one, other)))
        return offset and super().depends_on_sharing(period, a, b)


MEASURE = TravelTime()  # `find_measure` finds the measure by this name
