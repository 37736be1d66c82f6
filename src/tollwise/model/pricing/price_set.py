"""The feasible set of prices: the combinations that the operator may choose.

A *point* is an array with one value for each price. The feasible set is a polyhedron, made of each
price's range and the scenario's linear constraints. A price may also have a *step*, and must then
be a multiple of that step. The search uses this module to test points, to find how far it can
move in a direction, and to bring a point back into the set.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tollwise.core.arrays import Flags, Floats, Ints, freeze
from tollwise.core.errors import ConvergenceError, InputError
from tollwise.model.pricing.price import STEP_TOLERANCE, Price, step_multiples
from tollwise.model.pricing.projection import least_distance, nearest_on_steps

# A point may break a constraint by this fraction of the size of the constraint's terms, and still
# count as feasible. The margin absorbs rounding error.
_SLACK = 1e-13

# A constraint counts as active at a point that is within this many times `slack` of its limit.
_ACTIVE_SLACKS = 1e4

# A direction counts as parallel to a constraint if it changes the constraint's sum by less than
# this fraction of the size of its terms. So small a change is rounding error.
_PARALLEL = 1e-12

# `nearest` projects a point at most this many times. Rounds after the first mend rounding error.
_PROJECTION_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class PriceSet:
    """The points `y` with `low <= y <= high` and `rows @ y <= limits`, on the prices' steps.

    Only `allows`, `axis`, `rounded` and `snap` take account of steps. The other methods work on the
    whole polyhedron.
    """

    low: Floats  # [price]
    high: Floats  # [price]
    rows: Floats  # [constraint, price]
    limits: Floats  # [constraint]
    step: Floats | None = None  # [price] 0 for a price with no step; None if no price has a step

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(
        cls, prices: Sequence[Price], rows: Sequence[Floats] = (), limits: Sequence[float] = ()
    ) -> "PriceSet":
        """Return the set given by the prices' ranges and steps, and by any constraints."""
        low, high = np.array([price.range for price in prices], dtype=np.float64).reshape(-1, 2).T
        step = np.array([price.step or 0.0 for price in prices])
        matrix = np.array(rows, dtype=np.float64).reshape(len(rows), len(prices))
        return cls(
            low.copy(),
            high.copy(),
            matrix,
            np.array(limits, dtype=np.float64),
            step if step.any() else None,
        )

    @cached_property
    def span(self) -> Floats:
        """The width of each price's range."""
        return self.high - self.low

    @property
    def movable(self) -> Ints:
        """The positions of the prices that can move, because their range has some width."""
        return np.flatnonzero(self.span)

    @cached_property
    def slack(self) -> Floats:
        """The rounding error that each constraint tolerates."""
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.asarray(_SLACK * (np.abs(self.rows) @ reach + np.abs(self.limits)))

    def allows(self, points: Floats) -> Flags:
        """Return whether each point (a row of `points`) is in the polyhedron and on the steps."""
        if self.step is None:
            return self.contains(points)
        on_steps = np.abs(self.rounded(points) - points) <= STEP_TOLERANCE * self.step
        return self.contains(points) & on_steps.all(axis=-1)

    def contains(self, points: Floats) -> Flags:
        """Return whether each point is in the polyhedron, whether or not it is on the steps."""
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return np.asarray(inside & (points @ self.rows.T <= self.limits + self.slack).all(axis=-1))

    def axis(self, price: int, points: int) -> Floats:
        """Return `points` evenly spaced values across one price's range, for a grid.

        If the price has a step, the values are rounded to it. Repeats are dropped, so there may be
        fewer values than were asked for.
        """
        values = np.linspace(self.low[price], self.high[price], points)
        if self.step is not None and self.step[price]:
            values = step_multiples(np.round(values / self.step[price]), self.step[price, None])
        return np.unique(values)

    def clip(self, points: Floats) -> Floats:
        """Return the points with each price moved into its range. Constraints are ignored."""
        return np.minimum(np.maximum(points, self.low), self.high)

    def segment(self, point: Floats, direction: Floats) -> tuple[float, float]:
        """Return the least and greatest `t` that keep `point + t * direction` in the polyhedron.

        `point` must be in the polyhedron. If the direction is zero, both results are zero.
        """
        rate = np.concatenate([direction, -direction])
        room = np.concatenate([self.high - point, point - self.low])
        if len(self.rows):
            across = self.rows @ direction
            parallel = np.abs(across) <= _PARALLEL * (np.abs(self.rows) @ np.abs(direction))
            across[parallel] = 0
            rate = np.concatenate([rate, across])
            room = np.concatenate([room, np.maximum(self.limits - self.rows @ point, 0)])
        back, ahead = rate < 0, rate > 0
        if not ahead.any():
            return 0.0, 0.0
        return float((room[back] / rate[back]).max()), float((room[ahead] / rate[ahead]).min())

    def active(self, point: Floats) -> Floats:
        """Return the rows of the constraints that hold with equality at a point."""
        return np.asarray(self.rows[self.rows @ point >= self.limits - _ACTIVE_SLACKS * self.slack])

    def snap(self, point: Floats) -> Floats:
        """Return a feasible point, with each price on its steps, near a point of the polyhedron.

        Plain rounding is tried first. If that breaks a constraint, an integer program finds the
        point. `InputError` is raised if there is no such point.
        """
        if self.step is None:
            return point
        rounded = self.rounded(self.clip(point))
        if self.contains(rounded):
            return rounded
        candidate = nearest_on_steps(
            point, self.step, (self.low, self.high), self.rows, self.limits
        )
        if candidate is not None:
            # The integer program meets constraints only to its own tolerance. So hold the prices
            # that have steps, and project the other prices onto the constraints.
            candidate = self.rounded(self.clip(candidate))
            stepped = self.step > 0
            low, high = (np.where(stepped, candidate, ends) for ends in (self.low, self.high))
            with contextlib.suppress(InputError):
                return PriceSet(low, high, self.rows, self.limits).nearest(candidate)
        raise InputError(
            "no multiples of the prices' steps meet all the constraints. Loosen a [[constraint]] "
            "or shorten a step."
        )

    def rounded(self, points: Floats) -> Floats:
        """Return the points with each price at its nearest step. This may break a constraint."""
        if self.step is None:
            return points
        step = np.where(self.step > 0, self.step, 1.0)
        return np.where(self.step > 0, step_multiples(np.round(points / step), step), points)

    def nearest(self, point: Floats) -> Floats:
        """Return the point of the polyhedron that is closest to `point`, once that is clipped.

        Distance along each price is measured as a fraction of that price's range. `InputError` is
        raised if the polyhedron is empty.
        """
        point = self.clip(point)
        for _ in range(_PROJECTION_ROUNDS):
            if len(self.rows) == 0 or self.contains(point):
                return point
            rates = np.vstack([self.rows * self.span, np.diag(self.span), -np.diag(self.span)])
            room = [
                self.limits + self.slack / 2 - self.rows @ point,
                self.high - point,
                point - self.low,
            ]
            move = least_distance(rates, np.concatenate(room))
            if move is None:
                raise ConvergenceError(
                    "the nearest prices that meet the constraints could not be found. Remove any "
                    "[[constraint]] that nearly repeats another."
                )
            point = self.clip(point + self.span * move)
        raise InputError(
            "no prices meet all the constraints within their min and max. "
            "Loosen a [[constraint]] or widen a price's range."
        )
