"""All that a search may know of the travellers: the lower level of the bilevel problem.

`PeriodModel` is one period, and `MultiPeriodModel` several. A reduced model could stand behind the
same interface, since nothing in it names a link, a class or an array of the solver.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.snapshot import Snapshot
from tollwise.model.arrays import Floats
from tollwise.model.measures.base import Measure
from tollwise.model.problem import Problem

DEFAULT_GAP = 1e-10
TIGHT_GAP = 1e-12  # for everything that a search reports

# A search aims to miss no target, and accepts a miss of this much. It is well inside the tolerance
# of targets, which leaves room for the closing solve to move the flows.
NEAR_ENOUGH = 1e-5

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

    table: Floats  # [..., column] those of `kernels.totals`, and then the misses
    limit_count: int = 0  # how many misses there are

    def __getitem__(self, index: Any) -> "Outcomes":
        return Outcomes(self.table[index], self.limit_count)

    @staticmethod
    def columns(prices: int) -> int:
        """Those of a table with no misses."""
        return totals.USAGE + prices

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """One after another."""
        return cls(np.concatenate([part.table for part in parts]), parts[0].limit_count)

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
    def travel_time(self) -> Floats:
        """Of all vehicles."""
        return self.table[..., totals.TRAVEL_TIME]

    @property
    def rounding(self) -> Floats:
        """A generous allowance for rounding error in either."""
        size = np.abs(self.beckmann) + np.abs(self.travel_time)
        return np.asarray(_ROUNDING * size)

    @property
    def usage(self) -> Floats:
        """[..., price] the gradient of `beckmann`: the traffic on its links, times sensitivity."""
        return self.table[..., totals.USAGE : self.table.shape[-1] - self.limit_count]

    @property
    def misses(self) -> Floats:
        """[..., check] `Target.miss`, by period, then target, then link."""
        return self.table[..., self.table.shape[-1] - self.limit_count :]

    @property
    def shortfall(self) -> Floats:
        """The sum of the misses above zero; or just zero, if they are all within `NEAR_ENOUGH`."""
        over = np.maximum(self.misses, 0)
        return np.asarray(over.sum(axis=-1) * (over > NEAR_ENOUGH).any(axis=-1))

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

    work: int  # roughly in proportion to the time of a warm solve: ten million take about a second
    pairs: int
    memory: int  # bytes
    gradient_solves: int  # the most that a gradient takes: none, unless it is a difference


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

    def solve_penalised(self, prices: Floats, gap: float, s: float) -> Outcomes:
        """The same with `s` times the loss added to Beckmann's objective, and walls at targets.

        Only `gap`, `beckmann`, `dual_bound`, `rounding` and `usage` mean anything. The objective
        must have a penalty, with `s` in its range. The flows of `solve` stay as they are.
        """

    def gradient(self, measure: Measure, tolerance: float) -> Derivative:
        """Return a measure's derivative by each price, at the last row that was solved."""

    def snapshots(self, prices: Floats, gap: float) -> tuple[Snapshot, ...]:
        """Solve at some prices, and return each period's whole equilibrium, to make a result of."""

    def system_optimum(self) -> SystemOptimum | None:
        """The limit of the penalised equilibrium, if the objective's penalty is of time alone."""

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        """Have the gap told after each round, on a network large enough to wait for."""

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""

    def start_from(self, other: Self) -> None:
        """If it has no flows yet, begin from the routes of another on the same network."""

    def fork(self) -> Self:
        """Another of the same, with no flows yet, to run on one other thread."""
