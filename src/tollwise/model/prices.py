"""The operator's decisions, and the set that they must lie in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.errors import ConvergenceError, InputError
from tollwise.model.nearest import least_distance

_SLACK = 1e-13  # how far outside a constraint a point may lie, relative to its terms
_NEAR = 1e4  # times that slack: a point this near a constraint lies on it, as far as searches care
_PARALLEL = 1e-12  # a direction that crosses a constraint by less is along it, but for rounding


@dataclass(frozen=True, eq=False)
class Price:
    """One decision. Each of its links charges the price times the link's weight."""

    name: str
    links: Ints
    weights: Floats
    min: float
    max: float
    per: str = "crossing"

    def __post_init__(self) -> None:
        freeze(self)
        if self.min > self.max:
            raise InputError(
                f"price {self.name!r}: min ({self.min:g}) is above max ({self.max:g}). "
                "Raise max or lower min."
            )


@dataclass(frozen=True, eq=False)
class PriceSet:
    """The polyhedron `low <= y <= high`, `rows @ y <= limits`."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats

    def __post_init__(self) -> None:
        freeze(self)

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
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return np.asarray(inside & (points @ self.rows.T <= self.limits + self.slack).all(axis=-1))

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
        return np.asarray(self.rows[self.rows @ point >= self.limits - _NEAR * self.slack])

    def nearest(self, point: Floats) -> Floats:
        """The feasible point closest to `point`, with each price measured against its range."""
        point = self.clip(point)
        for _ in range(4):  # later rounds only mend rounding error
            if len(self.rows) == 0 or self.allows(point):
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
