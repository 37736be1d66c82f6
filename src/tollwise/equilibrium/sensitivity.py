"""Derivatives by price, at the equilibrium that a period's model holds.

The usual way is the solver's adjoint, which gives the gradient of any measure by all prices at
once. Finite differences, with two solves for each price, stand in where the adjoint does not hold:
where a measure has no partial derivatives, or depends on how classes share equal routes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.differences import one_sided_slopes
from tollwise.equilibrium.interface import DEFAULT_GAP, Derivative, Outcomes, supporting_gap
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.protocol import Solver
from tollwise.model.arrays import Flags, Floats, Ints

# A price moves by what is worth this part of a trip's cost. At the default gap, the errors from
# curvature and from the gap are then about equal.
_STEP = 1e-5
_PRECISE = 1e-6  # a tolerance under this is for a result, and its solves are tighter than usual
_KINK = 1e-3  # two sides differ if they are this part of the steepest slope apart

# Usage jumps if it changes by this part of its greatest value, and by this many times the step.
# Where it does not jump, it changes by about the step times the elasticity of the priced traffic.
_JUMP, _JUMP_IN_STEPS = 1e-3, 30


class Slopes(NamedTuple):
    """One-sided slopes, by price and value. Where a price cannot fall, both are the upward one."""

    up: Floats
    down: Floats
    kinks: Flags  # [price] whether travellers tie there, and the two sides differ
    converged: bool

    @property
    def mean(self) -> Derivative:
        """The central differences."""
        return Derivative((self.up + self.down) / 2, self.converged)


def _step(gap: float) -> float:
    """Return the step for solves at a gap. Errors in flows go with its root, and so must steps."""
    return float(_STEP * max(gap / DEFAULT_GAP, 1.0) ** 0.5)


def usage_jumps(one: Floats, other: Floats, gap: float) -> Flags:
    """Return whether the usage of prices, on the last axis, jumps between equilibria a step apart.

    Usage weights each traveller by what money is worth to them. It jumps at a tie, where a step in
    a price sorts travellers onto other routes.
    """
    jump = max(_JUMP, _JUMP_IN_STEPS * _step(gap))
    return np.asarray(np.abs(one - other).max(axis=-1) > jump * one.max(axis=-1))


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
    up = _step(gap) * solver.trip_cost() / np.where(felt > 0, felt, 1.0)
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
    has_room, solved = down < 0, []

    def evaluate(rows: Floats) -> Floats:
        batch = solve(rows, gap)
        solved.append(Outcomes(batch.totals))
        return read(batch).reshape(len(rows), -1)

    moves = np.append(chosen, chosen[has_room]), np.append(up, down[has_room])
    slopes, outcomes = one_sided_slopes(evaluate, solver.prices, *moves)[0], solved[0]
    # The rows of each price's two sides. One with no room has its upward row for both.
    above = np.arange(len(chosen))
    below = np.where(has_room, len(chosen) + np.cumsum(has_room) - 1, above)
    differ = np.abs(slopes[above] - slopes[below]).max(axis=1) > _KINK * np.abs(slopes).max()
    kinks = differ & usage_jumps(outcomes.usage[above], outcomes.usage[below], gap)
    converged = bool((outcomes.gap <= max(gap, DEFAULT_GAP)).all())
    return Slopes(slopes[above], slopes[below], kinks, converged)
