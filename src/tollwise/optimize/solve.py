"""The public function `solve`, which checks its arguments, runs a search and builds the result.

A search evaluates the starting prices, finds a cheap bound, runs the stages that `plan` chooses,
and then proves the answer if it was asked to. `Search` keeps its budget and its checkpoint. Periods
that share no price go through those steps separately, under `Decomposition`. Finally the best
prices are solved again tightly, and the status and the warnings are settled.
"""

import math
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tollwise.core.errors import (
    BoundError,
    ConvergenceError,
    InputError,
    Notice,
    positive_number,
    suggest,
    whole_number,
)
from tollwise.core.formatting import number
from tollwise.core.threads import count_threads
from tollwise.core.time_limit import TimeLimit
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.model.problem import PriceValues, Problem
from tollwise.optimize import closing
from tollwise.optimize.bounds import branch_and_bound
from tollwise.optimize.bounds.cheap import cheap_bound
from tollwise.optimize.checkpoint import Checkpoint
from tollwise.optimize.decomposition import Decomposition, split
from tollwise.optimize.driver import PROVED, Budget, Progress, Search, Settings
from tollwise.optimize.evaluator import USABLE_GAP, Evaluator
from tollwise.optimize.plan import METHODS, plan
from tollwise.optimize.reserve import search_seconds
from tollwise.optimize.solution import Solution
from tollwise.optimize.stage import run_stages
from tollwise.optimize.stages.local_ascent import LocalAscent
from tollwise.parallel.dask import ClusterError
from tollwise.parallel.executor import Spent

# A search begins this fraction of the way from the start to the highest prices. Each later entry
# is tried only if the equilibria at all the earlier ones have stalled.
_STARTS = (0.0, 0.01, 0.1, 0.5, 1.0)
# After a search with one of these statuses, nothing is solved but the answer itself.
_ABORTED = ("interrupted", "failed")


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    start: PriceValues | None = None,
    points: int | None = None,
    seed: int = 0,
    time_limit: float | TimeLimit | None = None,
    max_solves: int | None = None,
    prove: float | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[Progress], None] | None = None,
    on_warning: Callable[[Notice], None] | None = None,
) -> Solution:
    """Find the best prices.

    Ctrl-C, a failed cluster or a lack of memory ends the search, and the best prices so far are
    returned, with a status that says so. Any other exception has them in a note. Either way the
    checkpoint is up to date.

    Args:
        problem: From `load` or `build`.
        method: "auto", "continuation", "cyclic", "cyclic-grid", "grid" or "local". See
            docs/methods.md.
        start: Where to begin, in the scenario's money: a sequence, or a mapping from names. Unnamed
            prices begin at their min. It moves to the nearest point that meets the constraints and
            steps.
        points: The samples on each line or grid axis, or the trials at each level of a
            continuation, in place of the method's usual number.
        seed: For `auto`'s random choices. With the same threads and no time limit, a run repeats.
        time_limit: Seconds for this call, with any compiling, the closing solve and its checks. If
            those cannot fit, the search still gets a tenth of the limit, and a warning says so.
        max_solves: The most equilibria, counting those of the runs that this one resumes. With
            either limit, `auto` goes on until it is spent or the answer is proved.
        prove: A relative gap, such as 0.01: go on until no prices can beat the answer by that.
        threads: How many to use. None is one for each core.
        scheduler: The address of a Dask scheduler, to run on its workers.
        checkpoint: A file to keep up to date. An earlier run's is moved aside, unless resumed.
        resume: Whether to go on from that file.
        progress: Called often, with an object that has `stage`, `solves`, `seconds`, `value` and
            `bound`.
        on_warning: Called with each warning about the run as it arises, with its `code` and
            `message`. They are all in the result too.

    Raises:
        InputError: If an argument, the checkpoint or the cluster cannot be used.
        RuntimeError: If the answer beats a bound that was proved, which is a fault in Tollwise or a
            checkpoint that was edited. The exception's `solution` has the answer, with no bound.
    """
    limit = TimeLimit.of(time_limit)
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
    for price, value in zip(problem.prices, first, strict=True):
        if not price.min <= value <= price.max and price.range[0] != value:
            raise InputError("a start price lies outside its min and max. Move it within them.")
    first = problem.price_set.snap(problem.price_set.nearest(first))
    solves = math.inf if max_solves is None else whole_number("max_solves", max_solves, 1, 2**62)

    path = None if checkpoint is None else Path(checkpoint)
    fixed = {"method": method, "points": points, "seed": seed}  # a resumed run must share these
    saved = Checkpoint(problem=problem.fingerprint() if path else "", settings=fixed)
    if path and resume:
        saved = saved.resumed(path)
    limited = limit.is_set or solves < math.inf
    model = lower_level(problem, threads, for_tables=limit.saving_seconds is not None)
    settings = Settings(
        start=first,
        threads=threads,
        points=points,
        seed=seed,
        budget=Budget(solves - closing.closing_solves(problem), search_seconds(problem, limit)),
        keep_going=limited and (prove is None or branch_and_bound.obstacle(problem) is not None),
        scheduler=scheduler,
        checkpoint=path,
        resumed=resume,
        progress=progress,
        on_warning=on_warning,
    )
    options = fixed | {
        "start": None if start is None else problem.named(first),
        "time_limit": limit.seconds if limit.is_set else None,
        "max_solves": max_solves,
        "prove": prove,
        "threads": threads,
    }
    search = Search(model, settings, saved)
    try:
        with search:
            status = _search(search, method, prove, limit)
        with search.confirming():
            return _conclude(search, status, options, limit)
    except BaseException as error:
        if search.best.value > -math.inf and not isinstance(error, BoundError):
            error.add_note(_best_so_far(search))
        raise


