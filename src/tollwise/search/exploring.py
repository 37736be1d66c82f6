"""Sample around a solution: how much each price may be off, and where the cliffs are."""

import math
from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search.driver import Search, Settings
from tollwise.search.evaluator import ROUGH_GAP, Evaluator, Point, Spent
from tollwise.search.landscape import Landscape, Slice, flat_from
from tollwise.search.line import Line
from tollwise.search.solution import Solution
from tollwise.search.surface import trace_surface

_KEPT = 0.99  # of the gain, within a price's safe range

_PART_OF_SEARCH = 0.08  # of its solves, which may be spent here
_LEAST_WORK = 6_000_000  # that may always be spent: under a second
_STEP_WORK = 1000  # that of choosing each sample, in Python
_SAMPLES = (9, 90)  # the fewest and the most on one slice
_FIRST_REACH = 2.0  # times the best price: its links are mostly empty by so much more
_CLOSINGS = 3
_MOST_SLICES = 24  # as many charts as anyone will read
_SIDE = (5, 45)  # the fewest and the most points along each side of a surface
_BEYOND = 1.3  # times each slice's useful range, which the other price can lengthen
_LEAST_FOR_SURFACE = 30  # solves


def explore(solution: Solution) -> Landscape:
    """Sample on a lower level of its own, so that the solution stays as it is."""
    problem, flows = solution.problem, solution.flows
    if solution.status in ("interrupted", "failed", "targets_missed"):  # there is no peak to show
        return Landscape([], None)
    before = 0.0 if problem.goal.zero_at_base else flows.value_before
    best = Point(problem.price_vector(solution.prices), problem.sense * solution.value)
    floor = best.value - (1 - _KEPT) * abs(solution.value - before)
    model, movable = flows.resume(), problem.price_set.movable
    always = _LEAST_WORK / (model.size.work + _STEP_WORK)
    budget = int(max(_PART_OF_SEARCH * solution.solves, always))
    paired = len(movable) == len(problem.prices) == 2 and budget >= _LEAST_FOR_SURFACE
    for_slices = budget // 3 if paired else budget
    count = min(max(for_slices // _SAMPLES[0], min(len(movable), 2)), _MOST_SLICES)
    earned = np.abs(flows.earnings)[movable]
    chosen = np.sort(movable[np.argsort(-earned, kind="stable")[:count]])
    samples = int(np.clip(for_slices // max(len(chosen), 1), *_SAMPLES))
    slices: list[Slice] = []
    surface = None
    with Search(model, Settings(best.prices, threads=1)) as search:
        try:
            for price in chosen:
                cut = search.run(partial(_slice, best, price, floor, samples), counts=False)
                if search.troubles["dropped"]:  # it would show a cliff that is not there
                    return Landscape(slices, None)
                slices.append(cut)
            if paired:
                points = int(np.clip(math.sqrt(budget - for_slices), *_SIDE))
                low, ends = problem.price_set.low, np.array([cut.flat_from for cut in slices])
                highs = np.where(ends > low, low + _BEYOND * (ends - low), np.inf)
                highs = problem.price_set.rounded(problem.price_set.clip(highs))
                surface = trace_surface(search, problem.price_names, points, ROUGH_GAP, highs)
        except Spent:  # Ctrl-C. The answer stands without its pictures
            pass
    return Landscape(slices, surface)


def _slice(best: Point, price: int, floor: float, samples: int, evaluator: Evaluator) -> Slice:
    """Sample evenly, closing in on what is not flat; then by promise; and then on edges."""
    problem, axis = evaluator.model.problem, np.zeros(len(best.prices))
    axis[price] = 1
    line, start = Line(evaluator, best, axis, rough=True), best.prices[price]

    def profile() -> Floats:
        points = {own.prices[price]: own for own in line.samples.values()}
        return np.array(
            [(at, own.objective, not own.shortfall) for at, own in sorted(points.items())]
        ).T

    line.value(line.high)
    end = min(line.high, _FIRST_REACH * -line.low) or line.high
    for _ in range(_CLOSINGS):
        for step in np.linspace(line.low, end, max(samples // 3, 5)):
            line.value(step)
        reach = max(flat_from(*profile()[:2]) - start, 0.0)
        if (
            0.6 < (reach - line.low) / (end - line.low or 1.0) <= 1
            or len(line.samples) > samples / 2 + 1
        ):
            break
        end = reach
    line.explore(samples // 4 * (samples > _SAMPLES[0]) if line.high > line.low else 0)
    bisections = min(max(samples // 6, 2), 10)
    low, high = (
        line.samples[_edge(line, side, floor, bisections)].prices[price] for side in (-1, 1)
    )
    prices, values, met = profile()
    flat = max(flat_from(prices, values), start, prices[np.argmax(met)])
    safe = float(low), float(high)
    return Slice(problem.price_names[price], prices, problem.sense * values, safe, met > 0, flat)


def _edge(line: Line, side: int, floor: float, bisections: int) -> float:
    """How far the value stays above `floor`, on one side of the start."""
    inside = 0.0
    for outside in sorted((step for step in line.samples if side * step > 0), key=abs):
        if line.value(outside) < floor:
            break
        inside = outside
    else:
        return inside
    for _ in range(bisections):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if line.value(middle) >= floor else (inside, middle)
    return inside
