"""A proximal bundle method, which climbs an objective that has kinks.

Peaks of revenue mostly lie where several ridges meet, and quasi-Newton steps jam there. In a bundle
method every trial, good or bad, gives a tangent plane. The lowest of the recent planes models the
ridges. The next trial maximises that model, less a penalty on the length of the step; the *reach*
is the inverse of that penalty's weight. Revenue is not concave, so a plane that passes below the
current point is treated as if it lay that far above it.

A *trial* is one set of prices that is evaluated. A trial that misses a target gives a *cut*
instead: the tangent plane of its *shortfall* (how far it misses), which later steps may not cross.

A *climb* is one run of the method, and `climb` is the way in. The iterated local search gives it a
*rival*, a peak that is already known, so that a climb which cannot beat that peak ends early.
"""

import math
from dataclasses import dataclass

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.equilibrium.lower_level import NEAR_ENOUGH
from tollwise.model.pricing.projection import least_distance
from tollwise.optimize.evaluator import Evaluator, Point
from tollwise.optimize.local.discrete import discrete_search


@dataclass(frozen=True)
class BundleParams:
    """These decide how soon a climb ends, and seldom where."""

    serious_gain: float = 0.05
    """A trial that makes this fraction of its expected gain becomes the current point."""

    good_gain: float = 0.5
    """A trial that makes this fraction of its expected gain also lengthens the steps."""

    longer: float = 3.0
    """The factor on the reach after a good trial."""

    shorter: float = 0.8
    """The factor on the reach after a trial that failed, but gave a useful plane or cut."""

    after_cliff: float = 0.4
    """The factor on the reach after a trial beyond a cliff, whose plane is of no use here."""

    window: int = 4
    """The number of trials over which the pace of a climb is judged."""

    least_pace: float = 0.35
    """A climb gives up if a window covers less than this fraction of the way to its rival's
    value."""

    return_distance: float = 0.15
    """A climb gives up within this fraction of its first distance from the rival, as it would only
    end on the rival's peak."""

    allowed_error: float = 0.05
    """The error allowed in a trial's value, as a fraction of its distance behind the rival or of a
    few times its expected gain. Trials that cannot matter are then solved roughly."""

    flatness: float = 10.0
    """The larger this is, the less `_best_step` differs from the exact proximal step."""

    least_closing: float = 1e-6
    """A fall in the shortfall by less than this fraction of it is not worth a trial."""

    few_stepped: int = 3
    """With at most this many stepped prices, trying neighbours is quicker than using gradients."""

    most_steps: int = 200
    """But gradients are used if the range of any of those prices has more steps than this."""


PARAMS = BundleParams()


def climb(
    evaluator: Evaluator, start: Floats, scale: Floats, tolerance: float, rival: Point | None = None
) -> Point:
    """Climb from feasible prices, and return the point reached.

    The first step is about `scale`, and a price with a zero there is held. The climb ends when it
    expects to gain less than `tolerance`, or has had enough trials to model the ridges many times
    over. Given a `rival` peak, it also ends when it is too slow to catch the rival or is only going
    back to it. Prices that have steps then move on to their best neighbours.
    """
    step, span = evaluator.price_set.step, evaluator.price_set.span
    if step is None or not (stepped := np.flatnonzero(scale * step)).size:
        # A start that is worth a climb mostly lies at least a hundred tolerances below the rival.
        error = 0.0 if rival is None else 100 * PARAMS.allowed_error * tolerance
        return _ascend(evaluator, evaluator.at(start, error=error), scale, tolerance, rival)
    point, unstepped = evaluator.at(start), np.where(step > 0, 0.0, scale)
    if len(stepped) > PARAMS.few_stepped or (span > PARAMS.most_steps * step)[stepped].any():
        two_steps = np.where(scale > 0, np.maximum(scale, 2 * step), 0)
        point = evaluator.at(_ascend(evaluator, point, two_steps, tolerance, rival).prices)

    def adjust(trial: Point) -> Point:
        return _ascend(evaluator, trial, unstepped, tolerance, rival) if unstepped.any() else trial

    return discrete_search(evaluator, adjust(point), stepped, adjust)


