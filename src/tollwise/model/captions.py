"""What a study and its units are called. Nothing here affects a result."""

from typing import NamedTuple

from tollwise.model.units import seconds_in
from tollwise.model.wording import number, round_number

_SPEEDS = {"mile": "mph", "km": "km/h", "m": "m/h", "foot": "ft/h"}


class Captions(NamedTuple):
    """Each is empty where the scenario does not say."""

    title: str = ""
    currency: str = ""
    span: str = ""  # what all the trips cover, with periods by weight, as in "a year"
    time_unit: str = ""
    length_unit: str = ""  # "mile", "km", "m" or "foot"
    priced_in_time: bool = False  # no class has a value of time, so money is time

    @property
    def time(self) -> str:
        """The unit of time, in the plural."""
        names = {1: "seconds", 60: "minutes", 3600: "hours"}
        return names.get(seconds_in(self.time_unit) or 0, self.time_unit or "time units")

    @property
    def money_unit(self) -> str:
        """For the heading of a column or an axis."""
        return self.time if self.priced_in_time else self.currency or "money"

    @property
    def speed(self) -> str:
        """The unit of speed, if that of length is known."""
        return _SPEEDS.get(self.length_unit, "")

    @property
    def in_span(self) -> str:
        """To follow a total: " in a year", or nothing."""
        return f" in {self.span}" * bool(self.span)

    def per(self, per: str) -> str:
        """What a price is paid for."""
        return f"per {(self.length_unit or 'unit length') if per == 'length' else per}"

    def money(self, amount: str) -> str:
        """A written number with its unit, if that has a name: "-$5", "5 CHF" or "5 minutes"."""
        if self.priced_in_time or self.currency[-1:].isalpha():
            return f"{amount} {self.money_unit}"
        digits = amount.lstrip("+-")
        return amount.removesuffix(digits) + self.currency + digits

    def total_time(self, time: float) -> str:
        """Vehicles times time, in round figures, and in hours if the unit is known."""
        if seconds := seconds_in(self.time_unit):
            return f"{round_number(time * seconds / 3600)} vehicle-hours"
        return f"{round_number(time)} vehicle time units"

    def unit(self, unit: str) -> str:
        """An objective's `unit` in words."""
        if unit == "time":
            return f"vehicle-{self.time}" if self.time_unit else "vehicle time units"
        return self.money_unit if unit == "money" else unit

    def amount(self, value: float, unit: str, digits: int = 6) -> str:
        """A value in an objective's `unit`."""
        if unit == "money":
            return self.money(number(value, digits))
        return f"{number(value, digits)} {self.unit(unit)}"

    @property
    def about_money(self) -> str:
        """A sentence, unless amounts of money speak for themselves."""
        if self.priced_in_time:
            return f"Prices and revenue are in {self.time}, since no class has a value_of_time."
        if self.currency:
            return ""
        return "Money is in the unit of value_of_time. Set currency in the scenario to name it."
