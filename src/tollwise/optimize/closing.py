"""The end of a search: solve its best prices again, check them against the bound, and warn.

A search compares prices by equilibria that start from each other's flows. `solve` calls these
functions afterwards, so that the answer rests on one equilibrium of its final prices, solved to
the very small relative gap `TIGHT_GAP`. That is the *closing solve*. A solve *stalls* if it ends
short of the gap that was asked for.

A *signed* objective is negated if it is to be minimised, so that more is better. The *bound* is a
proven upper limit on it. A *target* is a limit that the scenario sets on an outcome, such as a
link's flow.
"""

import math

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.core.errors import Notice, first_few
from tollwise.equilibrium.lower_level import HEAVY_WORK, TIGHT_GAP
from tollwise.equilibrium.shadow_prices import shadow_prices
from tollwise.equilibrium.uniqueness import TIE_SOLVES, can_tie
from tollwise.model.problem import Problem
from tollwise.model.targets import TOLERANCE
from tollwise.optimize.budget import is_slow
from tollwise.optimize.driver import Search
from tollwise.optimize.evaluator import SEARCH_GAP, USABLE_GAP, Point
from tollwise.results.flows import Flows
from tollwise.results.text_tables import at_max

# Where routes can tie, traffic leaves a link all at once at some price, and the best price lies at
# the edge of that cliff. The closing solve may land just over the edge. If its value is lower than
# the search's by the fraction `_CLIFF`, all prices are lowered by each fraction in `_RETREATS` in
# turn, until the value is regained.
_RETREATS = (1e-9, 1e-7, 1e-5)
_CLIFF = 1e-4

# If the closing solve stalls, this many of the search's latest best prices are solved again, in
# order. They differ little by then, so each of these equilibria starts close to its answer.
_RETRACED = 8
# A price that is worth less than this fraction of a typical link's time is only rounding error.
_NEGLIGIBLE = 1e-10
# A network total may be off by this number times the relative gap times the worth of all travel
# time. It is generous, because a value that seems to beat its bound is reported as a fault.
_ERROR_OF_TOTALS = 1000


def closing_solves(problem: Problem) -> int:
    """Return the most solves that the end of a search takes, unless an equilibrium stalls."""
    for_targets = (len(problem.price_set.movable) + 1) * problem.has_targets
    for_base = problem.goal.is_saving and (problem.current != problem.price_set.low).any()
    for_ties = TIE_SOLVES + len(_RETREATS) if can_tie(problem) else 0
    return 1 + for_ties + for_targets + int(for_base)


def keep_flows_before(search: Search) -> None:
    """Keep a heavy model's flows for the result's tables, if they are those at the current prices.

    Call this just after the search's first solve. It takes no new equilibrium.
    """
    is_at_current = (search.best.prices == search.problem.current).all()
    if is_at_current and search.model.size.work >= HEAVY_WORK:
        search.before = search.model.snapshots(search.problem.current, USABLE_GAP)


def confirm(search: Search) -> Flows:
    """Return the equilibrium at the best prices, solved tightly.

    It starts from no flows, so that it is just what `assign` gives at those prices. A slow model
    keeps the search's flows instead, unless routes can tie and the start could change the answer.
    """
    model, price_set, (prices, claimed, _) = search.model, search.price_set, search.best
    before, may_tie = model.solves, can_tie(search.problem)
    prices = _zero_if_negligible(search.problem, prices)

    def afresh(retreat: float) -> Flows:
        if may_tie or not is_slow(model.size):
            model.reset()
        lowered = price_set.nearest(prices - retreat * np.abs(prices))
        return Flows(model, price_set.snap(lowered), TIGHT_GAP, search.before)

    def merit(flows: Flows) -> tuple[bool, float]:
        return flows.relative_gap <= USABLE_GAP, as_point(flows).value

    flows = afresh(0.0)
    if not flows.relative_gap <= SEARCH_GAP:
        flows = min(flows, _retrace(search), key=lambda flows: flows.relative_gap)
    for retreat in _RETREATS if may_tie else ():
        if as_point(flows).value < claimed - _CLIFF * abs(claimed):
            flows = max(flows, afresh(retreat), key=merit)
    search.saved.solves += model.solves - before + TIE_SOLVES * may_tie
    return flows


def _zero_if_negligible(problem: Problem, prices: Floats) -> Floats:
    """Return the prices with zero for each that no traveller could tell from zero, if allowed."""
    felt = np.zeros(len(prices), dtype=bool)
    for period, positions in zip(problem.periods, problem.price_positions, strict=True):
        weights = [price.weights.max() for price in period.prices]
        worth = period.rates.sensitivity.max(axis=0) * weights  # the most time that a unit costs
        least = _NEGLIGIBLE * np.median(period.link_times.empty)
        felt[positions] |= (np.abs(prices[positions]) * worth >= least) | (worth == 0)
    rounded = np.where(felt, prices, 0.0)
    return rounded if problem.price_set.allows(rounded) else prices


