"""The method `local`: follow the gradient to the nearest peak.

Other methods use this stage too, to finish the peak that they have found.
"""

from dataclasses import dataclass
from functools import partial

from tollwise.optimize.driver import Search
from tollwise.optimize.heuristics.scaling import scales_of
from tollwise.optimize.local.ascent import ascend
from tollwise.optimize.stage import Stage


@dataclass(frozen=True)
class LocalAscent(Stage):
    """Climb from the best prices so far, to full precision."""

    scaled: bool = False
    """Whether to measure each price by its natural size, which takes a few solves to find, and not
    by its range."""

    def run(self, search: Search) -> bool:
        metric = scales_of(search).metric if self.scaled else search.price_set.span
        return bool(search.run(partial(ascend, search.best, metric)))


PRESETS = {"local": [LocalAscent()]}
