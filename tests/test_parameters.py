"""Inputs that a study can multiply. `test_risk.py` compares each kind with an edited scenario."""

import sys

import pytest
from helpers import one_pair, random_problem, two_routes
from pytest import approx

import tollwise
from tollwise.model import parameters
from tollwise.model.parameters import apply_all, find_parameter
from tollwise.model.plugins import discover

FREE_FLOW_TIME = '''
"""The input `free_flow_time`: the time that every link takes when it is empty."""

import dataclasses

from tollwise.model.errors import InputError
from tollwise.model.parameters.base import Parameter
from tollwise.model.period import Period
from tollwise.model.problem import Problem


class FreeFlowTime(Parameter):
    """Multiplies the time of an empty link, and leaves the delay from its traffic as it is."""

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if any(period.network.curves for period in problem.periods):
            raise InputError("free_flow_time can vary only with BPR times. Remove the [[curve]].")

    def apply(self, period: Period, factor: float) -> Period:
        times = period.network.free_flow_time * factor
        return period.changed(network=dataclasses.replace(period.network, free_flow_time=times))


PARAMETER = FreeFlowTime
'''


@pytest.fixture
def with_free_flow_time(tmp_path, monkeypatch):
    (tmp_path / "free_flow_time.py").write_text(FREE_FLOW_TIME)
    monkeypatch.setattr(parameters, "__path__", [*parameters.__path__, str(tmp_path)])
    discover.cache_clear()
    yield
    discover.cache_clear()
    sys.modules.pop(f"{parameters.__name__}.free_flow_time", None)


def test_a_new_input_takes_one_file(with_free_flow_time):
    """With a factor f the free road takes 10 f longer when empty, so (10 f + 5) / 0.03 pay."""
    draws = tollwise.risk(two_routes(), {"toll": 15}, {"free_flow_time": 0.1}, draws=16).draws
    expected = 15 * (10 * draws["factor.free_flow_time"] + 5) / 0.03
    assert draws.revenue.tolist() == approx(expected.tolist())


def test_an_input_of_one_class_shares_all_else_and_fits_no_curve_again():
    problem = random_problem(0, [{"name": "cars"}, {"name": "vans"}])
    (period,) = problem.periods
    fitted = period.link_times
    inputs = [find_parameter(name, problem) for name in ("value_of_time.vans", "capacity")]
    varied = apply_all(period, inputs, [2, 1])
    assert varied.classes[1].value_of_time == 2 * period.classes[1].value_of_time
    assert varied.classes[0] is period.classes[0] and varied.network is period.network
    assert varied.link_times is fitted


def test_a_factor_for_one_class_comes_on_top_of_that_for_all():
    problem = two_routes({"name": "cars", "trips": one_pair(100), "elasticity": -0.5})
    names = ("demand", "demand.cars", "elasticity", "elasticity.cars")
    inputs = [find_parameter(name, problem) for name in names]
    (cars,) = apply_all(problem.periods[0], inputs, [2, 3, 4, 0.5]).classes
    assert (cars.trips.tolist(), cars.elasticity) == ([600], -1)
