"""How many solves `auto` spends by its own rule. Nothing here reads the clock, so a run repeats."""

from typing import NamedTuple

import numpy as np

from tollwise.equilibrium.interface import Size

# The work that may be spent for each price, and in all: some seconds, and a minute or two.
_WORK_FOR_A_PRICE, _MOST_WORK = 40_000_000, 600_000_000
_PYTHON_WORK = 1000  # that of choosing each point

# A solve's work, about 10 ms. Past it the effort in all falls too: larger networks are smoother,
# and their users count in cold solves.
_SLOW = 100_000
_LEAST = 120  # solves
_FRUGAL = 300  # with no more than these, random moves are not worth beginning

_MOST_PATIENCE = 150_000
_PATIENCE_FOR_WORK = 900_000  # over the root of a solve's work, for up to 20 prices
_LONGEST = 2.5  # times the patience


class Effort(NamedTuple):
    """In solves."""

    patience: int  # with no gain, after which to stop
    most: int

    @property
    def frugal(self) -> bool:
        """Whether every solve must count."""
        return self.most <= _FRUGAL


def effort(prices: int, size: Size) -> Effort:
    """More prices and more pairs make more peaks, so they get more; slow solves get fewer.

    The patience is a fit to the longest waits for a gain on the test problems.
    """
    ruggedness = np.clip(np.sqrt(size.pairs / 16), 1, 4)
    patience = 150 * prices + 100 * prices**2 * ruggedness
    # The steeper line takes over at 20 prices, past which a gain can need several moves in a row.
    patience = min(patience, max(1000 + 450 * prices, 8000 * prices - 145_000), _MOST_PATIENCE)
    patience = min(patience, _PATIENCE_FOR_WORK * max(prices / 20, 1) ** 3 / np.sqrt(size.work))
    work = min(_WORK_FOR_A_PRICE * prices, _MOST_WORK) * min(_SLOW / size.work, 1)
    patience = max(patience, _FRUGAL / 2)
    most = max(min(_LONGEST * patience, work / (size.work + _PYTHON_WORK)), _LEAST)
    return Effort(int(min(patience, most)), int(most))
