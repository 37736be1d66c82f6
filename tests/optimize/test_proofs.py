"""The penalised equilibrium, and the proofs that rest on it, with features mixed at random."""

import json

import numpy as np
import pytest
from conftest import PROBLEMS
from generators import known_values, random_scenario
from helpers import run, some_slow, two_routes
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.equilibrium.penalty.strength import penalty_range
from tollwise.optimize.bounds import branch_and_bound
from tollwise.optimize.bounds.corners import CornerStore
from tollwise.optimize.evaluator import Evaluator


def provable(seed):
    """A random scenario, changed as little as a proof needs. Some have a target, or steps."""
    scenario, rng = random_scenario(seed), np.random.default_rng([seed, 1])
    scenario["price"] = scenario["price"][:2]
    for own in scenario["demand"]:
        if scenario["objective"] in ("welfare", "travel_time"):
            own["pce"] = 1
        if scenario["objective"] == "welfare":
            own["value_of_time"] = 0.5
    for own in scenario["price"]:
        if any(isinstance(other["value_of_time"], dict) for other in scenario["demand"]):
            own["per"] = own["per"].replace("trip", "crossing")
        own |= {"step": 0.2} if rng.random() < 0.2 else {}
    problem = tollwise.build(**scenario)
    if rng.random() < 0.5:  # one that some prices meet, and others do not
        link = int(scenario["price"][0]["links"][0])
        flows = tollwise.Assignment(problem).solve(np.full(len(problem.prices), 1.0))
        limit = np.atleast_2d(flows.link_flow)[:, link - 1].max() + 1
        limit += scenario["network"]["links"]["preload"][link - 1]
        problem = tollwise.build(**scenario, target=[{"links": [link], "max_flow": limit}])
    assert branch_and_bound.obstacle(problem) is None
    return problem


def samples(problem, seed, count):
    """Random prices that meet the targets, mostly low, and their signed objective."""
    draws = np.random.default_rng(seed).random((count, len(problem.prices)))
    points = problem.price_set.rounded(4 * draws**2)
    points[0] = 1.0  # these meet them
    found = lower_level(problem).solve(points, 1e-12)
    met = (found.misses <= 0).all(axis=1)
    return points[met], problem.sense * found.value[met]


@pytest.mark.parametrize("seed", some_slow(range(40), *range(15, 40)))
def test_a_penalty_lies_above_the_objective_and_falls_to_it(seed):
    problem = provable(seed)
    points, values = samples(problem, seed, 12)
    model, reach = lower_level(problem), penalty_range(problem)
    plain, above = model.solve(points, 1e-13), []
    for strength in min(reach.strongest, 1) * np.array([1, 0.1, 1e-4]):
        s = strength * reach.unit
        above.append(
            (plain.beckmann - model.solve_penalised(points, 1e-13, s).dual_bound) / s - values
        )
    scale = plain.travel_time.max() / reach.unit
    assert np.min(above) >= -1e-6 * scale
    assert (np.diff(above, axis=0) <= 1e-6 * scale).all()
    assert np.median(above[-1]) <= 1e-3 * scale


@pytest.mark.parametrize("seed", range(20))
def test_the_smoothed_gradient_matches_differences(seed):
    problem = provable(seed)
    evaluator, count = Evaluator(lower_level(problem)), len(problem.prices)
    strength = 0.3 * min(penalty_range(problem).strongest, 1)
    s, prices = (
        strength * evaluator.penalty_unit,
        np.random.default_rng(seed).uniform(0.1, 1, count),
    )
    points = prices + 1e-4 * np.vstack([np.eye(count), -np.eye(count)])
    plain, penalised = (
        evaluator.model.solve(points, 1e-13),
        evaluator.penalised(points, strength, 1e-13),
    )
    up, down = np.split((plain.beckmann - penalised.beckmann) / s, 2)
    assert evaluator.smoothed(prices, strength)[1] == approx(
        (up - down) / 2e-4, rel=0.01, abs=2e-3 * np.abs(plain.usage).max() / s + 1e-3
    )


@pytest.mark.parametrize("seed", some_slow(range(40), *range(8, 40)))
def test_no_prices_beat_a_proof(seed):
    """From the nearest peak, so that the proof must find better ones for itself."""
    problem = provable(seed)
    solution = tollwise.solve(problem, "local", prove=0.01, max_solves=600, threads=1)
    _, values = samples(problem, seed, 150)
    assert solution.bound is not None or solution.status == "targets_missed"
    assert solution.bound is None or problem.sense * solution.bound >= values.max(initial=-np.inf)


@pytest.mark.parametrize(
    "name", some_slow(["class-tolls", "periods", "speed", "step", "throughput", "spread"], "spread")
)
def test_bayside_is_proved(name):
    best = json.loads((PROBLEMS / "bayside/expected.json").read_text())[name]["best"]["value"]
    solution = tollwise.solve(tollwise.load(PROBLEMS / f"bayside/{name}.toml"), prove=0.01)
    assert solution.status == "proved"
    assert best <= solution.history.bound.min() <= 1.01 * solution.value


def test_several_values_of_time_are_proved(scenario):
    solution = tollwise.solve(scenario("sioux-classes"), "local", prove=0.001)
    assert solution.status == "proved"
    assert float(known_values("sioux-classes")["best"]) <= solution.bound <= 1.001 * solution.value


def test_a_saving_in_travel_time_is_proved(tntp):
    price = {"name": "toll", "links": [29, 48], "each": True, "max": 40}
    problem = tntp("SiouxFalls", price=price).changed(objective="travel_time")
    solution, before = tollwise.solve(problem, prove=0.01), tollwise.Assignment(problem).solve()
    saving = before.travel_time - solution.value
    assert solution.saving_gap == approx((solution.value - solution.bound) / saving)
    assert 0 < solution.saving_gap <= 0.05
    assert tollwise.surface(problem, problem.price_names, points=21).values.min() >= solution.bound
    assert "would save at most" in solution.summary()


def test_the_saving_counts_from_the_current_prices():
    """Travel time is 57500/3 at its best toll of 5, and 20000 at none; 4 is most of the way."""
    for current, base in ((0, 20_000), (2, 57_500 / 3 + 300)):
        solution = tollwise.solve(two_routes(objective="travel_time", max=4, current=current))
        assert solution.value == approx(57_500 / 3 + 100 / 3)
        assert solution.saving_gap == approx(100 / 3 / (base - solution.value), rel=1e-4)
    assert tollwise.solve(two_routes()).saving_gap is None


def test_the_command_gives_the_share_of_the_saving(example, tmp_path):
    run("init", tmp_path)
    path = tmp_path / "scenario.toml"
    path.write_text(example.read_text().replace('"revenue"', '"welfare"'))
    result = json.loads(run("solve", path, "--json").stdout)
    assert result["saving_gap"] == approx(result["bound"] / result["value"] - 1)


def test_corners_are_found_again_by_strength_and_prices():
    store = CornerStore(two_routes().price_set)
    points = np.linspace(0, 60, 3000)[:, None]
    table = np.repeat(points, store.table.shape[1], axis=1)
    store.put(np.ones(3000), points, table)
    rows = store.find(np.array([1.0, 0.5]), np.stack([points * (1 + 1e-16), points]))
    assert (store.table[rows[0]] == table).all() and store.exact[rows[0]].all()
    assert (rows[1] == -1).all()
