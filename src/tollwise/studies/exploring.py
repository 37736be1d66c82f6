"""Sample the objective around a solution, for the report's charts.

A *slice* varies one price and holds the others at the solution. It shows where the cliffs are, and
how far that price may be off: its *safe range* keeps nearly all of the solution's gain over the
current prices. A problem with just two prices gets their surface too. Values are compared by
*merit*: the objective signed so that more is better, and very low where a target is missed.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from tollwise.core.arrays import Floats, Ints
from tollwise.core.threads import Team, copies_that_fit
from tollwise.equilibrium.lower_level import LowerLevel
from tollwise.equilibrium.multiperiod import tasks_at_once
from tollwise.optimize.budget import is_slow
from tollwise.optimize.driver import Budget, Search, Settings
from tollwise.optimize.evaluator import ROUGH_GAP, Evaluator, Point, screening_gap, toll_share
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
    large_gain = 0.2
    """If the gain is this fraction of the value, the error of a slow model's loose solves is small
    beside what a safe range may lose. A smaller gain needs a gap that is tighter in proportion."""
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
    gain = abs(solution.value - before)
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
    settings = Settings(best.prices, threads=1, budget=Budget(seconds=seconds))
    sample = partial(_sample, settings, partial(_slice, best, gain, samples))
    if has_surface:
        return sample(model, chosen, budget - for_slices)
    # Slices of a heavy model can fill each other's pauses, as its periods can.
    work, threads = model.size.work // len(flows.periods), solution.options["threads"]
    at_once = copies_that_fit(model.size.memory, tasks_at_once(len(chosen), work, threads))
    models = [model, *(flows.resume() for _ in range(1, at_once))]
    shares = list(zip(models, np.array_split(chosen, at_once), strict=True))
    parts = Team(at_once).map(lambda share: sample(*share), shares)
    cut_short = wants_surface or any(part.cut_short for part in parts)
    return Landscape([each for part in parts for each in part.slices], None, cut_short)


def _sample(
    settings: Settings,
    slice_job: Callable[[int, Evaluator], Slice],
    model: LowerLevel,
    chosen: Ints,
    for_surface: int = 0,
) -> Landscape:
    """Return the slices along the `chosen` prices, and a surface if it is given any solves."""
    slices: list[Slice] = []
    with Search(model, settings) as search:
        try:
            for price in chosen:
                price_slice = search.run(partial(slice_job, price), counts=False)
                if search.troubles["dropped"]:  # a stalled equilibrium would look like a cliff
                    return Landscape(slices, None)
                slices.append(price_slice)
            return Landscape(slices, _surface(search, slices, for_surface) if for_surface else None)
        except Spent as spent:  # at Ctrl-C or the limit, the answer stands without more charts
            return Landscape(slices, None, cut_short=spent.status == "time_limit")


def _surface(search: Search, slices: list[Slice], solves: int) -> Surface:
    """Return a surface of about so many points, over the ranges where the two slices vary."""
    price_set, points = search.price_set, int(np.clip(math.sqrt(solves), *Sampling.surface_side))
    low, ends = price_set.low, np.array([each.flat_from for each in slices])
    highs = np.where(ends > low, low + Sampling.surface_reach * (ends - low), np.inf)
    highs = price_set.rounded(price_set.clip(highs))
    return trace_surface(search, search.problem.price_names, points, ROUGH_GAP, highs)


def _slice(best: Point, gain: float, samples: int, price: int, evaluator: Evaluator) -> Slice:
    """Return the slice along one price. `gain` is that of the best prices over the current ones.

    A slow model is solved no more tightly than it takes to place the ends of the safe range.
    """
    floor = best.value - (1 - _KEPT) * gain
    if not is_slow(evaluator.model.size):
        return _sample_slice(best, price, floor, samples, evaluator)
    evaluator.at(best.prices, rough=True)
    tightening = min(gain / (Sampling.large_gain * abs(best.value) or 1.0), 1.0)
    with evaluator.at_gap(screening_gap(tightening * toll_share(best.prices, evaluator.last))):
        return _sample_slice(best, price, floor, samples, evaluator)


def _sample_slice(
    best: Point, price: int, floor: float, samples: int, evaluator: Evaluator
) -> Slice:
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

    # With steps, the safe range often ends at once. These samples show that, and are quick ones.
    step = 0.0 if problem.price_set.step is None else float(problem.price_set.step[price])
    line.take([max(-step, line.low), min(step, line.high), line.high])
    end = min(line.high, Sampling.first_reach * -line.low) or line.high
    for _ in range(Sampling.zooms):
        line.take(np.linspace(line.low, end, max(samples // 3, 5))[::-1])  # down from the max
        reach = max(flat_from(*profile()[:2]) - start, 0.0)
        filled = (reach - line.low) / (end - line.low or 1.0)
        if Sampling.least_filled < filled <= 1 or len(line.samples) > samples / 2 + 1:
            break
        end = reach
    if samples > Sampling.on_slice[0] and line.high > line.low:
        line.explore(samples // 4)
    bisections = min(max(samples // 6, 2), 10)
    low, high = (_edge(line, side, floor, bisections, step).prices[price] for side in (-1, 1))
    prices, values, met = profile()
    flat = max(flat_from(prices, values), start, prices[np.argmax(met)])
    safe = float(low), float(high)
    return Slice(problem.price_names[price], prices, problem.sense * values, safe, met > 0, flat)


def _edge(line: Line, side: int, floor: float, bisections: int, step: float) -> Point:
    """Return the furthest point up to which the merit stays above `floor`, on `side` -1 or 1."""
    inside = 0.0
    for outside in sorted((move for move in line.samples if side * move > 0), key=abs):
        if line.value(outside) < floor:
            break
        inside = outside
    else:
        return line.samples[inside]
    for _ in range(bisections):
        if abs(outside - inside) <= (1 + 1e-9) * step:  # no allowed price lies between them
            break
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if line.value(middle) >= floor else (inside, middle)
    return line.samples[inside]
