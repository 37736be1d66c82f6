"""Local ascent over kinks: a proximal bundle method.

Peaks of revenue mostly lie where several ridges meet, and there quasi-Newton steps jam. Here every
trial, good or bad, gives a tangent plane. The lowest of the recent planes models the ridges, and
the next trial climbs that model, less a penalty on the step's length. Revenue is not concave, so a
plane that passes below the current point is taken as lying that far above it.

A trial that misses a target gives a wall instead: the tangent plane of its shortfall.

The constants were tuned on the test problems. They affect how fast a climb ends, and not where.
"""

import math

import numpy as np

from tollwise.equilibrium.interface import NEAR_ENOUGH
from tollwise.model.arrays import Floats
from tollwise.model.nearest import least_distance
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.lattice import walk

_SERIOUS = 0.05  # of the expected gain: a trial that makes this much becomes the current point
_GOOD = 0.5  # and one that makes this much lengthens the steps
_LONGER, _SHORTER, _AFTER_CLIFF = 3.0, 0.8, 0.4  # factors on the reach
_WINDOW = 4  # trials over which progress is judged
_CATCHING_UP = 0.35  # of the way to the incumbent, which a window must cover to be worth going on
_BACK_HOME = 0.15  # of its first distance from the rival: so near, it would only end there
_ERROR = 0.05  # the error allowed in a trial, against how far it is behind and the gain expected
_FLATNESS = 10.0  # see `_best_step`

_PRECISION = 1e-11  # of the value: what equilibria at the search's gap can still tell apart
_WORTH_ANOTHER = 1000  # times that: a climb that gains more is followed by another
_MOST_CLIMBS = 20
_LEAST_CLOSING = 1e-6  # of the shortfall: a smaller fall in it is not worth a trial

# With so few stepped prices, and no more steps in any, neighbours are quicker than gradients.
_FEW, _FINE = 3, 200


def climb(
    evaluator: Evaluator,
    start: Floats,
    scale: Floats,
    tolerance: float,
    rival: Point | None = None,
) -> Point:
    """Climb from feasible prices. The first step is about `scale`; a price with none is held.

    It ends when it expects to gain under `tolerance`, when it is too slow to catch a `rival` peak
    or is only going back to it, or when it has had enough trials to model the ridges many times
    over. Prices with steps then move on to their best neighbours.
    """
    step, span = evaluator.price_set.step, evaluator.price_set.span
    if step is None or not (stepped := np.flatnonzero(scale * step)).size:
        # A start that is worth a climb mostly lies at least a hundred tolerances below the rival.
        point = evaluator.at(start, error=0.0 if rival is None else 100 * _ERROR * tolerance)
        return _ascend(evaluator, point, scale, tolerance, rival)
    point, others = evaluator.at(start), np.where(step > 0, 0.0, scale)
    if len(stepped) > _FEW or (span[stepped] > _FINE * step[stepped]).any():
        point = _ascend(
            evaluator,
            point,
            np.where(scale > 0, np.maximum(scale, 2 * step), 0),
            tolerance,
            rival,
        )
        point = evaluator.at(point.prices)

    def settle(trial: Point) -> Point:
        return _ascend(evaluator, trial, others, tolerance, rival) if others.any() else trial

    return walk(evaluator, settle(point), stepped, settle)


