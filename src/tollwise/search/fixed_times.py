"""`auto` for revenue where no link congests. Every peak is then a cliff, and gradients say nothing.

Prices are annealed on the routes seen so far. A linear program then raises them as far as the
routes taken allow, less a margin, so that no pair is left on a tie that could fall the wrong way.
"""

import math
from functools import partial

import numpy as np

from tollwise.model.problem import Problem
from tollwise.search.driver import PROVED, Search
from tollwise.search.evaluator import Evaluator

_FEWEST_PRICES = 3  # with fewer, line searches find every cliff
_MOST_CELLS = 1_000_000  # pairs times prices: each route has a row of all prices

_MARGIN = 5e-5  # of a trip's cost: more than the nudges of `ties.py` add up to along a route

# Each run draws its first temperature, against the revenue from one pair or price; and the mean of
# the prior on prices, against the mean toll. Both ranges were tuned on random networks.
_FIRST_HEAT, _LAST_HEAT, _PRIOR = (0.05, 0.3), 0.008, (0.06, 0.3)
_STAGES = 60
_STEPS_FOR_A_PRICE, _STAGE_WORK = 12, 200_000  # in each stage; but at most this over the pairs
_RUNS = 3  # in a job. They share their routes
_PATIENCE, _GAIN = 5, 1e-4  # rounds without such a gain, after which to stop


def applies(problem: Problem) -> bool:
    """Whether the problem is of this kind, with nothing that the annealing does not know of."""
    price_set, parts = problem.price_set, problem.periods
    pairs = sum(len(group.lead.trips) for own in parts for group in own.groups)
    return (
        problem.objective == "revenue"
        and not any(own.link_times.delay.any() or own.link_times.pieces.used.any() for own in parts)
        and not (problem.elastic or problem.has_targets or len(price_set.rows))
        and not any(period.by_route for period in parts)
        and price_set.step is None
        and len(price_set.movable) >= _FEWEST_PRICES
        and pairs * len(problem.prices) <= _MOST_CELLS
    )


def anneal(search: Search) -> bool:
    """With a time limit, it goes on until that is spent."""
    notes = search.notes("annealing")
    endless = search.settings.keep_going and search.left.seconds < math.inf
    while (notes.get("idle", 0) < _PATIENCE or endless) and not search.within(PROVED):
        notes["round"], before = notes.get("round", 0) + 1, search.best.value
        seeds = np.random.SeedSequence([search.settings.seed, notes["round"]])
        jobs = [partial(_runs, before, own) for own in seeds.spawn(search.workers.count)]
        search.run_all(jobs, mostly_python=False)
        gained = search.best.value - before > _GAIN * abs(before)
        notes["idle"] = 0 if gained else notes.get("idle", 0) + 1
    return True


def _runs(revenue: float, seed: np.random.SeedSequence, evaluator: Evaluator) -> None:
    """`revenue` is the most known, which sets the scales."""
    from tollwise.equilibrium.route_choices import RouteChoices

    rng, price_set = np.random.default_rng(seed), evaluator.price_set
    model, count = RouteChoices(evaluator.model.problem), len(price_set.low)
    for part in 2.0 ** -np.arange(1, 16):
        revenue = max(revenue, model.learn(price_set.low + part * price_set.span)[0])
    for _ in range(_RUNS if revenue > 0 else 0):
        pairs, mean_prices = model.scales(revenue)
        prior = mean_prices * np.exp(rng.uniform(*np.log(_PRIOR)))
        first = np.exp(rng.uniform(*np.log(_FIRST_HEAT)))
        steps = max(min(_STEPS_FOR_A_PRICE * count, _STAGE_WORK // pairs), count)
        prices = price_set.clip(price_set.low + prior * rng.random(count))
        most, best = -math.inf, prices
        for heat in np.geomspace(first, _LAST_HEAT, _STAGES) * revenue / min(pairs, count):
            evaluator.reserve(1)
            claimed, found = model.anneal(prices, heat, 1 / prior, rng.random((steps, 6)))
            model.learn(prices)
            if claimed > most and (earned := model.learn(found)[0]) > most:
                most, best = earned, found
        found = evaluator.at(model.highest_prices(best, _MARGIN)).prices
        revenue = max(revenue, model.learn(found)[0])
