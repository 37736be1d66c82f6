"""Derivatives by the inputs of a problem, against problems that are changed and solved afresh."""

import pytest
from helpers import random_problem
from pytest import approx

import tollwise
from tollwise.equilibrium.input_adjoint import InputAdjoint
from tollwise.model.measures import find_measure
from tollwise.model.parameters import find_parameter

PRICES = [1.1, 0.7]
CLASSES = {
    "two classes": [{}, {"value_of_time": 2.7}],
    "elastic": [{"elasticity": -0.4}],
    "spread": [{"value_of_time": {"mean": 1, "sigma": 0.5}}],
}


@pytest.mark.parametrize("classes", CLASSES)
@pytest.mark.parametrize("objective", ["revenue", "throughput", "welfare"])
def test_each_input_pulls_the_adjoint_back(classes, objective):
    problem = random_problem(1, CLASSES[classes], objective)
    flows = tollwise.Assignment(problem).solve(PRICES, 1e-13)
    adjoint = InputAdjoint(flows.periods[0].snapshot, problem.goal)
    for name in ("demand", "demand.class0", "value_of_time", "capacity"):
        parameter = find_parameter(name, problem)
        changed = [(parameter.apply(problem.periods[0], 1 + step),) for step in (1e-4, -1e-4)]
        more, less = (
            tollwise.Assignment(problem.changed(periods=periods)).solve(PRICES, 1e-13).value
            for periods in changed
        )
        assert parameter.pull_back(adjoint) == approx((more - less) / 2e-4, rel=5e-3), name


def test_with_fixed_demand_no_further_equilibrium_is_solved(monkeypatch):
    problem = random_problem(1, CLASSES["two classes"], "travel_time")
    flows = tollwise.Assignment(problem).solve(PRICES, 1e-13)
    capacity = find_parameter("capacity", problem)
    wider = problem.changed(periods=(capacity.apply(problem.periods[0], 1 + 1e-5),))
    expected = (tollwise.Assignment(wider).solve(PRICES, 1e-13).value - flows.value) / 1e-5
    monkeypatch.delattr("tollwise.equilibrium.input_adjoint.TIGHT_GAP")
    adjoint = InputAdjoint(flows.periods[0].snapshot, find_measure("travel_time"))
    assert capacity.pull_back(adjoint) == approx(expected, rel=1e-3)
