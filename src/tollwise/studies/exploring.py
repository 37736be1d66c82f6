"""Sample the objective around a solution, for the report's charts.

A *slice* varies one price and holds the others at the solution. It shows where the cliffs are, and
how far that price may be off: its *safe range* keeps nearly all of the solution's gain over the
current prices. A problem with just two prices gets their surface too. Values are compared by
*merit*: the objective signed so that more is better, and very low where a target is missed.
"""

import math
from functools import partial

import numpy as np

from tollwise.core.arrays import Floats
from tollwise.optimize.driver import Budget, Search, Settings
from tollwise.optimize.evaluator import ROUGH_GAP, Evaluator, Point
from tollwise.optimize.local.line import Line
from tollwise.optimize.solution import Solution
from tollwise.parallel.executor import Spent
from tollwise.studies.landscape import Landscape, Slice, flat_from
from tollwise.studies.surface import Surface, trace_surface

_KEPT = 0.99  # within a price's safe range, this fraction of the solution's gain is kept


class Sampling:
    """How many equilibria the charts may take, and where they are placed."""

    share_of_search = 0.08
    """The charts may take this fraction of the search's solves, so that they add little to the
    wait."""
    least_work = 6_000_000
    """They may always take this much work, in the unit of `Size.work`: under a second."""
    python_work = 1000
    """The time that it takes to choose each sample, in the same unit."""
    on_slice = (9, 90)
    """The fewest samples that show a slice's shape, and the most that a chart can show."""
    most_slices = 24
    """As many charts as anyone will read."""
    first_reach = 2.0
    """A slice first looks this far above the best price, in multiples of its height over its min.
    The price's links are mostly empty by then."""
    zooms = 3
    """How often a slice may change its range, to leave out a level stretch at the end."""
    least_filled = 0.6
    """A range is good enough if the objective varies over this fraction of it."""
    least_for_surface = 30
    """With fewer solves than this in all, no surface is drawn."""
    surface_side = (5, 45)
    """The fewest and the most points along each side of a surface."""
    surface_reach = 1.3
    """Each side is this multiple of its slice's range, since the other price can lengthen that."""
    share_of_limit = 0.1
    """A time limit keeps at most this fraction of itself for the charts."""
    part_of_time = 0.6
    """The samples are planned to fill this fraction of the time that is left, as zooms add some."""
    first_solves = 500
    """It keeps no more than the time of this many solves from no flows. That is enough for the most
    samples that any charts take, each of which starts from the one before."""


def exploring_seconds(limit: float, first_solve: float) -> float:
    """Return the part of a time limit to keep for the charts, given the time of a first solve."""
    return min(Sampling.share_of_limit * limit, Sampling.first_solves * first_solve)


