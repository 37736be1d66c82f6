"""Where the draws of a risk analysis lie, and in which order they are solved.

A draw has a *score* for each input, which is a standard normal value. The input's factor in that
draw is `exp(sigma * score)`.
"""

import math

import numpy as np

from tollwise.core.arrays import Floats, Ints


def draw_scores(draws: int, inputs: int, seed: int) -> Floats:
    """Return scores as [draw, input], from scrambled Sobol points. A power of two is most even."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    sobol = Sobol(inputs, rng=np.random.default_rng(seed))
    points = sobol.random_base2(math.ceil(math.log2(draws)))[:draws]
    return np.asarray(ndtri(points + 0.5**sobol.bits / 2))  # half a step up, since 0 has no score


def chains(places: Floats, count: int) -> list[Ints]:
    """Return at most `count` lists of row numbers, in each of which neighbours lie close together.

    Each row of `places` is a point, and is in one list. The cloud of points is cut across its
    widest direction, and so is each part, until there are enough parts.
    """
    if min(count, len(places)) == 1:
        return [_walk(places)]
    centred = places - places.mean(axis=0)
    widest = np.linalg.svd(centred, full_matrices=False)[2][0]
    rows = np.argsort(centred @ (widest * np.sign(widest[np.abs(widest).argmax()])), kind="stable")
    cut = max(len(rows) * (count // 2) // count, 1)
    parts = (rows[:cut], count // 2), (rows[cut:], count - count // 2)
    return [part[walk] for part, share in parts for walk in chains(places[part], share)]


def _walk(places: Floats) -> Ints:
    """Return a short path through all the rows: the best nearest-neighbour path from any start."""
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    starts = np.arange(len(places))
    paths, visited = [starts], np.eye(len(places), dtype=bool)
    for _ in range(len(places) - 1):
        paths.append(np.where(visited, np.inf, distance[paths[-1]]).argmin(axis=1))
        visited[starts, paths[-1]] = True
    steps = np.array(paths)
    return np.asarray(steps[:, distance[steps[:-1], steps[1:]].sum(axis=0).argmin()])
