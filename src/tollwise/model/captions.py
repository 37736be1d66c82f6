"""The title and units of a study, and the phrases in which reports and summaries show them.

The scenario's reader fills in `Captions`, and `Problem.captions` holds it. Nothing here affects a
result.
"""

from typing import NamedTuple

from tollwise.core.formatting import number, round_number
from tollwise.core.units import seconds_in

# The unit of speed that goes with each unit of length.
_SPEEDS = {"mile": "mph", "km": "km/h", "m": "m/h", "foot": "ft/h"}


class Captions(NamedTuple):
    """The names that a scenario gives. Each is empty if the scenario does not give it."""

    title: str = ""
    currency: str = ""
    span: str = ""  # the time that the weighted sum of all periods covers, such as "a year"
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
        """The name of the unit of money, for the heading of a column or an axis."""
        return self.time if self.priced_in_time else self.currency or "money"

    @property
    def speed(self) -> str:
        """The unit of speed, or "" if the unit of length is not known."""
        return _SPEEDS.get(self.length_unit, "")

    @property
    def in_span(self) -> str:
        """The words that follow a total, such as " in a year", or "" if there is no span."""
        return f" in {self.span}" if self.span else ""

    def per(self, per: str) -> str:
        """Return a `Price.per` in words, such as "per trip" or "per mile"."""
        return f"per {(self.length_unit or 'unit length') if per == 'length' else per}"

    def money(self, amount: str) -> str:
        """Add the unit of money to a formatted number, as in "-$5", "5 CHF" or "5 minutes"."""
        if self.priced_in_time or self.currency[-1:].isalpha():
            return f"{amount} {self.money_unit}"
        digits = amount.lstrip("+-")
        return amount.removesuffix(digits) + self.currency + digits

    def total_time(self, time: float) -> str:
        """Return a total of vehicles times time in round figures, in hours if the unit is known."""
        if seconds := seconds_in(self.time_unit):
            return f"{round_number(time * seconds / 3600)} vehicle-hours"
        return f"{round_number(time)} vehicle time units"

    def unit(self, unit: str) -> str:
        """Return a `Measure.unit` in the scenario's words, such as "vehicle-minutes" for "time"."""
        if unit == "time":
            return f"vehicle-{self.time}" if self.time_unit else "vehicle time units"
        return self.money_unit if unit == "money" else unit

    def amount(self, value: float, unit: str, digits: int = 6) -> str:
        """Return a value of a measure as text, with its `Measure.unit` in words."""
        if unit == "money":
            return self.money(number(value, digits))
        return f"{number(value, digits)} {self.unit(unit)}"

    @property
    def about_money(self) -> str:
        """A sentence that says what unit money is in, or "" if amounts carry their currency."""
        if self.priced_in_time:
            return f"Prices and revenue are in {self.time}, since no class has a value_of_time."
        if self.currency:
            return ""
        return "Money is in the unit of value_of_time. Set currency in the scenario to name it."
