"""All that a search may know of the travellers: the lower level of the bilevel problem.

`Engine` is the one implementation today. Several periods, or a reduced model, can stand behind the
same interface, since nothing in it names a link, a class or an array of the solver.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.model.arrays import Floats
from tollwise.model.objectives.base import Tilt
from tollwise.model.problem import Problem

if TYPE_CHECKING:
    from tollwise.equilibrium.flows import Flows

DEFAULT_GAP = 1e-10
TIGHT_GAP = 1e-12  # for everything that a search reports

# Allowed for in every value of Beckmann's objective, relative to its size: thousands of times the
# rounding error of one operation.
_ROUNDING = 1e-12


def supporting_gap(gap: float) -> float:
    """The gap for the solves that support one at `gap`: its base case, ties and differences.

    Their errors are magnified, so precise work has them tight. Rough work is not made to wait.
    """
    return TIGHT_GAP if gap <= DEFAULT_GAP else gap


@dataclass(frozen=True)
class Outcomes:
    """The totals of some equilibria, in an array of any shape. Indexing picks some of them."""

    table: Floats  # [..., column of `kernels.totals`]

    def __getitem__(self, index: Any) -> "Outcomes":
        return Outcomes(self.table[index])

    @property
    def gap(self) -> Floats:
        """The relative gap reached. It is above the one asked for if the solver stalled."""
        return self.table[..., totals.GAP]

    @property
    def value(self) -> Floats:
        """The problem's objective."""
        return self.table[..., totals.VALUE]

    @property
    def beckmann(self) -> Floats:
        """At least the minimum of Beckmann's objective, whatever the gap."""
        return self.table[..., totals.BECKMANN]

    @property
    def dual_bound(self) -> Floats:
        """At most that minimum, whatever the gap."""
        return self.table[..., totals.DUAL_BOUND]

    @property
    def rounding(self) -> Floats:
        """A generous allowance for rounding error in either."""
        size = np.abs(self.beckmann) + np.abs(self.table[..., totals.TRAVEL_TIME])
        return np.asarray(_ROUNDING * size)

    @property
    def usage(self) -> Floats:
        """[..., price] the gradient of `beckmann`: the traffic on its links, times sensitivity."""
        return self.table[..., totals.USAGE :]

    @property
    def misfit(self) -> Floats:
        """How far tied classes are from sharing routes by their rule; 0 where none tie."""
        return self.table[..., totals.MISFIT]


class Derivative(NamedTuple):
    """Derivatives, and whether the linear solves behind them converged."""

    values: Floats
    converged: bool


class SystemOptimum(NamedTuple):
    """What marginal-cost tolls on every link would bring."""

    least_loss: float  # no prices can take the loss below this
    prices: Floats  # as near to those tolls as the prices can come, bounds and constraints aside


class Size(NamedTuple):
    """What decides the time and memory of a solve."""

    scan: int  # blocks of origins, times links
    pairs: int
    memory: int  # bytes
    shares_routes: bool  # classes tie, so each solve ends with a fit, and gradients are differences


class LowerLevel(Protocol):
    """Equilibria of one problem, each started from the last. Not for two threads at once."""

    @property
    def problem(self) -> Problem: ...

    @property
    def size(self) -> Size: ...

    @property
    def solves(self) -> int:
        """The equilibria computed so far."""

    @property
    def setup_solves(self) -> int:
        """Those that the next call will add before its own, such as the base case."""

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        """The equilibrium at each row of prices, in turn. A stall shows in the outcome's gap."""

    def gradient(self, tolerance: float) -> Derivative:
        """Of the objective by each price, at the last row solved, to a relative tolerance."""

    def flows(self, prices: Floats, gap: float) -> "Flows":
        """The whole equilibrium at some prices, as a result. A stall shows in its gap."""

    def system_optimum(self, tilt: Tilt) -> SystemOptimum:
        """The limit of the tilted equilibrium, for a tilt of time alone."""

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""

    def fork(self) -> "LowerLevel":
        """Another of the same, with no flows yet, to run on one other thread."""
