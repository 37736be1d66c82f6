"""The end of a search: solve its best prices again, check them against the bound, and warn."""

import math

import numpy as np

from tollwise.equilibrium.flows import Flows
from tollwise.equilibrium.interface import TIGHT_GAP
from tollwise.equilibrium.shadow_prices import shadow_prices
from tollwise.equilibrium.text_tables import at_max
from tollwise.equilibrium.uniqueness import TIE_SOLVES, can_tie
from tollwise.model.arrays import Floats
from tollwise.model.errors import Notice, first_few
from tollwise.model.problem import Problem
from tollwise.model.targets import TOLERANCE
from tollwise.search.driver import Search
from tollwise.search.evaluator import SEARCH_GAP, USABLE_GAP, Point

# Where routes can tie, the search may have ended a hair over a cliff. If the value has fallen by
# `_CLIFF` of itself, the prices are lowered by each of these parts in turn.
_RETREATS = (1e-9, 1e-7, 1e-5)
_CLIFF = 1e-4

_STEPS = 8  # of the search's last gains, to go through again if the closing solve stalls
_RESIDUE = 1e-10  # of a link's time: a price that is worth less is only what a search left of zero


def closing_solves(problem: Problem) -> int:
    """The most that `confirm` and the result's warnings need, unless an equilibrium stalls."""
    for_targets = (len(problem.price_set.movable) + 1) * problem.has_targets
    for_base = problem.goal.is_saving and (problem.current != problem.price_set.low).any()
    return 1 + (TIE_SOLVES + len(_RETREATS)) * can_tie(problem) + for_targets + bool(for_base)


def confirm(search: Search) -> Flows:
    """Solve the best prices tightly and from nothing, to shed the search's noise."""
    model, price_set, (prices, claimed, _) = search.model, search.price_set, search.best
    before, may_tie = model.solves, can_tie(search.problem)
    prices = _without_residue(search.problem, prices)

    def afresh(retreat: float) -> Flows:
        model.reset()
        return Flows(
            model, price_set.snap(price_set.nearest(prices - retreat * np.abs(prices))), TIGHT_GAP
        )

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


def _without_residue(problem: Problem, prices: Floats) -> Floats:
    """With zero for each price that no traveller could tell from it, if that is allowed."""
    felt = np.zeros(len(prices), dtype=bool)
    for own, positions in zip(problem.periods, problem.price_positions, strict=True):
        if not own.prices:
            continue
        worth = own.rates.sensitivity.max(axis=0) * [price.weights.max() for price in own.prices]
        felt[positions] |= (
            np.abs(prices[positions]) * worth >= _RESIDUE * np.median(own.link_times.empty)
        ) | (worth == 0)
    rounded = np.where(felt, prices, 0.0)
    return rounded if problem.price_set.allows(rounded) else prices


def as_point(flows: Flows) -> Point:
    """Here a target counts as met within its full tolerance."""
    misses = -flows.table("targets")["margin"].astype(np.float64)
    shortfall = float(np.maximum(misses, 0).sum()) * bool((misses > TOLERANCE).any())
    return Point.of(
        np.array(list(flows.prices.values())), flows.problem.sense * flows.value, shortfall
    )


def base_value(search: Search) -> float | None:
    """The signed objective at the current prices, if what counts is the saving from there."""
    problem = search.problem
    if not problem.goal.is_saving or problem.goal.zero_at_base:
        return 0.0 if problem.goal.is_saving else None
    for first in search.saved.history[:1]:
        if first.prices == problem.current.tolist():
            return problem.sense * first.value
    notes = search.notes("base")
    if "value" not in notes and search.left.solves > -closing_solves(problem):
        notes["value"] = float(search.model.solve(problem.current[None], SEARCH_GAP).value[0])
        search.saved.solves += 1
    return problem.sense * notes["value"] if "value" in notes else None


def value_of_loosening(search: Search, flows: Flows) -> Floats:
    """For each check, while the lower level holds these flows."""
    before = search.model.solves
    gains = shadow_prices(search.model, as_point(flows).prices)
    search.saved.solves += search.model.solves - before
    return gains


def _retrace(search: Search) -> Flows:
    """When a solve from nothing stalls, come to the best prices as the search did, by steps.

    If even that fails, the answer is the best of the earlier prices whose equilibrium is usable.
    """
    model, history = search.model.fork(), search.saved.history
    path = list(dict.fromkeys(tuple(record.prices) for record in history))
    steps = [*path[:1], *path[1:][-_STEPS:]] or [tuple(search.best.prices)]
    found = [Flows(model, np.array(prices), SEARCH_GAP) for prices in steps]
    search.saved.solves += model.solves
    return next((flows for flows in found[::-1] if flows.relative_gap <= USABLE_GAP), found[-1])


def beats_bound(search: Search, flows: Flows) -> bool:
    """Whether the value lies beyond the bound by more than the equilibrium's own error.

    Flows, and so the value, are exact to about the root of the gap. A value that is a difference,
    as welfare is, also has the error of the totals that it is a difference of.
    """
    problem, gap = search.problem, max(flows.relative_gap, TIGHT_GAP)
    dearest_time = max(
        1.0, *(c.value_of_time for period in problem.periods for c in period.classes)
    )
    error = math.sqrt(gap) * abs(flows.value) + 1000 * gap * dearest_time * flows.travel_time
    return problem.sense * flows.value > search.bound + error


def adopt(search: Search, flows: Flows) -> None:
    """Make confirmed flows the search's answer, and the last row of its history."""
    search.best = as_point(flows)
    assert not beats_bound(search, flows)
    if search.bound < search.best.value:  # within that error; and a looser limit is still a limit
        search.bound = search.best.value
    search.record(search.saved.solves, search.seconds)


def closing_notices(search: Search, flows: Flows) -> list[Notice]:
    """Warnings about the answer, and about whatever did not converge on the way."""
    notices, troubles = [*flows.warnings, *search.notices], search.troubles
    if capped := [search.problem.price_names[at] for at in np.flatnonzero(at_max(flows))]:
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
            f"the linear solve behind {failed:,} gradient(s) or step(s) did not converge, so a "
            "climb may have ended short of its peak. The value reported is not affected."
        )
        notices.append(Notice("derivative_inexact", message))
    return notices


def stall_notices(search: Search) -> list[Notice]:
    """A warning, if any of a search's equilibria stalled."""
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
