"""The baseline that the paper argues against: follow the gradient to the nearest peak."""

from functools import partial

from tollwise.search.climb import polish
from tollwise.search.driver import Search


def local(search: Search) -> None:
    """Climb from the best prices so far."""
    search.run(partial(polish, point=search.best, scale=0.01 * search.price_set.span))
