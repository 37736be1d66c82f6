"""How many equilibria the default method, `auto`, solves when the caller sets no limit.

The search stops after its *patience*, a number of solves in a row without a gain, or at a *total*.

More prices and more origin-destination pairs make more peaks, so such problems get more solves.
Problems whose solves are slow get fewer. Speed is judged by `Size.work`, of which ten million take
about a second, and never by the clock, so that a run repeats exactly.

A *solve* is one equilibrium, and a *gain* is a set of prices that beats the best so far.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tollwise.equilibrium.lower_level import Size


@dataclass(frozen=True)
class BudgetParams:
    """The patience is a fit to the longest waits for a gain that were seen on the test problems.

    For `n` prices it is the least of a quadratic in `n`, a broken line in `n`, a fixed cap, and a
    cap that falls as solves grow slower.
    """

    quadratic: tuple[int, int] = (135, 90)
    """The coefficients of `n` and of `n**2`. The second is multiplied by the ruggedness."""

    pairs_of_ruggedness: tuple[int, int] = (16, 256)
    """Each origin-destination pair adds kinks to the objective. *Ruggedness* is 1 up to the first
    number of pairs, and grows with the square root of the pairs up to the second."""

    lines: tuple[tuple[int, int], ...] = ((900, 405), (-145_000, 8000))
    """The intercept and slope of each part of the broken line. The steep part takes over at about
    20 prices, past which a gain can need several lucky moves in a row."""

    quick_work: int = 10_000
    """Below this work a solve takes well under a millisecond, so waiting longer costs little."""

    more_if_quick: int = 2500
    """The broken line is then raised by this many solves, which take about half a second."""

    patience_range: tuple[int, int] = (150, 150_000)
    """The least and the most patience, whatever the problem."""

    patience_at_unit_work: int = 900_000
    """Divided by the square root of a solve's work, this is the cap for slow solves."""

    prices_at_that_cap: int = 20
    """Past this many prices the cap for slow solves grows with their cube, as the waits do."""

    total_over_patience: float = 2.5
    """A search that keeps gaining is stopped after this multiple of its patience."""

    work_per_price: int = 40_000_000
    """The work that each price may add to the total: a few seconds."""

    most_work: int = 600_000_000
    """The most work in all: a minute or two."""

    python_work: int = 1000
    """The work of choosing each point, which is added to that of its solve."""

    slow_work: int = 100_000
    """The work of a solve of about 10 ms. Past it the work in all falls too, because larger
    networks have smoother objectives."""

    least_total: int = 120
    """The solves that even the slowest model gets."""

    small_total: int = 300
    """With no more solves than this, random perturbations are not worth beginning."""


PARAMS = BudgetParams()


class SearchBudget(NamedTuple):
    """When `auto` stops by its own rule."""

    patience: int  # the solves in a row without a gain
    total: int  # the solves in all

    @property
    def is_small(self) -> bool:
        """Whether the total is so small that the search needs the stages for slow models."""
        return self.total <= PARAMS.small_total


def is_slow(size: Size) -> bool:
    """Return whether a model's solves take long enough for each one to be worth saving."""
    return size.work >= PARAMS.slow_work


def search_budget(prices: int, size: Size) -> SearchBudget:
    """Return the budget for this many movable prices, on a model of this size."""
    least_pairs, most_pairs = PARAMS.pairs_of_ruggedness
    ruggedness = math.sqrt(min(max(size.pairs, least_pairs), most_pairs) / least_pairs)
    growth = max(prices / PARAMS.prices_at_that_cap, 1) ** 3
    more = PARAMS.more_if_quick if size.work < PARAMS.quick_work else 0
    patience = min(
        PARAMS.quadratic[0] * prices + PARAMS.quadratic[1] * prices**2 * ruggedness,
        more + max(intercept + slope * prices for intercept, slope in PARAMS.lines),
        PARAMS.patience_at_unit_work * growth / math.sqrt(size.work),
    )
    patience = min(max(patience, PARAMS.patience_range[0]), PARAMS.patience_range[1])
    work = min(PARAMS.work_per_price * prices, PARAMS.most_work)
    affordable = work * min(PARAMS.slow_work / size.work, 1) / (size.work + PARAMS.python_work)
    total = max(min(PARAMS.total_over_patience * patience, affordable), PARAMS.least_total)
    return SearchBudget(int(min(patience, total)), int(total))
