"""Measures: their values, and their gradients by the adjoint or by differences."""

import numpy as np
import pytest
from helpers import random_problem
from pytest import approx

import tollwise
from tollwise.equilibrium.multiperiod import lower_level
from tollwise.model.measures import find_measure
from tollwise.model.measures.shortfall import SHORTFALL
from tollwise.model.measures.weighted import WeightedSum

PRICES = np.array([1.1, 0.7])
CLASSES = {
    "fixed": [{}, {"value_of_time": 2.7}],
    "elastic": [{"elasticity": -0.4}],
    "spread": [{"value_of_time": {"mean": 1, "sigma": 0.5}}],
}


def gradient_and_differences(problem, measure):
    model = lower_level(problem)

    def value(prices):
        return float(measure.value(model.snapshots(prices, 1e-13)[0]))

    steps = 1e-4 * np.eye(len(PRICES))
    differences = [(value(PRICES + step) - value(PRICES - step)) / 2e-4 for step in steps]
    value(PRICES)
    gradient, converged = model.gradient(measure, 1e-9)
    assert converged and gradient.any()
    return gradient, differences


@pytest.mark.parametrize("classes", CLASSES)
def test_a_weighted_sum_has_the_gradient_of_its_terms(classes):
    weights = {"revenue": 1.0, "travel_time": -0.3, "throughput": 2.0, "welfare": 0.5}
    measure = WeightedSum([(weight, find_measure(name)) for name, weight in weights.items()])
    problem = random_problem(1, CLASSES[classes], "welfare")
    gradient, differences = gradient_and_differences(problem, measure)
    assert gradient == approx(differences, rel=2e-3)


def test_the_gradient_of_elastic_trips():
    problem = random_problem(1, CLASSES["elastic"], "trips")
    gradient, differences = gradient_and_differences(problem, find_measure("trips"))
    assert gradient == approx(differences, rel=1e-3)
    flows = tollwise.Assignment(problem).solve(PRICES)
    assert (flows.value, flows.gradient()) == (flows.trips, approx(differences, rel=1e-3))


@pytest.mark.parametrize("limit", [{"max_flow": 1e-3}, {"max_vc": 1e-3}])
def test_the_gradient_of_the_shortfall(limit):
    problem = random_problem(1, CLASSES["fixed"], target=[{"links": list(range(1, 30)), **limit}])
    gradient, differences = gradient_and_differences(problem, SHORTFALL)
    assert gradient == approx(differences, rel=1e-3)
