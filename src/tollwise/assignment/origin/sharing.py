"""Share equally good routes among classes, in the solver that keeps flows by origin.

Equilibrium fixes the total flow on each congestible link, but not whose flow it is. The rule is
that of greatest entropy: each link has *odds*, and trips take their equal routes in proportion to
the product of the odds along them. `OriginSolver` reaches that in two steps.

First the odds are fitted so that the links keep their totals, which brings in the routes that a
class could take but does not. Then *proportionality* makes all origins and groups of classes split
alike between each pair of alternative segments that is in use. Each step returns a *misfit*, the
part of all link flow that is not yet where the rule would put it. The `StagePool` holds the flows,
and runs the kernels on them.
"""

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.assignment.origin.kernels.proportionality import make_proportional
from tollwise.assignment.origin.pool import StagePool
from tollwise.assignment.sharing import fit_log_odds, held_links
from tollwise.core.arrays import Flags, Floats

# Proportionality makes at most this many passes over the pairs of segments.
_PASSES = 50

# A large network gets fewer passes, since each costs about as much as a few scans of all origins.
_PASSES_IF_LARGE = 4


def even_out(pool: StagePool, among: Flags, large: bool) -> float:
    """Apply proportionality among some groups, which keeps link totals. Return the misfit."""
    pas, state = pool.gather(), pool.state
    negligible = 1e-12 * state.demand.trips.sum()
    for _ in range(_PASSES_IF_LARGE if large else _PASSES):
        moved = make_proportional(state, pas, among)
        if moved <= negligible:
            break
    return float(moved / (state.traffic.total.sum() + 1e-300))


def load_by_fitted_odds(layout: Layout, pool: StagePool, gap: float, work: int) -> float:
    """Fit the odds, and load the trips by them. Return the misfit."""
    # Routes count as equal if they are as close as an equilibrium at this gap can tell. That is
    # taken to be 300 times the gap, as a part of their cost, and never less than 1e-8.
    pool.widen_trees(slack=max(300 * gap, 1e-8))
    held, trips = held_links(layout), pool.state.demand.trips
    total = pool.state.traffic.total[held]

    def odds(log_odds: Floats) -> Floats:
        by_link = np.ones(len(held))
        # The log odds are clipped so that a wild trial step of the fit cannot overflow.
        by_link[held] = np.where(total > 0, np.exp(np.clip(log_odds, -100, 100)), 0.0)
        return by_link

    def load(log_odds: Floats) -> tuple[float, Floats]:
        volume, value = pool.load(trips, odds(log_odds))
        return value, volume.sum(axis=0)[held]

    pool.reload(odds(fit_log_odds(load, total, total, trips.sum(), gap, work / layout.size)))
    return float(np.abs(pool.state.traffic.total[held] - total).sum() / (total.sum() + 1e-300))
