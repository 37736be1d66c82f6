"""The default method: cyclic searches and mixed steps, over a pool of the best peaks so far.

The search goes in rounds. In each, every worker makes random moves from the pool for a fixed number
of solves, and their peaks are merged. It stops when the best has long stood still. Nothing depends
on the clock, so a run repeats exactly.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.model.prices import PriceSet
from tollwise.search.climb import polish
from tollwise.search.cyclic import cycle_once
from tollwise.search.driver import PROVED, Search
from tollwise.search.evaluator import Evaluator, Point
from tollwise.search.line import global_search
from tollwise.search.local import FIRST_STEP, local
from tollwise.search.moves import Moves, Terrain, measure_coupling

_POOL = 8  # peaks kept. More spread the effort too thinly, and fewer lose good clusters
_GAIN = 2e-5  # of the stake: a smaller gain does not keep the search going
_LIGHT = 3000  # a solve's work below which moves are mostly Python, and threads slow each other
_LONGEST = 2.2  # times the patience: the most that a search spends by its own rule
_ROUNDS = 12  # in one span of patience. Between rounds the workers pool their peaks
_LEAST_ROUND = 50  # solves for each worker, which is several moves
_QUIET = 0.15  # of the patience: so long without a gain is enough, once the most has been spent
_PATIENCE_WORK = 600_000_000  # about a minute: no longer a wait is spent on slow solves
_MEASURE_EVERY, _COUPLING_MEMORY = 3, 0.7  # rounds; and the part of the old coupling that is kept
_BARREN = 3  # rounds with no new point, after which the steps are as good as exhausted
_DISTINCT = 0.1  # the mean difference of prices, against their typical level, between two peaks

# How often each move is made, given a peak from the pool and a second one. The odds were tuned on
# the test problems: restarts and settling cost most, and seldom gain once the pool is full.
_MOVES: list[tuple[float, Callable[[Moves, Point, Point], Point]]] = [
    (0.030, lambda moves, point, other: moves.restart(other)),
    (0.005, lambda moves, point, other: moves.settle(point, point.value)),
    (0.085, lambda moves, point, other: moves.regrow(point)),
    (0.240, lambda moves, point, other: moves.redraw(point)),
    (0.240, lambda moves, point, other: moves.shake(point)),
    (0.160, lambda moves, point, other: moves.mix(point)),
    (0.240, lambda moves, point, other: moves.cross(point, other)),
]


def auto(search: Search) -> bool:
    """Search until the stopping rule holds, the budget is spent or the bound is met."""
    price_set, notes, seed = search.price_set, search.notes("auto"), search.settings.seed
    prices = len(price_set.movable)
    if prices == 0:
        return True
    if "pool" not in notes:
        _open(search)
        notes.update(pool=[], round=0, idle=0, spent=0)
    pool = [Point(np.array(point), value) for point, value in notes["pool"]]
    patience, coupling = _patience(search), np.zeros((len(price_set.low),) * 2)
    alone = search.solve_work < _LIGHT and search.settings.scheduler is None
    barren_rounds = 0  # in a row, in which every point on the steps had been seen before
    while not search.within(PROVED):
        pool = _merge(price_set, [search.best, *pool])
        notes["pool"] = [(point.prices.tolist(), point.value) for point in pool]
        tired = notes["idle"] >= patience or notes["spent"] >= _LONGEST * patience
        if barren_rounds >= _BARREN:
            return True
        if tired and not search.settings.keep_going:
            _, polished = search.run(
                partial(polish, point=search.best, scale=1e-4 * price_set.span)
            )
            return bool(polished and notes["idle"] >= _QUIET * patience)
        before, solves = search.best.value, search.saved.solves
        workers = 1 if alone else search.workers.count
        if notes["round"] % _MEASURE_EVERY == 0 or not coupling.any():
            measured = search.run(partial(measure_coupling, point=pool[notes["round"] % len(pool)]))
            coupling = np.maximum(_COUPLING_MEMORY * coupling, measured)
        terrain = Terrain(_typical(price_set, pool), coupling, _stake(search))
        # With many workers a round is not made shorter still, or it would be all overhead.
        quota = max(patience // (_ROUNDS * min(workers, 4)), _LEAST_ROUND)
        notes["round"] += 1
        seeds = np.random.SeedSequence([seed, notes["round"]]).spawn(workers)
        found = search.run_all([partial(_work, pool, terrain, own, quota) for own in seeds])
        pool = [point for peaks in found for point in peaks]
        solves = search.saved.solves - solves
        barren_rounds = 0 if solves else barren_rounds + 1
        solves = max(solves, quota * workers) if price_set.step is not None else solves
        gained = search.best.value - before > _GAIN * (
            abs(before) if search.best.shortfall else terrain.stake
        )
        notes.update(idle=0 if gained else notes["idle"] + solves, spent=notes["spent"] + solves)
    return True


def _open(search: Search) -> None:
    """Reach a first good peak: from any marginal-cost tolls, and by the paper's cycle."""
    scale, hint = FIRST_STEP * search.price_set.span, search.notes("auto").get("hint")
    if hint is not None:
        search.run(lambda evaluator: polish(evaluator, evaluator.at(np.array(hint)), scale))
    if not search.within(PROVED):
        cycle_once(search, partial(global_search, points=search.settings.points or 9, refine=3))
        local(search)


