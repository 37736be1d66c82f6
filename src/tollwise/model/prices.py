"""The operator's decisions, and the set that they must lie in."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tollwise.model.arrays import Flags, Floats, Ints, freeze
from tollwise.model.demand import TravelClass
from tollwise.model.errors import ConvergenceError, InputError
from tollwise.model.nearest import least_distance, nearest_on_steps

_SLACK = 1e-13  # how far outside a constraint a point may lie, relative to its terms
_NEAR = 1e4  # times that slack: a point this near a constraint lies on it, as far as searches care
_ON_STEP = 1e-9  # of a step: a price this near a multiple is that multiple
_PARALLEL = 1e-12  # a direction that crosses a constraint by less is along it, but for rounding


@dataclass(frozen=True, eq=False)
class Price:
    """One decision. Each of its links charges the price times the link's weight.

    But a price that is `per` "trip" is paid only once, however many of its links a trip uses.
    """

    name: str
    links: Ints
    weights: Floats
    min: float
    max: float
    per: str = "crossing"
    toll_factors: Mapping[str, float] = field(default_factory=dict)  # by class, in place of its own
    step: float | None = None
    current: float = 0.0  # its value in the base case

    def __post_init__(self) -> None:
        freeze(self)
        if self.min > self.max:
            raise InputError(
                f"price {self.name!r}: min ({self.min:g}) is above max ({self.max:g}). "
                "Raise max or lower min."
            )
        if self.range[0] > self.range[1]:
            raise InputError(
                f"price {self.name!r}: no multiple of its step ({self.step:g}) lies from min to "
                "max. Widen the range, or shorten the step."
            )

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest that it may be."""
        if self.step is None:
            return self.min, self.max
        counts = np.array(
            [np.ceil(self.min / self.step - _ON_STEP), self.max / self.step + _ON_STEP]
        )
        low, high = _multiples(np.floor(counts), np.array(self.step)).tolist()
        return low, high

    def factor(self, travellers: TravelClass) -> float:
        """The multiple of this price that a class pays."""
        return self.toll_factors.get(travellers.name, travellers.toll_factor)


def _multiples(counts: Floats, step: Floats) -> Floats:
    """As they would be written: three steps of 0.1 are 0.3, and not 0.30000000000000004."""
    scale = 10.0 ** (8 - np.floor(np.log10(step)))  # makes a whole number of any decimal step
    whole = np.round(step * scale)
    return np.where(whole / scale == step, counts * whole / scale, counts * step) + 0.0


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
        on_steps = np.abs(self.rounded(points) - points) <= _ON_STEP * self.step
        return self.contains(points) & on_steps.all(axis=-1)

    def contains(self, points: Floats) -> Flags:
        """Which of them lie in the polyhedron."""
        inside = ((points >= self.low) & (points <= self.high)).all(axis=-1)
        return np.asarray(inside & (points @ self.rows.T <= self.limits + self.slack).all(axis=-1))

    def axis(self, price: int, points: int) -> Floats:
        """So many values of a price, from its least to its greatest; or all its steps, if fewer."""
        values = np.linspace(self.low[price], self.high[price], points)
        if self.step is not None and self.step[price]:
            values = _multiples(np.round(values / self.step[price]), self.step[price, None])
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
        return np.asarray(self.rows[self.rows @ point >= self.limits - _NEAR * self.slack])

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
        return np.where(self.step > 0, _multiples(np.round(points / step), step), points)

    def nearest(self, point: Floats) -> Floats:
        """The feasible point closest to `point`, with each price measured against its range."""
        point = self.clip(point)
        for _ in range(4):  # later rounds only mend rounding error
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
