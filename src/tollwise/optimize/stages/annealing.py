"""Simulated annealing, for the most revenue on a network where no link congests.

Every peak of revenue is then the edge of a cliff, and gradients say nothing of where the next one
is. Prices are annealed on a reduced model, which lists the routes seen so far. A linear program
then raises them as far as the chosen routes allow, less a margin, so that no origin-destination
pair is left on a tie that could fall the wrong way. `RouteChoices` is that model.

A *run* cools once from random prices, and ends with one true equilibrium. A *round* is a few runs
on every worker. The checkpoint's notes count the rounds, and those `idle` since the last gain.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tollwise.model.problem import Problem
from tollwise.optimize.driver import PROVED, Search
from tollwise.optimize.evaluator import Evaluator
from tollwise.optimize.stage import Stage


@dataclass(frozen=True)
class Annealing(Stage):
    """Make rounds until they stop gaining, or until any time limit is spent."""

    least_prices: int = 3
    """With fewer prices, line searches find every cliff."""

    most_cells: int = 1_000_000
    """The most origin-destination pairs times prices. Each route takes a row of all prices."""

    first_temperature: tuple[float, float] = (0.05, 0.3)
    """The range from which each run draws its first temperature. Temperatures are fractions of the
    mean revenue per pair or per price, whichever is greater."""

    last_temperature: float = 0.008
    """Below this a run no longer changes which routes are taken."""

    prior_mean: tuple[float, float] = (0.06, 0.3)
    """Prices have an exponential prior, so that unused links stay cheap enough to be tried. Each
    run draws its mean from this range, as a fraction of the mean toll."""

    temperatures: int = 60
    """The temperatures of one run. New routes are learnt after each."""

    steps_per_price: int = 12
    """The steps at each temperature, for each price."""

    most_work: int = 200_000
    """The most steps times pairs at each temperature, unless that leaves a price with no step."""

    runs: int = 3
    """The runs in one job. They share the routes that they learn."""

    margin: float = 5e-5
    """How much cheaper than its rivals each chosen route is kept, as a fraction of a trip's cost.
    That is more than the test for ties adds to the cost of a route."""

    patience: int = 5
    """The rounds without a gain after which to stop."""

    least_gain: float = 1e-4
    """A smaller relative gain does not count."""

    def applies(self, problem: Problem) -> bool:
        """Return whether the problem is of this kind, with nothing that the reduced model lacks."""
        price_set, periods = problem.price_set, problem.periods
        pairs = sum(len(group.lead.trips) for period in periods for group in period.groups)
        times = [period.link_times for period in periods]
        return (
            problem.objective == "revenue"
            and not any(links.delay.any() or links.pieces.used.any() for links in times)
            and not any(period.by_route for period in periods)
            and not (problem.elastic or problem.has_targets or len(price_set.rows))
            and price_set.step is None
            and len(price_set.movable) >= self.least_prices
            and pairs * len(problem.prices) <= self.most_cells
        )

    def run(self, search: Search) -> bool:
        notes = search.notes("annealing")
        endless = search.settings.keep_going and search.left.seconds < math.inf
        while (notes.get("idle", 0) < self.patience or endless) and not search.within(PROVED):
            notes["round"], before = notes.get("round", 0) + 1, search.best.value
            seeds = np.random.SeedSequence([search.settings.seed, notes["round"]])
            jobs = [partial(self._job, before, seed) for seed in seeds.spawn(search.workers.count)]
            search.run_all(jobs, mostly_python=False)
            gained = search.best.value - before > self.least_gain * abs(before)
            notes["idle"] = 0 if gained else notes.get("idle", 0) + 1
        return True

    def _job(self, revenue: float, seed: np.random.SeedSequence, evaluator: Evaluator) -> None:
        """Make the runs. `revenue` is the most known so far, which sets their scales."""
        from tollwise.optimize.fixed_times.route_choices import RouteChoices

        rng, price_set = np.random.default_rng(seed), evaluator.price_set
        model, count = RouteChoices(evaluator.model.problem), len(price_set.low)
        for part in 2.0 ** -np.arange(1, 16):  # to learn routes at every level of price
            revenue = max(revenue, model.learn(price_set.low + part * price_set.span)[0])
        for _ in range(self.runs if revenue > 0 else 0):
            pairs, mean_prices = model.scales(revenue)
            prior = mean_prices * np.exp(rng.uniform(*np.log(self.prior_mean)))
            first = np.exp(rng.uniform(*np.log(self.first_temperature)))
            cooling = np.geomspace(first, self.last_temperature, self.temperatures)
            steps = max(min(self.steps_per_price * count, self.most_work // pairs), count)
            prices = price_set.clip(price_set.low + prior * rng.random(count))
            most, best = -math.inf, prices
            for temperature in cooling * revenue / min(pairs, count):
                evaluator.reserve(1)  # this takes no solve, but it notices a limit or Ctrl-C
                draws = rng.random((steps, 6))
                claimed, candidate = model.anneal(prices, temperature, 1 / prior, draws)
                model.learn(prices)
                # The known routes may promise too much, so true shortest paths check the claim.
                if claimed > most and (earned := model.learn(candidate)[0]) > most:
                    most, best = earned, candidate
            raised = evaluator.at(model.highest_prices(best, self.margin)).prices
            revenue = max(revenue, model.learn(raised)[0])
