"""Finite differences by price, for the derivatives that the solver's adjoint cannot give.

The adjoint gives the gradient of a measure by all prices with one linear solve. It does not hold
if the measure depends on how classes share equally cheap routes, or if routes tie.
`PeriodModel.differences` then calls this module, which solves twice for each price.

A price's *usage* is the traffic on its links, with each traveller weighted by the time that a unit
of money is worth to them. Usage jumps at a tie, where the least change in a price sorts travellers
onto other routes. A value may then have a *kink*: different slopes for a rise and for a fall.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tollwise.assignment.protocol import Solver
from tollwise.core.arrays import Flags, Floats, Ints
from tollwise.equilibrium.lower_level import DEFAULT_GAP, Outcomes, supporting_gap
from tollwise.equilibrium.snapshot import EquilibriumView

# A step in a price changes a trip's cost by about this fraction. At the default gap, the errors
# from curvature and from the gap are then about equal.
_STEP = 1e-5
# A tolerance below this marks a derivative for the user, whose solves go to `supporting_gap`.
_PRECISE = 1e-6
# The slopes for a rise and a fall differ if they are this fraction of the steepest slope apart.
_KINK = 1e-3
# A change in usage is a jump only if it exceeds this fraction of the greatest usage of any price.
_JUMP = 1e-3
# That fraction is raised to this multiple of the relative step, if that is more. Without a jump,
# usage changes by about the step times the elasticity of the priced traffic.
_JUMP_IN_STEPS = 30


class Slopes(NamedTuple):
    """The slopes of some values by some prices. A price that cannot fall has only its rise."""

    central: Floats  # [price, value] the mean of the slopes for a rise and for a fall
    up: Floats  # [price, value] the slope for a rise
    kinks: Flags  # [price] whether routes tie there, and a rise and a fall have different slopes
    converged: bool  # whether every solve reached its gap


def _relative_step(gap: float) -> float:
    """Return the step for solves at a gap. It grows with the gap's root, as errors in flows do."""
    return float(_STEP * max(gap / DEFAULT_GAP, 1.0) ** 0.5)


def usage_jumps(one: Floats, other: Floats, gap: float) -> Flags:
    """Return whether usage (by price, on the last axis) jumps between equilibria a step apart."""
    jump = max(_JUMP, _JUMP_IN_STEPS * _relative_step(gap))
    return np.asarray(np.abs(one - other).max(axis=-1) > jump * one.max(axis=-1))


def price_steps(solver: Solver, gap: float) -> tuple[Floats, Flags]:
    """Return a small step for each of a solver's prices, and whether the price can fall by it.

    A price cannot fall if that could make a link's cost negative.
    """
    assert solver.prices is not None
    period = solver.layout.period
    # This is the most time that one unit of each price costs anyone on one link.
    felt = period.rates.sensitivity.max(axis=0) * [price.weights.max() for price in period.prices]
    steps = _relative_step(gap) * solver.trip_cost() / np.where(felt > 0, felt, 1.0)
    return steps, solver.prices - steps >= np.minimum(period.price_set.low, 0)


def perturbed(prices: Floats, chosen: Ints, steps: Floats) -> Floats:
    """Return rows of prices, in each of which one `chosen` price has moved by its step.

    A last row has the prices unmoved, so a solver that takes the rows in turn ends where it began.
    """
    rows = np.tile(prices, (len(chosen) + 1, 1))
    rows[np.arange(len(chosen)), chosen] += steps
    return rows


def differences(
    solver: Solver,
    solve: Callable[[Floats, float], EquilibriumView],
    read: Callable[[EquilibriumView], Floats],
    chosen: Ints,
    tolerance: float,
) -> Slopes:
    """Return the slopes, by the `chosen` prices, of the values that `read` takes from equilibria.

    `solve` takes rows of prices and a gap. It must use `solver`, which starts and ends at the
    prices where the slopes are wanted. `tolerance` is the relative accuracy to aim for.
    """
    assert solver.prices is not None
    gap = supporting_gap(solver.gap) if tolerance < _PRECISE else solver.gap
    sizes, has_room = price_steps(solver, gap)
    can_fall = has_room[chosen]
    steps = np.append(sizes[chosen], -sizes[chosen[can_fall]])
    view = solve(perturbed(solver.prices, np.append(chosen, chosen[can_fall]), steps), gap)
    values, outcomes = read(view).reshape(len(steps) + 1, -1), Outcomes(view.table)
    slopes = (values[:-1] - values[-1]) / steps[:, None]
    # These are the rows of each price's rise and fall. If it cannot fall, its rise serves for both.
    rise = np.arange(len(chosen))
    fall = np.where(can_fall, len(chosen) + np.cumsum(can_fall) - 1, rise)
    differ = np.abs(slopes[rise] - slopes[fall]).max(axis=1) > _KINK * np.abs(slopes).max()
    kinks = differ & usage_jumps(outcomes.usage[rise], outcomes.usage[fall], gap)
    converged = bool((outcomes.gap <= max(gap, DEFAULT_GAP)).all())
    return Slopes((slopes[rise] + slopes[fall]) / 2, slopes[rise], kinks, converged)
