"""The lognormal distribution of `theta`, by rank. A *score* is a rank's standard normal value."""

import math

from tollwise.equilibrium.kernels.jit import inlined, step
from tollwise.equilibrium.kernels.routes.state import Travellers
from tollwise.model.arrays import Floats, Ints

LAST_SCORE = 8.2  # beyond it lies less than rounding can tell from none


@inlined
def rank_of(score: float) -> float:
    """The standard normal distribution."""
    return 0.5 * math.erfc(-score * 0.7071067811865476)


@inlined
def density(score: float) -> float:
    """Its derivative."""
    return 0.3989422804014327 * math.exp(-0.5 * score * score)


@step
def score_of(rank: float) -> float:
    """Its inverse: Hastings's approximation, good to 5e-4, and two steps of Halley's method."""
    tail = min(rank, 1 - rank)
    score = -LAST_SCORE
    if tail > 2e-16:
        t = math.sqrt(-2 * math.log(tail))
        above = 2.515517 + t * (0.802853 + t * 0.010328)
        score = above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
        for _ in range(2):
            error = (rank_of(score) - tail) / density(score)
            score -= error / (1 + 0.5 * score * error)
    return score if rank < 0.5 else -score


@step
def moment(mu: float, sigma: float, rank: float) -> float:
    """The integral of `theta` up to a rank. With `-mu` and `-sigma`, that of the value of time."""
    if rank <= 0:
        return 0.0
    return math.exp(mu + 0.5 * sigma * sigma) * (
        1.0 if rank >= 1 else rank_of(score_of(rank) - sigma)
    )


@step
def trips_below(
    people: Travellers, trips: Floats, moments: Floats, pair: int, rank: float, own_moment: float
) -> tuple[float, float]:
    """A pair's trips up to a rank, and their sum of `theta`, given `moment` there and by bin."""
    first, bins = people.first_cell[pair], people.first_cell[pair + 1] - people.first_cell[pair]
    if bins == 1:
        return trips[first] * rank, trips[first] * own_moment
    total = weighted = 0.0
    for k in range(bins):
        rate = trips[first + k] / (people.edges[k + 1] - people.edges[k])
        if rank < people.edges[k + 1]:
            total += rate * (rank - people.edges[k])
            return total, weighted + rate * (own_moment - moments[k])
        total += trips[first + k]
        weighted += rate * (moments[k + 1] - moments[k])
    return total, weighted


@step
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


@step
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
