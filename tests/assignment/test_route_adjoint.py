"""The route solver's derivatives take no further equilibria, and match finite differences."""

import itertools

import numpy as np
import pytest
from helpers import random_problem
from pytest import approx

import tollwise
from tollwise.assignment.route.solver import RouteSolver

SPREAD = {"value_of_time": {"mean": 1.0, "sigma": 0.6}}
CLASSES = {
    "fixed": [SPREAD, {"value_of_time": 2.7}],
    "linear": [SPREAD | {"elasticity": -0.5}],
    "exponential": [SPREAD | {"elasticity": -0.3, "curve": "exponential"}, {"value_of_time": 2.7}],
}
FIXED_TOLLS = [{"links": [3, 8, 21, 30], "amount": 0.6}, {"links": [5, 17, 40], "amount": 1.5}]
STEP = 1e-5


def assert_derivatives_match(problem, prices, monkeypatch):
    assignment, steps = tollwise.Assignment(problem), STEP * np.eye(len(prices))
    above, below = ([assignment.solve(prices + s * step, 1e-13) for step in steps] for s in (1, -1))
    slopes = np.array([up.value - down.value for up, down in zip(above, below, strict=True)])
    flows = assignment.solve(prices, 1e-13)
    monkeypatch.delattr(RouteSolver, "_solve_at")
    assert slopes.any()
    assert 2 * STEP * flows.gradient() == approx(slopes, abs=1e-3 * np.abs(slopes).max())
    change = above[0].link_flow - below[0].link_flow
    response = flows.response(problem.price_names[0])
    assert 2 * STEP * response == approx(change, abs=1e-3 * np.abs(change).max())


@pytest.mark.parametrize(
    "classes, objective",
    [*itertools.product(CLASSES, ["revenue", "welfare", "throughput"]), ("fixed", "travel_time")],
)
def test_the_derivatives_of_each_objective(classes, objective, monkeypatch):
    problem = random_problem(1, CLASSES[classes], objective, prices=3, fixed_toll=FIXED_TOLLS)
    assert_derivatives_match(problem, np.array([1.13, 0.71, 2.37]), monkeypatch)


def test_the_derivatives_of_elastic_trips(monkeypatch):
    problem = random_problem(1, CLASSES["linear"], "trips", fixed_toll=FIXED_TOLLS)
    assert_derivatives_match(problem, np.array([1.13, 0.71]), monkeypatch)


@pytest.mark.parametrize("elasticity", [0.0, -0.4])
def test_welfare_counts_the_network_files_tolls_at_each_value_of_time(elasticity, monkeypatch):
    links = {
        "from_node": [1, 1, 1],
        "to_node": [2, 2, 2],
        "free_flow_time": [8, 11, 16],
        "capacity": [400, 300, 500],
        "toll": [1.0, 0.0, 0.5],
    }
    trips = {"origin": [1], "destination": [2], "trips": [1500]}
    problem = tollwise.build(
        {"links": links, "toll_weight": 2},
        {"trips": trips, "elasticity": elasticity, **SPREAD},
        {"name": "toll", "links": [1, 2], "each": True, "max": 20},
        objective="welfare",
    )
    assert_derivatives_match(problem, np.array([5.3, 2.1]), monkeypatch)


def test_round_prices_take_no_solves_unless_travellers_are_split_between_equal_tolls(monkeypatch):
    """The second price equals a fixed toll, but on no two routes that tie in time."""
    problem = random_problem(1, CLASSES["fixed"], fixed_toll=FIXED_TOLLS)
    assert_derivatives_match(problem, np.array([0.77, 1.5]), monkeypatch)


def test_many_weak_pas_on_the_same_links_still_converge(monkeypatch):
    monkeypatch.setattr("tollwise.assignment.route.adjoint.WEAK_BELOW", 1e6)
    problem = random_problem(2, CLASSES["fixed"], prices=12, nodes=30)
    assert_derivatives_match(problem, np.random.default_rng(0).uniform(0.1, 0.6, 12), monkeypatch)


def test_an_unfinished_linear_solve_is_warned_of(monkeypatch):
    monkeypatch.setattr("tollwise.assignment.shared.elastic_response._ITERATIONS", 1)
    flows = tollwise.Assignment(random_problem(1, CLASSES["linear"])).solve([1.13, 0.71])
    with pytest.warns(tollwise.ConvergenceWarning, match="gradient is not accurate"):
        flows.gradient()
