"""Sample around a solution: how much each price may be off, and where the cliffs are."""

import math
from functools import partial

import numpy as np

from tollwise.search.driver import Search, Settings
from tollwise.search.evaluator import ROUGH_GAP, Evaluator, Point, Spent
from tollwise.search.landscape import Landscape, Slice
from tollwise.search.line import Line
from tollwise.search.solution import Solution
from tollwise.search.surface import trace_surface

_KEPT = 0.99  # of the gain, within a price's safe range

_PART_OF_SEARCH = 0.08  # of its solves, which may be spent here
_LEAST_WORK = 6_000_000  # that may always be spent: under a second
_STEP_WORK = 1000  # that of choosing each sample, in Python
_SAMPLES = (9, 90)  # the fewest and the most on one slice
_MOST_SLICES = 24  # as many charts as anyone will read
_SIDE = (5, 45)  # the fewest and the most points along each side of a surface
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
    earned = np.zeros(len(best.prices))
    for period, own in zip(problem.parts, flows.parts, strict=True):
        earned[period.prices] += period.weight * (period.problem.charges @ own.link_flow)
    earned = np.abs(best.prices * earned)[movable]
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
                surface = trace_surface(search, problem.price_names, points, ROUGH_GAP)
        except Spent:  # Ctrl-C. The answer stands without its pictures
            pass
    return Landscape(slices, surface)


def _slice(best: Point, price: int, floor: float, samples: int, evaluator: Evaluator) -> Slice:
    """A third of the samples go evenly, a third where they promise most, and a third on edges."""
    problem, axis = evaluator.model.problem, np.zeros(len(best.prices))
    axis[price] = 1
    line = Line(evaluator, best, axis, rough=True)
    for step in np.linspace(line.low, line.high, samples // 3):
        line.value(step)
    line.explore(samples // 3 if line.high > line.low else 0)
    bisections = min(max(samples // 6, 3), 10)
    low, high = (
        line.samples[_edge(line, side, floor, bisections)].prices[price] for side in (-1, 1)
    )
    points = sorted(
        {own.prices[price]: own for own in line.samples.values()}.items(), key=lambda item: item[0]
    )
    prices, values, met = np.array([(at, own.objective, not own.shortfall) for at, own in points]).T
    return Slice(
        problem.price_names[price],
        prices,
        problem.sense * values,
        (float(low), float(high)),
        met > 0,
    )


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
