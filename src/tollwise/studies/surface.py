"""The public function `surface`: the objective on a grid over one or two prices.

The other prices are held. A `Search` shares the grid's equilibria among threads and reports the
progress, though nothing is optimised. The report's charts use `trace_surface` too.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tollwise.core.arrays import Flags, Floats
from tollwise.core.errors import InputError, Notice, whole_number
from tollwise.core.formatting import number, printable
from tollwise.core.limits import check_size
from tollwise.core.threads import count_threads
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.model.problem import PriceValues, Problem
from tollwise.model.targets import TOLERANCE
from tollwise.optimize.closing import stall_notices
from tollwise.optimize.driver import Progress, Search, Settings
from tollwise.optimize.evaluator import SEARCH_GAP, usable
from tollwise.optimize.heuristics.grid import grid_points
from tollwise.parallel.executor import Spent

if TYPE_CHECKING:
    import pandas as pd

_USUAL_POINTS = {1: 101, 2: 41}  # along each axis, by the number of axes: enough for a smooth chart


@dataclass(frozen=True, eq=False, repr=False)
class Surface:
    """The objective on a grid over one or two prices. It is a value, and can be pickled.

    Attributes:
        problem: The problem that was mapped.
        names: The prices that vary.
        axes: The values of each, in the scenario's money.
        values: The objective: `values[i, j]` is at `axes[0][i]` and `axes[1][j]`. It is NaN where
            the equilibrium stalled.
        allowed: Which of those points meet the constraints and the targets.
        held: The other prices, by name.
        seconds: The time that the equilibria took.
        warnings: The problem's, and any about stalls; each with a `code` and a `message`.
    """

    problem: Problem
    names: tuple[str, ...]
    axes: tuple[Floats, ...]
    values: Floats
    allowed: Flags
    held: dict[str, float]
    seconds: float
    warnings: tuple[Notice, ...]

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each point: the prices, the objective, and whether the point is allowed."""
        import pandas as pd

        titles, columns = self.columns()
        return pd.DataFrame(dict(enumerate(columns))).set_axis(titles, axis=1)

    def columns(self) -> tuple[list[str], list[Any]]:
        """Return the titles and columns of `table`. Two titles may be the same. Not public."""
        columns = [*np.meshgrid(*self.axes, indexing="ij"), self.values, self.allowed]
        return [*self.names, self.problem.objective, "allowed"], list(map(np.ravel, columns))

    def summary(self) -> str:
        """The grid's size and its best point, in plain text."""
        size = " by ".join(str(len(axis)) for axis in self.axes)
        text = f"{self.problem.goal.label} on a grid of {size} points, in {self.seconds:.2f} s. "
        if not self.allowed.any():
            return text + "None of them meets the bounds, constraints and targets."
        if not (known := self.allowed & np.isfinite(self.values)).any():
            return text + "The equilibrium stalled at every one that is allowed."
        signed = np.where(known, self.problem.sense * self.values, -np.inf)
        best = np.unravel_index(signed.argmax(), signed.shape)
        amount = self.problem.captions.amount(self.values[best], self.problem.goal.unit)
        places = (
            f"{name} = {number(axis[index])}"
            for name, axis, index in zip(self.names, self.axes, best, strict=True)
        )
        return printable(text + f"Its best is {amount}, at {' and '.join(places)}.")

    def __repr__(self) -> str:
        return self.summary()


def surface(
    problem: Problem,
    names: str | Sequence[str],
    *,
    points: int | None = None,
    prices: PriceValues | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Surface:
    """Evaluate the objective on a grid over one or two prices, each from its min to its max.

    Args:
        problem: From `load` or `build`.
        names: The price, or the two, to vary.
        points: The values of each: by default 101 of one, or 41 of each of two. A price
            with steps takes only those.
        prices: Where to hold the others, in the scenario's money. Unnamed ones sit at their min.
        threads: How many to use. None is one for each core.
        progress: Called often, as by `solve`.

    Raises:
        InputError: If a name or a number cannot be used.
    """
    names = (names,) if isinstance(names, str) else tuple(names)
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        raise InputError("a surface needs one price, or two different ones.")
    points = _USUAL_POINTS[len(names)] if points is None else points
    points = whole_number("points", points, 2, 1_000_000)
    check_size("the surface", points ** len(names), "grid points")
    settings = Settings(problem.price_vector(prices), count_threads(threads), progress=progress)
    with Search(lower_level(problem), settings) as search:
        search.stage = "mapping"
        try:
            return trace_surface(search, names, points)
        except Spent:  # there is no budget, so this was Ctrl-C
            raise KeyboardInterrupt from None


def trace_surface(
    search: Search,
    names: tuple[str, ...],
    points: int,
    gap: float = SEARCH_GAP,
    highs: Floats | None = None,
) -> Surface:
    """Return the surface over the named prices, with the others held at the search's start.

    Each axis runs from its price's min to its entry in `highs`, which is by default its max.
    """
    problem, price_set, held = search.problem, search.price_set, search.settings.start
    chosen = [problem.price_index(name) for name in names]
    shown = price_set if highs is None else dataclasses.replace(price_set, high=highs)
    axes = tuple(
        shown.axis(index, points)
        if price_set.span[index]
        else np.full(points, price_set.low[index])
        for index in chosen
    )
    shape = tuple(map(len, axes))
    values, allowed = np.empty(shape), np.empty(shape, dtype=bool)
    size, chunk = math.prod(shape), search.chunk_size()
    # `grid_points` snakes through a grid, so that each solve starts from its neighbour's flows.
    # It is given indices in place of prices, so that each result can be put in its cell.
    numbering = [np.arange(float(side)) for side in shape]
    for first in range(0, size, chunk):
        places = grid_points(numbering, first, min(first + chunk, size))
        cells = tuple(places.astype(int).T)
        prices = np.tile(held, (len(places), 1))
        for price, axis, indices in zip(chosen, axes, cells, strict=True):
            prices[:, price] = axis[indices]
        outcomes = search.outcomes(prices, gap)
        values[cells] = np.where(usable(outcomes), outcomes.value, np.nan)
        allowed[cells] = price_set.allows(prices) & ~(outcomes.misses > TOLERANCE).any(axis=-1)
    others = {name: value for name, value in problem.named(held).items() if name not in names}
    notices = (*problem.warnings, *stall_notices(search))
    return Surface(problem, names, axes, values, allowed, others, search.seconds, notices)
