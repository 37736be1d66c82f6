"""The rule that says who takes which of two equal routes.

Equilibrium fixes the total flow on each congestible link, but not whose it is. The rule is that of
greatest entropy: each link has *odds*, and everyone takes their equal routes in proportion to the
product of the odds along them. The odds are *fitted* so that the links keep their totals.

This file has what both solvers need: when the rule matters, which links must keep their totals,
and the fit. `origin/sharing.py` applies the rule to flows by origin, and `route/sharing.py` to
flows by route.
"""

import itertools
from collections.abc import Callable

import numpy as np

from tollwise.assignment.layout import Layout
from tollwise.core.arrays import Flags, Floats
from tollwise.model.measures import find_measure
from tollwise.model.measures.base import Measure
from tollwise.model.period import Period

# A misfit is the flow that is not yet where the rule would put it, as a part of all link flow. A
# result warns of a misfit above this.
TOLERABLE_MISFIT = 1e-3

# The work of a fit is the number of times that it loads all trips, times `Layout.size`. This much
# work takes a second or two.
FIT_WORK = 30_000_000

# A fit for a result's tables gets less work, since it only says whose flow is whose.
TABLE_FIT_WORK = FIT_WORK // 6

# These are the fewest and the most loadings that a fit is allowed, whatever its work.
_LOADINGS = (30, 1000)


def classes_tie(period: Period, objective: Measure) -> bool:
    """Return whether the objective or the revenue depends on the rule, so each solve needs it."""
    measures = (objective, find_measure("revenue"))
    pairs = itertools.combinations(range(len(period.groups)), 2)
    return bool(period.prices) and any(
        measure.depends_on_sharing(period, a, b) for a, b in pairs for measure in measures
    )


def held_links(layout: Layout) -> Flags:
    """Return which of the solver's links have totals that a fit must keep.

    Equilibrium does not fix the flow on a link of constant time, such as a turn. To keep what the
    solver happened to leave there would make the shares depend on where it started. A priced link
    is held all the same, since its flow is the answer. The user is warned if that is not unique.
    """
    times = layout.period.link_times
    held = times.pieces.used | (times.delay > 0)
    held[layout.period.counted_links] = True
    return layout.inward(held.astype(np.float64)) > 0


def fit_log_odds(
    load: Callable[[Floats], tuple[float, Floats]],
    wanted: Floats,
    curvature: Floats,
    trips: float,
    gap: float,
    loadings: float,
) -> Floats:
    """Return the logarithms of the odds that give some links the flows `wanted`.

    They minimise the dual of the problem of greatest entropy, which is smooth and convex.

    Args:
        load: Takes log odds. Returns the sum over trips of the logarithm of their routes' total
            odds, and the flows on the links.
        wanted: The flow that each link should have.
        curvature: Roughly how fast each link's flow rises with its log odds.
        trips: The number of all trips.
        gap: The relative gap of the equilibrium. The fit need be no more exact than its flows.
        loadings: About how often `load` may be called.
    """
    from scipy.optimize import minimize

    trips += 1e-300
    # Scaling gives each variable a curvature near 1. The floor is for links with no flow.
    scale = 1 / np.sqrt(curvature / trips + 1e-9)

    def dual(point: Floats) -> tuple[float, Floats]:
        value, flow = load(scale * point)
        return float(value - wanted @ (scale * point)) / trips, scale * (flow - wanted) / trips

    options = {
        "maxfun": int(np.clip(loadings, *_LOADINGS)),
        "ftol": 0,
        "gtol": float(np.clip(1000 * gap, 1e-9, 1e-5)),
        "maxcor": 20,
    }
    fitted = minimize(dual, np.zeros(len(wanted)), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(scale * fitted.x)
