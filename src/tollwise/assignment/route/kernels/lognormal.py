"""Sums over travellers whose values of time are lognormal, for the route solver's kernels.

A traveller's cost on a route is `time + theta * money`, where `theta` is one over their value of
time. The travellers of an origin-destination pair are *ranked* from 0 to 1 by rising `theta`. The
logarithm of `theta` is normal, with mean `mu` and standard deviation `sigma`. A rank's *score* is
its standard normal quantile, so `theta = exp(mu + sigma * score)`.

If a class has both elastic demand and a distribution of values of time, a pair's ranks are cut into
*bins*. A *cell* is one bin of one pair, or a whole pair that has no bins, and demand is kept by
cell. Within a cell, trips are even over the ranks.
"""

import math

from tollwise.assignment.jit import inlined, subroutine
from tollwise.assignment.route.kernels import state as s
from tollwise.assignment.route.kernels.state import Travellers
from tollwise.assignment.shared.normal import LAST_SCORE, rank_of, score_of
from tollwise.core.arrays import Floats, Ints


@subroutine
def moment(mu: float, sigma: float, rank: float) -> float:
    """Return the integral of `theta` over the ranks from 0 to `rank`.

    With `-mu` and `-sigma`, the result is the integral of the value of time.
    """
    if rank <= 0:
        return 0.0
    return math.exp(mu + 0.5 * sigma * sigma) * (
        1.0 if rank >= 1 else rank_of(score_of(rank) - sigma)
    )


@inlined
def trips_below(
    people: Travellers, trips: Floats, moments: Floats, pair: int, rank: float, rank_moment: float
) -> tuple[float, float]:
    """Return a pair's trips up to a rank, and the sum of `theta` over those trips.

    `trips` is by cell. `moments` has the integral of `theta` up to each edge of the bins, and
    `rank_moment` is that integral up to `rank`.
    """
    first, bins = people.first_cell[pair], people.first_cell[pair + 1] - people.first_cell[pair]
    if bins == 1:
        return trips[first] * rank, trips[first] * rank_moment
    total = weighted = 0.0
    for k in range(bins):
        rate = trips[first + k] / (people.edges[k + 1] - people.edges[k])
        if rank < people.edges[k + 1]:
            total += rate * (rank - people.edges[k])
            return total, weighted + rate * (rank_moment - moments[k])
        total += trips[first + k]
        weighted += rate * (moments[k + 1] - moments[k])
    return total, weighted


@inlined
def rank_reached(people: Travellers, trips: Floats, pair: int, flow: float) -> float:
    """Return the rank below which a pair has `flow` trips. This inverts `trips_below`."""
    first, bins = people.first_cell[pair], people.first_cell[pair + 1] - people.first_cell[pair]
    if bins == 1:
        return float(min(flow / trips[first], 1.0))
    for k in range(bins):
        if flow < trips[first + k]:
            width = people.edges[k + 1] - people.edges[k]
            return float(people.edges[k] + width * flow / trips[first + k])
        flow -= trips[first + k]
    return 1.0


@inlined
def envelope(values: Floats, mu: float, sigma: float, chosen: Ints, scores: Floats) -> int:
    """Find the *envelope*, the routes that are cheapest for some rank, and return their count.

    `values` has a row for each route, with its `TIME` and `MONEY`. The rows must be sorted by
    falling money, and then by time. Afterwards the route `chosen[k]` is cheapest from the score
    `scores[k]` to `scores[k + 1]`. The first and the last of those are infinite.

    Each route's cost is a line in `theta`, so this is the lower envelope of some lines. They are
    put on a stack in turn, and each removes the lines that it undercuts from where those begin.
    `scores` holds the `theta` of each crossing, until the last loop turns it into a score.
    """
    count, chosen[0], scores[0] = 1, 0, 0.0
    for route in range(1, len(values)):
        if values[route, s.MONEY] == values[route - 1, s.MONEY]:
            continue
        theta = 0.0
        while count:
            theta = crossing(values, chosen[count - 1], route)
            if theta > scores[count - 1]:
                break
            count, theta = count - 1, 0.0
        chosen[count], scores[count] = route, theta
        count += 1
    kept = 1
    for k in range(1, count):
        score = (math.log(scores[k]) - mu) / sigma
        if score >= LAST_SCORE:
            break
        if score <= -LAST_SCORE:  # nobody is on the dearer routes
            kept = 0
        chosen[kept], scores[kept] = chosen[k], score
        kept += 1
    scores[0], scores[kept] = -math.inf, math.inf
    return kept


@inlined
def crossing(values: Floats, dear: int, cheap: int) -> float:
    """Return the `theta` at which two routes of different money cost the same."""
    time_saved = values[cheap, s.TIME] - values[dear, s.TIME]
    return float(time_saved / (values[dear, s.MONEY] - values[cheap, s.MONEY]))
