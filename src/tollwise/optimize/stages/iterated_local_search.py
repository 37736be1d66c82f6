"""Iterated local search: perturb a peak from the elite pool, climb again, and keep the best peaks.

The *pool* holds the best few distinct peaks so far, and to *climb* is to run a local search. The
*terrain* is what has been learnt about the prices, such as which of them move each other's traffic.
The *patience* is the number of solves without a gain after which the search stops.

The search goes in rounds. In each, every worker makes perturbations for a fixed number of solves,
and then their peaks are merged. It stops when the best value has long stood still. Nothing depends
on the clock, so a run repeats exactly.

With many prices, a better peak can lie several perturbations away, each of them downhill. So when
the search is stuck, a round is given to *expeditions*: fresh starts, each improved apart from the
pool until it can compete with it.

Part of the way through its patience, it gives one round to *splitting*: dividing the toll of links
in series among them in other ways. That round does not count against the patience.

The checkpoint's notes hold the pool, the number of the `round`, and three counts of solves: those
`spent` in all, those `idle` since the last gain, and those spent `away` on expeditions.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import SeedSequence

from tollwise.optimize.budget import SearchBudget
from tollwise.optimize.driver import PROVED, Search
from tollwise.optimize.evaluator import EXPLORING_GAP, Evaluator, Point, best_of
from tollwise.optimize.heuristics import elite_pool
from tollwise.optimize.heuristics.explorer import Explorer, Terrain, measure_coupling
from tollwise.optimize.heuristics.perturbations import fresh_start, perturbation_odds
from tollwise.optimize.heuristics.scaling import scales_of
from tollwise.optimize.heuristics.splitting import overlap, split_chains
from tollwise.optimize.params import PRICE_COUNTS
from tollwise.optimize.stage import Stage
from tollwise.optimize.stages.enumeration import Enumeration
from tollwise.optimize.stages.local_ascent import LocalAscent


@dataclass(frozen=True)
class IteratedLocalSearch(Stage):
    """The last stage of `auto`.

    The *stake* is how much the best prices so far gain, and is the yardstick for further gains.
    """

    budget: SearchBudget

    least_gain: float = 5e-5
    """A gain of less than this fraction of the stake does not keep the search going."""

    quiet_part: float = 0.15
    """A search that reaches its total has still converged, if it has gone this fraction of its
    patience without a gain."""

    rounds_per_patience: int = 12
    """How often the workers merge their peaks within one span of patience."""

    round_solves: tuple[int, int] = (50, 1000)
    """The fewest and the most solves for each worker in a round."""

    most_sharing: int = 4
    """More workers than this do not make the rounds shorter, or they would be all overhead."""

    most_barren_rounds: int = 3
    """Stop after this many rounds that solve nothing new, as can happen when prices have steps."""

    in_a_row: int = 4
    """The perturbations made from one peak. Each then starts from flows that are nearly right."""

    rank_bias: int = 3
    """A peak's rank in the pool is a uniform draw to this power, which favours the better peaks."""

    measuring_part: float = 0.04
    """The fraction of the solves that goes on measuring how the prices are coupled."""

    coupling_memory: float = 0.7
    """The fraction of the earlier coupling that is kept at each measurement."""

    expedition_solves: int = 30
    """The solves per price for an expedition's perturbations. Its fresh start takes about as
    many."""

    expedition_part: float = 0.6
    """The greatest fraction of the solves that goes on expeditions."""

    least_expeditions: int = 10
    """Most expeditions find nothing, so none is made unless the budget would pay for this many."""

    wait_for_splitting: float = 0.35
    """The fraction of the patience that passes without a gain before a round of splitting."""

    gain_for_splitting: float = 1e-3
    """The fraction of the stake to gain before the next. Less leaves the peak much as it was."""

    splitting_solves: int = 1700
    """The most solves of a round of splitting. A narrow peak took about 450 on average to hit."""

    splitting_part: float = 0.4
    """That round takes at most this fraction of the patience."""

    patience_for_helpers: int = 2700
    """A search with less patience would end before its helper processes had started."""

    def prepare(self, search: Search) -> None:
        if self.budget.patience >= self.patience_for_helpers or search.settings.keep_going:
            search.workers.expect_long_search()

    def run(self, search: Search) -> bool:
        price_set, notes, metric = search.price_set, search.notes("auto"), scales_of(search).metric
        notes.update({"round": 0, "idle": 0, "away": 0, "spent": search.saved.solves} | notes)
        pool, count, patience = elite_pool.load_pool(search), len(metric), self.budget.patience
        unrelated = np.zeros((count, count))
        terrain = Terrain(metric, metric, unrelated, unrelated, np.zeros(count), stake=0.0)
        next_measurement = barren_rounds = 0
        first_splitting = next_splitting = int(self.wait_for_splitting * patience)  # in idle solves
        value_when_split = -math.inf
        while not search.within(PROVED) and barren_rounds < self.most_barren_rounds:
            if Enumeration.fits(search, notes["spent"]):  # it would at most double the solves
                return Enumeration().run(search)
            pool = elite_pool.select_elite(price_set, [search.best, *pool], terrain.influence)
            elite_pool.save_pool(search, pool)
            is_due = notes["idle"] >= patience or notes["spent"] >= self.budget.total
            if is_due and not search.settings.keep_going:
                at_top = LocalAscent(scaled=True).run(search)
                return at_top and notes["idle"] >= self.quiet_part * patience

            before, first, workers = search.best.value, search.saved.solves, search.workers.count
            typical = elite_pool.typical_levels(price_set, pool)
            terrain = terrain._replace(typical=typical, stake=_stake(search))
            if first >= next_measurement:
                terrain = self._measure(search, pool[notes["round"] % len(pool)], terrain)
                next_measurement = first + int(count / self.measuring_part)
            rounds = self.rounds_per_patience * min(workers, self.most_sharing)
            quota = int(np.clip(patience // rounds, *self.round_solves))
            if search.left.solves < 2 * quota * workers:  # the last round uses up every share
                quota = max(int(search.left.solves), quota)
            notes["round"] += 1
            seeds = SeedSequence([search.settings.seed, notes["round"]]).spawn(workers)
            splitting = notes["idle"] >= next_splitting and bool(terrain.overlap.any())
            if splitting:
                pool += self._split(search, terrain, seeds)
                next_splitting, value_when_split = next_splitting + patience, search.best.value
            elif self._is_time_for_expeditions(search):
                pool += search.run_all([partial(self._expedition, terrain, seed) for seed in seeds])
                notes["away"] += search.saved.solves - first
            else:
                jobs = [partial(self._perturb, pool, terrain, seed, quota) for seed in seeds]
                pool = _join_gains(search, pool[0], search.run_all(jobs))

            solves = search.saved.solves - first
            barren_rounds = 0 if solves else barren_rounds + 1
            if price_set.step is not None:  # points that were remembered count as well
                solves = max(solves, quota * workers)
            stake = abs(before) if search.best.shortfall else terrain.stake
            gained = search.best.value - before > self.least_gain * stake
            if gained:
                is_new = search.best.value - value_when_split > self.gain_for_splitting * stake
                notes["idle"], next_splitting = 0, first_splitting + (0 if is_new else patience)
            elif not splitting:
                notes["idle"] += solves
            notes["spent"] += solves
        return True

    def _measure(self, search: Search, point: Point, terrain: Terrain) -> Terrain:
        """Return the terrain with the coupling measured again, at this point."""
        movable, change = search.price_set.movable, np.zeros_like(terrain.coupling)
        shares = np.array_split(movable, min(search.workers.count, len(movable)))
        jobs = [partial(measure_coupling, point, terrain.typical, share) for share in shares]
        change[movable] = np.vstack(search.run_all(jobs))
        moved = np.abs(change)
        influence = np.maximum(self.coupling_memory * terrain.influence, moved.max(axis=1))
        moved /= moved.max(axis=1, keepdims=True) + 1e-300
        coupling = np.maximum(self.coupling_memory * terrain.coupling, np.maximum(moved, moved.T))
        overlaps = np.maximum(self.coupling_memory * terrain.overlap, overlap(change))
        return terrain._replace(coupling=coupling, overlap=overlaps, influence=influence)

    def _split(self, search: Search, terrain: Terrain, seeds: list[SeedSequence]) -> list[Point]:
        """Give a round to splitting chains at the best peak, and return each worker's best."""
        solves = min(self.splitting_solves, self.splitting_part * self.budget.patience)
        solves = min(solves, search.left.solves / 2)  # so that no worker runs out of its share
        job = partial(_split_job, search.best, terrain, int(solves / len(seeds)))
        return search.run_all([partial(job, seed) for seed in seeds])

    def _is_time_for_expeditions(self, search: Search) -> bool:
        """Return whether a search of many prices is stuck, and can afford expeditions."""
        notes, count = search.notes("auto"), len(search.price_set.movable)
        cost = 2 * self.expedition_solves * count
        affordable = self.budget.total >= self.least_expeditions * cost
        stuck = notes["idle"] >= cost / 2 and notes["away"] < self.expedition_part * notes["spent"]
        return count > PRICE_COUNTS.many and stuck and (affordable or search.settings.keep_going)

    def _expedition(self, terrain: Terrain, seed: SeedSequence, evaluator: Evaluator) -> Point:
        """Return a fresh start, after three spells of perturbations from its best peak."""
        with evaluator.at_gap(EXPLORING_GAP):
            point = fresh_start(Explorer(evaluator, np.random.default_rng(seed), terrain))
        solves = self.expedition_solves * len(evaluator.price_set.movable) // 3
        for child in seed.spawn(3):
            point = self._perturb([point], terrain, child, solves, evaluator)[0]
        return point

    def _perturb(
        self,
        pool: list[Point],
        terrain: Terrain,
        seed: SeedSequence,
        solves: int,
        evaluator: Evaluator,
    ) -> list[Point]:
        """Make perturbations for about so many solves, and return the pool as they leave it."""
        rng, incumbent, price_set = np.random.default_rng(seed), pool[0].value, evaluator.price_set
        explorer = Explorer(evaluator, rng, terrain)
        odds = perturbation_odds(len(price_set.movable))
        kinds, chances = list(odds), np.array(list(odds.values())) / sum(odds.values())
        last = evaluator.solves + evaluator.repeats + solves
        with evaluator.at_gap(EXPLORING_GAP):
            while evaluator.solves + evaluator.repeats < last:
                point = pool[int(len(pool) * rng.random() ** self.rank_bias)]
                for kind in rng.choice(len(kinds), self.in_a_row, p=chances):
                    peak = kinds[kind](explorer, point, pool[rng.integers(len(pool))])
                    point = best_of(point, peak)
                    if len(pool) < elite_pool.PARAMS.size or peak.value > pool[-1].value:
                        pool = elite_pool.select_elite(price_set, [*pool, peak], terrain.influence)
                    if evaluator.solves + evaluator.repeats >= last:
                        break
            if pool[0].value > incumbent + self.least_gain * terrain.stake:
                pool[0] = explorer.refine(pool[0])
        return pool


def _split_job(
    point: Point, terrain: Terrain, solves: int, seed: SeedSequence, evaluator: Evaluator
) -> Point:
    """Return the best peak from about so many solves of splitting chains at a point."""
    explorer = Explorer(evaluator, np.random.default_rng(seed), terrain)
    with evaluator.at_gap(EXPLORING_GAP):
        peak = split_chains(explorer, point, terrain.overlap, solves)
        # The new peak is narrow, and a second climb often passes a kink that stopped the first.
        return point if peak is point else explorer.refine(explorer.refine(peak))


def _join_gains(search: Search, parent: Point, pools: list[list[Point]]) -> list[Point]:
    """Return all the workers' peaks, and points that add their changes to the `parent` together.

    With many prices the workers mostly gain in different clusters, so their changes add up.
    """
    better = [pool[0] for pool in pools if pool[0].value > parent.value]
    joined = []
    for point in sorted(better, key=lambda point: -point.value)[1:]:
        prices = search.best.prices + point.prices - parent.prices
        joined.append(search.run(partial(Evaluator.near, prices=prices)))
    return joined + [point for pool in pools for point in pool]


def _stake(search: Search) -> float:
    """Return the size of what good prices gain: over zero, or else over the search's start."""
    best, first = search.best.objective, search.problem.sense * search.saved.history[0].value
    if search.problem.goal.zero_at_base:
        return abs(best)
    return max(abs(best - first), 1e-4 * abs(best))
