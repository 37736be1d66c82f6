"""Decomposition by period: periods that share no price and no constraint are searched separately.

Each *part* of the problem is some periods with their prices. It has a separate search, whose
checkpoint is kept in the notes of the whole search. The whole search's best point is the parts'
best points put together, and its bound is the sum of theirs.

The parts take *turns*, short ones before long ones, so that a run that ends early has the best
answer that it could for every period. A warning names each period whose search is unfinished.
Heavy periods take their turns side by side. Each part's search is the same either way, but the
order of the parts' gains in the whole search's history then depends on the clock.
"""

import dataclasses
import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from tollwise.core.arrays import Ints
from tollwise.core.errors import Notice
from tollwise.core.threads import Team
from tollwise.equilibrium.multiperiod import MultiPeriodModel
from tollwise.model.pricing.price_set import PriceSet
from tollwise.model.problem import Problem
from tollwise.optimize.checkpoint import PARTS, Checkpoint
from tollwise.optimize.driver import Budget, Search
from tollwise.optimize.evaluator import Point

Turn: TypeAlias = Callable[[Search], str]  # works on one part's search, and returns its status

_ENDS_ALL = ("interrupted", "failed")  # after these, no other part gets a turn
_FINISHED = ("iteration_limit", "converged")  # the method ended by its rule, and not by a limit
_WORST_FIRST = (*_ENDS_ALL, "time_limit", "solve_limit", *_FINISHED)
_UNLIMITED = Budget()


class Part(NamedTuple):
    """Some periods as a problem, and where those periods and their prices are in the whole."""

    problem: Problem
    periods: Ints
    prices: Ints


def split(problem: Problem) -> list[Part]:
    """Return the separate parts of a problem; or no parts, if all its periods are tied together."""
    price_set = problem.price_set
    has_price = np.zeros((len(problem.periods), len(problem.prices)))
    for number, positions in enumerate(problem.price_positions):
        has_price[number, positions] = 1
    has_constraint = has_price @ (price_set.rows != 0).T
    tied = has_price @ has_price.T + has_constraint @ has_constraint.T
    count, part_of_period = connected_components(tied)
    if count == 1:
        return []
    parts = []
    for part in range(count):
        periods = np.flatnonzero(part_of_period == part)
        positions = np.flatnonzero(has_price[periods].any(axis=0))
        rows = price_set.rows[:, positions].any(axis=1)
        prices = tuple(problem.prices[position] for position in positions)
        constraints = [*price_set.rows[rows][:, positions]], [*price_set.limits[rows]]
        smaller = problem.changed(
            prices=prices,
            price_set=PriceSet.of(prices, *constraints),
            periods=tuple(problem.periods[number] for number in periods),
        )
        parts.append(Part(smaller, periods, positions))
    return parts


