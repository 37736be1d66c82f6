import numpy as np
import pytest
from generators import known_values, three_markets
from helpers import (
    codes,
    linear_links,
    message,
    one_pair,
    random_problem,
    refused,
    some_slow,
    two_routes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import tollwise
from tollwise.optimize.plan import METHODS

PAPER = {"paper-1": (53288, 53300.826), "paper-2": (4722, 4722.8592)}
QUICK = [
    "paper-1",
    "paper-2",
    "paper-capped",
    "paper-elastic",
    "dirkse-ferris",
    "sioux-1",
    "sioux-2",
    "sioux-3",
    "sioux-classes",
    "sioux-cordon-elastic",
    "sioux-corridor-8",
    "sioux-time-18",
    "anaheim-2",
    "ema-corridor-16",
]


def ridge(**more):
    """Two tolls in series, `a` then `b`, with a bypass, and traffic that joins for `b` alone.

    Through traffic pays both while `a + b <= 10`; the rest pays `b` while that is under 8. Moving
    either price alone from the edge `a + b = 10` loses, but `a = 2, b = 8` is best.
    """
    slope = 1e-4
    links = linear_links((1, 2, 1, slope), (2, 3, 1, slope), (1, 3, 12, slope), (2, 3, 9, slope))
    links["link_id"] = ["first", "second", "bypass", "lane"]
    classes = [
        {"name": "through", "trips": one_pair(100, 1, 3), "banned_links": ["lane"]},
        {"name": "joining", "trips": one_pair(20, 2, 3)},
    ]
    return tollwise.build(
        links,
        classes,
        [
            {"name": "a", "links": ["first"], "max": 20},
            {"name": "b", "links": ["second"], "max": 20},
        ],
        **more,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("objective", "toll", "value"), [("revenue", 15, 7500), ("travel_time", 5, 57500 / 3)]
)
def test_every_method_on_two_routes(method, objective, toll, value):
    solution = tollwise.solve(two_routes(objective=objective), method, start=[1])
    assert solution.value == approx(value, rel=1e-7)
    assert solution.prices["toll"] == approx(toll, abs=0.02)
    assert solution.history.value.iloc[-1] == solution.value


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [{"max": 20}, {"min": 20, "max": 20}])
def test_every_method_searches_along_a_constraint(method, limits):
    """Two markets earn `y (1000 - y / 0.03)` each, so under `a + 2 b <= 20` the best is (10, 5)."""
    links = linear_links((1, 2, 10, 0.01), (1, 2, 20, 0.02), (3, 4, 10, 0.01), (3, 4, 20, 0.02))
    trips = {"origin": [1, 3], "destination": [2, 4], "trips": [1000, 1000]}
    prices = [{"name": "a", "links": [1], "max": 30}, {"name": "b", "links": [3], "max": 30}]
    problem = tollwise.build(
        links, trips, prices, constraint=[{"terms": {"a": 1, "b": 2}, **limits}]
    )
    solution = tollwise.solve(problem, method, points=30 if method == "grid" else None)
    a, b = solution.prices.values()
    assert a + 2 * b == approx(20, abs=1e-9)
    assert solution.value == approx(15000 - 125 / 0.03, rel=1e-6)


def test_auto_goes_on_from_a_kink_where_cyclic_stops():
    stuck = tollwise.solve(ridge(), "cyclic")
    assert sum(stuck.prices.values()) == approx(10, abs=0.05)
    assert stuck.value < 1020
    onward = tollwise.solve(ridge(), start=stuck.prices)
    assert list(onward.prices.values()) == approx([2, 8], abs=0.05)
    assert onward.value == approx(1160, rel=3e-3)


def test_local_ascent_ends_well_short_in_the_example(city):
    assert tollwise.solve(city, "local").value < 0.6 * tollwise.solve(city).value


@pytest.mark.parametrize("method", ["cyclic", "cyclic-grid", "grid"])
@pytest.mark.parametrize("name", PAPER)
def test_the_papers_methods_reach_its_precision(method, name, scenario):
    problem = scenario(name)
    least, true_maximum = PAPER[name]
    assert least <= tollwise.solve(problem, method).value <= true_maximum + 1e-4


