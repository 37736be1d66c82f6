"""The interface of a measure, and the view of an equilibrium from which a measure is computed.

A *measure* is a number about the equilibrium of one period, such as its revenue. Its value for a
whole problem is the sum over periods, each times its weight. A measure gives its value and its
partial derivatives. From those the solver finds its gradient with respect to all prices at once.
The equilibrium package implements the two protocols here, `Equilibrium` and `Margins`.

A *price* is a decision variable, while *tolls* include all other charges too. The *base case* is
the equilibrium at today's prices. A *preload* is fixed background traffic on a link. A docstring
that starts with brackets, such as `[group, link]`, names the axes of an array.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from tollwise.core.arrays import Floats
from tollwise.core.formatting import number
from tollwise.model.captions import Captions
from tollwise.model.demand.groups import same
from tollwise.model.period import Period


class Equilibrium(Protocol):
    """One equilibrium of a period, or several: then the arrays marked `...` gain a first axis.

    The solver keeps links in an order of its own, and adds some that the network lacks, such as
    turns. Arrays are by the solver's links unless they say otherwise. A *group* is a set of
    classes that always behave alike: see `Period.groups`.
    """

    @property
    def period(self) -> Period: ...

    @property
    def flow(self) -> Floats:
        """[..., group, link] in passenger-car units. `period.rates` converts them to vehicles."""

    @property
    def time(self) -> Floats:
        """[..., link] the time of each link at that flow."""

    @property
    def link_flow(self) -> Floats:
        """[..., network's link] the flow of all groups together, without any preload."""

    @property
    def link_time(self) -> Floats:
        """[..., network's link] the time, which is infinite on a closed link."""

    @property
    def revenue(self) -> Floats:
        """[...] the money paid in prices."""

    @property
    def travel_time(self) -> Floats:
        """[...] the sum over links of vehicles times time."""

    @property
    def trips(self) -> Floats:
        """[...] the vehicles that travel between zones."""

    @property
    def surplus(self) -> Floats:
        """[...] consumer surplus plus all tolls paid, in money, less that of the base case.

        It is computed only for a measure that sets `needs_base_case`.
        """

    def by_link(self, values: Floats) -> Floats:
        """Put values by the network's links in the solver's order. Added links get zero."""


class Margins(Equilibrium, Protocol):
    """One equilibrium, with the marginal quantities that partial derivatives are made of."""

    @property
    def slope(self) -> Floats:
        """[link] the derivative of time by flow."""

    @property
    def prices_paid(self) -> Floats:
        """[group, link] the money that one more passenger-car unit would pay in prices."""

    @property
    def tolls_paid(self) -> Floats:
        """[group, link] like `prices_paid`, but with fixed tolls and the network file's tolls."""

    @property
    def payments(self) -> Floats:
        """[price] the revenue that one more unit of each price would bring from these flows."""

    @property
    def route_time(self) -> Floats:
        """[group, link] a stand-in for link time, in the derivative of total travel time.

        This is the link's time, less its generalised cost if demand is fixed. Flow then moves only
        between routes of equal cost, so the gradient is the same, but free of the solver's error.
        """

    @property
    def worth_of_time(self) -> Floats:
        """[link] the money that one unit of time is worth to all the traffic on the link."""

    @property
    def vehicles_by_cell(self) -> Floats:
        """[cell] the vehicles in one passenger-car unit of each entry of the solver's demand."""

    @property
    def surplus_of_trips(self) -> Floats | float:
        """[cell] what one more passenger-car unit of trips would add to consumer surplus."""


class Partials(NamedTuple):
    """The partial derivatives of a measure."""

    by_flow: Floats  # [group, link] with the prices held, and with link times following the flow
    by_price: Floats | float = 0.0  # [price] with the flows held
    # [cell] by the trips in one entry of the solver's demand, in passenger-car units.
    by_trips: Floats | float = 0.0
    # [group, link] by the sum of the travellers' values of time, in a group with a spread of them.
    by_worth: Floats | float = 0.0


class Penalty(NamedTuple):
    """A measure's *loss*, written with the same kinds of term as Beckmann's objective.

    The loss is the measure, with its sign chosen so that less is better:

        loss = time_weight * sum(flow * time)
             + sum(price_weight[group, price] * flow * charge)
             + sum(flow_weight[group, network's link] * flow)

    Here `charge` is the toll that a price puts on a link, and the sums run over groups and links.
    If `social` is set, the first sum also includes the cost of distance, less the benefit of
    elastic trips, and the loss is counted from the base case.

    Adding `s * loss` to Beckmann's objective gives another equilibrium problem, the *penalised*
    one. The continuation search and the proof of optimality both use it (see docs/methods.md). A
    penalty that is not `exact` only resembles the loss: it can guide a search, but proves no bound.
    """

    time_weight: float = 0.0
    social: bool = False
    price_weight: Floats | None = None
    flow_weight: Floats | None = None
    exact: bool = True


class Measure(ABC):
    """A number about an equilibrium. Only `label`, `value` and `partials` must be given."""

    label: str
    """The heading under which reports show it, such as "Revenue"."""

    unit = "money"
    """This is "money"; or "time", for vehicles times the scenario's unit of time; or any words."""

    sense = 1.0
    """As an objective, the measure is maximised if this is 1, and minimised if it is -1."""

    zero_at_base = False
    """Whether the value is already a gain, over zero prices or over the base case."""

    is_saving = False
    """Whether users care about the measure's change from the base case, more than its size."""

    needs_base_case = False
    """Whether `value` reads `surplus`, for which the base case must be solved first."""

    grows_with_prices = False
    """Whether it is proportional to the prices at fixed flows, as revenue is.

    Travellers who cannot avoid a price then raise it without limit, a link that is priced out of
    use adds nothing to it, and its penalty smooths it by averaging over lower prices.
    """

    of_link_totals = False
    """Whether it depends only on each link's total flow, and not on whose flow that is."""

    @abstractmethod
    def value(self, equilibrium: Equilibrium) -> Floats:
        """Return the measure at each equilibrium."""

    @abstractmethod
    def partials(self, margins: Margins) -> Partials:
        """Return the partial derivatives of `value`."""

    def weight(self, period: Period) -> float:
        """Return the factor by which a period's value counts in the problem's total."""
        return period.weight

    def penalty(self, period: Period) -> Penalty | None:
        """Return the measure as a `Penalty`, or None if it has no such form."""
        return None

    def check(self, period: Period) -> None:
        """Raise `InputError` if the measure makes no sense as the objective of this period."""
        return

    def depends_on_sharing(self, period: Period, a: int, b: int) -> bool:
        """Return whether the value depends on which of two groups takes which of two equal routes.

        Equilibrium leaves that choice open. If it matters, every solve must share routes among
        groups by a rule, which is slow. By default it matters if the groups differ in `pce`.
        """
        return not same(period.rates.vehicles[a], period.rates.vehicles[b])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        """Return what the prices achieve, as words that complete the sentence "These prices ...".

        `value` is the measure at those prices, and `before` is the measure in the base case. The
        first word must be a verb that takes an "s" in the singular. The words may be empty if the
        report's sentence about revenue already says it all.
        """
        change = f"{number(100 * abs(value / before - 1), 3)}%" if before else number(abs(value), 4)
        if abs(value - before) <= 1e-7 * abs(before):
            return f"leave {self.label.lower()} as it is"
        return f"{'raise' if value > before else 'cut'} {self.label.lower()} by {change}"
