"""The baseline that the paper argues against: follow the gradient to the nearest peak."""

from functools import partial

from tollwise.search.climb import polish
from tollwise.search.driver import Search

FIRST_STEP = 0.01  # of each price's range: short, so as not to leap over the nearest peak


def local(search: Search) -> bool:
    """Climb from the best prices so far."""
    scale = FIRST_STEP * search.price_set.span
    _, settled = search.run(partial(polish, point=search.best, scale=scale))
    return bool(settled)
