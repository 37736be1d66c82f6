"""A limit on the time of a whole piece of work, of which a search is only the middle part.

The command line starts a `TimeLimit` before it reads the scenario, and says what work will follow
the search. `solve` then ends its search early enough to leave time for that work, and for its own.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from tollwise.core.errors import Notice, positive_number

# A run has overrun if it is late by more than both this fraction of the limit and these seconds.
# The time of the closing work can only be estimated, so a small delay is not worth a warning.
_TOLERANCE = (0.1, 1.0)


@dataclass(frozen=True)
class TimeLimit:
    """So many seconds, which may be infinite.

    Attributes:
        started: When they began to run, by `time.monotonic`.
        saving_seconds: If the result is to be saved within the limit, this returns about how long
            that will take, given the seconds that the search's first equilibrium took.
    """

    seconds: float = math.inf
    started: float = 0.0
    saving_seconds: Callable[[float], float] | None = None

    @classmethod
    def of(cls, seconds: "float | TimeLimit | None") -> "TimeLimit":
        """Return a limit as it is; or start one of so many seconds, of which None is no limit."""
        if isinstance(seconds, TimeLimit):
            return seconds
        if seconds is None:
            return cls()
        return cls(positive_number("time_limit", seconds), time.monotonic())

    @property
    def is_set(self) -> bool:
        """Whether there is a limit at all."""
        return self.seconds < math.inf

    @property
    def left(self) -> float:
        """The seconds that remain, which are negative once the limit has passed."""
        return self.started + self.seconds - time.monotonic()

    def overrun_notices(self, work: str) -> list[Notice]:
        """Return a warning if the limit is long past. `work` names what had to be done anyway."""
        part, least = _TOLERANCE
        if -self.left <= max(part * self.seconds, least):
            return []
        message = (
            f"the run took {self.seconds - self.left:,.0f} s, against a time limit of "
            f"{self.seconds:g} s, because {work} cannot be cut short. Give a higher limit, so that "
            "more of it is left for the search."
        )
        return [Notice("time_limit_exceeded", message)]
