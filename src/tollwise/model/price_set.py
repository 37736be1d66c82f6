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

from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.errors import ConvergenceError, InputError
from tollwise.model.nearest import least_distance, nearest_on_steps
from tollwise.model.price import STEP_TOLERANCE, Price, step_multiples

# A point may break a constraint by this fraction of the size of the constraint's terms, and still
# count as feasible. The margin absorbs rounding error.
_SLACK = 1e-13

# A constraint counts as active at a point that is within this many slacks of its limit.
_ACTIVE_SLACKS = 1e4

# A direction counts as parallel to a constraint if it changes the constraint's sum by less than
# this fraction of the size of its terms. So small a change is rounding error.
_PARALLEL = 1e-12

# `nearest` projects a point at most this many times. Rounds after the first mend rounding error.
_PROJECTION_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class PriceSet:
    """The polyhedron `low <= y <= high`, `rows @ y <= limits`; and any steps.

    Only `allows` and `snap` know of steps. All else is about the polyhedron.
    """

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats
    step: Floats | None = None  # by price, and 0 for one that has none; None if none has any

    def __post_init__(self) -> None:
        freeze(self)

    @classmethod
    def of(
        cls, prices: Sequence[Price], rows: Sequence[Floats] = (), limits: Sequence[float] = ()
    ) -> "PriceSet":
        """The ranges and steps of some prices, with any constraints."""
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
        """The prices that can move: those whose range has some width."""
        return np.flatnonzero(self.span)

    @cached_property
    def slack(self) -> Floats:
        """The rounding error that each constraint tolerates."""
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        return np.asarray(_SLACK * (np.abs(self.rows) @ reach + np.abs(self.limits)))

    def allows(self, points: Floats) -> Flags:
        """Which of the points, one in each row, are feasible."""
        if self.step is None:
            return self.contains(points)
        on_steps = np.abs(self.rounded(points) - points) <= STEP_TOLERANCE * self.step
        return self.contains(points) & on_steps.all(axis=-1)

    def contains(self, points: Floats) -> Flags:
        """Which of them lie in the polyhedron."""
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return np.asarray(inside & (points @ self.rows.T <= self.limits + self.slack).all(axis=-1))

    def axis(self, price: int, points: int) -> Floats:
        """So many values of a price, from its least to its greatest; or all its steps, if fewer."""
        values = np.linspace(self.low[price], self.high[price], points)
        if self.step is not None and self.step[price]:
            values = step_multiples(np.round(values / self.step[price]), self.step[price, None])
        return np.unique(values)

    def clip(self, points: Floats) -> Floats:
        """Bring points within the bounds."""
        return np.minimum(np.maximum(points, self.low), self.high)

    def segment(self, point: Floats, direction: Floats) -> tuple[float, float]:
        """The least and greatest steps from a feasible point that stay feasible."""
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
        """The rows of the constraints that a point lies on."""
        return np.asarray(self.rows[self.rows @ point >= self.limits - _ACTIVE_SLACKS * self.slack])

    def snap(self, point: Floats) -> Floats:
        """A feasible point near one of the polyhedron, with each price on its steps."""
        if self.step is None:
            return point
        rounded = self.rounded(self.clip(point))
        if self.contains(rounded):
            return rounded
        found = nearest_on_steps(point, self.step, (self.low, self.high), self.rows, self.limits)
        if found is not None:  # its other prices are only as exact as a linear program's
            found, stepped = self.rounded(self.clip(found)), self.step > 0
            low, high = (np.where(stepped, found, ends) for ends in (self.low, self.high))
            with contextlib.suppress(InputError):
                return PriceSet(low, high, self.rows, self.limits).nearest(found)
        raise InputError(
            "no multiples of the prices' steps meet all the constraints. Loosen a [[constraint]] "
            "or shorten a step."
        )

    def rounded(self, points: Floats) -> Floats:
        """With each price at its nearest step, which may break a constraint."""
        if self.step is None:
            return points
        step = np.where(self.step > 0, self.step, 1.0)
        return np.where(self.step > 0, step_multiples(np.round(points / step), step), points)

    def nearest(self, point: Floats) -> Floats:
        """The feasible point closest to `point`, with each price measured against its range."""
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
            step = least_distance(rates, np.concatenate(room))
            if step is None:
                raise ConvergenceError(
                    "the nearest prices that meet the constraints could not be found. Remove any "
                    "[[constraint]] that nearly repeats another."
                )
            point = self.clip(point + self.span * step)
        raise InputError(
            "no prices meet all the constraints within their min and max. "
            "Loosen a [[constraint]] or widen a price's range."
        )
