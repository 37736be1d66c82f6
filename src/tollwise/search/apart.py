"""Periods that share no price and no constraint are separate problems, and are searched in turn.

Each part has a search of its own, whose checkpoint is kept among the whole search's notes. The
whole search has the best point of every part put together, and the sum of their bounds.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tollwise.equilibrium.periods import MultiPeriodModel
from tollwise.model.arrays import Ints
from tollwise.model.price_set import PriceSet
from tollwise.model.problem import Problem
from tollwise.search.checkpoint import Checkpoint
from tollwise.search.driver import Search
from tollwise.search.evaluator import Budget, Point

_ENDS_ALL = ("interrupted", "failed")
_WORST_FIRST = (*_ENDS_ALL, "time_limit", "solve_limit", "iteration_limit", "converged")


class Part(NamedTuple):
    """Some periods, as a problem; and where they and their prices are in the whole."""

    problem: Problem
    periods: Ints
    prices: Ints


def split(problem: Problem) -> list[Part]:
    """The separate parts. A problem that has only one part, gives none."""
    periods, price_set = problem.periods, problem.price_set
    has = np.zeros((len(periods), len(problem.prices)))
    for number, positions in enumerate(problem.price_positions):
        has[number, positions] = 1
    constrained = has @ (price_set.rows != 0).T
    count, part_of = connected_components(has @ has.T + constrained @ constrained.T)
    parts = []
    for part in range(count if count > 1 else 0):
        own = np.flatnonzero(part_of == part)
        chosen = np.flatnonzero(has[own].any(axis=0))
        rows = price_set.rows[:, chosen].any(axis=1)
        prices = tuple(problem.prices[at] for at in chosen)
        smaller = problem.changed(
            prices=prices,
            price_set=PriceSet.of(
                prices, [*price_set.rows[rows][:, chosen]], [*price_set.limits[rows]]
            ),
            periods=tuple(periods[at] for at in own),
        )
        parts.append(Part(smaller, own, chosen))
    return parts


def search_apart(
    whole: Search, parts: list[Part], begin: Callable[[Search], str], run: Callable[[Search], str]
) -> str:
    """`begin` each part, so that there is a whole answer, and then `run` each. Returns the status.

    Each part gets an equal share of what is left of the budget.
    """
    apart, statuses = _Apart(whole, parts), []
    for number in range(len(parts)):
        if (status := apart.work(number, begin, share=1, scheduler=None)) != "converged":
            return status
    movable = [number for number, part in enumerate(parts) if len(part.problem.price_set.movable)]
    for done, number in enumerate(movable):
        statuses.append(
            apart.work(number, run, 1 / (len(movable) - done), whole.settings.scheduler)
        )
        if statuses[-1] in _ENDS_ALL:
            break
    return min(statuses, key=_WORST_FIRST.index, default="converged")


class _Apart:
    def __init__(self, whole: Search, parts: list[Part]) -> None:
        self._whole, self._parts, self._notes = whole, parts, whole.notes("apart")
        self._best: dict[int, Point] = {}
        self._bounds = [math.inf] * len(parts)

    def work(
        self, number: int, job: Callable[[Search], str], share: float, scheduler: str | None
    ) -> str:
        whole, part = self._whole, self._parts[number]
        assert isinstance(whole.model, MultiPeriodModel)
        saved = Checkpoint(**self._notes.get(str(number), {"problem": "", "settings": {}}))
        (solves, seconds), others = whole.left, whole.saved.solves - saved.solves
        settings = dataclasses.replace(
            whole.settings,
            start=whole.settings.start[part.prices],
            budget=Budget(saved.solves + np.floor(share * solves), share * seconds),
            scheduler=scheduler,
            checkpoint=None,
            progress=None,
            on_warning=whole.tell,
        )
        search = Search(whole.model.part(part.problem, part.periods), settings, saved)

        def note() -> None:
            self._notes[str(number)] = search.checkpoint(*search.standing()).model_dump()

        def relay() -> None:
            if whole.stop.is_set():
                search.stop.set()
            best, spent = search.standing()
            whole.stage, whole.saved.solves = search.stage, others + search.saved.solves
            self._take(number, search)
            running = (
                whole.best if best is search.best else self._together({**self._best, number: best})
            )
            whole.show(running, others + spent)

        search.on_tick, whole.before_saving = relay, note
        with search:
            try:
                return job(search)
            finally:
                whole.saved.solves = others + search.saved.solves
                whole.troubles.update(search.troubles)
                whole.before_saving = lambda: None
                self._take(number, search)
                note()

    def _take(self, number: int, search: Search) -> None:
        """Bring the whole search's best point and bound in line with a part's."""
        whole, fixed = self._whole, len(search.price_set.movable) == 0
        if search.best.value == -math.inf:
            return
        self._best[number] = search.best
        self._bounds[number] = search.best.objective if fixed else search.bound
        best, bound = self._together(self._best), min(sum(self._bounds), whole.bound)
        moved = whole.best.value == -math.inf or (best.prices != whole.best.prices).any()
        if best.value > -math.inf and (moved or bound < whole.bound):
            whole.best, whole.bound = best, bound
            whole.record(whole.saved.solves, whole.seconds)

    def _together(self, best: dict[int, Point]) -> Point:
        prices = self._whole.settings.start.copy()
        if len(best) < len(self._parts):
            return self._whole.best
        for number, point in best.items():
            prices[self._parts[number].prices] = point.prices
        objective = sum(point.objective for point in best.values())
        return Point.of(prices, objective, sum(point.shortfall for point in best.values()))