class Decomposition:
    """Searches the parts of a problem, and keeps the `whole` search up to date with theirs."""

    def __init__(self, whole: Search, parts: Sequence[Part]) -> None:
        assert isinstance(whole.model, MultiPeriodModel)
        self._whole, self._model, self._parts = whole, whole.model, parts
        self._team = whole.model.team if whole.settings.scheduler is None else Team(1)
        self._lock = threading.Lock()  # a part holds this while it changes the whole search
        # By part: its running jobs' best point if that is a gain, and their solves so far.
        self._running: dict[int, tuple[Point | None, int]] = {}
        self._checkpoints = whole.notes(PARTS)
        self._finished = whole.notes("finished_parts")  # its keys are their numbers
        self._movable = [n for n, part in enumerate(parts) if len(part.problem.price_set.movable)]
        self._best: dict[int, Point] = {}
        self._bounds = [math.inf] * len(parts)

    def start(self, turn: Turn) -> str:
        """Evaluate each part's start by `turn`, so that the whole has a value. Return a status."""
        status, size = "converged", self._team.size
        if self._whole.left.solves < math.inf:  # each part then needs to know what the others spent
            size = 1
        for first in range(0, len(self._parts), size):
            if status == "converged":
                take_turn = partial(
                    self._take_turn, turn=turn, share=self._whole.left, scheduler=None
                )
                wave = range(len(self._parts))[first : first + size]
                status = _worst(dict(enumerate(self._team.map(take_turn, wave))))
        return status

    def search(self, preview: Turn, method: Turn, further: Turn | None) -> str:
        """Give the parts their turns, after `start`, and return the status of the whole search.

        Args:
            preview: Does the quick first steps of the method, which give a part a first answer.
            method: Searches a part until the method's stopping rule holds.
            further: Whatever may take far longer, such as a proof, or using up a time limit.
        """
        status = self._finish_parts(preview, method)
        if further and status in _FINISHED:
            status = _worst(self._round(self._movable, further))
        return status

    def _finish_parts(self, preview: Turn, method: Turn) -> str:
        """Run the method on each part. Those that a limit cuts short get what the others leave."""
        # What a preview leaves of its share must stay for that part's long stage.
        share = self._share(len(self._movable))
        status = _worst(self._round(self._movable, preview, share, keep_going=False))
        unfinished, statuses = self._movable, dict[int, str]()
        for _ in range(2):  # the second round is for the parts that their share cut short
            if status not in _ENDS_ALL:
                statuses |= self._round(unfinished, method, keep_going=False)
                status = _worst(statuses)
                unfinished = [n for n in statuses if statuses[n] not in _FINISHED]
        self._finished.update({str(n): True for n in statuses if statuses[n] in _FINISHED})
        return status

    def _share(self, parts: int) -> Budget:
        """Return one of so many equal shares of what is left. A wave's parts share their time."""
        (solves, seconds), parts = self._whole.left, max(parts, 1)
        return Budget(np.floor(solves / parts), seconds / math.ceil(parts / self._team.size))

    def _round(
        self, numbers: Sequence[int], turn: Turn, most: Budget = _UNLIMITED, **changes: Any
    ) -> dict[int, str]:
        """Give some parts a turn each, and return their statuses.

        They go in *waves* of as many as the team can take. Each part gets an equal share of what
        the earlier waves have left, up to `most`.
        """

        def take_turn(share: Budget, number: int) -> str:
            return self._take_turn(number, turn, share, **changes)

        statuses: dict[int, str] = {}
        for done in range(0, len(numbers), self._team.size):
            share = Budget(*map(min, self._share(len(numbers) - done), most))
            wave = numbers[done : done + self._team.size]
            statuses.update(zip(wave, self._team.map(partial(take_turn, share), wave), strict=True))
            if _worst(statuses) in _ENDS_ALL:
                break
        return statuses

    def _take_turn(self, number: int, turn: Turn, share: Budget, **changes: Any) -> str:
        """Resume a part's search for one turn, in which it may spend its `share`."""
        whole, part = self._whole, self._parts[number]
        if share.seconds <= 0:  # to begin a search could mean a wait for its cluster
            return "time_limit"
        saved = Checkpoint(**self._checkpoints.get(str(number), {"problem": "", "settings": {}}))
        counted = saved.solves  # those of its solves that the whole search has counted

        def save() -> None:
            self._checkpoints[str(number)] = search.checkpoint(*search.standing()).model_dump()

        def catch_up() -> None:
            nonlocal counted
            whole.saved.solves += saved.solves - counted
            counted = saved.solves
            self._adopt(number, search)

        def relay(_: object) -> None:
            with self._lock:
                catch_up()
                best, spent = search.standing()
                self._running[number] = None if best is search.best else best, spent - counted
                whole.stage, whole.before_saving = search.stage, save
                self._show()

        def tell(notice: Notice) -> None:
            with self._lock:
                whole.tell(notice)

        settings = dataclasses.replace(
            whole.settings,
            start=whole.settings.start[part.prices],
            budget=Budget(saved.solves + share.solves, share.seconds),
            checkpoint=None,
            progress=relay,
            on_warning=tell,
            **changes,
        )
        with Search(self._model.part(part.problem, part.periods), settings, saved) as search:
            try:
                return turn(search)
            except BaseException:
                whole.settings.stop.set()  # or the exception would wait for the other parts' turns
                raise
            finally:
                with self._lock:
                    whole.before_saving = lambda: None
                    whole.troubles.update(search.troubles)
                    self._running.pop(number, None)
                    catch_up()
                    save()
                search.settings = (
                    whole.settings
                )  # `relay` refers back to it, and so keeps its flows

    def _show(self) -> None:
        """Report the whole search's best point and solves, counting the parts' running jobs."""
        gains = {number: best for number, (best, _) in self._running.items() if best is not None}
        solves = self._whole.saved.solves + sum(solves for _, solves in self._running.values())
        self._whole.show(self._joined(self._best | gains) if gains else self._whole.best, solves)

    def _adopt(self, number: int, search: Search) -> None:
        """Bring the whole search's best point and bound in line with a part's."""
        if search.best.value == -math.inf:
            return
        whole, is_fixed = self._whole, len(search.price_set.movable) == 0
        self._best[number] = search.best
        self._bounds[number] = search.best.objective if is_fixed else search.bound
        best, bound = self._joined(self._best), min(sum(self._bounds), whole.bound)
        moved = whole.best.value == -math.inf or (best.prices != whole.best.prices).any()
        if best.value > -math.inf and (moved or bound < whole.bound):
            whole.best, whole.bound = best, bound
            whole.record(whole.saved.solves, whole.seconds)

    def _joined(self, points: dict[int, Point]) -> Point:
        """Return the parts' points as one; or the whole search's best, until all parts have one."""
        if len(points) < len(self._parts):
            return self._whole.best
        prices = self._whole.settings.start.copy()
        for number, point in points.items():
            prices[self._parts[number].prices] = point.prices
        objective = sum(point.objective for point in points.values())
        return Point.of(prices, objective, sum(point.shortfall for point in points.values()))

    def warn_of_unfinished(self) -> None:
        """Name the periods whose searches have not finished, if there are any, in a warning."""
        whole = self._whole
        parts = [self._parts[n] for n in self._movable if str(n) not in self._finished]
        if not parts:
            return
        moved = whole.best.prices != whole.settings.start
        message = f"the search ended before it had finished {_period_names(parts)}."
        if unsearched := [part for part in parts if not moved[part.prices].any()]:
            message += f" The prices of {_period_names(unsearched)} are still those of the start."
        remedy = "Better prices may be found there: resume the search, or give it a higher limit."
        whole.tell(Notice("periods_unfinished", f"{message} {remedy}"))


def _worst(statuses: dict[int, str]) -> str:
    """Return the status that best describes a search whose parts ended with these."""
    return min(statuses.values(), key=_WORST_FIRST.index, default="converged")


def _period_names(parts: Sequence[Part]) -> str:
    """Return words such as "periods 'peak', 'day'"."""
    names = [repr(period.name) for part in parts for period in part.problem.periods]
    return f"{'period' if len(names) == 1 else 'periods'} {', '.join(names)}"