def _search(search: Search, method: str, prove: float | None, limit: TimeLimit) -> str:
    """Search the problem, as a whole or part by part, and return the status.

    The time of its first equilibrium shows how much of the limit must be kept for later work.
    """
    began, parts = time.monotonic(), split(search.problem)
    start, turn = partial(_guarded, _first_solve), partial(_guarded, _run, method=method)
    decomposition = Decomposition(search, parts) if parts else None
    status = decomposition.start(start) if decomposition else start(search)
    if status == "converged" and not search.settings.resumed:
        closing.keep_flows_before(search)
    search.end_within(search_seconds(search.problem, limit, time.monotonic() - began))
    if decomposition is None:
        return turn(search, gap=prove) if status == "converged" else status
    if status == "converged":
        goes_on = prove is not None or (search.settings.keep_going and method == "auto")
        further = partial(turn, gap=prove) if goes_on else None
        status = decomposition.search(partial(turn, preview=True), turn, further)
    decomposition.warn_of_unfinished()
    return status


def _run(search: Search, method: str, gap: float | None = None, preview: bool = False) -> str:
    """Run a method's stages, and then a proof to a relative `gap` if given. Return the status."""
    if search.bound == math.inf:
        cheap_bound(search)
    converged = run_stages(search, plan(search, method), preview)
    if gap is not None and branch_and_bound.obstacle(search.problem) is None:
        search.stage = "proving"
        before = search.best.value
        branch_and_bound.prove(search, gap, closing.base_value(search))
        if search.best.value > before:  # the proof came upon a better peak, but not on its top
            converged = LocalAscent().run(search)
    return "converged" if converged else "iteration_limit"


def _guarded(work: Callable[..., str], search: Search, **options: Any) -> str:
    """Return the status that some work returns, or that of the limit or failure which ends it."""
    try:
        return work(search, **options)
    except Spent as spent:
        return spent.status
    except KeyboardInterrupt:
        return "interrupted"
    except (ClusterError, ConvergenceError, MemoryError) as error:
        cause = "memory ran out. Use fewer threads." if isinstance(error, MemoryError) else error
        search.tell(Notice("search_failed", f"the search ended early: {cause}"))
        return "failed"


def _first_solve(search: Search) -> str:
    """Make sure that the search has a best point, which every method starts from.

    A resumed search has one already. Under a time limit it is solved again, so as to be timed.
    """
    start, high = search.settings.start, search.price_set.high
    if search.saved.history and search.left.seconds < math.inf:
        search.run(partial(Evaluator.at, prices=search.best.prices), counts=False)
    for part in _STARTS:
        if not search.saved.history:
            search.run(partial(Evaluator.near, prices=start + part * (high - start)))
    if not search.saved.history:
        raise ConvergenceError("every equilibrium that it tried has stalled.")
    return "converged"


def _conclude(search: Search, status: str, options: dict[str, Any], limit: TimeLimit) -> Solution:
    """Solve the best prices again tightly, settle the status, and return the solution."""
    flows, prove, complaint = closing.confirm(search), options["prove"], None
    if closing.beats_bound(search, flows):
        complaint = (
            f"the value found, {flows.value:.10g}, lies beyond the bound that was proved, "
            f"{search.problem.sense * search.bound:.10g}, so that bound is wrong. Unless the "
            "checkpoint was edited, this is a fault in Tollwise: please report it. The prices and "
            "their value still hold; the bound has been struck from them and from the checkpoint."
        )
        search.forget_bounds()
    shadow_prices = np.full(search.problem.limit_count, np.nan)
    missed = bool(closing.as_point(flows).shortfall)
    if len(shadow_prices) and not missed and status not in _ABORTED:
        shadow_prices = closing.value_of_targets(search, flows)
    base = closing.base_value(search) if status not in _ABORTED else None
    closing.adopt(search, flows)
    notices = closing.closing_notices(search, flows)
    mostly_stalled = 2 * search.troubles["dropped"] > search.saved.solves and status == "converged"
    if complaint or mostly_stalled or not flows.relative_gap <= USABLE_GAP:
        status = "failed"
    elif missed and status not in _ABORTED:
        status = "targets_missed"
    elif status != "interrupted" and search.within(max(prove or 0, PROVED)):
        status = "proved"
    elif prove is not None and status in ("converged", "iteration_limit"):
        reason = branch_and_bound.obstacle(search.problem) or branch_and_bound.STALLED
        notices.append(Notice("no_proof", f"the answer is not proved within {prove:g}: {reason}."))
    notices += limit.overrun_notices("reading, compiling, and the first and the closing solve")
    solution = Solution(
        flows=flows,
        method=options["method"],
        status=status,
        bound=search.saved.history[-1].bound,
        solves=search.saved.solves,
        seconds=search.seconds,
        warnings=tuple(notices),
        records=tuple(search.saved.history),
        options=options,
        gains=shadow_prices,
        base=None if base is None else search.problem.sense * base,
    )
    if complaint:
        raise BoundError(complaint, solution)
    return solution


def _best_so_far(search: Search) -> str:
    """Return a note for an exception, so that the work done before it is not lost."""
    problem, prices, value = search.problem, search.best.prices, search.best.objective
    named = ", ".join(f"{name}={price!r}" for name, price in problem.named(prices).items())
    kept = f" The checkpoint is {search.file.path}." if search.file else ""
    return f"The best prices so far are {named}, for {number(problem.sense * value)}.{kept}"
