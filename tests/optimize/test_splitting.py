"""The search that divides the toll of links in series among them in other ways."""

import numpy as np
import pytest
from generators import known_values
from helpers import linear_links
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.optimize.evaluator import Evaluator
from tollwise.optimize.heuristics.explorer import Explorer, Terrain, measure_coupling
from tollwise.optimize.heuristics.splitting import overlap, random_chain, split_chains

PRICES, TYPICAL = np.arange(3), np.full(3, 5.0)


@pytest.fixture
def evaluator():
    """Links a and b lie in series, and c lies apart. Times are all but constant.

    10,000 trips would pay 10 for both a and b, 100 would pay 7 for a, and 450 would pay 2 for b.
    So revenue from a and b has a peak of 100,700 at (7, 3), and one of 100,900 at (8, 2).
    """
    priced = [(1, 2, 1), (2, 3, 1), (6, 7, 1)]
    free = [(1, 3, 12), (4, 1, 1), (4, 2, 9), (5, 2, 1), (5, 3, 4), (6, 7, 2)]
    links = linear_links(*[(*link, 1e-8) for link in priced + free])
    trips = {"origin": [1, 4, 5, 6], "destination": [3, 2, 3, 7], "trips": [10_000, 100, 450, 50]}
    prices = [{"name": name, "links": [n], "max": 20} for n, name in enumerate("abc", 1)]
    return Evaluator(lower_level(tollwise.build(links, trips, prices)))


def explorer_at(point, evaluator):
    change = measure_coupling(point, TYPICAL, PRICES, evaluator)
    overlaps, influence = overlap(change), np.abs(change).max(axis=1)
    terrain = Terrain(TYPICAL, TYPICAL, overlaps, overlaps, influence, point.value)
    return Explorer(evaluator, np.random.default_rng(0), terrain), overlaps


def test_a_chain_has_only_prices_that_the_same_travellers_pay(evaluator):
    explorer, overlaps = explorer_at(evaluator.at(np.array([6.999, 3, 0.5])), evaluator)
    chains = [random_chain(overlaps, np.ones(3), explorer.rng) for _ in range(20)]
    assert {tuple(sorted(chain)) for chain in chains} == {(0, 1)}


def test_splitting_reaches_a_distant_peak_on_the_same_ridge(evaluator):
    point = evaluator.at(np.array([6.999, 3, 0]))
    explorer, overlaps = explorer_at(point, evaluator)
    assert explorer.climb(point.prices, PRICES[:2], None, 0.01).value == approx(100_700, abs=20)
    assert split_chains(explorer, point, overlaps, 800).prices[:2] == approx([8, 2], abs=0.05)


def test_splitting_ends_early_if_it_finds_nothing_promising(evaluator):
    point = evaluator.at(np.array([6.999, 3, 0]))
    explorer, overlaps = explorer_at(point, evaluator)
    unbeatable = point._replace(value=2 * point.value)
    assert split_chains(explorer, unbeatable, overlaps, 800) is unbeatable
    assert evaluator.solves < 100


@pytest.mark.slow
@pytest.mark.parametrize("name", ["winnipeg-corridor-8", "chicago-corridor-12"])
def test_the_default_search_finds_the_best_known_split_of_a_corridor(name, scenario):
    best = float(known_values(name)["best"])
    assert tollwise.solve(scenario(name), threads=1).value >= (1 - 1e-4) * best
