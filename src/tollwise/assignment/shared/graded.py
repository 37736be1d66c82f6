"""Tell the master problem how the cost of a graded PAS changes as flow shifts on it.

A *PAS* (paired alternative segments) is two paths between the same two nodes: side 0 is segment A,
and side 1 is segment B. A positive *shift* moves flow from A to B, and `PasSet.max_shift` is the
flow that can leave each side. The *master problem* chooses the shifts of all PASs. Only the
route-based solver has graded ones.

A traveller's cost is `time + theta * money`, where *money* is the tolls paid and `theta` is one
over their value of time. A PAS is *graded* if its segments differ in money, and its travellers'
`theta` has a lognormal distribution. Travellers are *ranked* by `theta`, from 0 to 1, and a rank's
*score* is its standard normal quantile. Those below some rank, the *split*, value time most, and
take the *dearer* segment: the one that costs more money. So the split determines the shift.

The *money time* of a graded PAS is the money that B costs beyond A, times the `theta` at the split.
It rises as flow shifts to B, at a rate that is the *money slope*. So Newton's method can treat the
money like one more link on segment B.
"""

import math
from typing import NamedTuple

from tollwise.assignment.jit import by_reference, inlined, subroutine
from tollwise.assignment.shared.curves import last_at_most
from tollwise.assignment.shared.normal import LAST_SCORE, density, rank_of, score_of
from tollwise.assignment.shared.state import PasSet
from tollwise.core.arrays import Flags, Floats, Ints


@by_reference
class Grades(NamedTuple):
    """For each graded PAS, the flow on its dearer segment against the rank at which it splits.

    That is piecewise linear, with a knot wherever the ranks of one route's travellers begin or end.
    """

    money: Floats  # [pas] the money of segment A less that of B; zero if the PAS is not graded
    mu: Floats  # [group] the mean of the logarithm of theta
    sigma: Floats  # [group] its standard deviation
    first: Ints  # [pas + 1] the PAS's first knot
    rank: Floats  # [knot] in rising order within each PAS
    flow: Floats  # [knot] the flow of the PAS's travellers who are below that rank
    # [knot] the flow for each unit of rank, up to the next knot. Near equilibrium many knots nearly
    # coincide, so a quotient of differences would be mere rounding error.
    rate: Floats
    saving: Floats  # [pas] the time of A less that of B, before any shift
    # These three describe the split that is being tried, and are zero if the PAS is not graded.
    score: Floats  # [pas] its standard normal score
    money_time: Floats  # [pas]
    money_slope: Floats  # [pas] zero if nobody has the rank of the split
    is_weak: Flags  # [pas] whether congestion hardly affects it, so that it needs no Newton step


@inlined
def share(pas: PasSet, part: int, parts: int) -> range:
    """Return the PASs of one of some equal `parts`, so that threads can divide them."""
    return range(pas.size[0] * part // parts, pas.size[0] * (part + 1) // parts)


@inlined
def _shift_at(pas: PasSet, grades: Grades, p: int, rank: float) -> tuple[float, float]:
    """Return the shift that a split at a rank makes, and the flow for each unit of rank there."""
    start, stop, dear = grades.first[p], grades.first[p + 1], int(grades.money[p] < 0)
    if rank <= grades.rank[start]:
        return (1 - 2 * dear) * pas.max_shift[p, dear], 0.0
    if rank >= grades.rank[stop - 1]:
        return (2 * dear - 1) * pas.max_shift[p, 1 - dear], 0.0
    knot = last_at_most(grades.rank, start, stop - 1, rank)
    rate = grades.rate[knot]
    leaving = pas.max_shift[p, dear] - grades.flow[knot] - rate * (rank - grades.rank[knot])
    shift = (1 - 2 * dear) * leaving  # the sign is + if A is the dearer side, and - if B is
    return min(max(shift, -pas.max_shift[p, 1]), pas.max_shift[p, 0]), rate


@inlined
def rank_at(pas: PasSet, grades: Grades, p: int, shift: float) -> tuple[float, float]:
    """Return the rank of the split that makes a shift, and the flow for each unit of rank there."""
    start, stop, dear = grades.first[p], grades.first[p + 1], int(grades.money[p] < 0)
    leaving = (1 - 2 * dear) * shift
    flow = pas.max_shift[p, dear] - leaving
    if flow <= 0:
        return grades.rank[start], 0.0
    if flow >= grades.flow[stop - 1] or -leaving >= pas.max_shift[p, 1 - dear]:
        return grades.rank[stop - 1], 0.0
    knot = last_at_most(grades.flow, start, stop - 1, flow)
    rate = grades.rate[knot]
    return grades.rank[knot] + (flow - grades.flow[knot]) / rate, rate


@inlined
def split_at(pas: PasSet, grades: Grades, p: int, score: float, rate: float) -> None:
    """Note the score of a split, and the money's time and slope there.

    `rate` is the flow for each unit of rank.
    """
    money, sigma = grades.money[p], grades.sigma[pas.group[p]]
    theta, by_score = math.exp(grades.mu[pas.group[p]] + sigma * score), rate * density(score)
    grades.score[p], grades.money_time[p] = score, -money * theta
    grades.money_slope[p] = abs(money) * sigma * theta / by_score if by_score > 0 else 0.0


@subroutine
def split_by_shift(pas: PasSet, grades: Grades, p: int, shift: float) -> None:
    """Split a graded PAS so as to make a shift."""
    rank, rate = rank_at(pas, grades, p, shift)
    split_at(pas, grades, p, score_of(rank), rate)


@subroutine
def balance(
    pas: PasSet, grades: Grades, p: int, saving: float, curvature: float, accuracy: float
) -> tuple[float, float, float]:
    """Find the split of a graded PAS at which the traveller there is indifferent.

    Return its shift, its score and the flow for each unit of rank there. `saving` is the cost of A
    less that of B, without the money, at the shift that the PAS has. It falls by `curvature` for
    each unit more. The score is found to the part `accuracy` of its change, or to rounding error,
    by Newton's method within a bracket.
    """
    money, mu, sigma = grades.money[p], grades.mu[pas.group[p]], grades.sigma[pas.group[p]]
    sign, score, low, high = math.copysign(1.0, money), grades.score[p], -LAST_SCORE, LAST_SCORE
    shift = rate = tolerance = 0.0
    # The limit on attempts makes sure that the loop ends. The two constants below are a few
    # times the rounding error of a score.
    for attempt in range(100):
        shift, rate = _shift_at(pas, grades, p, rank_of(score))
        cost = abs(money) * math.exp(mu + sigma * score)
        gained = -sign * (saving - curvature * (shift - pas.shift[p]))  # by the dearer segment
        low, high = (low, score) if cost > gained else (score, high)
        change = (gained - cost) / (sigma * cost + curvature * rate * density(score))
        if attempt == 0:
            tolerance = accuracy * min(abs(change), 1.0)
        if abs(change) < tolerance + 1e-15 * (1 + abs(score)) or high - low < 4e-15:
            break
        if attempt == 0 and not low < score + change < high:
            score = low if change < 0 else high  # most often, all take one segment
        elif low < score + change < high and attempt % 8 < 7:
            score += change
        else:  # bisecting at least every eighth time makes sure that the bracket shrinks
            score = (low + high) / 2
    if abs(score) >= LAST_SCORE:
        shift, rate = _shift_at(pas, grades, p, 1.0 if score > 0 else 0.0)
    return shift, score, rate
