"""Whose flow is it? Equilibrium fixes link totals, but not who takes which of two equal routes.

The rule is that of greatest entropy: everyone takes routes in proportion to the same odds, and the
odds are those that give every congestible link its equilibrium flow. It is reached in two steps. A
*fit* of the odds brings in the routes that a class could take but does not. Then *proportionality*
evens out each pair of segments that is in use.
"""

import itertools

import numpy as np

from tollwise.equilibrium.kernels import totals
from tollwise.equilibrium.kernels.proportionality import make_proportional
from tollwise.equilibrium.kernels.totals import Batch
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.solver import Solver
from tollwise.model.arrays import Flags, Floats
from tollwise.model.objectives import find_objective
from tollwise.model.problem import Problem

# A misfit is the flow that is not yet where the rule would put it, as a part of all link flow.
# Above this, the user is told.
TOLERABLE_MISFIT = 1e-3

FIT_WORK = 30_000_000  # layout size times loadings that a fit may take: a second or two
_LOADINGS = (30, 1000)  # but at least and at most so many
_PASSES, _PASSES_IF_LARGE = 50, 4  # of proportionality; each costs about as much as a few scans


def classes_tie(problem: Problem) -> bool:
    """Whether the objective or the revenue depends on the rule, so each solve must apply it."""
    goals = (problem.goal, find_objective("revenue"))
    pairs = itertools.combinations(range(len(problem.groups)), 2)
    return bool(problem.prices) and any(
        goal.tells_apart(problem, a, b) for a, b in pairs for goal in goals
    )


def share_routes(solver: Solver, gap: float, fit: bool, work: int = FIT_WORK) -> Batch:
    """Apply the rule to the equilibrium that a solver holds, and return it. It counts no solve."""
    assert solver.prices is not None
    counted, prices, misfit = solver.solves, solver.prices[None], 0.0
    if fit:
        misfit = _load_by_fitted_odds(solver, gap, work)
        solver.run(prices, gap)
    misfit = max(misfit, even_out(solver, np.ones(len(solver.layout.pairs), dtype=bool)))
    batch = solver.run(prices, gap)
    batch.totals[0, totals.MISFIT] = misfit
    solver.solves = counted
    return batch


def even_out(solver: Solver, among: Flags) -> float:
    """Apply proportionality among some groups, which keeps link totals. Returns the misfit."""
    pas, state = solver.pool.gather(), solver.state
    solver.changes += 1
    negligible = 1e-12 * state.demand.trips.sum()
    for _ in range(_PASSES_IF_LARGE if solver.large else _PASSES):
        if (moved := make_proportional(state, pas, among)) <= negligible:
            break
    return float(moved / (state.traffic.total.sum() + 1e-300))


def _load_by_fitted_odds(solver: Solver, gap: float, work: int) -> float:
    """Fit the odds, by minimising the dual of entropy, and load by them. Returns the misfit."""
    from scipy.optimize import minimize

    # Routes count as equal if they are as close as an equilibrium at this gap can tell.
    solver.pool.widen_trees(slack=max(300 * gap, 1e-8))
    held, trips = _held_links(solver.layout), solver.state.demand.trips
    total, all_trips = solver.state.traffic.total[held], trips.sum() + 1e-300
    # The dual's curvature by a link is about its flow.
    scale = 1 / np.sqrt(total / all_trips + 1e-9)

    def odds(point: Floats) -> Floats:
        by_link = np.ones(len(held))
        by_link[held] = np.where(total > 0, np.exp(np.clip(scale * point, -100, 100)), 0.0)
        return by_link

    def dual(point: Floats) -> tuple[float, Floats]:
        volume, log_odds = solver.spread_by_odds(trips, odds(point))
        slope = scale * (volume.sum(axis=0)[held] - total)
        return (log_odds - total @ (scale * point)) / all_trips, slope / all_trips

    options = {
        "maxfun": int(np.clip(work / solver.layout.size, *_LOADINGS)),
        "ftol": 0,
        "gtol": float(np.clip(1000 * gap, 1e-9, 1e-5)),  # the totals are no better known than this
        "maxcor": 20,
    }
    fitted = minimize(dual, np.zeros(len(total)), jac=True, method="L-BFGS-B", options=options)
    solver.reload(odds(fitted.x))
    return float(np.abs(solver.state.traffic.total[held] - total).sum() / (total.sum() + 1e-300))


def _held_links(layout: Layout) -> Flags:
    """The solver's links whose totals the fit must keep.

    Equilibrium does not fix the flow on a link of constant time, such as a turn. To keep what the
    solver happened to leave there would make the shares depend on where it started. A priced link
    is held all the same, since its flow is the answer: `ties.py` warns if that is not unique.
    """
    times = layout.problem.link_times
    held = times.pieces.used | (times.delay > 0)
    held[layout.problem.counted_links] = True
    return layout.inward(held.astype(np.float64)) > 0
