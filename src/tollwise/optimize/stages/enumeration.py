"""The stage of a search that tries every allowed combination of prices.

It applies when every price must be a multiple of a step. The default method, `auto`, uses it if the
combinations are few enough.
"""

import math

from tollwise.optimize.driver import Search
from tollwise.optimize.heuristics.grid import sweep
from tollwise.optimize.stage import Stage


class Enumeration(Stage):
    """No other stage can improve on this one, so it ends a search."""

    @staticmethod
    def fits(search: Search, solves: float) -> bool:
        """Return whether it can finish within so many solves, and within the caller's limit."""
        allowed = min(solves, search.left.solves + search.notes("grid").get("done", 0))
        counts = _count_values(search)
        return counts is not None and math.prod(counts) <= allowed

    def run(self, search: Search) -> bool:
        counts = enumerate(_count_values(search) or ())
        sweep(search, [search.price_set.axis(price, count) for price, count in counts])
        return True


def _count_values(search: Search) -> list[int] | None:
    """Return how many values each price can take, or None if a movable price has no step."""
    span, step = search.price_set.span, search.price_set.step
    if step is None or not step[search.price_set.movable].all():
        return None
    return [round(width / (size or 1)) + 1 for width, size in zip(span, step, strict=True)]