def explore(solution: Solution, seconds: float = math.inf) -> Landscape:
    """Return the slices and the surface around a solution, which is itself left unchanged.

    If they would take more than so many `seconds`, they get fewer samples, or some are left out.
    """
    problem, flows = solution.problem, solution.flows
    if solution.status in ("interrupted", "failed", "targets_missed"):  # there is no peak to show
        return Landscape([], None)
    if seconds <= 0:
        return Landscape([], None, cut_short=True)
    before = 0.0 if problem.goal.zero_at_base else flows.value_before
    best = Point(problem.price_vector(solution.prices), problem.sense * solution.value)
    floor = best.value - (1 - _KEPT) * abs(solution.value - before)
    model, movable = flows.resume(), problem.price_set.movable
    always = Sampling.least_work / (model.size.work + Sampling.python_work)
    budget = int(max(Sampling.share_of_search * solution.solves, always))
    wants_surface = (
        len(movable) == len(problem.prices) == 2 and budget >= Sampling.least_for_surface
    )
    if seconds < math.inf:  # the search may have had all threads, and the charts have one
        pace = solution.solves / (solution.seconds * solution.options["threads"])
        budget = min(budget, int(Sampling.part_of_time * seconds * pace))
    has_surface = wants_surface and budget >= Sampling.least_for_surface
    for_slices = budget // 3 if has_surface else budget
    count = min(max(for_slices // Sampling.on_slice[0], 2), Sampling.most_slices)
    earned = np.abs(flows.earnings)[movable]
    chosen = np.sort(movable[np.argsort(-earned, kind="stable")[:count]])
    samples = int(np.clip(for_slices // max(len(chosen), 1), *Sampling.on_slice))
    slices: list[Slice] = []
    with Search(model, Settings(best.prices, threads=1, budget=Budget(seconds=seconds))) as search:
        try:
            for price in chosen:
                price_slice = search.run(partial(_slice, best, price, floor, samples), counts=False)
                if search.troubles["dropped"]:  # a stalled equilibrium would look like a cliff
                    return Landscape(slices, None)
                slices.append(price_slice)
            surface = _surface(search, slices, budget - for_slices) if has_surface else None
        except Spent as spent:  # at Ctrl-C or the limit, the answer stands without more charts
            return Landscape(slices, None, cut_short=spent.status == "time_limit")
    return Landscape(slices, surface, cut_short=wants_surface and not has_surface)


def _surface(search: Search, slices: list[Slice], solves: int) -> Surface:
    """Return a surface of about so many points, over the ranges where the two slices vary."""
    price_set, points = search.price_set, int(np.clip(math.sqrt(solves), *Sampling.surface_side))
    low, ends = price_set.low, np.array([each.flat_from for each in slices])
    highs = np.where(ends > low, low + Sampling.surface_reach * (ends - low), np.inf)
    highs = price_set.rounded(price_set.clip(highs))
    return trace_surface(search, search.problem.price_names, points, ROUGH_GAP, highs)


def _slice(best: Point, price: int, floor: float, samples: int, evaluator: Evaluator) -> Slice:
    """Return the slice along one price, from about so many samples.

    A third of them are spaced evenly, and again at each zoom. A quarter go where a higher peak
    could hide. The rest find the two ends of the range in which the merit stays above `floor`.
    """
    problem, axis = evaluator.model.problem, np.zeros(len(best.prices))
    axis[price] = 1
    line, start = Line(evaluator, best, axis, rough=True), best.prices[price]

    def profile() -> Floats:
        """Return three rows: the prices in order, their objectives, and 1 where targets are met."""
        points = sorted({point.prices[price]: point for point in line.samples.values()}.items())
        return np.array([(x, point.objective, not point.shortfall) for x, point in points]).T

    line.value(line.high)
    end = min(line.high, Sampling.first_reach * -line.low) or line.high
    for _ in range(Sampling.zooms):
        line.take(np.linspace(line.low, end, max(samples // 3, 5)))
        reach = max(flat_from(*profile()[:2]) - start, 0.0)
        filled = (reach - line.low) / (end - line.low or 1.0)
        if Sampling.least_filled < filled <= 1 or len(line.samples) > samples / 2 + 1:
            break
        end = reach
    if samples > Sampling.on_slice[0] and line.high > line.low:
        line.explore(samples // 4)
    bisections = min(max(samples // 6, 2), 10)
    low, high = (_edge(line, side, floor, bisections).prices[price] for side in (-1, 1))
    prices, values, met = profile()
    flat = max(flat_from(prices, values), start, prices[np.argmax(met)])
    safe = float(low), float(high)
    return Slice(problem.price_names[price], prices, problem.sense * values, safe, met > 0, flat)


def _edge(line: Line, side: int, floor: float, bisections: int) -> Point:
    """Return the furthest point up to which the merit stays above `floor`, on `side` -1 or 1."""
    inside = 0.0
    for outside in sorted((step for step in line.samples if side * step > 0), key=abs):
        if line.value(outside) < floor:
            break
        inside = outside
    else:
        return line.samples[inside]
    for _ in range(bisections):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if line.value(middle) >= floor else (inside, middle)
    return line.samples[inside]
