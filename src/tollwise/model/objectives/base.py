"""What an objective must say about itself, and what it may know of an equilibrium."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple, Protocol

from tollwise.model.arrays import Floats
from tollwise.model.captions import Captions
from tollwise.model.groups import Rates, same
from tollwise.model.wording import number

if TYPE_CHECKING:
    from tollwise.model.problem import Problem


class Traffic(Protocol):
    """An equilibrium, or several at once: then the arrays marked `...` gain a first axis.

    Links are in the solver's own order, and include some that the network lacks, such as those
    that join a zone's nodes. `by_link` brings a column of the network into that order.
    """

    @property
    def problem(self) -> "Problem": ...

    @property
    def flow(self) -> Floats:
        """[..., group, link] in passenger-car units. `problem.rates` says what one amounts to."""

    @property
    def time(self) -> Floats:
        """[..., link] at that flow."""

    @property
    def revenue(self) -> Floats:
        """[...] money paid in prices."""

    @property
    def travel_time(self) -> Floats:
        """[...] vehicles times link time."""

    @property
    def surplus(self) -> Floats:
        """[...] consumer surplus plus all tolls paid, in money, less that of the base case.

        It is meaningful only to an objective that sets `needs_base_case`.
        """

    def by_link(self, values: Floats) -> Floats:
        """Values by the network's links, in the solver's order. Its own links get zero."""


class Margins(Traffic, Protocol):
    """One equilibrium, with what its derivatives need."""

    @property
    def slope(self) -> Floats:
        """[link] the derivative of time by flow."""

    @property
    def prices_paid(self) -> Floats:
        """[group, link] the money that one more passenger-car unit would pay in prices."""

    @property
    def tolls_paid(self) -> Floats:
        """[group, link] the same in all tolls. One in the network's file counts at its worth."""

    @property
    def payments(self) -> Floats:
        """[price] the revenue from each unit of it."""

    @property
    def own_time(self) -> Floats:
        """[group, link] time; less the group's generalised cost, if that is nearer zero."""

    @property
    def worth_of_time(self) -> Floats:
        """[link] the money that one unit of time is worth to all the traffic on it."""


class Partials(NamedTuple):
    """An objective's partial derivatives, from which the solver finds its gradient by price.

    Flow only ever responds by moving between routes of equal cost, or by leaving. So with fixed
    demand, any multiple of a group's generalised cost may be added to its row of `by_flow`.
    """

    by_flow: Floats  # [group, link] with the prices held
    by_price: Floats | None = None  # [price] with the flows held; None if prices count for nothing


class Tilt(NamedTuple):
    """The loss (the objective, signed so that less is better) as terms of Beckmann's kind.

        loss = time_weight * sum(flow * time) + sum(price_weight[group, price] * flow * charge)
             + sum(flow_weight[group, network's link] * flow)

    With `social`, the first sum also takes in the cost of distance, less the worth of elastic
    trips, and the loss counts from the base case. Adding `s * loss` to Beckmann's objective gives
    another equilibrium problem, the *tilted* one, from which the continuation and the bounds come
    (docs/methods.md). One that is not `exact` only resembles the loss, and gives no bounds.
    """

    time_weight: float = 0.0
    social: bool = False
    price_weight: Floats | None = None
    flow_weight: Floats | None = None
    exact: bool = True


class Objective(ABC):
    """One thing to want: its value, its derivatives, its tilt and its words."""

    label: str  # a heading, such as "Revenue"
    sense = 1.0  # 1 if it is maximised, -1 if it is minimised
    unit = "money"  # "time" stands for vehicles times the scenario's unit of time
    zero_at_base = False  # whether its value is itself a gain, over zero prices or the base case
    is_saving = False  # whether what counts is its gain over the base case
    averages_lower_prices = False  # whether smoothing by its tilt is a mean over lower prices
    feeds_on_captives = False  # whether trips that cannot avoid a price raise it without limit
    needs_base_case = False  # whether `value` reads `surplus`

    @abstractmethod
    def value(self, traffic: Traffic) -> Floats:
        """The objective at each equilibrium."""

    @abstractmethod
    def partials(self, traffic: Margins) -> Partials:
        """The derivatives of `value`."""

    def tilt(self, problem: "Problem") -> Tilt | None:
        """The objective as a `Tilt`, or None if it has no such form, or anything like it."""
        return None

    def check(self, problem: "Problem") -> None:
        """Raise `InputError` if the objective makes no sense for this problem."""
        return

    def tells_apart(self, problem: "Problem", a: int, b: int) -> bool:
        """Whether the value depends on which of two groups takes which of two equal routes.

        Equilibrium leaves that open, so the solver then shares routes by a rule, which is slow.
        """
        rates: Rates = problem.rates
        return not same(rates.vehicles[a], rates.vehicles[b])

    def effect(self, value: float, before: float, captions: Captions) -> str:
        """What the prices achieve, to follow "These prices". Empty if revenue says it.

        It begins with a verb, which must take an "s" for one price.
        """
        change = f"{number(100 * abs(value / before - 1), 3)}%" if before else number(abs(value), 4)
        if abs(value - before) <= 1e-7 * abs(before):
            return f"leave {self.label.lower()} as it is"
        return f"{'raise' if value > before else 'cut'} {self.label.lower()} by {change}"