def as_point(flows: Flows) -> Point:
    """Return an answer as a `Point`: its prices, its signed objective and how far it misses.

    The targets count as met unless one of them is missed by more than `TOLERANCE`.
    """
    misses = -flows.table("targets")["margin"].astype(np.float64)
    shortfall = float(np.maximum(misses, 0).sum()) if (misses > TOLERANCE).any() else 0.0
    prices = np.array(list(flows.prices.values()))
    return Point.of(prices, flows.problem.sense * flows.value, shortfall)


def base_value(search: Search) -> float | None:
    """Return the signed objective at the current prices, from which a saving is measured.

    Return None if the objective is not a saving (revenue is not), or if the value needs a solve for
    which the budget has no room.
    """
    problem, history = search.problem, search.saved.history
    if not problem.goal.is_saving or problem.goal.zero_at_base:
        return 0.0 if problem.goal.is_saving else None
    if history and history[0].prices == problem.current.tolist():
        return problem.sense * history[0].value
    notes = search.notes("base")
    if "value" not in notes and search.left.solves > -closing_solves(problem):
        notes["value"] = float(search.model.solve(problem.current[None], SEARCH_GAP).value[0])
        search.saved.solves += 1
    return problem.sense * notes["value"] if "value" in notes else None


def value_of_targets(search: Search, flows: Flows) -> Floats:
    """Return the shadow price of each target's limits.

    `search.model` must still be at the equilibrium `flows`.
    """
    before = search.model.solves
    gains = shadow_prices(search.model, as_point(flows).prices)
    search.saved.solves += search.model.solves - before
    return gains


def _retrace(search: Search) -> Flows:
    """Return the equilibrium at the best prices, reached through earlier ones as in the search.

    This serves when a solve from no flows stalls. If it stalls too, return the equilibrium at the
    best of the earlier prices for which it is usable. The path starts from the base case's flows,
    as the search did, since very steep demand may converge from nowhere else.
    """
    model, history = search.model.fork(keeps_base_case=False), search.saved.history
    path = list(dict.fromkeys(tuple(record.prices) for record in history))
    steps = [*path[:1], *path[1:][-_RETRACED:]] or [tuple(search.best.prices)]
    solved = [Flows(model, np.array(prices), SEARCH_GAP) for prices in steps]
    search.saved.solves += model.solves
    return next((flows for flows in solved[::-1] if flows.relative_gap <= USABLE_GAP), solved[-1])


def beats_bound(search: Search, flows: Flows) -> bool:
    """Return whether the value lies beyond the bound by more than the equilibrium's own error.

    Flows, and so the value, are exact to about the square root of the relative gap. A value such as
    welfare is a difference of large totals, and so also has the error of those totals.
    """
    problem, gap = search.problem, max(flows.relative_gap, TIGHT_GAP)
    classes = (travellers for period in problem.periods for travellers in period.classes)
    worth_of_time = flows.travel_time * max(1.0, *(each.value_of_time for each in classes))
    error = math.sqrt(gap) * abs(flows.value) + _ERROR_OF_TOTALS * gap * worth_of_time
    return problem.sense * flows.value > search.bound + error


def adopt(search: Search, flows: Flows) -> None:
    """Make confirmed flows the search's answer, and the last row of its history."""
    search.best = as_point(flows)
    search.bound = max(search.bound, search.best.value)  # it may have lain within the value's error
    search.record(search.saved.solves, search.seconds)


def closing_notices(search: Search, flows: Flows) -> list[Notice]:
    """Return the warnings about the answer, and about whatever did not converge on the way."""
    notices, troubles = [*flows.warnings, *search.notices], search.troubles
    if capped := [search.problem.price_names[price] for price in np.flatnonzero(at_max(flows))]:
        message = f"{first_few(capped, len(capped))} ended at max. A higher max may do better."
        notices.append(Notice("price_at_bound", message))
    notices += stall_notices(search)
    if flows.asked_gap > TIGHT_GAP or not flows.relative_gap <= TIGHT_GAP:
        message = (
            f"the closing solve stalled short of {TIGHT_GAP:.0e}. The answer is the best whose "
            f"equilibrium could be found again, to a relative gap of {flows.relative_gap:.1e}."
        )
        notices.append(Notice("equilibrium_stalled", message))
    if failed := troubles["gradient"] + troubles["step"]:
        message = (
            f"the linear solve behind {failed:,} of the gradients or steps did not converge, so a "
            "local search may have ended short of its peak. The value reported is not affected."
        )
        notices.append(Notice("derivative_inexact", message))
    return notices


def stall_notices(search: Search) -> list[Notice]:
    """Return a warning if any of a search's equilibria stalled."""
    dropped = search.troubles["dropped"]
    if not (stalled := search.troubles["stalled"] + dropped):
        return []
    fate = f"{dropped:,} were left out" if dropped else "all were close enough to use"
    message = (
        f"{stalled:,} of {search.saved.solves:,} equilibria stalled short of their gap, and "
        f"{fate}. Look for extreme times, capacities, powers or elasticities, and for a max far "
        "above any useful price."
    )
    return [Notice("equilibrium_stalled", message)]
