"""The base classes for an input of a problem that can be multiplied by a factor, such as demand.

Risk analysis applies random factors to such inputs. Each other module of this package defines one
kind of input, by extending `Parameter` or `ClassParameter`, and names that class `PARAMETER`.

A *measure* is a number about an equilibrium, such as its revenue. A *draw* is one random choice of
a factor for every input.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

from tollwise.core.errors import InputError, suggest
from tollwise.model.demand.travel_class import TravelClass
from tollwise.model.period import Period
from tollwise.model.problem import Problem

# The step in a factor for a finite difference. It is small enough for the effect to be linear, and
# large enough to stand out from the error of an equilibrium that is solved to a very small gap.
_STEP = 1e-5


class Adjoint(Protocol):
    """How one measure of a period's equilibrium responds to small changes in that period.

    `InputAdjoint` implements this. Where it can, it uses one linear (adjoint) solve for all inputs,
    in place of a new equilibrium for each.
    """

    period: Period

    def change(self, period: Period) -> float:
        """Return the change in the measure if a slightly different period took this one's place."""


@dataclass(frozen=True)
class Parameter(ABC):
    """An input of a problem that can be multiplied by a positive factor.

    A subclass must define `apply`. It may also set `congestion` and `sway`, which describe how the
    input moves the equilibrium. Risk analysis uses them to judge which draws are alike, and solves
    those one after another, each from the flows of the last. So they affect only its speed, and
    rough values will do.
    """

    name: str  # as a user gives it, such as "demand" or "demand.trucks"
    subject: str | None = None  # what follows the dot, such as a class; None for the whole input

    @property
    def congestion(self) -> float:
        """The exponent `k` such that total demand over capacity grows as `factor ** k`.

        It is 1 for all demand, -1 for capacity, and 0 for an input that changes neither.
        """
        return 0.0

    @property
    def sway(self) -> float:
        """How strongly the input changes routes, other than through `congestion`.

        A sway of 1 means as strongly as the same factor on all demand. The default is a rough guess
        for an input with a weak effect, such as the value of time.
        """
        return 0.1

    def check(self, problem: Problem) -> None:
        """Raise `InputError` if the subject is unknown, or if no factor could change anything.

        By default an input takes no subject, so any subject is refused.
        """
        if self.subject is not None:
            kind = self.name.partition(".")[0]
            raise InputError(f"{kind} is the same for all classes. Name it as just {kind!r}.")

    @abstractmethod
    def apply(self, period: Period, factor: float) -> Period:
        """Return the period as its scenario would give it with this input times `factor`.

        The result should share all that is unchanged, since a solver then reuses its work on it.
        """

    def pull_back(self, adjoint: Adjoint) -> float:
        """Return the derivative of the adjoint's measure by this input's factor, at a factor of 1.

        It is a finite difference of `apply`, so a new kind of input needs no formula for it.
        """
        return adjoint.change(self.apply(adjoint.period, 1 + _STEP)) / _STEP


class ClassParameter(Parameter):
    """An input that each class of travellers has. Its subject, if it has one, names a class."""

    @abstractmethod
    def apply_to_class(self, travellers: TravelClass, factor: float) -> TravelClass:
        """Return the class with this input times `factor`."""

    def covers(self, travellers: TravelClass) -> bool:
        """Return whether the factor applies to a class."""
        return self.subject in (None, travellers.name)

    def check(self, problem: Problem) -> None:
        names = {each.name: None for period in problem.periods for each in period.classes}
        if self.subject is not None and self.subject not in names:
            hint = suggest(self.subject, names)
            raise InputError(f"{self.name}: there is no class {self.subject!r}. {hint}")

    def apply(self, period: Period, factor: float) -> Period:
        classes = tuple(
            self.apply_to_class(travellers, factor) if self.covers(travellers) else travellers
            for travellers in period.classes
        )
        return period.changed(classes=classes)