def _stake(search: Search) -> float:
    """The size of what good prices gain: over zero, or else over where the search began."""
    best, first = search.best.objective, search.problem.sense * search.saved.history[0].value
    return (
        abs(best) if search.problem.goal.zero_at_base else max(abs(best - first), 1e-3 * abs(best))
    )


def _patience(search: Search) -> int:
    """The solves without a gain after which to stop.

    More prices and more pairs make more peaks, so they get more; very slow solves get fewer. The
    formula is a fit to the longest waits for a gain on the test problems.
    """
    prices = len(search.price_set.movable)
    ruggedness = np.clip(np.sqrt(search.model.size.pairs / 16), 1, 4)
    solves = min(150 * prices + 100 * prices**2 * ruggedness, 11_000 + 20 * prices)
    return int(min(solves, max(_PATIENCE_WORK / search.solve_work, 0.1 * solves)))


def _work(
    pool: list[Point],
    terrain: Terrain,
    seed: np.random.SeedSequence,
    solves: int,
    evaluator: Evaluator,
) -> list[Point]:
    """Make moves for about so many solves, and return the pool as they leave it."""
    rng, incumbent = np.random.default_rng(seed), pool[0].value
    last = evaluator.solves + evaluator.repeats + solves
    moves, odds = Moves(evaluator, rng, terrain), [chance for chance, _ in _MOVES]
    while evaluator.solves + evaluator.repeats < last:
        point = pool[int(len(pool) * rng.random() ** 2)]  # the better peaks more often
        other = pool[rng.integers(len(pool))]
        restart = len(pool) < _POOL // 2 and rng.random() < 0.4  # to fill the pool
        kind = 0 if restart else rng.choice(len(odds), p=odds)
        found = _MOVES[kind][1](moves, point, other)
        if len(pool) < _POOL or found.value > pool[-1].value:
            pool = _merge(evaluator.price_set, [*pool, found])
    if pool[0].value > incumbent + 1e-9 * abs(incumbent):
        pool[0], _ = polish(evaluator, pool[0], FIRST_STEP * terrain.typical)
    return pool


def _typical(price_set: PriceSet, pool: Sequence[Point]) -> Floats:
    """How far above its min each price tends to lie, as its own and the others' levels suggest."""
    span = np.where(price_set.span > 0, price_set.span, np.inf)
    parts = np.array([point.prices - price_set.low for point in pool]) / span
    raised = np.sort(parts[parts > 1e-9])
    usual = raised[len(raised) // 2] if len(raised) else 0.2
    return np.asarray(price_set.span * (np.minimum(parts.mean(axis=0), 4 * usual) + usual) / 2)


def _merge(price_set: PriceSet, points: list[Point]) -> list[Point]:
    """The best points that are distinct peaks, best first."""
    typical = _typical(price_set, points) + 1e-300
    kept: list[Point] = []
    points = sorted(points, key=lambda point: -point.value)
    prices, values = (
        np.array([own.prices for own in points]),
        np.array([own.value for own in points]),
    )
    distinct = np.ones(len(points), dtype=bool)
    while distinct.any() and len(kept) < _POOL:
        at = int(distinct.argmax())
        kept.append(points[at])
        distance = np.minimum(np.abs(prices - prices[at]), typical) @ (1 / typical)
        distinct &= distance > _DISTINCT * len(typical)
        distinct &= values[at] - values > 1e-6 * abs(values[at])  # else it is the same plateau
    return kept