def _ascend(
    evaluator: Evaluator, point: Point, whole_scale: Floats, tolerance: float, rival: Point | None
) -> Point:
    """Run the bundle method from `point`, which must be the one that was evaluated last.

    If the point misses a target, the climb first reduces the shortfall, and starts afresh on the
    objective once the targets are met. Steps and slopes are in units of the scale.
    """
    price_set, moving = evaluator.price_set, np.flatnonzero(whole_scale)
    scale, count = whole_scale[moving], len(moving)
    # Each row of `walls` is a max, a min or a constraint: a step must keep `walls @ step <= room`.
    walls = np.vstack([np.eye(count), -np.eye(count), price_set.rows[:, moving]]) * scale
    most_planes, incumbent = 2 * count + 4, -math.inf if rival is None else rival.value
    too_near = PARAMS.return_distance * _distance(point, rival, whole_scale)
    slopes = evaluator.gradient()[None, moving] * scale  # [plane, moving price]
    heights = np.zeros(1)  # of each plane above the current point
    cuts, cut_room = np.zeros((0, count)), np.zeros(0)
    reach, trail = 1 / (np.linalg.norm(slopes) + 1e-300), [point.value]
    least_gain = PARAMS.least_closing * abs(point.value) if point.shortfall else tolerance
    for _ in range(30 + 20 * count):
        prices, above = point.prices.copy(), np.abs(heights)
        slack = np.maximum(price_set.limits - price_set.rows @ prices, 0)
        to_bounds = (price_set.high - prices)[moving], (prices - price_set.low)[moving]
        room = np.concatenate([*to_bounds, slack, cut_room])
        step = _best_step(slopes, above, np.concatenate([walls, cuts]), room, reach)
        if step is None:
            evaluator.troubles["step"] += 1
            break
        expected = float((above + slopes @ step).min())
        earlier = trail[-1 - PARAMS.window] if len(trail) > PARAMS.window else -math.inf
        too_slow = expected + point.value - earlier < PARAMS.least_pace * (incumbent - point.value)
        going_back = point.value < incumbent and _distance(point, rival, whole_scale) < too_near
        if too_slow or going_back or not expected > least_gain:
            break

        prices[moving] += scale * step
        behind = max(incumbent - point.value - expected, 0.0)
        error = PARAMS.allowed_error * min(behind, 3 * expected)
        trial = evaluator.near(prices, error=error)
        if price_set.step is not None:
            step = (trial.prices - point.prices)[moving] / scale
            if not step.any():
                break
        if point.shortfall and not trial.shortfall:
            tolerance = min(tolerance, 1e-4 * abs(trial.value))
            return _ascend(evaluator, trial, whole_scale, tolerance, rival)
        slope, gain = evaluator.gradient()[moving] * scale, trial.value - point.value
        rise = float(slope @ step)
        if trial.shortfall and not point.shortfall:
            # The cut lies where the shortfall's tangent plane is zero. If that would shut out the
            # current point, which meets the targets, it says nothing about the edge near here.
            size = trial.shortfall / -trial.value
            distance = size * (trial.value - rise)
            useful = bool(slope.any()) and distance > -2 * NEAR_ENOUGH
            if useful:
                cuts = np.vstack([cuts[-most_planes:], -size * slope])
                cut_room = np.append(cut_room[-most_planes:], max(distance, 0))
            reach *= PARAMS.shorter if useful else PARAMS.after_cliff
            continue

        # Move to the trial if it gained enough. Either way its plane may join the model.
        height, useful = gain - rise, True
        if gain > PARAMS.serious_gain * expected:
            point, heights, height = trial, heights + slopes @ step - gain, 0.0
            # Planes that pass below the new point belong to another peak.
            slopes, heights = slopes[heights > 0], heights[heights > 0]
            cuts, cut_room = cuts[-count:], np.maximum(cut_room - cuts @ step, 0)[-count:]
            reach *= PARAMS.longer if gain > PARAMS.good_gain * expected else 1
        else:
            useful = abs(height) + rise <= PARAMS.good_gain * expected  # or it is beyond a cliff
            reach *= PARAMS.shorter if useful else PARAMS.after_cliff
            height = max(abs(height), 0.01 * expected)  # a far plateau must not pass for the top
        trail.append(point.value)
        if useful:
            slopes = np.concatenate([slopes[-most_planes:], slope[None]])
            heights = np.concatenate([heights[-most_planes:], [height]])
    return point


def _distance(point: Point, other: Point | None, scale: Floats) -> float:
    """Return the greatest difference in any moving price, in units of its scale."""
    if other is None:
        return 0.0
    return float((np.abs(point.prices - other.prices)[scale > 0] / scale[scale > 0]).max(initial=0))


def _best_step(
    slopes: Floats, heights: Floats, walls: Floats, room: Floats, reach: float
) -> Floats | None:
    """Return the step that maximises the lowest plane less `|step|**2 / (2 * reach)`.

    The step keeps `walls @ step <= room`. A slight penalty on the square of the gain, with
    `1 / flatness**2` of the weight of that on the step, makes this a least-distance problem in the
    step and the gain together. Return None if that problem's solver does not converge.
    """
    steepness = float(np.linalg.norm(slopes[heights.argmin()]))
    length = reach * steepness
    if not length * steepness > 1e-200:
        return np.zeros(slopes.shape[1])
    rates = np.zeros((len(slopes) + len(walls), slopes.shape[1] + 1))
    rates[: len(slopes), :-1], rates[: len(slopes), -1] = -slopes / steepness, PARAMS.flatness
    rates[len(slopes) :, :-1] = walls
    limits = np.concatenate([heights / (length * steepness) - PARAMS.flatness**2, room / length])
    nearest = least_distance(rates, limits)
    return None if nearest is None else length * nearest[:-1]