def _ascend(
    evaluator: Evaluator, point: Point, scale: Floats, tolerance: float, rival: Point | None
) -> Point:
    """From the point evaluated last. If that misses a target, it first heads for meeting it."""
    price_set, moving = evaluator.price_set, np.flatnonzero(scale)
    whole_scale, scale, count = scale, scale[moving], len(moving)
    walls = np.vstack([np.eye(count), -np.eye(count), price_set.rows[:, moving]]) * scale
    most_planes, incumbent = 2 * count + 4, -math.inf if rival is None else rival.value
    home = _BACK_HOME * _distance(point, rival, whole_scale)
    slopes = evaluator.gradient()[None, moving] * scale
    heights = np.zeros(1)  # of each plane above the current point
    cuts, cut_room = np.zeros((0, count)), np.zeros(0)  # walls that stand for targets
    reach, trail = 1 / (np.linalg.norm(slopes) + 1e-300), [point.value]
    least_gain = _LEAST_CLOSING * abs(point.value) if point.shortfall else tolerance
    for _ in range(30 + 20 * count):
        prices = point.prices.copy()
        slack = np.maximum(price_set.limits - price_set.rows @ prices, 0)
        room = [
            (price_set.high - prices)[moving],
            (prices - price_set.low)[moving],
            slack,
            cut_room,
        ]
        step = _best_step(
            slopes, np.abs(heights), np.vstack([walls, cuts]), np.concatenate(room), reach
        )
        if step is None:
            evaluator.troubles["step"] += 1
            break
        expected = float((np.abs(heights) + slopes @ step).min())
        pace = expected + point.value - trail[-1 - _WINDOW] if len(trail) > _WINDOW else math.inf
        if not expected > least_gain or pace < _CATCHING_UP * (incumbent - point.value):
            break

        if point.value < incumbent and _distance(point, rival, whole_scale) < home:
            break

        prices[moving] += scale * step
        behind = max(incumbent - point.value - expected, 0.0)
        trial = evaluator.at(price_set.nearest(prices), error=_ERROR * min(behind, 3 * expected))
        if price_set.step is not None:
            step = (trial.prices - point.prices)[moving] / scale
            if not step.any():
                break
        if point.shortfall and not trial.shortfall:
            return _ascend(
                evaluator, trial, whole_scale, min(tolerance, 1e-4 * abs(trial.value)), rival
            )
        slope, gain = evaluator.gradient()[moving] * scale, trial.value - point.value
        rise = float(slope @ step)
        if trial.shortfall and not point.shortfall:
            # The wall is where the shortfall's tangent plane is zero. If that would shut out the
            # current point, which meets the targets, it says nothing of the edge near here.
            size = trial.shortfall / -trial.value
            wall_room = size * (trial.value - rise)
            useful = bool(slope.any()) and wall_room > -2 * NEAR_ENOUGH
            if useful:
                cuts = np.vstack([cuts[-most_planes:], -size * slope])
                cut_room = np.append(cut_room[-most_planes:], max(wall_room, 0))
            reach *= _SHORTER if useful else _AFTER_CLIFF
            continue

        height, useful = gain - rise, True
        if gain > _SERIOUS * expected:
            point, heights, height = trial, heights + slopes @ step - gain, 0.0
            slopes, heights = slopes[heights > 0], heights[heights > 0]  # others are another peak's
            cuts, cut_room = cuts[-count:], np.maximum(cut_room - cuts @ step, 0)[-count:]
            reach *= _LONGER if gain > _GOOD * expected else 1
        else:
            useful = abs(height) + rise <= _GOOD * expected  # else it lies beyond a cliff
            reach *= _SHORTER if useful else _AFTER_CLIFF
            height = max(abs(height), 0.01 * expected)  # a far plateau must not pass for the top
        trail.append(point.value)
        if useful:
            slopes = np.vstack([slopes[-most_planes:], slope])
            heights = np.append(heights[-most_planes:], height)
    return point


def _distance(point: Point, other: Point | None, scale: Floats) -> float:
    """The greatest difference in a price that is moving, against its scale."""
    if other is None:
        return 0.0
    return float((np.abs(point.prices - other.prices)[scale > 0] / scale[scale > 0]).max(initial=0))


def polish(evaluator: Evaluator, point: Point, scale: Floats) -> tuple[Point, bool]:
    """Climb to full precision, with fresh planes for as long as that gains.

    Also returns whether it got there, and was not still gaining when it had to stop.
    """
    for _ in range(_MOST_CLIMBS):
        tolerance = _PRECISION * abs(point.objective)
        found = climb(evaluator, point.prices, scale, tolerance)
        if found.value <= point.value + _WORTH_ANOTHER * _PRECISION * abs(point.value):
            return max(point, found, key=lambda point: point.value), True
        point = found
    return point, False


def _best_step(
    slopes: Floats, heights: Floats, walls: Floats, room: Floats, reach: float
) -> Floats | None:
    """Maximise the lowest plane less `|step|**2 / (2 * reach)`, within the walls.

    A slight penalty on the square of the gain, `1 / _FLATNESS**2` of that on the step, makes this a
    least-distance problem in the step and the gain together.
    """
    steepness = float(np.linalg.norm(slopes[heights.argmin()]))
    length = reach * steepness
    if not length * steepness > 1e-200:
        return np.zeros(slopes.shape[1])
    rates = np.zeros((len(slopes) + len(walls), slopes.shape[1] + 1))
    rates[: len(slopes), :-1], rates[: len(slopes), -1] = -slopes / steepness, _FLATNESS
    rates[len(slopes) :, :-1] = walls
    limits = np.concatenate([heights / (length * steepness) - _FLATNESS**2, room / length])
    found = least_distance(rates, limits)
    return None if found is None else length * found[:-1]
