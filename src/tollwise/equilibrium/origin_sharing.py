"""The rule of `sharing.py`, for flows that are kept by origin."""

import numpy as np

from tollwise.equilibrium.kernels.proportionality import make_proportional
from tollwise.equilibrium.layout import Layout
from tollwise.equilibrium.pool import StagePool
from tollwise.model.arrays import Flags, Floats

_LOADINGS = (30, 1000)  # the fewest and the most that a fit takes, whatever its work
_PASSES, _PASSES_IF_LARGE = 50, 4  # of proportionality; each costs about as much as a few scans


def even_out(pool: StagePool, among: Flags, large: bool) -> float:
    """Apply proportionality among some groups, which keeps link totals. Returns the misfit."""
    pas, state = pool.gather(), pool.state
    negligible = 1e-12 * state.demand.trips.sum()
    for _ in range(_PASSES_IF_LARGE if large else _PASSES):
        if (moved := make_proportional(state, pas, among)) <= negligible:
            break
    return float(moved / (state.traffic.total.sum() + 1e-300))


def load_by_fitted_odds(layout: Layout, pool: StagePool, gap: float, work: int) -> float:
    """Fit the odds, by minimising the dual of entropy, and load by them. Returns the misfit."""
    from scipy.optimize import minimize

    # Routes count as equal if they are as close as an equilibrium at this gap can tell.
    pool.widen_trees(slack=max(300 * gap, 1e-8))
    held, trips = _held_links(layout), pool.state.demand.trips
    total, all_trips = pool.state.traffic.total[held], trips.sum() + 1e-300
    # The dual's curvature by a link is about its flow.
    scale = 1 / np.sqrt(total / all_trips + 1e-9)

    def odds(point: Floats) -> Floats:
        by_link = np.ones(len(held))
        by_link[held] = np.where(total > 0, np.exp(np.clip(scale * point, -100, 100)), 0.0)
        return by_link

    def dual(point: Floats) -> tuple[float, Floats]:
        volume, log_odds = pool.load(trips, odds(point))
        slope = scale * (volume.sum(axis=0)[held] - total)
        return (log_odds - total @ (scale * point)) / all_trips, slope / all_trips

    options = {
        "maxfun": int(np.clip(work / layout.size, *_LOADINGS)),
        "ftol": 0,
        "gtol": float(np.clip(1000 * gap, 1e-9, 1e-5)),  # the totals are no better known than this
        "maxcor": 20,
    }
    fitted = minimize(dual, np.zeros(len(total)), jac=True, method="L-BFGS-B", options=options)
    pool.reload(odds(fitted.x))
    return float(np.abs(pool.state.traffic.total[held] - total).sum() / (total.sum() + 1e-300))


def _held_links(layout: Layout) -> Flags:
    """The solver's links whose totals the fit must keep.

    Equilibrium does not fix the flow on a link of constant time, such as a turn. To keep what the
    solver happened to leave there would make the shares depend on where it started. A priced link
    is held all the same, since its flow is the answer: `uniqueness.py` warns if that is not unique.
    """
    times = layout.period.link_times
    held = times.pieces.used | (times.delay > 0)
    held[layout.period.counted_links] = True
    return layout.inward(held.astype(np.float64)) > 0
