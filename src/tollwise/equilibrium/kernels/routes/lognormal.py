"""The lognormal distribution of `theta`, by rank. A *score* is a rank's standard normal value."""

import math

from tollwise.equilibrium.kernels.jit import subroutine
from tollwise.equilibrium.kernels.normal import LAST_SCORE, rank_of, score_of
from tollwise.equilibrium.kernels.routes.state import Travellers
from tollwise.model.arrays import Floats, Ints


@subroutine
def moment(mu: float, sigma: float, rank: float) -> float:
    """The integral of `theta` up to a rank. With `-mu` and `-sigma`, that of the value of time."""
    if rank <= 0:
        return 0.0
    return math.exp(mu + 0.5 * sigma * sigma) * (
        1.0 if rank >= 1 else rank_of(score_of(rank) - sigma)
    )


@subroutine
def trips_below(
    people: Travellers, trips: Floats, moments: Floats, pair: int, rank: float, rank_moment: float
) -> tuple[float, float]:
    """A pair's trips up to a rank, and their sum of `theta`, given `moment` there and by bin."""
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


@subroutine
def rank_reached(people: Travellers, trips: Floats, pair: int, flow: float) -> float:
    """The rank up to which a pair has so many trips."""
    first, bins = people.first_cell[pair], people.first_cell[pair + 1] - people.first_cell[pair]
    if bins == 1:
        return float(min(flow / trips[first], 1.0))
    for k in range(bins):
        if flow < trips[first + k]:
            width = people.edges[k + 1] - people.edges[k]
            return float(people.edges[k] + width * flow / trips[first + k])
        flow -= trips[first + k]
    return 1.0


@subroutine
def envelope(
    time: Floats, money: Floats, mu: float, sigma: float, chosen: Ints, ends: Floats
) -> int:
    """Of routes in tidy order, find those that are cheapest for some rank. Returns how many.

    `chosen[k]` is cheapest from the rank `ends[k]` to `ends[k + 1]`.
    """
    count, least = 0, math.exp(mu - sigma * LAST_SCORE)
    for route in range(len(time)):
        if route > 0 and money[route] == money[route - 1]:
            continue
        theta = least
        while count:
            last = chosen[count - 1]
            theta = (time[route] - time[last]) / (money[last] - money[route])
            if theta > ends[count - 1]:
                break
            count, theta = count - 1, least
        chosen[count], ends[count] = route, theta
        count += 1
    for k in range(1, count):
        score = (math.log(ends[k]) - mu) / sigma
        if score >= LAST_SCORE:
            count = k
            break
        ends[k] = rank_of(score)
    ends[0], ends[count] = 0.0, 1.0
    return count
