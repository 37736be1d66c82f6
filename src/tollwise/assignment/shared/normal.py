"""The standard normal distribution, for the kernels that handle lognormal values of time.

A *rank* is a cumulative probability, from 0 to 1, and its *score* is its quantile. Kernels cannot
call SciPy, so the functions are written out here.
"""

import math

from tollwise.assignment.jit import inlined, subroutine

# Scores are kept within this many standard deviations. The probability beyond it is lost in
# rounding.
LAST_SCORE = 8.2


@inlined
def rank_of(score: float) -> float:
    """Return the probability of a value below a score."""
    return 0.5 * math.erfc(-score * 0.7071067811865476)  # the factor is 1 / sqrt(2)


@inlined
def density(score: float) -> float:
    """Return the derivative of `rank_of`."""
    return 0.3989422804014327 * math.exp(-0.5 * score * score)  # the factor is 1 / sqrt(2 pi)


@subroutine
def score_of(rank: float) -> float:
    """Return the score of a rank, by Hastings's approximation and two steps of Halley's method."""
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
