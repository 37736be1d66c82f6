"""Whose flow is it? Equilibrium fixes link totals, but not who takes which of two equal routes.

The rule is that of greatest entropy: everyone takes routes in proportion to the same odds, and the
odds are those that give every congestible link its equilibrium flow. It is reached in two steps. A
*fit* of the odds brings in the routes that a class could take but does not. Then *proportionality*
evens out each pair of segments that is in use.
"""

import itertools

from tollwise.model.measures import find_measure
from tollwise.model.measures.base import Measure
from tollwise.model.period import Period

# A misfit is the flow that is not yet where the rule would put it, as a part of all link flow.
# Above this, the user is told.
TOLERABLE_MISFIT = 1e-3

FIT_WORK = 30_000_000  # layout size times loadings that a fit may take: a second or two


def classes_tie(period: Period, objective: Measure) -> bool:
    """Return whether the objective or the revenue depends on the rule, so each solve needs it."""
    measures = (objective, find_measure("revenue"))
    pairs = itertools.combinations(range(len(period.groups)), 2)
    return bool(period.prices) and any(
        measure.tells_apart(period, a, b) for a, b in pairs for measure in measures
    )
