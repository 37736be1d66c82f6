"""The default method: continuations, and then random moves from a pool of the best peaks so far.

The moves go in rounds. In each, every worker makes them for a fixed number of solves, and their
peaks are merged. It stops when the best has long stood still. Nothing depends on the clock, so a
run repeats exactly.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tollwise.model.arrays import Floats
from tollwise.search import fixed_times
from tollwise.search.driver import PROVED, Search
from tollwise.search.effort import Effort, effort
from tollwise.search.evaluator import EXPLORING_GAP, Evaluator, Point
from tollwise.search.frugal import frugal
from tollwise.search.grid import try_every_step
from tollwise.search.local import summit
from tollwise.search.moves import MOST_CLIMBED, Moves, Terrain, measure_coupling
from tollwise.search.opening import first_peaks, try_marginal_costs
from tollwise.search.peaks import POOL, merge, typical_levels
from tollwise.search.survey import Scales, scales_of

_GAIN = 5e-5  # of the stake: a smaller gain does not keep the search going
_ROUNDS = 12  # in one span of patience. Between rounds the workers pool their peaks
_ROUND = (50, 1000)  # the fewest and the most solves for each worker
_QUIET = 0.15  # of the patience: so long without a gain is enough, once the most has been spent
_MEASURING = 0.04  # of the solves, which go on measuring how prices are coupled
_COUPLING_MEMORY = 0.7  # the part of the old coupling that is kept
_BARREN = 3  # rounds with no new point, after which the steps are as good as exhausted
_IN_A_ROW = 4  # moves from one peak. Each then starts from flows that are nearly right
_SETTLING_IN = 30  # solves for each price on an expedition's moves. Its start takes as many
_AWAY = 0.6  # the greatest part of the solves that goes on expeditions
_FEWEST_EXPEDITIONS = 10  # if fewer can be afforded, none is made
_WORTH_HELPERS = 3000  # solves of patience: a shorter search would end before they had started

# How often each move is made, given a peak from the pool and a second one. The odds were tuned on
# the test problems, so that each kind gains about as much for a solve.
_MOVES: list[tuple[float, Callable[[Moves, Point, Point], Point]]] = [
    (0.006, lambda moves, point, other: moves.restart(other)),
    (0.160, lambda moves, point, other: moves.redraw(point)),
    (0.150, lambda moves, point, other: moves.shake(point)),
    (0.200, lambda moves, point, other: moves.flip(point)),
    (0.230, lambda moves, point, other: moves.transfer(point)),
    (0.080, lambda moves, point, other: moves.mix(point)),
    (0.160, lambda moves, point, other: moves.cross(point, other)),
]
# The first few go far, and cost more the more prices there are. Below so many they are made more
# often.
_FAR_MOVES, _FAR_BELOW, _FAR_AT_MOST = 1, 14, 7


def auto(search: Search) -> bool:
    """Search until the stopping rule holds, the budget is spent or the bound is met."""
    notes, count = search.notes("auto"), len(search.price_set.movable)
    if count == 0:
        return True
    if fixed_times.applies(search.problem):
        return fixed_times.anneal(search)
    allowed = effort(count, search.model.size)
    if try_every_step(search, allowed.patience):
        return True
    if allowed.patience >= _WORTH_HELPERS or search.settings.keep_going:
        search.workers.expect_long_search()
    if "pool" not in notes:
        try_marginal_costs(search)
    if search.within(PROVED):
        return True
    if "pool" not in notes:
        peaks = [] if allowed.frugal else first_peaks(search, scales_of(search), allowed)
        if allowed.frugal:
            notes["settled"] = frugal(search, allowed.most)
        notes.update(pool=_listed(peaks), round=0, idle=0, spent=search.saved.solves)
    if allowed.frugal and not search.settings.keep_going:
        return bool(notes.get("settled", True))
    return _rounds(search, scales_of(search), allowed)


def _rounds(search: Search, scales: Scales, allowed: Effort) -> bool:
    price_set, notes, seed = search.price_set, search.notes("auto"), search.settings.seed
    pool = [Point(np.array(point), value) for point, value in notes["pool"]]
    coupling, sway = np.zeros((len(price_set.low),) * 2), np.zeros(len(price_set.low))
    next_measure = barren_rounds = 0
    while not search.within(PROVED) and barren_rounds < _BARREN:
        if try_every_step(search, notes["spent"]):
            break
        pool = merge(price_set, [search.best, *pool], sway)
        notes["pool"] = _listed(pool)
        tired = notes["idle"] >= allowed.patience or notes["spent"] >= allowed.most
        if tired and not search.settings.keep_going:
            _, polished = search.run(partial(summit, search.best, scales.metric))
            return bool(polished and notes["idle"] >= _QUIET * allowed.patience)
        before, solves, workers = search.best.value, search.saved.solves, search.workers.count
        typical = typical_levels(price_set, pool)
        if solves >= next_measure:
            measured = _measure(search, pool[notes["round"] % len(pool)], typical)
            sway = np.maximum(_COUPLING_MEMORY * sway, measured.max(axis=1))
            measured /= measured.max(axis=1, keepdims=True) + 1e-300
            coupling = np.maximum(_COUPLING_MEMORY * coupling, np.maximum(measured, measured.T))
            next_measure = solves + int(len(typical) / _MEASURING)
        terrain = Terrain(typical, scales.metric, coupling, sway, _stake(search))
        # With many workers a round is not made shorter still, or it would be all overhead.
        quota = int(np.clip(allowed.patience // (_ROUNDS * min(workers, 4)), *_ROUND))
        notes["round"] += 1
        seeds = np.random.SeedSequence([seed, notes["round"]]).spawn(workers)
        if _time_for_expeditions(search, allowed):
            pool += search.run_all([partial(_expedition, terrain, own) for own in seeds])
            notes["away"] = notes.get("away", 0) + search.saved.solves - solves
        else:
            found = search.run_all([partial(_work, pool, terrain, own, quota) for own in seeds])
            pool = _join_gains(search, pool[0], found) + [own for peaks in found for own in peaks]
        solves = search.saved.solves - solves
        barren_rounds = 0 if solves else barren_rounds + 1
        solves = max(solves, quota * workers) if price_set.step is not None else solves
        stake = abs(before) if search.best.shortfall else terrain.stake
        gained = search.best.value - before > _GAIN * stake
        notes.update(idle=0 if gained else notes["idle"] + solves, spent=notes["spent"] + solves)
    return True


def _time_for_expeditions(search: Search, allowed: Effort) -> bool:
    """With many prices, a better peak can lie several moves away, each of them downhill."""
    notes, count = search.notes("auto"), len(search.price_set.movable)
    cost = 2 * _SETTLING_IN * count
    affordable = search.settings.keep_going or allowed.most >= _FEWEST_EXPEDITIONS * cost
    stuck = notes["idle"] >= cost / 2 and notes.get("away", 0) < _AWAY * notes["spent"]
    return count > MOST_CLIMBED and affordable and stuck


def _expedition(terrain: Terrain, seed: np.random.SeedSequence, evaluator: Evaluator) -> Point:
    """A fresh start, improved apart from the pool until it can compete with it."""
    with evaluator.at_gap(EXPLORING_GAP):
        point = Moves(evaluator, np.random.default_rng(seed), terrain).fresh_start()
    for own in seed.spawn(3):
        solves = _SETTLING_IN * len(evaluator.price_set.movable) // 3
        point = _work([point], terrain, own, solves, evaluator)[0]
    return point


def _listed(pool: list[Point]) -> list[tuple[list[float], float]]:
    return [(point.prices.tolist(), point.value) for point in pool]


def _measure(search: Search, point: Point, typical: Floats) -> Floats:
    movable, coupling = search.price_set.movable, np.zeros((len(typical),) * 2)
    parts = np.array_split(movable, min(search.workers.count, len(movable)))
    found = search.run_all([partial(measure_coupling, point, typical, own) for own in parts])
    coupling[movable] = np.vstack(found)
    return coupling


def _join_gains(search: Search, parent: Point, found: list[list[Point]]) -> list[Point]:
    """With many prices, workers mostly gain in different places, and their changes add up."""
    better = [peaks[0] for peaks in found if peaks[0].value > parent.value]
    joined = []
    for own in sorted(better, key=lambda point: -point.value)[1:]:
        prices = search.price_set.nearest(search.best.prices + own.prices - parent.prices)
        joined.append(search.run(partial(Evaluator.at, prices=prices)))
    return joined


def _stake(search: Search) -> float:
    """The size of what good prices gain: over zero, or else over where the search began."""
    best, first = search.best.objective, search.problem.sense * search.saved.history[0].value
    if search.problem.goal.zero_at_base:
        return abs(best)
    return max(abs(best - first), 1e-4 * abs(best))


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
    moves, odds = Moves(evaluator, rng, terrain), np.array([chance for chance, _ in _MOVES])
    odds[:_FAR_MOVES] *= np.clip(_FAR_BELOW / len(evaluator.price_set.movable), 1, _FAR_AT_MOST)
    odds /= odds.sum()
    with evaluator.at_gap(EXPLORING_GAP):
        while evaluator.solves + evaluator.repeats < last:
            point = pool[int(len(pool) * rng.random() ** 3)]  # the better peaks more often
            for kind in rng.choice(len(odds), _IN_A_ROW, p=odds):
                found = _MOVES[kind][1](moves, point, pool[rng.integers(len(pool))])
                point = found if found.value > point.value else point
                if len(pool) < POOL or found.value > pool[-1].value:
                    pool = merge(evaluator.price_set, [*pool, found], terrain.sway)
                if evaluator.solves + evaluator.repeats >= last:
                    break
        if pool[0].value > incumbent + _GAIN * terrain.stake:
            pool[0] = moves.refine(pool[0])
    return pool