@pytest.mark.parametrize(
    "name", some_slow(QUICK, "sioux-corridor-8", "sioux-time-18", "ema-corridor-16")
)
def test_auto_reaches_the_best_known(name, scenario):
    row = known_values(name)
    problem, best = scenario(name), float(row["best"])
    solution = tollwise.solve(problem, threads=2)
    allowed = 1e-4 * best if problem.sense > 0 else 0.01 * (float(row["at_min"]) - best)
    assert problem.sense * (solution.value - best) >= -allowed
    assert tollwise.Assignment(problem).solve(solution.prices, 1e-12).value == approx(
        solution.value, rel=1e-9
    )


@pytest.mark.slow
def test_cyclic_on_real_cities(scenario):
    assert tollwise.solve(scenario("anaheim-corridor-12"), "cyclic").value >= 65_000
    assert tollwise.solve(scenario("chicago-1"), "cyclic").value == approx(23_599.1, abs=0.05)


def test_first_best_tolls_are_proved(scenario):
    solution = tollwise.solve(scenario("hearn-first-best"))
    assert (solution.status, solution.value) == ("proved", approx(2253.918, abs=1e-3))


@pytest.mark.parametrize(
    "name",
    [
        "paper-1",
        "paper-2",
        "paper-capped",
        "paper-elastic",
        "sioux-2",
        "sioux-cordon-elastic",
        "anaheim-2",
    ],
)
def test_proofs(name, scenario):
    """From the nearest peak, so that the proof must find the best one for itself."""
    solution, best = (
        tollwise.solve(scenario(name), "local", prove=0.001),
        known_values(name)["best"],
    )
    assert solution.status == "proved"
    assert solution.history.bound.min() >= float(best) * (1 - 1e-7)
    assert solution.value * 1.001 >= solution.bound


@pytest.mark.parametrize(
    ("constraint", "prices"),
    [
        ([], [15, 12, 9]),
        ([{"terms": {"a": 1, "b": 1, "c": 1}, "max": 30}], [13, 10, 7]),
        ([{"terms": {"a": 1, "c": -1}, "min": 0, "max": 0}], [12, 12, 12]),
    ],
)
@pytest.mark.parametrize("solves", [40, 400, None])
def test_a_bound_on_three_prices_never_passes_their_optimum(constraint, prices, solves):
    best = sum(y * (d - y / 0.03) for y, d in zip(prices, (1000, 800, 600), strict=True))
    problem = three_markets(constraint=constraint)
    solution = tollwise.solve(problem, "local", start=[40] * 3, prove=0.01, max_solves=solves)
    assert solution.history.bound.min() >= best >= solution.value * (1 - 1e-9)
    if solves is None:
        assert (solution.status, solution.value) == ("proved", approx(best, rel=1e-6))


def test_a_proof_under_a_constraint_on_a_ridge():
    """With `a + b <= 9`, the through traffic always pays, and the rest pays `b` up to 8."""
    solution = tollwise.solve(ridge(constraint=[{"terms": {"a": 1, "b": 1}, "max": 9}]), prove=0.01)
    assert (solution.status, solution.value) == ("proved", approx(900 + 20 * 8, rel=1e-3))
    assert solution.history.bound.min() >= 900 + 20 * 7.98


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(
        [
            [{}],
            [{"value_of_time": 0.5, "pce": 2, "toll_factor": 1.5}],
            [{"elasticity": -0.7}],
            [{}, {"toll_factor": 0}],
        ]
    ),
    st.sampled_from([30, 300, 5000]),
    st.booleans(),
)
def test_no_grid_point_lies_above_a_bound(seed, classes, solves, awkward):
    problem = random_problem(seed, classes, nodes=7, awkward=awkward)
    solution = tollwise.solve(problem, "local", prove=0.01, max_solves=solves)
    assert tollwise.surface(problem, problem.price_names, points=25).values.max() <= solution.bound
    assert solution.status != "proved" or solution.bound <= 1.01 * solution.value


