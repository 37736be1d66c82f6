"""Travel time: the sum over links of vehicles times link time."""

from tollwise.model.arrays import Floats
from tollwise.model.errors import InputError
from tollwise.model.groups import same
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
        """One more unit of flow delays every vehicle on its link, and spends its own time there."""
        vehicles = margins.period.rates.vehicles
        delay_to_others = (vehicles @ margins.flow) * margins.slope
        return Partials(delay_to_others + vehicles[:, None] * margins.route_time)

    def penalty(self, period: Period) -> Penalty:
        """The penalty counts passenger-car units, so it is exact only if all have the same pce."""
        vehicles = period.rates.vehicles
        return Penalty(time_weight=period.mean(vehicles), exact=same(vehicles, vehicles[0]))

    def check(self, period: Period) -> None:
        if period.elastic:
            raise InputError(
                'the objective "travel_time" needs fixed demand: with elastic demand it is best '
                'met by pricing everyone off the road. Use objective = "welfare".'
            )

    def tells_apart(self, period: Period, a: int, b: int) -> bool:
        """Two routes of equal cost differ in time only if a toll or a distance makes up for it.

        Both groups can be indifferent between them only if they weigh that other cost alike.
        """
        one, other = (period.base_cost(period.groups[group].lead) for group in (a, b))
        offset = bool(period.feel_alike(a, b).any() or (one.any() and same(one, other)))
        return offset and super().tells_apart(period, a, b)


MEASURE = TravelTime()
