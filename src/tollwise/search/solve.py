"""From a problem to its best prices."""

import math
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tollwise.equilibrium.assignment import Flows
from tollwise.equilibrium.engine import TIGHT_GAP, Engine
from tollwise.equilibrium.machine import count_threads
from tollwise.equilibrium.ties import TIE_SOLVES, constant_priced_links
from tollwise.model.errors import (
    InputError,
    Notice,
    first_few,
    positive_number,
    suggest,
    whole_number,
)
from tollwise.model.problem import PriceValues, Problem
from tollwise.search import proof
from tollwise.search.auto import auto
from tollwise.search.bounds import cheap_bound
from tollwise.search.checkpoint import Checkpoint
from tollwise.search.cyclic import cyclic, cyclic_grid
from tollwise.search.driver import PROVED, Progress, Search, Settings
from tollwise.search.grid import grid
from tollwise.search.local import local
from tollwise.search.objective import Budget, Point, Spent
from tollwise.search.solution import Solution

METHODS: dict[str, Callable[[Search], None]] = {
    "auto": auto,
    "cyclic": cyclic,
    "cyclic-grid": cyclic_grid,
    "grid": grid,
    "local": local,
}

_RETREATS = (1e-9, 1e-7, 1e-5)


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    start: PriceValues | None = None,
    points: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    max_solves: int | None = None,
    prove: float | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Find the best prices. The options are those of `tollwise solve`; see docs/reference.md.

    `checkpoint` is a file that is kept up to date, and that `resume` continues from. `progress` is
    called often with `stage`, `solves`, `seconds`, `value` and `bound`. Ctrl-C ends the search and
    returns the best so far, with the status "interrupted".
    """
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}. {suggest(str(method), METHODS)}")
    if not problem.prices:
        raise InputError("the scenario has no prices to set. Add a [[price]], or use assign.")
    if resume and checkpoint is None:
        raise InputError("resuming needs the earlier run's checkpoint. Give its folder with --out.")
    points = None if points is None else whole_number("points", points, 2, 1_000_000)
    prove = None if prove is None else positive_number("prove", prove)
    seed, threads = whole_number("seed", seed, 0, 2**64), count_threads(threads)
    first = problem.price_vector(start)
    if (problem.price_set.clip(first) != first).any():
        raise InputError("a start price lies outside its min and max. Move it within them.")
    seconds = math.inf if time_limit is None else positive_number("time_limit", time_limit)
    solves = math.inf if max_solves is None else whole_number("max_solves", max_solves, 1, 2**62)
    closing = 1 + (TIE_SOLVES + len(_RETREATS)) * bool(len(constant_priced_links(problem)))

    path = None if checkpoint is None else Path(checkpoint)
    chosen = {"method": method, "points": points, "seed": seed}
    saved = Checkpoint(problem=problem.fingerprint() if path else "", settings=chosen)
    if path and resume:
        saved = saved.resumed(path)
    engine = Engine(problem, threads)
    limited = min(seconds, solves) < math.inf
    keep_going = limited and (prove is None or proof.obstacle(engine) is not None)
    budget = Budget(solves - closing, seconds)
    first = problem.price_set.nearest(first)
    settings = Settings(first, threads, points, seed, budget, keep_going, scheduler, path)
    with Search(engine, settings, saved, progress) as search:
        status = _run(search, method, prove)
    flows = _confirm(search)
    notices = [*flows.warnings, *_at_max(problem, flows)]
    if status != "interrupted" and search.within(max(prove or 0, PROVED)):
        status = "proved"
    elif prove is not None and status == "converged":
        reason = (
            proof.obstacle(engine)
            or "its boxes became too many, or as fine as rounding allows; try a wider gap"
        )
        notices.append(Notice("no_proof", f"the answer is not proved within {prove:g}: {reason}."))
    started = dict(zip(problem.price_names, first.tolist(), strict=True))
    return Solution(
        flows=flows,
        method=method,
        status=status,
        bound=saved.history[-1].bound,
        solves=saved.solves,
        seconds=search.seconds,
        warnings=tuple(notices),
        _records=tuple(saved.history),
        _options={
            **chosen,
            "start": None if start is None else started,
            "time_limit": time_limit,
            "max_solves": max_solves,
            "prove": prove,
            "threads": threads,
        },
    )


def _run(search: Search, method: str, gap: float | None) -> str:
    """Search, and prove if asked to. Returns the status."""
    try:
        if not search.saved.history:
            search.run(lambda objective: objective.at(search.settings.start))
        if search.bound == math.inf:
            cheap_bound(search)
        stages = search.notes("stages")
        if not stages.get("searched") or search.settings.keep_going:
            METHODS[method](search)
            stages["searched"] = True
        if gap is not None and proof.obstacle(search.engine) is None:
            search.stage = "proving"
            found = search.best.value
            proof.prove(search, gap)
            if search.best.value > found:
                local(search)
    except Spent as spent:
        return spent.status
    except KeyboardInterrupt:
        return "interrupted"
    return "converged"


def _confirm(search: Search) -> Flows:
    """Solve the best prices again, tightly and from nothing, to shed the search's noise."""
    engine, (prices, claimed) = search.engine, search.best
    before, sense = engine.solves, search.problem.sense
    can_tie = len(constant_priced_links(search.problem)) > 0

    def afresh(retreat: float) -> Flows:
        engine.reset()
        return Flows(engine, search.price_set.nearest(prices - retreat * np.abs(prices)), TIGHT_GAP)

    flows = afresh(0.0)
    for retreat in _RETREATS if can_tie else ():  # the search may have ended just over a cliff
        if sense * flows.value < claimed - 1e-4 * abs(claimed):
            flows = max(flows, afresh(retreat), key=lambda flows: sense * flows.value)
    search.saved.solves += engine.solves - before + TIE_SOLVES * can_tie
    search.best = Point(np.array(list(flows.prices.values())), sense * flows.value)
    search.bound = max(search.bound, search.best.value)
    search.record(search.saved.solves, search.seconds)
    return flows


def _at_max(problem: Problem, flows: Flows) -> list[Notice]:
    capped = [
        price.name
        for price in problem.prices
        if price.min < price.max <= flows.prices[price.name] + 1e-6 * (price.max - price.min)
    ]
    if not capped:
        return []
    message = f"{first_few(capped, len(capped))} ended at max. A higher max may do better."
    return [Notice("price_at_bound", message)]
