"""Local ascent over kinks: a proximal bundle method.

Peaks of revenue mostly lie where several ridges meet, and there quasi-Newton steps jam.
Here every trial, good or bad, gives a tangent plane. The lowest of the recent planes models the
ridges, and the next trial climbs that model.
"""

import math

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.nearest import least_distance
from tollwise.search.objective import Objective, Point

_WINDOW = 4  # trials over which progress is judged
_FLATNESS = 10.0


def climb(
    objective: Objective, start: Floats, scale: Floats, tolerance: float, rival: float = -math.inf
) -> Point:
    """Climb from feasible prices. The first step is about `scale`; a price with none is held.

    It ends when it expects to gain under `tolerance`, or is too slow to catch a `rival` value.
    """
    price_set, moving = objective.price_set, np.flatnonzero(scale)
    scale, count = scale[moving], len(moving)
    walls = np.vstack([np.eye(count), -np.eye(count), price_set.rows[:, moving]]) * scale
    point = objective.at(start)
    slopes = objective.gradient()[None, moving] * scale
    heights = np.zeros(1)  # of each plane above the current point
    reach, trail = 1 / (np.linalg.norm(slopes) + 1e-300), [point.value]
    for _ in range(30 + 20 * count):
        prices = point.prices.copy()
        spare = np.maximum(price_set.limits - price_set.rows @ prices, 0)
        room = [(price_set.high - prices)[moving], (prices - price_set.low)[moving], spare]
        step = _best_step(slopes, np.abs(heights), walls, np.concatenate(room), reach)
        expected = float((np.abs(heights) + slopes @ step).min())
        pace = expected + point.value - trail[-1 - _WINDOW] if len(trail) > _WINDOW else math.inf
        if not expected > tolerance or pace < 0.15 * (rival - point.value):
            break
        prices[moving] += scale * step
        trial = objective.at(price_set.nearest(prices))
        slope, gain = objective.gradient()[moving] * scale, trial.value - point.value
        rise = float(slope @ step)
        height, useful = gain - rise, True
        if gain > 0.05 * expected:
            point, heights, height = trial, heights + slopes @ step - gain, 0.0
            slopes, heights = slopes[heights > 0], heights[heights > 0]  # others are another peak's
            reach *= 3 if gain > 0.5 * expected else 1
        else:
            useful = abs(height) + rise <= 0.5 * expected  # else it lies beyond a cliff
            reach *= 0.8 if useful else 0.4
            height = max(abs(height), 0.01 * expected)  # a far plateau must not pass for the top
        trail.append(point.value)
        if useful:
            slopes = np.vstack([slopes[-2 * count - 4 :], slope])
            heights = np.append(heights[-2 * count - 4 :], height)
    return point


def polish(objective: Objective, point: Point, scale: Floats) -> Point:
    """Climb to full precision, beginning again with fresh planes for as long as that gains."""
    for _ in range(20):
        tolerance = 1e-11 * abs(point.value)
        found = climb(objective, point.prices, scale, tolerance)
        if found.value <= point.value + 1e3 * tolerance:
            return max(point, found, key=lambda point: point.value)
        point = found
    return point


def _best_step(
    slopes: Floats, heights: Floats, walls: Floats, room: Floats, reach: float
) -> Floats:
    """Maximise the lowest plane less `|step|**2 / (2 * reach)`, within the walls.

    A slight penalty on the gain makes this a least-distance problem in the step and the gain.
    """
    steepness = float(np.linalg.norm(slopes[heights.argmin()]))
    length = reach * steepness
    if not length * steepness > 1e-200:
        return np.zeros(slopes.shape[1])
    rates = np.zeros((len(slopes) + len(walls), slopes.shape[1] + 1))
    rates[: len(slopes), :-1], rates[: len(slopes), -1] = -slopes / steepness, _FLATNESS
    rates[len(slopes) :, :-1] = walls
    limits = np.concatenate([heights / (length * steepness) - _FLATNESS**2, room / length])
    return length * least_distance(rates, limits)[:-1]
