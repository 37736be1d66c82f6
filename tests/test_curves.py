"""Curves other than BPR: their fit, and all that is built on it."""

import numpy as np
import pytest
from helpers import one_pair, random_problem, refused
from pytest import approx

import tollwise

TABLE = {"vc": [0, 0.6, 0.9, 1.2], "factor": [1, 1.05, 1.3, 2.2]}
CAPPED = {"vc": [0, 0.3, 0.5, 0.8, 1], "factor": [1, 1, 3, 3.1, 3.2]}  # level, steep, then gentle


def one_road(trips, **curve):
    links = {"from_node": [1], "to_node": [2], "free_flow_time": [10], "capacity": [1000]}
    return tollwise.build(links, one_pair(trips), curve=[{"links": [1], **curve}])


@pytest.mark.parametrize(
    ("trips", "time", "area"),
    [(300, 10.25, 3037.5), (600, 10.5, 6150), (1000, 16, 11125), (5000, 136, 315125)],
)
def test_a_table_and_its_integral(trips, time, area):
    flows = tollwise.Assignment(one_road(trips, **TABLE)).solve()
    assert (flows.link_time[0], flows.beckmann) == approx((time, area), rel=1e-12)


@pytest.mark.parametrize("objective", ["revenue", "travel_time", "welfare"])
@pytest.mark.parametrize("table", [TABLE, CAPPED])
def test_gradients_and_bounds_hold_on_tables(objective, table):
    for seed in range(4):
        curve = [{"links": range(1, 20), **table}]
        problem = random_problem(seed, objective=objective, nodes=7, curve=curve)
        assignment, prices = tollwise.Assignment(problem), np.array([0.31, 0.77])
        values = [assignment.solve(prices + step, 1e-13).value for step in 1e-5 * np.eye(2)]
        flows = assignment.solve(prices, 1e-13)
        assert flows.gradient() == approx(
            (np.array(values) - flows.value) / 1e-5, rel=1e-3, abs=0.02
        )
        grid = tollwise.surface(problem, problem.price_names, points=15).values
        bound = tollwise.solve(problem, "local", prove=0.01).history.bound.dropna().to_numpy()
        assert (problem.sense * (bound[:, None, None] - grid)).min() >= 0


@pytest.mark.parametrize(("table", "gap"), [(TABLE, 1e-5), (CAPPED, 0.2)])
@pytest.mark.parametrize("trips", [500, 1100, 1700])
def test_the_system_optimum_of_two_roads_by_brute_force(trips, table, gap):
    """The bound is close where total time is convex in flow, and holds where it is not."""
    links = {"from_node": 1, "to_node": 2, "free_flow_time": [10, 13], "capacity": [1000, 700]}
    problem = tollwise.build(
        links,
        one_pair(trips),
        [{"name": "toll", "links": [1], "max": 30}],
        curve=[{"links": [1, 2], **table}],
        objective="travel_time",
    )
    first = np.linspace(0, trips, 200 * trips + 1)
    least = sum(
        flow * problem.link_times.pieces.time(k)(flow)
        for k, flow in enumerate([first, trips - first])
    ).min()
    assert (1 - gap) * least <= tollwise.solve(problem, "local").history.bound.max() <= least


@pytest.mark.parametrize(
    ("curve", "pattern"),
    [
        ({"vc": [0, 1, 2], "factor": [1, 2, 1.5]}, r"link 1 \(1->2\) falls .* at a flow of 1,0"),
        ({"vc": [0, 1], "factor": [-1, 2]}, "is negative .* at a flow of 0"),
        ({"vc": [0, 1], "factor": [1]}, "same number"),
        ({"vc": [0.5, 1], "factor": [1, 2]}, "start at 0"),
        ({"vc": [0, 1], "factor": [1, "2"]}, "factor cannot be"),
        ({"vc": [0, 1], "factor": [1, np.inf]}, "factor cannot be"),
        ({"vc": [0, 1], "factors": [1, 2]}, "Did you mean 'factor'"),
        ({"vc": [0, 1]}, "'factor' is missing"),
        ({}, "needs .*vc and factor"),
    ],
)
def test_bad_curves(curve, pattern):
    with refused(pattern):
        one_road(100, **curve)


def test_a_link_has_one_curve_and_it_counts_in_the_fingerprint():
    with refused("already has a curve"):
        random_problem(0, curve=[{"links": [1, 2], **TABLE}, {"links": [2], **TABLE}])
    assert one_road(100, **TABLE).fingerprint() != one_road(100, **CAPPED).fingerprint()