@pytest.mark.parametrize(
    ("objective", "classes"),
    [("travel_time", [{"pce": 2}]), ("welfare", [{"elasticity": -0.5, "value_of_time": 2}])],
)
def test_no_grid_point_beats_the_system_optimum(objective, classes):
    for seed in range(8):
        problem = random_problem(seed, classes, objective, nodes=7)
        values = tollwise.surface(problem, problem.price_names, points=15).values
        assert (problem.sense * (tollwise.solve(problem, "local").bound - values)).min() >= 0


def test_a_proof_covers_subsidies():
    solution = tollwise.solve(two_routes(min=-8), "local", prove=0.001)
    assert (solution.status, solution.value) == ("proved", approx(7500))


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (random_problem(0, [{}, {"value_of_time": 2}], "welfare", prices=1), "weigh alike"),
        (random_problem(0, [{}, {"pce": 2, "toll_factor": 2}], "travel_time", 1), "weigh alike"),
        (random_problem(0, prices=9, nodes=6), "at most 8"),
        (two_routes(min=40), "rounding"),
    ],
)
def test_where_no_proof_applies_it_says_why(problem, reason):
    solution = tollwise.solve(problem, "local", prove=1e-6)
    assert solution.status == "converged"
    assert reason in message(solution, "no_proof")


def test_warning_captive_demand(scenario):
    solution = tollwise.solve(scenario("paper-captive"), "cyclic")
    assert {"captive_demand", "price_at_bound"} <= set(codes(solution))
    assert "5,000 trips (2->3" in message(solution, "captive_demand")


def test_warning_price_at_bound():
    assert codes(tollwise.solve(two_routes(max=10))) == ["price_at_bound"]
    assert codes(tollwise.solve(two_routes())) == []
    assert codes(tollwise.solve(two_routes(min=40), "local", start=[60])) == []  # it is empty


@pytest.mark.parametrize("method", METHODS)
def test_warning_flow_not_unique(method):
    links = linear_links((1, 2, 10, 0), (1, 2, 17, 0))
    problem = tollwise.build(links, one_pair(100), [{"name": "toll", "links": [1], "max": 14}])
    solution = tollwise.solve(problem, method)
    assert solution.value == approx(700, rel=1e-3)
    assert solution.prices["toll"] < 7 - 1e-6 or "flow_not_unique" in codes(solution)
    assert codes(tollwise.Assignment(problem).solve([7])) == ["flow_not_unique"]
    assert codes(tollwise.Assignment(problem).solve([6.9])) == []


@pytest.mark.parametrize("method", ["auto", "local"])
def test_a_max_far_above_any_useful_price(method):
    assert tollwise.solve(two_routes(max=1e8), method).value == approx(7500)


def test_a_price_with_no_range():
    for method in METHODS:
        assert tollwise.solve(two_routes(min=6, max=6), method, prove=0.01).value == approx(4800)


def test_a_grid_of_many_prices_needs_a_limit():
    problem = random_problem(0, prices=30)
    with refused("limit"):
        tollwise.solve(problem, "grid")
    assert tollwise.solve(problem, "grid", max_solves=200).status == "solve_limit"


def test_surface():
    line = tollwise.surface(two_routes(), "toll", points=7)
    assert line.values == approx([0, 20000 / 3, 20000 / 3, 0, 0, 0, 0], abs=1e-5)
    problem = random_problem(1, prices=3)
    first, second, third = problem.price_names
    sheet = tollwise.surface(problem, [third, first], points=5, prices={second: 2})
    assert sheet.values[1, 0] == approx(tollwise.Assignment(problem).solve([0, 2, 3]).revenue)
    assert sheet.table.iloc[5].tolist() == [3, 0, sheet.values[1, 0], True]
    assert np.array_equal(sheet.axes[0], [0, 3, 6, 9, 12])


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"method": "cyclical"}, "Did you mean 'cyclic'"),
        ({"start": [61]}, "outside"),
        ({"points": 1}, "points"),
        ({"prove": 0}, "prove"),
        ({"seed": -1}, "seed"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"max_solves": 0}, "max_solves"),
        ({"threads": 0}, "threads"),
        ({"resume": True}, "checkpoint"),
    ],
)
def test_bad_options(options, pattern):
    with refused(pattern):
        tollwise.solve(two_routes(), **options)
