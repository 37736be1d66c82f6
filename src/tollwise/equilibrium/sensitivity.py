"""Derivatives by price, at the equilibrium that a period's model holds.

The usual way is the solver's adjoint, which gives the gradient of any measure by all prices at
once. Finite differences, with two solves for each price, stand in where the adjoint does not hold:
where a measure has no partial derivatives, or depends on how classes share equal routes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.differences import one_sided_slopes
from tollwise.equilibrium.interface import DEFAULT_GAP, Derivative, supporting_gap
from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.protocol import Solver
from tollwise.model.arrays import Flags, Floats, Ints

# A price moves by what is worth this part of a trip's cost. At the default gap, the errors from
# curvature and from the gap are then about equal.
_STEP = 1e-5
_PRECISE = 1e-6  # a tolerance under this is for a result, and its solves are tighter than usual
_KINK = 1e-3  # two sides that differ by more than this part of the steepest slope make a kink


class Slopes(NamedTuple):
    """One-sided slopes, by price and value. Where a price cannot fall, both are the upward one."""

    up: Floats
    down: Floats
    converged: bool

    @property
    def mean(self) -> Derivative:
        """The central differences."""
        return Derivative((self.up + self.down) / 2, self.converged)

    @property
    def kinks(self) -> Flags:
        """[price] whether the two sides differ by more than their own error."""
        steepest = max(np.abs(self.up).max(initial=0), np.abs(self.down).max(initial=0))
        return np.asarray((np.abs(self.up - self.down) > _KINK * steepest).any(axis=1))


def difference_gap(solver: Solver, tolerance: float) -> float:
    """Return the gap for the solves of a difference that should have a relative `tolerance`."""
    return supporting_gap(solver.gap) if tolerance < _PRECISE else solver.gap


def price_steps(solver: Solver, gap: float) -> tuple[Floats, Floats]:
    """Return a small step up for each price, and the same step down where there is room for it.

    A price has no room, and so a step down of zero, if less could make a cost negative.
    """
    assert solver.prices is not None
    period = solver.layout.period
    felt = period.rates.sensitivity.max(axis=0) * [price.weights.max() for price in period.prices]
    size = _STEP * max(gap / DEFAULT_GAP, 1.0) ** 0.5  # errors in flows go with the gap's root
    up = size * solver.trip_cost() / np.where(felt > 0, felt, 1.0)
    return up, np.where(solver.prices - up >= np.minimum(period.price_set.low, 0), -up, 0.0)


def differences(
    solver: Solver,
    solve: Callable[[Floats, float], Batch],
    read: Callable[[Batch], Floats],
    chosen: Ints,
    gap: float,
) -> Slopes:
    """Return the slopes, by some prices, of the values that `read` takes from each row of a batch.

    `solve` must move `solver`, which ends at its present prices again.
    """
    assert solver.prices is not None
    up, down = (steps[chosen] for steps in price_steps(solver, gap))
    has_room, converged = down < 0, True

    def evaluate(rows: Floats) -> Floats:
        nonlocal converged
        batch = solve(rows, gap)
        converged = bool((batch.totals[:, totals.GAP] <= max(gap, DEFAULT_GAP)).all())
        return read(batch).reshape(len(rows), -1)

    both = np.append(chosen, chosen[has_room]), np.append(up, down[has_room])
    rising, falling = np.split(one_sided_slopes(evaluate, solver.prices, *both)[0], [len(chosen)])
    slopes = Slopes(rising, rising.copy(), converged)
    slopes.down[has_room] = falling
    return slopes
