"""What a kind of volume-delay function must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from tollwise.model.arrays import Floats, Ints, freeze

Columns: TypeAlias = Mapping[str, Floats]


class Curve(ABC):
    """A link's time as a function of its flow.

    A kind is a frozen dataclass, whose fields are its keys under `[[curve]]`. It gives the time and
    nothing else. That is fitted by polynomial pieces, from which the solver takes the slope, the
    integral and the marginal cost, so these cannot disagree and nothing new is compiled.
    """

    @property
    def columns(self) -> tuple[str, ...]:
        """The numeric columns of the link table that `time_at` reads."""
        return ("free_flow_time", "capacity")

    @abstractmethod
    def time_at(self, flow: Floats, link: Columns) -> Floats:
        """The time at each flow, in passenger-car units. `link` has columns that broadcast to it.

        It must be finite, not negative and never falling. It need not be convex or smooth.
        """

    def kinks(self) -> tuple[float, ...]:
        """The ratios of flow to capacity at which the slope jumps, if known. They save pieces."""
        return ()


@dataclass(frozen=True, eq=False)
class LinkCurve:
    """A curve on some links, with the columns that it reads there."""

    curve: Curve
    links: Ints
    columns: Columns  # each by position in `links`

    def __post_init__(self) -> None:
        freeze(self)
