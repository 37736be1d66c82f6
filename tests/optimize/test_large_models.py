"""The search for models so large that every solve counts, tried on small ones."""

import json

import numpy as np
import pytest
from conftest import PROBLEMS
from generators import markets, three_markets
from helpers import two_routes
from pytest import approx

import tollwise
from tollwise.equilibrium.lower_level import Size
from tollwise.optimize import plan
from tollwise.optimize.budget import SearchBudget, search_budget
from tollwise.optimize.heuristics.kriging import Kriging

SOLVES = 120


@pytest.fixture
def slow_model(monkeypatch):
    monkeypatch.setattr(plan, "search_budget", lambda prices, size: SearchBudget(SOLVES, SOLVES))


def test_a_larger_model_never_gets_more_solves_and_a_region_gets_few():
    for prices in (1, 2, 20, 500):
        budgets = [search_budget(prices, Size(10**power, 1000, 1, 0)) for power in range(3, 9)]
        assert (np.diff([budget.total for budget in budgets]) <= 0).all()
        assert budgets[-1].is_small and not budgets[0].is_small


def test_kriging_passes_through_its_samples_and_is_unsure_between_them():
    points, others = np.split(np.random.default_rng(0).random((80, 2)), 2)
    truth, other_truth = (np.sin(3 * x).sum(axis=1, keepdims=True) for x in (points, others))
    model = Kriging(points, truth)
    (mean, doubt), (other_mean, other_doubt) = model.predict(points), model.predict(others)
    assert mean == approx(truth, abs=1e-3) and other_mean == approx(other_truth, abs=0.02)
    assert doubt.mean() < other_doubt.mean() < model.predict(others + 2)[1].mean()


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (two_routes(max=5000), 7500),
        (three_markets(), 15_000),
        (three_markets(constraint=[{"terms": {"a": 1, "b": 1, "c": 1}, "max": 30}]), 14_600),
        (markets(20)[0], 0.03 / 4 * (markets(20)[1] ** 2).sum()),
    ],
)
def test_known_optima_in_about_a_hundred_solves(slow_model, problem, best):
    solution = tollwise.solve(problem)
    assert (solution.status, solution.value) == ("converged", approx(best, rel=5e-4))
    assert solution.solves <= 1.3 * SOLVES


@pytest.mark.parametrize("name", ["periods-shared", "spread", "step", "throughput"])
def test_bayside_in_about_a_hundred_solves(slow_model, name):
    best = json.loads((PROBLEMS / "bayside/expected.json").read_text())[name]["best"]["value"]
    solution = tollwise.solve(tollwise.load(PROBLEMS / f"bayside/{name}.toml"))
    assert solution.value >= 0.995 * best and solution.targets.met.all()
    assert solution.status == "converged"


def test_a_limit_goes_on_from_there_and_a_stopped_run_resumes(slow_model, tmp_path):
    problem, path = three_markets(), tmp_path / "checkpoint.json"
    assert tollwise.solve(problem, max_solves=15, checkpoint=path).status == "solve_limit"
    assert tollwise.solve(problem, checkpoint=path, resume=True).value == approx(15_000, rel=5e-4)
    assert tollwise.solve(problem, max_solves=600).solves > 500


@pytest.mark.slow
def test_express_lanes_on_a_real_network(scenario):
    solution = tollwise.solve(scenario("florida/classes"), threads=2)
    assert (solution.status, solution.value) == ("converged", approx(15_401.1, rel=5e-4))
    assert solution.solves < 200
