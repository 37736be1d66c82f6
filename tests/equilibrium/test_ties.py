"""Derivatives where routes with equal tolls tie, for travellers who value time differently."""

import warnings

import numpy as np
import pytest
from helpers import invoke, linear_links, one_pair, random_problem
from pytest import approx

import tollwise
from tollwise.equilibrium.period import PeriodModel

STEP = 1e-4


def slopes(problem, prices, sign, read=lambda flows: flows.value):
    """One-sided differences, from solves that each start from nothing."""
    rows = [prices, *(prices + sign * STEP * np.eye(len(prices)))]
    here, *moved = (read(tollwise.Assignment(problem).solve(row, 1e-13)) for row in rows)
    return (np.array(moved) - here) / (sign * STEP)


def from_every_start(problem, prices):
    """The flows at some prices: solved cold, and after solves that favour each end of the list."""
    for lean in (None, 0.3, -0.3):
        assignment = tollwise.Assignment(problem)
        if lean is not None:
            assignment.solve(prices + 0.5 + lean * np.linspace(-1, 1, len(prices)))
        yield assignment.solve(prices)


def parallel_roads(classes, prices=([1], [2]), **more):
    """Three roads side by side, of which the slowest is free."""
    links = linear_links((1, 2, 10, 0.01), (1, 2, 11, 0.02), (1, 2, 20, 0.02))
    demand = [{"name": f"class{k}", "trips": one_pair(600), **c} for k, c in enumerate(classes)]
    tolls = [{"name": f"toll{k}", "links": on, "max": 20} for k, on in enumerate(prices)]
    return tollwise.build(links, demand, tolls, **more)


TWO_CLASSES = [{"value_of_time": 0.5}, {"value_of_time": 2}]
SPREAD = [{"value_of_time": {"mean": 1, "sigma": 0.6}, "scale": 2}]


def test_a_price_on_each_gate_of_the_area_charge(tmp_path):
    invoke("init", tmp_path, "--study", "area-charge")
    scenario = tmp_path / "scenario.toml"
    start = scenario.read_text().split("[[price]]")[0]
    gates = 'links = { road = "gate" }\neach = true\nmax = 10\ntoll_factors = { trucks = 2 }'
    scenario.write_text(f'{start}[[price]]\nname = "gate"\n{gates}')
    problem = tollwise.load(scenario)
    prices = np.full(len(problem.price_names), 2.0)
    rising = slopes(problem, prices, 1)
    for flows in from_every_start(problem, prices):
        with pytest.warns(tollwise.ConvergenceWarning, match="tie at these prices"):
            assert flows.gradient() == approx(rising, abs=2e-3 * np.abs(rising).max())


@pytest.mark.parametrize(
    "problem, prices",
    [
        (lambda: parallel_roads(TWO_CLASSES), [3.0, 3.0]),
        (lambda: parallel_roads(SPREAD), [3.0, 3.0]),
        (
            lambda: parallel_roads(TWO_CLASSES, [[1]], fixed_toll=[{"links": [2], "amount": 3}]),
            [3.0],
        ),
    ],
    ids=["two classes", "a spread", "a fixed toll"],
)
def test_at_a_tie_derivatives_are_those_of_a_rise_from_any_start(problem, prices):
    problem, prices = problem(), np.array(prices)
    rising, falling = slopes(problem, prices, 1), slopes(problem, prices, -1)
    assert rising != approx(falling, rel=0.05)
    response = slopes(problem, prices, 1, lambda flows: flows.link_flow)[0]
    for flows in from_every_start(problem, prices):
        with pytest.warns(tollwise.ConvergenceWarning, match="for a rise") as caught:
            assert flows.gradient() == approx(rising, rel=5e-3)
        assert {warning.filename for warning in caught} == {__file__}
        with pytest.warns(tollwise.ConvergenceWarning, match="for a rise"):
            assert flows.response("toll0") == approx(response, rel=5e-3, abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_at_a_price_of_zero_the_gradient_is_that_of_a_rise_with_no_warning(seed):
    problem, prices = random_problem(seed, TWO_CLASSES, "travel_time"), np.array([0.0, 1.3])
    rising = slopes(problem, prices, 1)
    for flows in from_every_start(problem, prices):
        with warnings.catch_warnings(action="error"):
            assert flows.gradient() == approx(rising, rel=5e-3, abs=1e-2)


def test_at_prices_of_zero_the_response_is_that_of_a_rise():
    """Two values of time then tie on every route, and any price parts them."""
    problem = random_problem(0, [{}, {"value_of_time": 3}], prices=12, nodes=20)
    rising = slopes(problem, np.zeros(12), 1, lambda flows: flows.link_flow)
    at_zero = tollwise.Assignment(problem).solve()
    responses = np.array([at_zero.response(name) for name in problem.price_names])
    assert responses == approx(rising, abs=2e-3 * np.abs(rising).max())


def test_what_each_price_earns_at_a_tie_is_the_same_from_any_start():
    problem = parallel_roads([{"value_of_time": 2}, {"value_of_time": 3, "toll_factor": 2}])
    for flows in from_every_start(problem, np.array([3.0, 3.0])):
        shares = flows.link_flow[:2] / flows.link_flow[:2].sum()
        assert flows.earnings == approx(shares * flows.revenue)


def test_with_very_many_tolls_a_tie_is_told_by_solves_and_not_by_listing_sums(monkeypatch):
    monkeypatch.setattr("tollwise.equilibrium.uniqueness._MANY_TOLLS", 1)
    monkeypatch.delattr("tollwise.equilibrium.uniqueness.itertools")
    problem, apart, tied = parallel_roads(TWO_CLASSES), np.array([3.1, 2.3]), np.array([3.0, 3.0])
    assignment = tollwise.Assignment(problem)
    assert assignment.solve(apart).gradient() == approx(slopes(problem, apart, 1), rel=1e-3)
    with pytest.warns(tollwise.ConvergenceWarning, match="for a rise"):
        assert assignment.solve(tied).gradient() == approx(slopes(problem, tied, 1), rel=5e-3)


def test_prices_that_cannot_tie_take_no_more_solves(monkeypatch):
    flows = tollwise.Assignment(parallel_roads(TWO_CLASSES)).solve([3.1, 2.3])
    expected = slopes(flows.problem, np.array([3.1, 2.3]), 1)
    monkeypatch.delattr(PeriodModel, "solve_batch")
    assert flows.gradient() == approx(expected, rel=1e-3)
