"""The objective around a solution: how much each price may be off, and where the cliffs are."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.errors import ConvergenceError
from tollwise.search.driver import Search, Settings
from tollwise.search.line import Line
from tollwise.search.objective import ROUGH_GAP, Objective, Point, Spent
from tollwise.search.solution import Solution
from tollwise.search.surface import Surface, trace_surface

KEPT = 0.99

_SHARE = 0.08  # of the search's solves, which the landscape may spend
_LEAST_WORK = 6_000_000  # engine work times solves that it may always spend: under a second
_SAMPLES = (9, 90)  # the fewest and the most on one slice
_MOST_SLICES = 24
_LEAST_FOR_SURFACE = 30


class Slice(NamedTuple):
    """The objective along one price, and the range around the best that keeps 99% of the gain."""

    name: str
    prices: Floats
    values: Floats
    safe: tuple[float, float]


class Landscape(NamedTuple):
    """Slices along the prices, the top earners if not all; and with two prices, their surface."""

    slices: list[Slice]
    surface: Surface | None


def explore(solution: Solution, baseline: float) -> Landscape:
    """Sample around a solution. Gains count from the `baseline`, the objective at zero prices."""
    problem, engine = solution.problem, solution.flows._engine
    if solution.status == "interrupted":
        return Landscape([], None)
    best = Point(problem.price_vector(solution.prices), problem.sense * solution.value)
    floor = best.value - (1 - KEPT) * abs(solution.value - baseline)
    budget = int(max(_SHARE * solution.solves, _LEAST_WORK / (engine.work + 1000)))
    free = problem.price_set.free
    paired = len(free) == len(problem.prices) == 2 and budget >= _LEAST_FOR_SURFACE
    for_slices = budget // 3 if paired else budget
    count = min(max(for_slices // _SAMPLES[0], min(len(free), 2)), _MOST_SLICES)
    earned = np.abs(best.prices * (problem.charges @ solution.flows.link_flow))[free]
    chosen = np.sort(free[np.argsort(-earned, kind="stable")[:count]])
    samples = int(np.clip(for_slices // max(len(chosen), 1), *_SAMPLES))
    slices, surface = [], None
    with Search(engine, Settings(best.prices, threads=1)) as search:
        try:
            for price in chosen:
                slices.append(
                    search.run(partial(_slice, best, price, floor, samples), counts=False)
                )
            if paired:
                points = int(np.clip(math.sqrt(budget - for_slices), 5, 45))
                surface = trace_surface(search, problem.price_names, points, ROUGH_GAP)
        except (Spent, ConvergenceError):  # the answer stands without its pictures
            pass
    return Landscape(slices, surface)


def _slice(best: Point, price: int, floor: float, samples: int, objective: Objective) -> Slice:
    problem, axis = objective.engine.problem, np.zeros(len(best.prices))
    axis[price] = 1
    line = Line(objective, best, axis, rough=True)
    for step in np.linspace(line.low, line.high, samples // 3):
        line.value(step)
    line.explore(samples // 3 if line.high > line.low else 0)
    edges = []
    for side in (-1, 1):
        inside, outside = 0.0, None
        for step in sorted((step for step in line.samples if side * step > 0), key=abs):
            if line.value(step) < floor:
                outside = step
                break
            inside = step
        for _ in range(min(max(samples // 6, 3), 10)):
            if outside is not None:
                middle = (inside + outside) / 2
                inside, outside = (
                    (middle, outside) if line.value(middle) >= floor else (inside, middle)
                )
        edges.append(float(best.prices[price] + inside))
    steps, values = line.profile()
    name = problem.price_names[price]
    return Slice(name, best.prices[price] + steps, problem.sense * values, (edges[0], edges[1]))
