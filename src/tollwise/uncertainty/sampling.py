"""Where the draws lie, and in which order they are solved. A *score* is a standard normal value."""

import math

import numpy as np

from tollwise.model.arrays import Floats, Ints


def draw_scores(draws: int, inputs: int, seed: int) -> Floats:
    """[draw, input] scrambled Sobol points. They are most even when `draws` is a power of two."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    sobol = Sobol(inputs, rng=np.random.default_rng(seed))
    points = sobol.random_base2(math.ceil(math.log2(draws)))[:draws]
    return np.asarray(ndtri(points + 0.5**sobol.bits / 2))  # the middle of its cell is never 0


def chains(places: Floats, count: int) -> list[Ints]:
    """Divide the rows into so many short walks, so that each starts from a similar equilibrium.

    The cloud is cut across its widest direction, and so is each part, until there are enough.
    """
    if min(count, len(places)) == 1:
        return [_walk(places)]
    centred = places - places.mean(axis=0)
    widest = np.linalg.svd(centred, full_matrices=False)[2][0]
    rows = np.argsort(centred @ (widest * np.sign(widest[np.abs(widest).argmax()])), kind="stable")
    cut = max(len(rows) * (count // 2) // count, 1)
    parts = (rows[:cut], count // 2), (rows[cut:], count - count // 2)
    return [own[walk] for own, share in parts for walk in chains(places[own], share)]


def _walk(places: Floats) -> Ints:
    """A short path through all the rows: the best of going to the nearest next, from each start."""
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    starts = np.arange(len(places))
    paths, visited = [starts], np.eye(len(places), dtype=bool)
    for _ in range(len(places) - 1):
        paths.append(np.where(visited, np.inf, distance[paths[-1]]).argmin(axis=1))
        visited[starts, paths[-1]] = True
    steps = np.array(paths)
    return np.asarray(steps[:, distance[steps[:-1], steps[1:]].sum(axis=0).argmin()])
