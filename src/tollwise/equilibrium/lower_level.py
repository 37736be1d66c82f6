"""The interface through which a search solves equilibria, and the records that it gets back.

Choosing tolls is a bilevel problem. The upper level chooses prices, and in the *lower level*
travellers choose routes. `PeriodModel` implements `LowerLevel` for one period, and
`MultiPeriodModel` for several. Nothing in the interface names a link, a class or an array of the
solver, so a simplified model of traffic could implement it too.

An equilibrium minimises *Beckmann's objective*, the sum over links of the integral of cost by flow.
The *base case* is the equilibrium at the current prices. A target sets a *limit* on each of its
links, and a *miss* is the fraction by which a limit is broken, which is negative if it is met. The
*loss* is the problem's objective, with its sign chosen so that less is better.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from tollwise.assignment.shared import totals
from tollwise.core.arrays import Floats
from tollwise.equilibrium.snapshot import Column, Snapshot
from tollwise.model.measures.base import Measure
from tollwise.model.problem import Problem

# An equilibrium is solved to this relative gap unless the caller asks for another.
DEFAULT_GAP = 1e-10
# Everything that a search reports is solved to this relative gap.
TIGHT_GAP = 1e-12

# A search aims to miss no limit, but accepts a miss of this fraction of the limit. That is well
# inside the tolerance of targets, which leaves room for the final solve to move the flows.
NEAR_ENOUGH = 1e-5

# A model is *heavy* from this `Size.work` on: one solve keeps several threads busy.
HEAVY_WORK = 800_000

# Every value of Beckmann's objective is taken to be uncertain by this fraction of its size, which
# is thousands of times the rounding error of one operation.
_ROUNDING = 1e-12


def supporting_gap(gap: float) -> float:
    """Return the gap for the extra solves behind a result that is solved to `gap`.

    These are its base case, its tests for ties and its finite differences. Their errors are
    magnified, so at the default gap or below they are solved to `TIGHT_GAP`. A rougher result uses
    its own gap for them, to save time.
    """
    return TIGHT_GAP if gap <= DEFAULT_GAP else gap


@dataclass(frozen=True)
class Outcomes:
    """The totals of some equilibria, in an array of any shape. Indexing picks some of them."""

    table: Floats  # [..., column] those of `assignment.shared.totals`, and then the misses
    limit_count: int = 0  # how many columns of misses there are

    gap = Column(totals.GAP)  # the relative gap reached; above the one asked for after a stall
    value = Column(totals.VALUE)  # the problem's objective
    beckmann = Column(totals.BECKMANN)  # at least the minimum of Beckmann's objective, at any gap
    dual_bound = Column(totals.DUAL_BOUND)  # at most that minimum, at any gap
    travel_time = Column(totals.TRAVEL_TIME)  # the total for all vehicles

    def __getitem__(self, index: Any) -> "Outcomes":
        return Outcomes(self.table[index], self.limit_count)

    @staticmethod
    def columns(prices: int) -> int:
        """Return the number of columns in a table for so many prices and no limits."""
        return totals.USAGE + prices

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Return the outcomes of all the parts, one after another."""
        return cls(np.concatenate([part.table for part in parts]), parts[0].limit_count)

    @property
    def rounding(self) -> Floats:
        """A generous allowance for the rounding error in `beckmann` or in `dual_bound`."""
        size = np.abs(self.beckmann) + np.abs(self.travel_time)
        return np.asarray(_ROUNDING * size)

    @property
    def usage(self) -> Floats:
        """[..., price] the derivative of `beckmann` by each price.

        It is the traffic on the price's links, times the time that a unit of money is worth to it.
        """
        return self.table[..., totals.USAGE : self.table.shape[-1] - self.limit_count]

    @property
    def misses(self) -> Floats:
        """[..., limit] each limit's miss, in order of period, then target, then link."""
        return self.table[..., self.table.shape[-1] - self.limit_count :]

    @property
    def shortfall(self) -> Floats:
        """The sum of the misses above zero; or just zero, if they are all within `NEAR_ENOUGH`."""
        over = np.maximum(self.misses, 0)
        return np.asarray(over.sum(axis=-1) * (over > NEAR_ENOUGH).any(axis=-1))


class Derivative(NamedTuple):
    """Derivatives, and whether the linear solves behind them converged."""

    values: Floats
    converged: bool


class SystemOptimum(NamedTuple):
    """What marginal-cost tolls on every link would achieve, which no prices can beat."""

    least_loss: float  # no prices can take the loss below this
    prices: Floats  # the prices that come nearest to those tolls, ignoring bounds and constraints


class Size(NamedTuple):
    """The figures from which a search estimates the time and memory of a solve."""

    work: int  # roughly in proportion to the time of a warm solve: ten million take about a second
    pairs: int  # origin-destination pairs, over all groups of classes, in the largest period
    memory: int  # bytes
    gradient_solves: int  # the most extra equilibria that one gradient takes


class LowerLevel(Protocol):
    """Solves one problem's equilibria, each from the last. Two threads must not share one."""

    @property
    def problem(self) -> Problem: ...

    @property
    def size(self) -> Size: ...

    @property
    def solves(self) -> int:
        """The number of equilibria computed so far."""

    @property
    def setup_solves(self) -> int:
        """The number of extra equilibria, such as the base case, that the next solve needs."""

    def solve(self, prices: Floats, gap: float) -> Outcomes:
        """Solve at each row of prices in turn. A stall raises no error, and shows in the gap."""

    def solve_penalised(self, prices: Floats, gap: float, s: float) -> Outcomes:
        """Like `solve`, but minimise Beckmann's objective plus `s` times the loss.

        Links with a target also get a steep rise in cost near its limit. Only `gap`, `beckmann`,
        `dual_bound`, `rounding` and `usage` mean anything in the outcomes. The objective must have
        a `Penalty`, with `s` in its range. The flows from which `solve` starts stay as they are.
        """

    def gradient(self, measure: Measure, tolerance: float) -> Derivative:
        """Return a measure's derivative by each price, at the last row that was solved."""

    def snapshots(self, prices: Floats, gap: float) -> tuple[Snapshot, ...]:
        """Solve at some prices, and return a copy of each period's equilibrium, for a result."""

    def system_optimum(self) -> SystemOptimum | None:
        """Return the system optimum, or None if it gives no bound on this problem's objective."""

    def report_gaps(self, listener: Callable[[float], None]) -> None:
        """Call `listener` with the gap after each round of a solve, if the network is large."""

    def reset(self) -> None:
        """Forget all flows, so that what follows does not depend on what came before."""

    def start_from(self, other: Self) -> None:
        """Take the routes of another model on the same network, if this one has no flows yet."""

    def fork(self, keeps_base_case: bool = True) -> Self:
        """Return a new model of the same problem, with no flows yet, for one other thread.

        If it does not keep the base case, it solves that again, and then starts from its flows.
        """
