"""The interface of a volume-delay function, which gives a link's time from its flow.

To add a kind of curve, subclass `Curve` in a new module of this package, and name the class `CURVE`
there. The reader of a scenario's `[[curve]]` sections attaches curves to links as `LinkCurve`s.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from tollwise.core.arrays import Floats, Ints, freeze

# Numeric columns of the network's link table, by name.
Columns: TypeAlias = Mapping[str, Floats]


class Curve(ABC):
    """A link's time as a function of its flow.

    Each subclass is a frozen dataclass, whose fields are its keys under `[[curve]]`. It gives only
    the time. `fit_curve` approximates that by polynomial pieces, from which the solver takes the
    slope, the integral and the marginal cost. So these cannot disagree, and a new kind of curve
    needs no compiled code.
    """

    @property
    def columns(self) -> tuple[str, ...]:
        """The numeric columns of the link table that `time_at` reads."""
        return ("free_flow_time", "capacity")

    @abstractmethod
    def time_at(self, flow: Floats, link: Columns) -> Floats:
        """Return the time at each flow. Flow is in passenger-car units, and includes any preload.

        `link` holds the `columns`, in shapes that broadcast against `flow`. The time must be
        finite, not negative and never falling. It need not be convex or smooth.
        """

    def kinks(self) -> tuple[float, ...]:
        """Return the ratios of flow to capacity at which the slope jumps, if they are known.

        They are optional: the fit finds kinks by itself, but then needs more pieces.
        """
        return ()


@dataclass(frozen=True, eq=False)
class LinkCurve:
    """A curve on some links, with the columns that it reads there."""

    curve: Curve
    links: Ints
    columns: Columns  # each by position in `links`

    def __post_init__(self) -> None:
        freeze(self)
