"""Continuation on the tilted equilibrium, as a method of its own. `smoothing.py` explains it."""

from functools import partial

from tollwise.search.driver import Search
from tollwise.search.local import summit
from tollwise.search.smoothing import follow, schedule
from tollwise.search.survey import scales_of

_PART_OF_BUDGET = 0.7  # the rest of a limit on solves is for the last climb


def continuation(search: Search) -> bool:
    """One continuation from the start, and then a climb. With no tilt, there is only the climb."""
    if len(search.price_set.movable) == 0:
        return True
    metric, notes = scales_of(search).metric, search.notes("continuation")
    plan = schedule(search.problem, _PART_OF_BUDGET * search.left.solves)
    if plan and not notes.get("followed"):
        plan = plan._replace(trials=search.settings.points or plan.trials)
        search.run(partial(follow, search.settings.start, metric, plan))
        notes["followed"] = True
    _, settled = search.run(partial(summit, search.best, metric))
    return bool(settled)
